"""One solve of the whole space-time system."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from .. import memory, parallel
from ..coefficients import Data, flow_warnings
from ..exceptions import ConvergenceError, blame
from ..mesh import Slab
from ..problem import Box, Problem
from ..progress import Progress
from ..schemes import SCHEMES, System
from ..solvers import Database, Outcome, solve_system
from ..version import firedrake_mismatch, versions
from . import measures
from .parts import communicator, discretize
from .result import REPORT_FORMAT, Result

PHASES = ("mesh", "assemble", "setup", "solve", "measure", "output")


def solve(
    problem: Problem,
    *,
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    comm: MPI.Comm | None = None,
) -> Result:
    """Solve a problem, on every rank of `comm`. No file is written.

    PETSc's own options under `options_prefix` beat `solver_parameters`, which beat the problem's
    `petsc` table, which beats its preset. Raises `InputError` or `ConvergenceError`.
    """
    progress = Progress(communicator(problem, comm), *PHASES, unknowns=memory.count_unknowns(problem))
    database = Database(options_prefix)
    with (
        blame(file=problem.file),
        database.defaults(solver_parameters or {}),
        database.defaults(problem.petsc_options()),
    ):
        progress.warn(*filter(None, [firedrake_mismatch()]), *problem.idle_settings())
        with progress.phase("mesh", "building the mesh"):
            data, slab = discretize(problem, progress.comm)
            if not isinstance(problem.mesh, Box):  # find a stray probe now, not after the solve
                measures.probes(fd.Function(slab.space), problem, slab)
        with progress.phase("assemble", f"assembling {slab.space.dim():,} unknowns"):
            equations = SCHEMES[problem.scheme.method](data, slab)
            system = System(equations, data, slab)
            progress.warn(*equations.warnings, *flow_warnings(data, slab))
            memory.release(slab.comm, slab.space.dim())
        u, outcome = solve_system(system, problem, database, progress)
        progress.warn(*database.unread(slab.comm))

        finite = not parallel.anywhere(slab.comm, ~np.isfinite(u.dat.data_ro))
        measured: dict[str, Any] = {}
        if outcome.converged and finite:
            with progress.phase("measure", "measuring the solution"):
                measured = _measure(u, system, data, slab, progress)
    system.matrix.destroy()

    report = _report(problem, slab, outcome, measured, progress)
    if not measured:
        raise ConvergenceError(_failure(problem, outcome), report)
    return Result(problem, u, report, slab)


def _measure(u: fd.Function, system: System, data: Data, slab: Slab, progress: Progress) -> dict[str, Any]:
    measured: dict[str, Any] = {
        "min": parallel.smallest(slab.comm, u.dat.data_ro),
        "max": parallel.largest(slab.comm, u.dat.data_ro),
        "probes": measures.probes(u, data.problem, slab),
        "mass": system.mass(u),
    }
    if "equation.exact" in data.by_key:
        errors = measures.errors(u, data, slab)
        measured["errors"] = {name: value if math.isfinite(value) else None for name, value in errors.items()}
        if missing := [name for name, value in errors.items() if not math.isfinite(value)]:
            progress.warn(f"equation.exact or its slope is not finite somewhere, so there is no {', '.join(missing)}")
    return measured


def _report(
    problem: Problem, slab: Slab, outcome: Outcome, measured: dict[str, Any], progress: Progress
) -> dict[str, Any]:
    solver = {key: value for key, value in asdict(outcome).items() if key not in ("converged", "iterations")}
    return {
        "format": REPORT_FORMAT,
        "converged": bool(measured),
        "unknowns": slab.space.dim(),
        "ranks": slab.comm.size,
        "time_ranks": 1,
        "slabs": 1,
        "iterations": outcome.iterations,
        **(measured or {"min": None, "max": None, "probes": [], "mass": None}),
        "warnings": progress.warnings,
        "seconds": progress.seconds(),
        **progress.memory(),
        "solver": solver | {"residual": outcome.residual if math.isfinite(outcome.residual) else None},
        "problem": problem.as_tables(),
        "versions": versions(),
    }


def _failure(problem: Problem, outcome: Outcome) -> str:
    where = f"{problem.file}: " if problem.file else ""
    if outcome.converged:
        return f"{where}the solution is not finite. Look for data that make u overflow, such as a negative reaction"
    mend = "Raise -ksp_max_it, or try another solver.preset; -ksp_monitor shows the history"
    if outcome.pc_type == "lu":
        mend = "The system is singular, or nearly: look for unbounded growth, or take more layers or a shorter run"
    return (
        f"{where}the solver did not converge: {outcome.ksp_type} with {outcome.pc_type} stopped with {outcome.reason} "
        f"after {outcome.iterations} iteration(s), at a relative residual of {outcome.residual:.1e}. {mend}"
    )
