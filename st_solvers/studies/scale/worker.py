"""One point of a study, on its ranks."""

from __future__ import annotations

import gc
import os
from pathlib import Path
from typing import Any

from firedrake.petsc import PETSc
from mpi4py import MPI

from ... import files
from ...driver.parts import mesh_source
from ...driver.run import run
from ...exceptions import InputError, blame
from ...limits import cores
from ...parallel import first_alone
from ...problem import Problem
from ...solvers import Database
from ..sizes import grown
from .study import fingerprint


def work(
    problem: Problem, petsc: list[str], time_ranks: int, growth: float, repeats: int, settings: str, path: str
) -> None:
    """Solve once to compile the kernels, and then so many times. Write the report of the median run."""
    world, reports = MPI.COMM_WORLD, list[dict[str, Any]]()
    if world.bcast(first_alone(world, lambda: fingerprint(problem, petsc))) != settings:
        raise InputError(
            "it, or a file that it reads, has changed since the study began: run that again", file=problem.file
        )
    if growth != 1:
        with blame(file=problem.file):
            problem = grown(problem, mesh_source(problem, world).size, growth)
    for _ in range(1 + repeats):
        gc.collect()
        PETSc.garbage_cleanup(world)
        world.barrier()
        reports.append(run(problem, "report", Path(path).parent, time_ranks=time_ranks).report)
    first, *timed = reports
    report = sorted(timed, key=lambda each: each["seconds"]["total"])[(repeats - 1) // 2]
    report |= {name: first[name] for name in first if name.startswith("peak_")}  # a later peak counts leftovers
    report["warnings"] = list(dict.fromkeys(report["warnings"] + Database().unread(world, everything=True)))
    count, is_oversubscribed = cores(world)
    report["scaling"] = {
        "status": "done",
        "seconds": [each["seconds"]["total"] for each in timed],
        "cores": count,
        "oversubscribed": is_oversubscribed,
        "machines": len(set(world.allgather(os.uname().nodename))),
    }
    first_alone(world, lambda: files.replace(Path(path), files.as_json(report)))
