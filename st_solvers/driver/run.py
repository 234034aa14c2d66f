"""One solve of the whole space-time system."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from .. import memory, parallel
from ..coefficients import doubts, peclet
from ..exceptions import ConvergenceError, blame
from ..problem import Problem
from ..progress import Progress
from ..schemes import SCHEMES, System
from ..solvers import Database, Outcome, Traits, solve_system
from ..version import firedrake_mismatch, versions
from . import measures, soundness
from .history import History, history
from .parts import Discrete, communicator, discretize
from .result import REPORT_FORMAT, Result

PHASES = ("mesh", "assemble", "setup", "solve", "measure", "output")
UNMEASURED: dict[str, Any] = {"min": None, "max": None, "probes": [], "mass": None, "fluxes": {}}

#: A scheme that conserves mass should balance it to this. On simplices none does, and only a gross defect is told of.
BALANCE, BALANCE_ON_SIMPLICES = 1e-7, 0.1

#: From this Péclet number, a cell's diffusion means nothing to the solver.
SWEPT = 20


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
    progress, database = Progress(communicator(problem, comm), *PHASES), Database(options_prefix)
    with (
        blame(file=problem.file),
        database.defaults(solver_parameters or {}),
        database.defaults(problem.petsc_options()),
    ):
        progress.warn(*filter(None, [firedrake_mismatch()]), *problem.idle_settings())
        with progress.phase("mesh", "building the mesh"):
            discrete = discretize(problem, progress.comm)
            data, slab, *_ = discrete
            progress.unknowns = slab.space.dim()
        with progress.phase("assemble", f"assembling {progress.unknowns:,} unknowns"):
            system = System(SCHEMES[problem.scheme.method](data, slab), data, slab, shift=True)
            progress.warn(*discrete.warnings, *system.equations.warnings, *doubts(data, slab, slab.levels))
            memory.release(slab.comm, progress.unknowns)
        w, outcome = solve_system(system, problem.solver.preset, _traits(discrete), database, progress)
        system.matrix.destroy()
        progress.warn(*database.unread(slab.comm))

        def failure(cause: str) -> ConvergenceError:
            where = f"{problem.file}: " if problem.file else ""
            return ConvergenceError(where + cause, _report(problem, system, outcome, None, progress))

        if not outcome.converged or parallel.anywhere(slab.comm, ~np.isfinite(w.dat.data_ro)):
            raise failure(_unsolved(problem, outcome) + f". Or {_instability(problem)}" * system.equations.unstable)
        with progress.phase("measure", "measuring the solution"):
            u = system.solution(w)
            if soundness.has_blown_up(u, system, slab):
                raise failure(f"the solution oscillates: {_instability(problem)}")
            progress.warn(*soundness.misgivings(u, system, data, slab))
            course = history(u, system.entering(w), system.equations, discrete)
            measured = _measure(u, system.mass(w), course, discrete, progress)
            progress.warn(*_imbalance(measured["mass"]["balance"], system.equations.conserves, discrete))
    report = _report(problem, system, outcome, measured, progress)
    if slab.split:
        return Result(problem, slab.split.carried(u), report, course, slab, u)
    return Result(problem, u, report, course, slab)


def _traits(discrete: Discrete) -> Traits:
    data, slab, _, size, _ = discrete
    comm, dimension = slab.comm, size.dimension + (not slab.steady)
    swept = slab.steady and slab.degree > 1 and parallel.total(comm, peclet(data, slab) > SWEPT) > size.cells / 2
    return Traits(
        method=data.problem.scheme.method,
        degree=slab.degree,
        dimension=dimension,
        steady=slab.steady,
        simplicial=bool(slab.split),
        swept=swept,
        may_factor=memory.factor_fits(data.problem, size, comm),
    )


def _imbalance(balance: float, conserves: bool, discrete: Discrete) -> Iterator[str]:
    if conserves and balance > BALANCE:
        cause = "the solver's tolerance is loose, or rounding in a very stiff system limits it"
        yield f"mass balances only to {balance:.1e}, and the fluxes are no better: {cause}"
    elif discrete.slab.split and balance > BALANCE_ON_SIMPLICES:
        yield f"mass balances only to {100 * balance:.0f} % on these simplices: take more layers, or use EAFE on prisms"


def _measure(
    u: fd.Function, mass: dict[str, float], course: History, discrete: Discrete, progress: Progress
) -> dict[str, Any]:
    data, slab, probes, *_ = discrete
    measured: dict[str, Any] = {
        "min": parallel.smallest(slab.comm, u.dat.data_ro),
        "max": parallel.largest(slab.comm, u.dat.data_ro),
        "probes": measures.probes(u, data.problem, probes, slab),
        "mass": mass,
        "fluxes": {name: float(values[-1]) for name, values in course.fluxes.items()},
    }
    if data.exact is not None:
        errors = measures.errors(u, data, slab)
        measured["errors"] = {name: value if math.isfinite(value) else None for name, value in errors.items()}
        if missing := [name for name, value in errors.items() if not math.isfinite(value)]:
            progress.warn(f"equation.exact or its slope is not finite somewhere, so there is no {', '.join(missing)}")
    return measured


def _report(
    problem: Problem, system: System, outcome: Outcome, measured: dict[str, Any] | None, progress: Progress
) -> dict[str, Any]:
    solver = {key: value for key, value in asdict(outcome).items() if key not in ("converged", "iterations")}
    return {
        "format": REPORT_FORMAT,
        "converged": measured is not None,
        "unknowns": progress.unknowns,
        "ranks": progress.comm.size,
        "time_ranks": 1,
        "slabs": 1,
        "iterations": outcome.iterations,
        **(measured or UNMEASURED),
        "monotonicity": system.equations.monotonicity,
        "warnings": progress.warnings,
        "seconds": progress.seconds(),
        **progress.memory(),
        "solver": solver | {"residual": outcome.residual if math.isfinite(outcome.residual) else None},
        "problem": problem.as_tables(),
        "versions": versions(),
    }


def _instability(problem: Problem) -> str:
    cause = f"EAFE of degree {problem.scheme.degree} is unstable on these cells without a repair"
    return f'{cause}. Use scheme.repair = "stable", or refine the mesh'


def _unsolved(problem: Problem, outcome: Outcome) -> str:
    if outcome.converged:
        return "the solution is not finite. Look for data that make u overflow, such as a negative reaction"
    mend = "Raise -ksp_max_it, or try another solver.preset; -ksp_monitor shows the history"
    if outcome.pc_type == "lu":
        mend = "The system is singular, or nearly: look for unbounded growth, and for contrasts in K beyond 1e10"
        mend += "" if problem.time is None else "; or take more layers, or a shorter run"
    elif outcome.ksp_type == "preonly":
        mend = "That preconditioner is no solver by itself: use it within a Krylov method"
    return (
        f"the solver did not converge: {outcome.ksp_type} with {outcome.pc_type} stopped with {outcome.reason} "
        f"after {outcome.iterations} iteration(s), at a relative residual of {outcome.residual:.1e}. {mend}"
    )
