"""Writing to an output folder from all ranks of a run, so that a failure on any rank ends the work on all."""

from __future__ import annotations

import atexit
import gc
import os
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from mpi4py import MPI

from st_solvers.output.checkpoint_file import NoRoom
from st_solvers.output.folder import OutputFolder, discard_stage
from st_solvers.output.ownership import SOFTWARE, SOLUTION
from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.files import as_json, unwritable
from st_solvers.runtime.lock import LOCK
from st_solvers.runtime.parallel import run_on_each, run_on_root

T = TypeVar("T")

#: The exit status of bad input, with which a failed write ends all ranks.
WRITE_FAILED = 2


class SharedFolder:
    """An `OutputFolder` that the first rank owns for all ranks, within a ``with`` block. All methods are collective.

    Parameters
    ----------
    path : pathlib.Path
        The folder. It need not exist.
    comm : mpi4py.MPI.Comm
        The ranks of the run.
    patterns : sequence of str
        Glob patterns, within the folder, of all that the command may replace or delete.
    inputs : sequence of pathlib.Path
        The files that the problem reads. They are not replaced even if they are ours.

    Attributes
    ----------
    warning : str or None
        Why other runs may not be kept out, if the file system lacks proper locks.

    Raises
    ------
    InputError
        On entering, if the folder is in use or cannot be written to, or if a pattern matches a file that must stay.
        If the patterns have the solution, which all ranks write, then all must see the folder.
    """

    def __init__(self, path: Path, comm: MPI.Comm, patterns: Sequence[str], inputs: Sequence[Path] = ()) -> None:
        self.path = path
        self.comm = comm
        self.warning: str | None = None
        self._folder = OutputFolder(path, patterns, inputs)
        self._all_write = SOLUTION in patterns

    def __enter__(self) -> SharedFolder:
        self.warning = self.on_root(lambda: self._folder.__enter__().warning)
        if self._all_write and self.comm.size > 1:
            try:
                self._require_shared()
            except BaseException:
                self.__exit__()
                raise
        return self

    def __exit__(self, *_: object) -> None:
        if self.comm.rank == 0:  # Nothing collective is done here, as a rank may be failing alone.
            self._folder.__exit__()

    def on_root(self, action: Callable[[], T]) -> T:
        """Do some work on files on the first rank, and return its value or raise its error on all ranks.

        Parameters
        ----------
        action : callable
            The work. An `OSError` from it becomes an `InputError` that names this folder.
        """
        try:
            return self.comm.bcast(run_on_root(self.comm, action))
        except OSError as error:
            raise unwritable(self.path, error) from None

    @contextmanager
    def staged(self, replaces: Sequence[str] = ()) -> Iterator[Path]:
        """Yield a staging folder, whose files move into the output folder if the block succeeds.

        Parameters
        ----------
        replaces : sequence of str
            Glob patterns of an earlier run's files, which are deleted even if no new file takes their place.
        """
        stage = self.on_root(self._folder.create_stage)
        try:
            yield stage
            self.comm.barrier()
            self.on_root(lambda: self._folder.publish(stage, replaces))
        except OSError as error:
            raise unwritable(self.path, error) from None
        finally:
            if self.comm.rank == 0:
                discard_stage(stage)

    def write_json(self, path: Path, content: dict[str, Any]) -> None:
        """Write a JSON file on the first rank.

        Parameters
        ----------
        path : pathlib.Path
            The file, in a staging folder.
        content : dict
            Its content.
        """

        def write() -> None:
            path.parent.mkdir(exist_ok=True)
            path.write_text(as_json(content), encoding="utf-8")

        self.on_root(write)

    def _require_shared(self) -> None:
        """Raise `InputError` unless every rank finds a folder that the first has just made, and can write in it."""

        def write() -> None:
            try:
                tempfile.TemporaryFile(dir=self.path / trial.name).close()
            except OSError as error:
                verb = "does not see" if isinstance(error, FileNotFoundError) else f"cannot write ({error.strerror}) to"
                who = f"rank {self.comm.rank}, on {MPI.Get_processor_name()},"
                hint = "choose one on a file system that all nodes share"
                raise InputError(f"{who} {verb} the first rank's output folder {str(self.path)!r}: {hint}") from None

        trial = self.on_root(self._folder.create_stage)
        try:
            run_on_each(self.comm, write)
        finally:
            if self.comm.rank == 0:
                discard_stage(trial)


