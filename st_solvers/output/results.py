"""The files of one solve."""

from __future__ import annotations

import copy
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

from st_solvers.driver import Result
from st_solvers.driver.record import field_times
from st_solvers.mesh import SpaceTimeField
from st_solvers.output.fields import write_series, write_whole
from st_solvers.output.folder import on_first_rank, save_picture, staged, write_json
from st_solvers.output.planes import View
from st_solvers.output.stored import pictured, write_checkpoint
from st_solvers.output.summary import scheme_name
from st_solvers.output.tables import TABLES, write_tables
from st_solvers.problem import Problem
from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.progress import Progress

REPORT = "report.json"
SERIES = "solution.pvd"
CHECKPOINT = "solution.h5"
FAILED = "failed"
PICTURE = "solution.png"
SLICES = "slices.png"
CURVES = "series.png"
WHOLE = "adapted.pvd"
ADAPTED = "adapted.png"
PIECES = [f"{stem}/{stem}_*.{suffix}" for stem in ("solution", "adapted") for suffix in ("vtu", "pvtu")]
FIELDS = (SERIES, WHOLE, *PIECES, CHECKPOINT, *TABLES, PICTURE, SLICES, CURVES, ADAPTED)


def write(result: Result, folder: str | PathLike[str], *, fields: bool = True) -> dict[str, Any]:
    """Write `report.json` and, with `fields`, the solution, its history and a picture, in place of earlier ones.

    Returns the report as it is written, with the time and the memory that writing took.
    """
    folder = Path(folder)
    report = copy.deepcopy(result.report)
    comm = result.time_comm.world
    progress = Progress(comm, "output", unknowns=report["unknowns"])
    if fields:
        require_no_loss(result.problem, folder, comm)
    with staged(folder, comm, [f"{FAILED}/{REPORT}", *(FIELDS if fields else ())]) as stage:
        if fields:
            with progress.phase("output", "writing fields and the picture"), result.time_comm.together():
                if not result.time_comm.group:
                    _write_fields(result, stage, progress)
        elif on_first_rank(comm, folder, (folder / CHECKPOINT).exists):
            progress.warn(f"the fields and pictures in {str(folder)!r} are of an earlier run; only the report is new")
        seconds = progress.seconds()["output"]
        report["seconds"]["output"] += seconds
        report["seconds"]["total"] += seconds
        report["warnings"] += comm.bcast(progress.warnings)
        report |= {name: max(peak, report[name]) for name, peak in progress.memory().items()}
        write_json(stage / REPORT, report, comm)
    return report


def require_no_loss(problem: Problem, folder: Path, comm: MPI.Comm) -> None:
    """Refuse a folder in which the fields would replace the problem's input, or a file that no solve wrote."""

    def look() -> None:
        for path in (path for pattern in FIELDS for path in folder.glob(pattern)):
            is_input = any(each.exists() and each.samefile(path) for each in problem.inputs())
            if is_input or not ((folder / REPORT).exists() or (folder / CHECKPOINT).exists()):
                what = "which the problem reads" if is_input else "which is not of an earlier run"
                raise InputError(f"the results would replace {str(path)!r}, {what}: choose another output folder")

    on_first_rank(comm, folder, look)


def write_failure(report: dict[str, Any], folder: Path, comm: MPI.Comm) -> Path:
    """Write a failed run's report where it disturbs no earlier result."""
    with staged(folder / FAILED, comm) as stage:
        write_json(stage / REPORT, report, comm)
    return folder / FAILED / REPORT


def _write_fields(result: Result, stage: Path, progress: Progress) -> None:
    """A site's Firedrake may lack VTK, and a picture may fail. That must not cost the user the solve."""
    problem = result.problem
    comm = result.slab.comm
    times = field_times(result.problem, result.slab.levels)
    name = f"{problem.file.stem}: " if problem.file else ""
    title = f"{name}{scheme_name(result.report)}, {result.report['unknowns']:,} unknowns"
    u = pictured(result)
    if len(u.grid.levels) < len(result.slab.levels):  # what is quicker than those may alias
        title += f"; drawn from {len(u.grid.levels)} of {len(result.slab.levels):,} time levels"
    elif len(u.grid.times) < len(result.slab.times):
        title += "; drawn from the time levels alone"
    on_first_rank(comm, stage, lambda: write_tables(result, stage))
    write_checkpoint(result, times, title, stage / CHECKPOINT)
    if find_spec("vtkmodules") is None:
        progress.warn(f"no {SERIES} was written: pip install vtk")
    else:
        write_series(result, times, stage / SERIES)
        if isinstance(u, SpaceTimeField):
            write_whole(u, stage / WHOLE)
    try:
        from st_solvers.output.adaptation import adaptation
        from st_solvers.output.picture import overview

        save_picture(overview(view := View(u), title), stage / PICTURE, comm)
        if problem.adapt:
            save_picture(adaptation(view, result.report["rounds"], title), stage / ADAPTED, comm)
    except Exception as error:
        progress.warn(f"a picture was not drawn: {error}")
