"""The output folder. Every command writes its results through this module, which keeps three promises.

- A folder has one owner at a time.
- No file is replaced or deleted unless we wrote it.
- New files are written in a staging folder, and take the place of the old ones all together. The moves are listed
  before the first is made, so if the process is killed among them, the next owner makes the rest.

It is the work of one process, and importing it does not start MPI. `collective.py` has the same for all ranks.
"""

from __future__ import annotations

import json
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from st_solvers.output.ownership import FAILED, FAILED_REPORT, REPORT, SOLUTION, Ownership, fingerprint
from st_solvers.runtime import files
from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.lock import FolderLock

#: How the name of a staging folder starts.
STAGE = ".partial-st-solvers-"

#: The list of moves in a staging folder. Once it exists, the staged files are whole and are the folder's results.
MOVES = ".moves.json"

#: The seconds that a requeued job waits for the lock. NFS keeps the lock of a failed node for 90 s.
REQUEUE_TIMEOUT = 120


class OutputFolder:
    """An output folder, which this process owns within a ``with`` block.

    Parameters
    ----------
    path : pathlib.Path
        The folder. It need not exist.
    patterns : sequence of str
        Glob patterns, within the folder, of all that the command may replace or delete.
    inputs : sequence of pathlib.Path
        The files that the problem reads. They are not replaced even if they are ours.
    timeout : float
        The seconds to wait for another owner to end.

    Raises
    ------
    InputError
        On entering, if the folder is in use or cannot be written to, or if a pattern matches a file that must stay.
    """

    def __init__(self, path: Path, patterns: Sequence[str], inputs: Sequence[Path] = (), timeout: float = 0) -> None:
        self.path = path
        self._patterns = patterns
        self._inputs = inputs
        self._timeout = timeout
        if os.environ.get("SLURM_RESTART_COUNT", "0") != "0":
            self._timeout = max(timeout, REQUEUE_TIMEOUT)
        self._lock = FolderLock(path)

    def __enter__(self) -> OutputFolder:
        try:
            self._lock.acquire(self._timeout)
            for moves in self.path.glob(f"{STAGE}*/{MOVES}"):
                self._move(moves.parent)
            if FAILED_REPORT in self._patterns and any(self.path.glob(f"{FAILED}/{STAGE}*")):
                with OutputFolder(self.path / FAILED, []) as failed:  # A run was killed as it wrote there.
                    discard_stage(failed.create_stage())
            self._replaceable(self._patterns)
        except BaseException as error:
            self._lock.release()
            if isinstance(error, OSError):
                raise files.unwritable(self.path, error) from None
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    @property
    def warning(self) -> str | None:
        """Why other runs may not be kept out, if the file system lacks proper locks."""
        return self._lock.warning

    @contextmanager
    def staged(self, replaces: Sequence[str] = ()) -> Iterator[Path]:
        """Yield a staging folder, whose files move into the output folder if the block succeeds.

        Parameters
        ----------
        replaces : sequence of str
            Glob patterns of an earlier run's files, which are deleted even if no new file takes their place.
        """
        stage = self.create_stage()
        try:
            yield stage
            self.publish(stage, replaces)
        finally:
            discard_stage(stage)

    def create_stage(self) -> Path:
        """Create an empty staging folder and return it. Remove those that killed runs have left."""
        if not self.warning:  # Without a proper lock, they may be of a run that is still writing.
            for stage in self.path.glob(f"{STAGE}*"):
                discard_stage(stage)
        return Path(tempfile.mkdtemp(prefix=STAGE, dir=self.path))

    def publish(self, stage: Path, replaces: Sequence[str]) -> None:
        """Move a staging folder's files into the output folder.

        Parameters
        ----------
        stage : pathlib.Path
            The staging folder, whose files are whole.
        replaces : sequence of str
            Glob patterns of an earlier run's files, which are deleted even if no new file takes their place.

        Raises
        ------
        InputError
            If a user's file has come in the way since the run began. The new files are then kept in a subfolder.
        """
        new = [path.relative_to(stage).as_posix() for path in stage.rglob("*") if path.is_file()]
        try:
            old = self._replaceable([*replaces, *new])
        except InputError as error:
            kept = stage.rename(self.path / stage.name.replace(STAGE, "results-"))
            raise InputError(f"{error}. This run's files are in {str(kept)!r}") from None
        moves = {"old": {name: fingerprint(self.path / name) for name in old}, "new": sorted(new, key=_move_order)}
        files.replace(stage / MOVES, json.dumps(moves))
        self._move(stage)

    def _replaceable(self, patterns: Sequence[str]) -> list[str]:
        """Return the files that match some patterns. Refuse any that is not ours, or is an input of the problem."""
        ownership = Ownership(self.path)
        names: dict[str, Path] = {}
        for pattern in patterns:
            place = self.path / pattern
            if os.path.lexists(place.parent) and not place.parent.is_dir():
                raise files.foreign_file(place.parent)
            matches = sorted(self.path.glob(pattern)) if "*" in pattern else filter(os.path.lexists, [place])
            names |= {path.relative_to(self.path).as_posix(): path for path in matches}
        inputs = [path for path in self._inputs if path.exists()]
        for name, path in names.items():
            if path.exists() and any(map(path.samefile, inputs)):
                raise InputError(
                    f"the results would replace {str(path)!r}, which the problem reads: choose another output folder"
                )
            if not ownership.is_ours(name):
                raise files.foreign_file(path)
        return list(names)

    def _move(self, stage: Path) -> None:
        """Make those of the listed moves that are not made yet, and remove the staging folder."""
        moves = json.loads((stage / MOVES).read_bytes())
        old = moves["old"]
        waiting = [name for name in moves["new"] if (stage / name).exists()]
        stale = sorted(old.keys() - set(moves["new"]))
        for name in (*waiting, *stale):
            path = self.path / name
            if os.path.lexists(path) and not (path.is_file() and fingerprint(path) == old.get(name)):
                raise files.foreign_file(path)
        if SOLUTION in waiting:  # These two go first and come last, so neither ever lies beside another run's files.
            stale = [REPORT, SOLUTION, *stale]
        for name in stale:
            (self.path / name).unlink(missing_ok=True)
        for name in waiting:
            (self.path / name).parent.mkdir(exist_ok=True)
            shutil.move(stage / name, self.path / name)
        for subfolder in sorted(
            {parent for name in stale for parent in PurePosixPath(name).parents[:-1]}, reverse=True
        ):
            with suppress(OSError):  # It holds something else.
                (self.path / subfolder).rmdir()
        (stage / MOVES).unlink()
        discard_stage(stage)