def save_picture(drawing: Callable[[], Any], path: Path, comm: MPI.Comm) -> None:
    """Draw a figure and save it on the first rank. This is collective, and a failure leaves no file.

    Parameters
    ----------
    drawing : callable
        Returns the Matplotlib figure.
    path : pathlib.Path
        The PNG file, in a staging folder.
    comm : mpi4py.MPI.Comm
        The ranks that call this.
    """

    def save() -> None:
        try:
            drawing().savefig(path, dpi=130, metadata={"Software": SOFTWARE})
        except Exception:
            path.unlink(missing_ok=True)
            raise

    run_on_root(comm, save)


@contextmanager
def parallel_write(path: Path, world: MPI.Comm) -> Iterator[None]:
    """Guard a block in which a library writes a file from several ranks, and turn its failure into one message.

    A write can fail on one rank while the others wait inside the library, where nothing can reach them. The failure is
    then printed, and MPI ends the whole program with exit status 2.

    Parameters
    ----------
    path : pathlib.Path
        The file, directly within a staging folder.
    world : mpi4py.MPI.Comm
        All ranks of the run, whether they write or not.

    Raises
    ------
    InputError
        If the write fails in a run of one rank, or all ranks have found that it would not fit.
    """
    stage = path.parent
    with _held_stderr() as drop_output:
        try:
            yield
            return
        except NoRoom as error:
            raise _write_failure(path, str(error)) from None
        except (OSError, RuntimeError) as error:  # PETSc and h5py raise the second.
            cause = _cause(error, path)
            if world.size == 1:  # Free the broken file now, as the libraries complain again when it goes.
                traceback.clear_frames(error.__traceback__)
                gc.collect()
        drop_output()
    failure = _write_failure(path, cause)
    if world.size == 1:
        atexit.register(_close_stderr)  # HDF5 tries the file once more as the process ends.
        raise failure from None
    try:
        stage = stage.rename(f"{stage}-failed")  # Of the ranks that fail, only one succeeds in this.
    except OSError:
        time.sleep(10)
    print(f"error: {failure}", file=sys.stderr, flush=True)
    discard_stage(stage)
    with suppress(OSError):
        (stage.parent / LOCK).unlink()
    world.Abort(WRITE_FAILED)


def _write_failure(path: Path, cause: str) -> InputError:
    return InputError(
        f"cannot write {str(path.parent.with_name(path.name))!r} ({cause}): make room, or choose another output "
        "folder. Any earlier result and checkpoint are kept"
    )


def _cause(error: Exception, path: Path) -> str:
    """Return why a write has failed. HDF5 does not pass that on, so ask the system by making the file longer."""
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    try:
        with open(path, "ab") as file:
            file.write(bytes(2**22))
            file.flush()
            os.fsync(file.fileno())
    except OSError as probe:
        return str(probe.strerror)
    return str(error).strip().splitlines()[-1]


@contextmanager
def _held_stderr() -> Iterator[Callable[[], object]]:
    """Hold back what C libraries print to standard error until the block ends. Yield a function that drops it."""
    sys.stderr.flush()
    with tempfile.TemporaryFile(buffering=0) as held:
        original = os.dup(2)
        os.dup2(held.fileno(), 2)
        try:
            yield lambda: held.truncate(0)
        finally:
            os.dup2(original, 2)
            os.close(original)
            held.seek(0)
            with suppress(OSError):
                os.write(2, held.read())


def _close_stderr() -> None:
    sys.stderr.flush()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
