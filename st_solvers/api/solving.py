"""One solve."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

from st_solvers.driver.result import Result
from st_solvers.driver.simulation import SingleSolve
from st_solvers.problem import Problem


def solve(
    problem: Problem,
    *,
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    comm: MPI.Comm | None = None,
    time_ranks: int = 1,
    whole: bool = True,
) -> Result:
    """Solve a problem once, on every rank. No file is left behind.

    To solve the same problem with other values of its parameters, use a `Simulation`.

    Parameters
    ----------
    problem : Problem
        The problem.
    solver_parameters : dict, optional
        PETSc options, which may be nested as in Firedrake. They beat the problem's ``petsc`` table, which beats its
        preset.
    options_prefix : str, optional
        The prefix of this solver's options in PETSc's database. Options that are there beat `solver_parameters`.
    comm : mpi4py.MPI.Comm, optional
        The ranks that solve the problem. By default they are those of its Firedrake mesh, or else all.
    time_ranks : int, optional
        The number of groups of ranks that divide the time.
    whole : bool, optional
        If false, a run of several slabs or time groups keeps u only at its output times.

    Returns
    -------
    Result
        The solution and its report.

    Raises
    ------
    InputError
        If the problem cannot be solved as it stands.
    ConvergenceError
        If the solver fails.
    """
    return SingleSolve(problem, solver_parameters, options_prefix, comm, time_ranks).solve(whole=whole)