def discard_stage(stage: Path) -> None:
    """Remove a staging folder, unless its files have begun to move: the next owner needs those.

    Parameters
    ----------
    stage : pathlib.Path
        The staging folder. It need not exist.
    """
    if not (stage / MOVES).exists():
        shutil.rmtree(stage, ignore_errors=True)


def solution_stamp(folder: Path) -> tuple[int, int]:
    """Return a value that changes whenever a solve replaces the results in a folder. This needs no lock.

    Parameters
    ----------
    folder : pathlib.Path
        The output folder of a solve.

    Raises
    ------
    InputError
        If it has no solution, or a solve's files are only partly moved into it.
    """
    for moves in folder.glob(f"{STAGE}*/{MOVES}"):
        with suppress(FileNotFoundError):  # The moves have just ended.
            if SOLUTION in json.loads(moves.read_bytes())["new"]:
                cause = "a solve is moving its files into it, or was killed as it did"
                raise InputError(f"{cause}: wait for that to end, or solve again with --resume", file=folder)
    if not (folder / SOLUTION).is_file():
        raise InputError("it has no solution.h5: name the output folder of a solve without --no-fields", file=folder)
    status = (folder / SOLUTION).stat()
    return status.st_ino, status.st_mtime_ns


def _move_order(name: str) -> int:
    """Put the solution after the other fields, and last the JSON, which says that all is there."""
    return {".h5": 1, ".json": 2}.get(PurePosixPath(name).suffix, 0)
