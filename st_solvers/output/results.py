"""The files of one solve."""

from __future__ import annotations

import copy
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

from st_solvers.driver import Result
from st_solvers.output import ownership
from st_solvers.output.collective import SharedFolder, parallel_write, save_picture
from st_solvers.output.kept import fields_for_pictures, output_times
from st_solvers.output.labels import Labels
from st_solvers.output.paraview import write_adapted_mesh, write_series
from st_solvers.output.planes import views_of
from st_solvers.output.stored import write_checkpoint
from st_solvers.output.summary import scheme_name
from st_solvers.output.tables import write_tables
from st_solvers.problem import Problem
from st_solvers.runtime.parallel import run_on_root
from st_solvers.runtime.progress import Progress
from st_solvers.spaces import AdaptedFunction


def write(result: Result, folder: str | PathLike[str], *, fields: bool = True) -> dict[str, Any]:
    """Write a result to a folder, as ``st-solvers solve`` does, in place of any earlier result.

    Call it on every rank that took part in the solve. The files appear together, and only when all are whole. A file
    that st-solvers did not write is never replaced or deleted.

    Parameters
    ----------
    result : Result
        What `solve` has returned.
    folder : str or os.PathLike
        The output folder, which is created if need be. All ranks must see it.
    fields : bool, default True
        Whether to write ``solution.h5``, the files for ParaView, the CSV tables and the picture, besides
        ``report.json``. If False, the fields of an earlier run stay, with a warning.

    Returns
    -------
    dict
        The content of ``report.json``: a copy of ``result.report`` that includes the time, the memory and the warnings
        of the writing.

    Raises
    ------
    InputError
        If another run is using the folder, if the results would replace an input of the problem or a file that
        st-solvers did not write, or if a write fails. Any earlier result is then kept.

    Notes
    -----
    In a run of several ranks, a write that fails on some of them can leave the others waiting for good. The message is
    then printed, and MPI ends the program with exit status 2.

    Examples
    --------
    >>> result = st.solve(st.load("examples/heat2d.toml"))
    >>> report = st.write(result, "results/heat2d")
    """
    with solve_folder(result.problem, Path(folder), result.time_comm.world, fields=fields) as owned:
        return write_result(result, owned, fields=fields)


def solve_folder(problem: Problem, path: Path, comm: MPI.Comm, *, fields: bool) -> SharedFolder:
    """Return the output folder of a solve, to be entered with ``with``.

    Parameters
    ----------
    problem : Problem
        The problem, whose input files must not be replaced.
    path : pathlib.Path
        The folder.
    comm : mpi4py.MPI.Comm
        All ranks of the run.
    fields : bool
        Whether the solve writes its fields, or its report alone.
    """
    return SharedFolder(path, comm, _replaced_files(fields), problem.inputs())


def write_result(result: Result, folder: SharedFolder, *, fields: bool, pictures: bool = True) -> dict[str, Any]:
    """Do the work of `write` in a folder that the run owns already, and return the report. This is collective.

    Parameters
    ----------
    result : Result
        The result.
    folder : SharedFolder
        The folder from `solve_folder`, which has been entered.
    fields : bool
        Whether to write the fields, or the report alone.
    pictures : bool, default True
        Whether the fields come with their pictures.
    """
    report = copy.deepcopy(result.report)
    comm = result.time_comm.world
    progress = Progress(comm, "output", unknowns=report["unknowns"])
    if folder.warning:
        report["warnings"].append(folder.warning)
    with folder.staged(_replaced_files(fields)) as stage:
        if fields:
            with progress.phase("output", "writing fields and the picture"), result.time_comm.together():
                if not result.time_comm.group:
                    _write_fields(result, stage, progress, pictures=pictures)
        elif folder.on_root((folder.path / ownership.SOLUTION).exists):
            where = repr(str(folder.path))
            progress.warn(f"the fields and pictures in {where} are of an earlier run; only the report is new")
        seconds = progress.seconds()["output"]
        report["seconds"]["output"] += seconds
        report["seconds"]["total"] += seconds
        report["warnings"] += comm.bcast(progress.warnings)
        report |= {name: max(peak, report[name]) for name, peak in progress.memory().items()}
        folder.write_json(stage / ownership.REPORT, report)
    return report


