"""The report of a run, and the words for one that fails."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from st_solvers.driver.discretization import Discretization
from st_solvers.problem import Problem
from st_solvers.runtime.progress import Progress
from st_solvers.runtime.version import versions
from st_solvers.solvers import SolverStatistics

FORMAT = 1
UNMEASURED: dict[str, Any] = {"min": None, "max": None, "probes": [], "mass": None, "fluxes": {}}

#: From the weakest.
GUARANTEES = ("none", "positivity", "bounds")


def report(
    discretization: Discretization,
    statistics: SolverStatistics,
    monotonicity: dict,
    measured: dict[str, Any] | None,
    progress: Progress,
) -> dict[str, Any]:
    """The content of `report.json`. A run that has failed has nothing `measured`."""
    solver = {key: value for key, value in asdict(statistics).items() if key not in ("converged", "iterations")}
    return {
        "format": FORMAT,
        "converged": measured is not None,
        "unknowns": progress.unknowns,
        "ranks": progress.comm.size,
        "time_ranks": discretization.time_comm.count,
        "load_balance": _balance(discretization),
        "slabs": discretization.slabs,
        "slab_layers": discretization.slab_layers,
        "iterations": statistics.iterations,
        **(measured or UNMEASURED),
        "monotonicity": monotonicity,
        "warnings": progress.warnings,
        "seconds": progress.seconds(),
        **progress.memory(),
        "solver": solver | {"residual": statistics.residual if math.isfinite(statistics.residual) else None},
        "problem": discretization.problem.as_tables(),
        "versions": versions(),
    }


def _balance(discretization: Discretization) -> float:
    """The mean count of a slab's unknowns on a rank, over the largest."""
    nodes = np.diff(discretization.space.nodes.bounds)
    layers = max(discretization.slab_layers, 1) / discretization.time_comm.count
    return float(nodes.mean() / nodes.max() * layers / math.ceil(layers))


def weaker(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    """The `monotonicity` of two slabs together."""
    merged = {key: max(value, first.get(key, value)) for key, value in second.items()}
    return merged | {"guarantee": min(first.get("guarantee", "bounds"), second["guarantee"], key=GUARANTEES.index)}


def unsolved(problem: Problem, statistics: SolverStatistics, time_ranks: int, *, is_finite: bool) -> str:
    """Why a slab has no solution, and what to try."""
    if not is_finite:
        return "the solution is not finite. Look for data that make u overflow, such as a negative reaction"
    hint = "Raise -ksp_max_it, or try another solver.preset; -ksp_monitor shows the history"
    hint += "; or take fewer time groups" * (time_ranks > 1)
    if statistics.pc_type in ("lu", "redundant") and statistics.reason not in ("DIVERGED_ITS", "DIVERGED_MAX_IT"):
        hint = "The system is singular, or nearly: look for unbounded growth, and for contrasts in K beyond 1e10"
        hint += "" if problem.time is None else "; or take more layers, or a shorter run"
    elif statistics.ksp_type == "preonly":
        hint = "That preconditioner is no solver by itself: use it within a Krylov method"
    return (
        f"the solver did not converge: {statistics.ksp_type} with {statistics.pc_type} stopped with {statistics.reason} "
        f"after {statistics.iterations} iteration(s), at a relative residual of {statistics.residual:.1e}. {hint}"
    )
