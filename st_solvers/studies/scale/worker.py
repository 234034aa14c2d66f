"""The task of the ranks that measure one point of a scaling study."""

from __future__ import annotations

import gc
import os
import shutil
from pathlib import Path
from typing import Any

from firedrake.petsc import PETSc
from mpi4py import MPI

from st_solvers.driver.discretize import mesh_source
from st_solvers.driver.driver import run, settled
from st_solvers.output.results import solve_folder, write_result
from st_solvers.problem import Problem
from st_solvers.runtime import files, resident
from st_solvers.runtime.exceptions import InputError, error_context
from st_solvers.runtime.limits import cores, processor
from st_solvers.runtime.parallel import run_on_root
from st_solvers.runtime.phases import PHASES
from st_solvers.solvers import OptionsDatabase
from st_solvers.studies.scale.study import fingerprint
from st_solvers.studies.sizes import grown


def work(
    problem: Problem,
    petsc: list[str],
    time_ranks: int,
    growth: float,
    repeats: int,
    settings: str,
    path: str,
    fields: bool = False,
) -> None:
    """Solve once to compile the kernels, time further solves, and write the report of the median one.

    All ranks must call it.

    Parameters
    ----------
    problem : Problem
        The problem, before it is grown.
    petsc : list of str
        The words of the command line that are meant for PETSc.
    time_ranks : int
        The number of time groups.
    growth : float
        The factor by which to multiply the unknowns. It is 1 in a strong study.
    repeats : int
        The number of timed solves.
    settings : str
        The `fingerprint` of the problem when the study began.
    path : str
        The file to write the report to.
    fields : bool, default False
        Whether each solve writes its fields too.

    Raises
    ------
    InputError
        If the problem or one of its files has changed since the study began.
    """
    world = MPI.COMM_WORLD
    if world.bcast(run_on_root(world, lambda: fingerprint(problem, petsc))) != settings:
        raise InputError(
            "it, or a file that it reads, has changed since the study began: run that again", file=problem.file
        )
    problem = settled(problem.without_estimate(), world)  # Every point has the same steps, whatever its time groups.
    if growth != 1:
        with error_context(file=problem.file):
            problem = grown(problem, mesh_source(problem, world).size, growth)
    folder = Path(path).with_suffix(".fields")
    with resident.watched() as peaks:
        first = _solved(problem, time_ranks, folder, fields=fields)
    timed = [_solved(problem, time_ranks, folder, fields=fields) for _ in range(repeats)]
    report = sorted(timed, key=lambda each: each["seconds"]["total"])[(repeats - 1) // 2]
    report |= {name: first[name] for name in first if name.startswith("peak_")}  # Later peaks include leftovers.
    report["warnings"] = list(dict.fromkeys(report["warnings"] + OptionsDatabase().unread(world, everything=True)))
    count, is_oversubscribed = cores(world)
    report["scaling"] = {
        "status": "done",
        "seconds": [each["seconds"]["total"] for each in timed],
        "memory": {name: world.allreduce(peaks.get(name, 0), MPI.MAX) for name in PHASES},
        "cores": count,
        "oversubscribed": is_oversubscribed,
        "machines": len(set(world.allgather(os.uname().nodename))),
        "processor": processor(),
    }
    run_on_root(world, lambda: files.replace(Path(path), files.as_json(report)))


def _solved(problem: Problem, time_ranks: int, folder: Path, *, fields: bool) -> dict[str, Any]:
    """Solve, and return the report. The fields are written to a folder of their own, which is removed again."""
    world = MPI.COMM_WORLD
    gc.collect()
    PETSc.garbage_cleanup(world)
    world.barrier()
    result = run(problem, "frames" if fields else "report", folder.parent, time_ranks=time_ranks)
    if not fields:
        return result.report
    if problem.time and not problem.adapt:  # Or else a point of one slab and one group would write far more.
        result.is_one_piece = False
    with solve_folder(problem, folder, world, fields=True) as owned:
        report = write_result(result, owned, fields=True, pictures=False)
    run_on_root(world, lambda: shutil.rmtree(folder))
    return report
