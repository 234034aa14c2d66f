"""A problem that is set up once and solved many times."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

from st_solvers.driver.driver import Driver
from st_solvers.driver.result import Result
from st_solvers.problem import Problem
from st_solvers.runtime.exceptions import error_context
from st_solvers.solvers import OptionsDatabase


class Simulation:
    """A problem that is set up once, to be solved with many values of its parameters.

    Parameters stay symbols in the kernels, so a new value compiles nothing. Each solve reuses the mesh, the kernels,
    and every integral, matrix and preconditioner that its parameters leave unchanged. Under MPI, every rank makes
    each call.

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

    Examples
    --------
    >>> simulation = st.Simulation(st.load("column.toml"))
    >>> results = [simulation.solve({"speed": speed}) for speed in (0.5, 0.7)]
    """

    _is_reused = True

    def __init__(
        self,
        problem: Problem,
        solver_parameters: Mapping[str, Any] | None = None,
        options_prefix: str | None = None,
        comm: MPI.Comm | None = None,
        time_ranks: int = 1,
    ) -> None:
        self._problem = problem
        self._options = dict(solver_parameters or {})
        self._database = OptionsDatabase(options_prefix)
        self._driver = Driver(problem, comm, time_ranks, self._database, is_reused=self._is_reused)

    @property
    def problem(self) -> Problem:
        """The problem, with its own values of the parameters."""
        return self._problem

    def solve(self, parameters: Mapping[str, float] | None = None, *, whole: bool = True) -> Result:
        """Solve the problem, with the present values of its Firedrake ``Constant`` and ``Function`` objects.

        Parameters
        ----------
        parameters : dict of str to float, optional
            Values that replace those of the problem's ``parameters``, for this call alone. Parameters that are
            defined by these follow them.
        whole : bool, optional
            If false, a run of several slabs or time groups keeps u only at its output times.

        Returns
        -------
        Result
            The solution and its report. No later call changes it.

        Raises
        ------
        InputError
            If the problem has no such parameter, or if a value makes it invalid. The simulation can be used again.
        ConvergenceError
            If the solver fails. The simulation can be used again.
        """
        problem = self._problem if parameters is None else self._problem.with_parameters(parameters)
        with error_context(file=problem.file), self._database.defaults(self._options):
            result = self._driver.run(problem, "whole" if whole else "frames")
        if result.is_one_piece and result.report["ranks"] > 1:
            for each in (*result.species.values(), *[result] * (len(result.parts) == 1)):
                _ = each.solution  # All ranks build it now, so that one alone may look at it.
        return result


class SingleSolve(Simulation):
    """A simulation that is solved once, and so frees its solver as early as it can."""

    _is_reused = False