def write_failure(report: dict[str, Any], folder: SharedFolder, finished: Result | None = None) -> Path:
    """Write what a failed run has left where it disturbs no earlier result, and return that folder. This is collective.

    All that an earlier failure has left there is replaced.

    Parameters
    ----------
    report : dict
        The report that the `ConvergenceError` carries.
    folder : SharedFolder
        The run's output folder, which has been entered.
    finished : Result, optional
        The layers that were finished, if their fields are to be written. Its report is the same.
    """
    path = folder.path / ownership.FAILED
    if finished:
        with solve_folder(finished.problem, path, folder.comm, fields=True) as owned:
            write_result(finished, owned, fields=True)
    else:
        with folder.staged(ownership.FAILED_FILES) as stage:
            folder.write_json(stage / ownership.FAILED_REPORT, report)
    return path


def _replaced_files(fields: bool) -> list[str]:
    always = [ownership.REPORT, *ownership.FAILED_FILES]
    return [*always, *ownership.FIELD_FILES] if fields else always


def _write_fields(result: Result, stage: Path, progress: Progress, *, pictures: bool) -> None:
    """Write all but the report. A site's Firedrake may lack VTK, and a picture may fail: those only cost a warning."""
    problem = result.problem
    comm = result.space.comm
    times = output_times(result)
    shown = result.levels.tolist() if problem.output.has_all_times else times
    name = f"{problem.file.stem}: " if problem.file else ""
    title = f"{name}{scheme_name(result.report)}, {result.report['unknowns']:,} unknowns"
    if not result.report["converged"]:
        title += f"; failed at {problem.clock.words(result.report['time_reached'] - problem.clock.start)}"
    pictured = fields_for_pictures(result)
    u = pictured[result.name]
    if len(u.grid.levels) < len(result.space.grid.levels):  # Changes that are quicker than those levels may alias.
        title += f"; drawn from {len(u.grid.levels)} of {len(result.space.grid.levels):,} time levels"
    elif len(u.grid.times) < len(result.space.grid.times):
        title += "; drawn from the time levels alone"
    run_on_root(comm, lambda: write_tables(result, stage))
    series = stage / f"{ownership.SERIES}.{problem.output.paraview or 'vtkhdf'}"
    if series.suffix == ".pvd" and find_spec("vtkmodules") is None:
        progress.warn(f"{series.name} needs VTK, so a .vtkhdf file is written in its place: pip install vtk")
        series = series.with_suffix(".vtkhdf")
    with parallel_write(series, progress.comm):
        write_series(result, shown, series)
        if isinstance(u, AdaptedFunction):
            write_adapted_mesh(u, series.with_stem(ownership.ADAPTED_MESH))
    comm.barrier()
    listed = comm.bcast(run_on_root(comm, lambda: ownership.fingerprints(stage)))
    with parallel_write(stage / ownership.SOLUTION, progress.comm):
        write_checkpoint(result, times, {"title": title, "files": listed}, stage / ownership.SOLUTION)
    if not pictures:
        return
    try:
        from st_solvers.output.adaptation import adaptation
        from st_solvers.output.species_picture import overview

        views = views_of(pictured, is_whole=result.is_one_piece, labels=Labels.of(problem))
        save_picture(overview(views, title), stage / ownership.OVERVIEW_PICTURE, comm)
        if problem.adapt:
            save_picture(adaptation(views[0], result.report["rounds"], title), stage / ownership.ADAPTED_PICTURE, comm)
    except Exception as error:
        progress.warn(f"a picture was not drawn: {error}")
