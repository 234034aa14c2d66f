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
UNMEASURED: dict[str, Any] = {"min": None, "max": None, "probes": [], "mass": None, "fluxes": {}} | {
    "peak": None,
    "points": {},
    "budget": None,
}

#: The guarantees, from the weakest to the strongest.
GUARANTEES = ("none", "positivity", "bounds")


def report(
    discretization: Discretization,
    statistics: SolverStatistics,
    monotonicity: dict,
    measured: dict[str, Any] | None,
    progress: Progress,
) -> dict[str, Any]:
    """Return the content of `report.json`. This is collective.

    Parameters
    ----------
    discretization : Discretization
        The discretization of the last slab or round.
    statistics : SolverStatistics
        The linear solver's statistics, merged over all slabs.
    monotonicity : dict
        What can be proved of the solution, merged over all slabs.
    measured : dict or None
        The diagnostics' entries, or None if the run has failed.
    progress : Progress
        The run's timings and warnings.
    """
    figures = of_unknown(measured, discretization.scheme, monotonicity)
    slabs = discretization.slabs, discretization.slab_layers
    problem = discretization.problem
    return of_run(problem, discretization, slabs, statistics, figures, progress, converged=measured is not None)


def of_unknown(measured: dict[str, Any] | None, scheme: dict[str, Any], monotonicity: dict) -> dict[str, Any]:
    """Return the entries of a report that tell of one unknown.

    Parameters
    ----------
    measured : dict or None
        The diagnostics' entries, or None if the run has failed.
    scheme : dict
        The method and its degrees.
    monotonicity : dict
        What can be proved of the scheme's solution.
    """
    figures = measured or UNMEASURED
    return figures | {
        "scheme": scheme | figures.get("scheme", {"limited": 0.0}),
        "monotonicity": monotonicity | figures.get("monotonicity", {}),
    }


def of_run(
    problem: Problem,
    discretization: Discretization,
    slabs: tuple[int, int],
    statistics: SolverStatistics,
    figures: dict[str, Any],
    progress: Progress,
    *,
    converged: bool,
) -> dict[str, Any]:
    """Return a report, given its entries about the solution. This is collective.

    Parameters
    ----------
    problem : Problem
        The problem.
    discretization : Discretization
        The mesh and the ranks that it was solved on.
    slabs : tuple of int
        The number of slabs, and the most layers of any.
    statistics : SolverStatistics
        The linear solver's statistics, merged over all slabs.
    figures : dict
        The entries about the solution.
    progress : Progress
        The run's timings and warnings.
    converged : bool
        Whether the run has succeeded.
    """
    solver = {key: value for key, value in asdict(statistics).items() if key not in ("converged", "iterations")}
    return {
        "format": FORMAT,
        "converged": converged,
        "unknowns": progress.unknowns,
        "ranks": progress.comm.size,
        "time_ranks": discretization.time_comm.count,
        "load_balance": _balance(discretization, slabs[1]),
        "layers": problem.layers,
        "slabs": slabs[0],
        "slab_layers": slabs[1],
        "iterations": statistics.iterations,
        **figures,
        "warnings": progress.warnings,
        "seconds": progress.seconds(),
        **progress.memory(),
        "solver": solver | {"residual": statistics.residual if math.isfinite(statistics.residual) else None},
        "problem": problem.as_tables(),
        "versions": versions(),
    }


def _balance(discretization: Discretization, slab_layers: int) -> float:
    """Return the mean number of a slab's unknowns on a rank, over the largest."""
    nodes = np.diff(discretization.space.nodes.bounds)
    layers = max(slab_layers, 1) / discretization.time_comm.count
    return float(nodes.mean() / nodes.max() * layers / math.ceil(layers))


def weaker(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    """Return the report's `monotonicity` for two slabs together: the weaker guarantee, and the larger counts.

    Parameters
    ----------
    first : dict
        The entry for the earlier slabs, which may be empty.
    second : dict
        The entry for the next slab.
    """
    merged = {key: max(value, first.get(key, value)) for key, value in second.items()}
    return merged | {"guarantee": min(first.get("guarantee", "bounds"), second["guarantee"], key=GUARANTEES.index)}


def unsolved(problem: Problem, statistics: SolverStatistics, time_ranks: int, *, is_finite: bool) -> str:
    """Return a message that says why a slab has no solution, and what to try.

    Parameters
    ----------
    problem : Problem
        The problem.
    statistics : SolverStatistics
        The outcome of the solve that failed.
    time_ranks : int
        The number of groups of ranks that divide the time.
    is_finite : bool
        Whether the data and the solution were within the range of floating-point numbers.
    """
    if not is_finite:
        return "the solution is not finite. Look for data that make u overflow, such as a negative reaction"
    hint = "Raise -ksp_max_it, or try another solver.preset; -ksp_monitor shows the history"
    if statistics.reason in ("DIVERGED_DTOL", "DIVERGED_TRUE_RESIDUAL", "DIVERGED_NANORINF"):
        hint = (
            "Try another solver.preset, or a smaller time.slab_layers" if problem.time else "Try another solver.preset"
        )
    hint += "; or take fewer time groups" * (time_ranks > 1)
    if statistics.pc_type in ("lu", "redundant") and statistics.reason not in ("DIVERGED_ITS", "DIVERGED_MAX_IT"):
        hint = "The system is singular, or nearly: look for unbounded growth, and for contrasts in K beyond 1e10"
        hint += "" if problem.time is None else "; or take more layers, or a shorter run"
    elif statistics.ksp_type == "preonly":
        hint = "That preconditioner is no solver by itself: use it within a Krylov method"
    preconditioner = "waveform multigrid" if statistics.preset == "waveform" else statistics.pc_type
    return (
        f"the solver did not converge: {statistics.ksp_type} with {preconditioner} stopped with "
        f"{statistics.reason} after {statistics.iterations} iteration(s), "
        f"at a relative residual of {statistics.residual:.1e}. {hint}"
    )
