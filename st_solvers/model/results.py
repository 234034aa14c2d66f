"""An earlier run's result, as a coefficient of another problem."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import firedrake as fd
import numpy as np
from numpy.typing import NDArray
from ufl.classes import Expr

from st_solvers.mesh import Domain, TimeGrid
from st_solvers.model.fields import Transfer
from st_solvers.model.variables import Variables
from st_solvers.problem import Problem
from st_solvers.problem.clock import Elapsed
from st_solvers.problem.series import require_cover
from st_solvers.runtime.caching import Latest
from st_solvers.runtime.exceptions import InputError


class Solution(Protocol):
    """The part of a `Result` that a coefficient needs."""

    problem: Problem
    levels: NDArray[np.float64]
    is_whole: bool

    def at(self, time: float) -> fd.Function:
        """Return the solution at one time.

        Parameters
        ----------
        time : float
            A time within the result's run.
        """


def from_result(result: Solution, domain: Domain, variables: Variables, *, in_time: bool) -> Expr:
    """Return a result as a function on the domain. This is collective.

    Parameters
    ----------
    result : Solution
        The earlier run's result.
    domain : Domain
        The mesh to carry it to.
    variables : Variables
        The model's variables, which refill the function for each time.
    in_time : bool
        Whether the function follows the time. If not, it is the result's final state.
    """
    offset, rate = result.problem.clock.seen_from(variables.problem.clock)
    times = (result.levels - offset) / rate
    if not in_time or len(times) == 1:
        trace = _Trace(result, times, domain, times[-1])
        return trace.function
    if not result.is_whole:
        raise InputError("that result has only its output times: solve it without whole=False")
    require_cover(times, variables.problem.duration, variables.problem.clock)
    if not domain.has_time:
        trace = _Trace(result, times, domain, 0.0)
        return variables.tabulate(trace.function, trace)

    # Each node of an adapted mesh has a time of its own, so the result's levels are added up with their weights there.
    trace = _Trace(result, times, domain, 0.0, least=int(variables.problem.scheme.degree))
    grid = TimeGrid(times, trace.degree)
    places, weights = grid.stencil(trace.places[:, -1])
    shares = ((weights * (places == index)).sum(axis=1) * trace(time) for index, time in enumerate(grid.times))
    trace.function.dat.data_wo[:] = sum(shares)
    return trace.function


class _Trace:
    """A result at one time after another, as a `function` on our mesh. That starts with the values at `time`."""

    def __init__(self, result: Solution, times: NDArray, domain: Domain, time: float, least: int = 0) -> None:
        #: The result's levels in our time, and its degree in time between them.
        self.times = times
        self.degree = result.problem.time_degree
        self._result = result
        self._levels = result.levels
        self._domain = domain
        self._least = least
        self._transfer = Latest[Transfer]()
        self._linear_map = Latest[Callable[[NDArray[np.float64]], NDArray[np.float64]]]()
        first = self._at(time)
        if first.function_space().mesh() is domain.mesh:
            self.function = first
        else:
            transfer = self._transfer_from(first)
            self.function = transfer.target
            self.places = transfer.places
            self.function.dat.data_wo[:] = transfer(first)

    def __call__(self, time: float) -> NDArray[np.float64]:
        """Return this rank's values of the function at a time."""
        u = self._at(time)
        if u.function_space().mesh() is self._domain.mesh:
            return u.dat.data_ro
        is_as_before = u.function_space().mesh() is self._transfer.key
        transfer = self._transfer_from(u)
        return self._linear_map.get(transfer, transfer.as_linear_map)(u.dat.data_ro) if is_as_before else transfer(u)

    def _at(self, time: float) -> fd.Function:
        return self._result.at(Elapsed(np.interp(time, self.times, self._levels)))

    def _transfer_from(self, u: fd.Function) -> Transfer:
        """Return the transfer from a function's mesh. On a moving or an adapted mesh, each time has another."""
        space = u.function_space()
        return self._transfer.get(space.mesh(), lambda: Transfer(space, self._domain, least=self._least))
