"""The files of one solve."""

from __future__ import annotations

from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..driver import Result
from ..progress import Progress
from .fields import write_series
from .folder import staged, write_json

REPORT, SERIES, PICTURE, FAILED = "report.json", "solution.pvd", "solution.png", "failed"
EARLIER = (SERIES, PICTURE, "solution/solution_*.vtu", "solution/solution_*.pvtu", f"{FAILED}/{REPORT}")


def write(result: Result, folder: str | PathLike[str], *, fields: bool = True) -> None:
    """Write `report.json` and, with `fields`, a ParaView series and a picture. They replace an earlier result."""
    report, comm = result.report, result.slab.comm
    progress = Progress(comm, "output", unknowns=report["unknowns"])
    with staged(Path(folder), comm, EARLIER) as stage:
        if fields:
            with progress.phase("output", "writing fields and the picture"):
                _write_fields(result, stage, progress)
        seconds = progress.seconds()["output"]
        report["seconds"]["output"] += seconds
        report["seconds"]["total"] += seconds
        report["warnings"] += progress.warnings
        report.update(progress.memory())
        write_json(stage / REPORT, report, comm)


def write_failure(report: dict[str, Any], folder: Path, comm: MPI.Comm) -> Path:
    """Write a failed run's report where it disturbs no earlier result."""
    with staged(folder / FAILED, comm) as stage:
        write_json(stage / REPORT, report, comm)
    return folder / FAILED / REPORT


def _write_fields(result: Result, stage: Path, progress: Progress) -> None:
    """A site's Firedrake may lack VTK or Matplotlib. That must not cost the user the solve."""
    if find_spec("vtkmodules") is None:
        progress.warn(f"no {SERIES} was written: pip install vtk")
    else:
        write_series(result, stage / SERIES)
    if find_spec("matplotlib") is None:
        progress.warn(f"no {PICTURE} was drawn: pip install matplotlib")
    else:
        from .picture import draw

        draw(result, stage / PICTURE)
