"""The output folder. Files appear in it only when they are whole."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from mpi4py import MPI

from st_solvers.runtime.files import STAGE, as_json, unwritable
from st_solvers.runtime.parallel import run_on_root

T = TypeVar("T")


def on_first_rank(comm: MPI.Comm, folder: Path, action: Callable[[], T]) -> T:
    """Do file work once. Every rank gets its value, or its failure."""
    try:
        return comm.bcast(run_on_root(comm, action))
    except OSError as error:
        raise unwritable(folder, error) from None


@contextmanager
def staged(folder: Path, comm: MPI.Comm, replaces: Sequence[str] = ()) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` if the block succeeds, with JSON files last.

    Files that match the patterns in `replaces` are of an earlier run, and go.
    """

    def prepare() -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=STAGE, dir=folder))

    def publish() -> None:
        new = sorted((path for path in stage.rglob("*") if path.is_file()), key=_turn)
        targets = [folder / path.relative_to(stage) for path in new]
        stale = {path for pattern in replaces for path in folder.glob(pattern)} - set(targets)
        for target in targets:
            target.parent.mkdir(exist_ok=True)
        for path, target in zip(new, targets, strict=True):
            path.replace(target)
        for path in stale:
            path.unlink(missing_ok=True)
        for parent in {path.parent for path in stale}:
            with suppress(OSError):  # it holds something else
                parent.rmdir()

    stage = on_first_rank(comm, folder, prepare)
    try:
        yield stage
        comm.barrier()
        on_first_rank(comm, folder, publish)
    except OSError as error:
        raise unwritable(folder, error) from None
    finally:
        if comm.rank == 0:
            shutil.rmtree(stage, ignore_errors=True)


def _turn(path: Path) -> int:
    """The solution marks a folder as a solve's, and the report says that all is there."""
    return {".h5": 0, ".json": 2}.get(path.suffix, 1)


def write_json(path: Path, content: dict[str, Any], comm: MPI.Comm) -> None:
    """Write a JSON file, on the first rank."""
    on_first_rank(comm, path.parent, lambda: path.write_text(as_json(content), encoding="utf-8"))


def save_picture(drawing: Callable[[], Any], path: Path, comm: MPI.Comm) -> None:
    """Make a figure and save it, on the first rank."""
    on_first_rank(comm, path.parent, lambda: drawing().savefig(path, dpi=130))
