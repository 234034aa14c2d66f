"""The report of a run, and the words for one that fails."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from ..exceptions import ConvergenceError
from ..problem import Problem
from ..progress import Progress
from ..solvers import Outcome
from ..version import versions
from .parts import Discrete

FORMAT = 1
UNMEASURED: dict[str, Any] = {"min": None, "max": None, "probes": [], "mass": None, "fluxes": {}}

#: From the weakest.
GUARANTEES = ("none", "positivity", "bounds")


def report(
    discrete: Discrete, outcome: Outcome, monotonicity: dict, measured: dict[str, Any] | None, progress: Progress
) -> dict[str, Any]:
    """The content of `report.json`. A run that has failed has nothing `measured`."""
    solver = {key: value for key, value in asdict(outcome).items() if key not in ("converged", "iterations")}
    return {
        "format": FORMAT,
        "converged": measured is not None,
        "unknowns": progress.unknowns,
        "ranks": progress.comm.size,
        "time_ranks": discrete.team.count,
        "load_balance": _balance(discrete),
        "slabs": discrete.slabs,
        "slab_layers": discrete.slab_layers,
        "iterations": outcome.iterations,
        **(measured or UNMEASURED),
        "monotonicity": monotonicity,
        "warnings": progress.warnings,
        "seconds": progress.seconds(),
        **progress.memory(),
        "solver": solver | {"residual": outcome.residual if math.isfinite(outcome.residual) else None},
        "problem": discrete.data.problem.as_tables(),
        "versions": versions(),
    }


def failure(problem: Problem, cause: str, content: dict[str, Any]) -> ConvergenceError:
    """The error that ends a run with this report."""
    return ConvergenceError(f"{problem.file}: {cause}" if problem.file else cause, content)


def _balance(discrete: Discrete) -> float:
    """The mean count of a slab's unknowns on a rank, over the largest."""
    nodes, layers = np.diff(discrete.slab.nodes.bounds), max(discrete.slab_layers, 1) / discrete.team.count
    return float(nodes.mean() / nodes.max() * layers / math.ceil(layers))


def weaker(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    """The `monotonicity` of two slabs together."""
    merged = {key: max(value, first.get(key, value)) for key, value in second.items()}
    return merged | {"guarantee": min(first.get("guarantee", "bounds"), second["guarantee"], key=GUARANTEES.index)}


def instability(problem: Problem) -> str:
    """Why EAFE without a repair may have failed."""
    cause = f"EAFE of degree {problem.scheme.degree} is unstable on these cells without a repair"
    return f'{cause}. Use scheme.repair = "stable", or refine the mesh'


def unsolved(problem: Problem, outcome: Outcome, time_ranks: int, *, is_finite: bool) -> str:
    """Why a slab has no solution, and what to try."""
    if not is_finite:
        return "the solution is not finite. Look for data that make u overflow, such as a negative reaction"
    mend = "Raise -ksp_max_it, or try another solver.preset; -ksp_monitor shows the history"
    mend += "; or take fewer time groups" * (time_ranks > 1)
    if outcome.pc_type in ("lu", "redundant") and outcome.reason not in ("DIVERGED_ITS", "DIVERGED_MAX_IT"):
        mend = "The system is singular, or nearly: look for unbounded growth, and for contrasts in K beyond 1e10"
        mend += "" if problem.time is None else "; or take more layers, or a shorter run"
    elif outcome.ksp_type == "preonly":
        mend = "That preconditioner is no solver by itself: use it within a Krylov method"
    return (
        f"the solver did not converge: {outcome.ksp_type} with {outcome.pc_type} stopped with {outcome.reason} "
        f"after {outcome.iterations} iteration(s), at a relative residual of {outcome.residual:.1e}. {mend}"
    )
