"""When an adaptive run stops."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

from mpi4py import MPI

from st_solvers.driver import memory
from st_solvers.driver.marking import GROWTH
from st_solvers.problem import Problem
from st_solvers.runtime.exceptions import InputError

#: Without `max_unknowns`, a tolerance that cannot be met stops here; or when the estimate stalls.
MOST_UNKNOWNS = 1_000_000

#: The estimate has stalled if MORE times the unknowns, and at least AT_LEAST, have changed it by a factor between
#: STALLED and its inverse.
MORE = 8
AT_LEAST = 20_000
STALLED = 0.9

#: A round aims at this many times the unknowns that the tolerance is likely to take.
MARGIN = 1.3

Figures = Sequence[dict[str, Any]]


class StoppingCriterion:
    """The rule that says how far an adaptive run refines. Making it is collective.

    Parameters
    ----------
    problem : Problem
        A problem that has an `adapt` table.
    first : int
        The number of unknowns of the first mesh.
    dimension : int
        The dimension of the adapted mesh, which includes time unless the problem is steady.
    comm : mpi4py.MPI.Comm
        All ranks of the run.
    """

    def __init__(self, problem: Problem, first: int, dimension: int, comm: MPI.Comm) -> None:
        assert problem.adapt
        self._tolerance = problem.number(problem.adapt.tolerance or 0)
        given = problem.adapt.max_unknowns
        self._order = dimension / int(problem.scheme.degree)
        self._is_open = given is None
        asked = int(problem.number(given or max(MOST_UNKNOWNS, 4 * first)))
        if first > asked:
            hint = "raise it, or start from fewer cells" + " and layers" * bool(problem.layers)
            raise InputError(f"the first mesh has {first:,} unknowns already: {hint}", "adapt.max_unknowns")
        #: The largest number of unknowns that is allowed, and the name of what sets that limit.
        self.most = min(asked, max(memory.most_adapted(problem, dimension, comm), first))
        self.limit = "the memory" if self.most < asked else "adapt.max_unknowns" + " by default" * self._is_open
        self._is_asked = self.most == asked and not self._is_open
        #: Whether the mesh may miss a part of the data, so that the estimate cannot be trusted.
        self.may_miss_data = True

    def wanted(self, rounds: Figures) -> float:
        """Return the number of unknowns that the next round should have at most, or 0 if there is to be none.

        Parameters
        ----------
        rounds : sequence of dict
            The report's entry for each round so far, with its `unknowns`, `estimate` and `relative` estimate.
        """
        unknowns = rounds[-1]["unknowns"]
        relative = rounds[-1]["relative"]
        least = GROWTH * unknowns * self.may_miss_data
        if relative <= self._tolerance or (self._is_open and _has_stalled(rounds)):
            return least
        return max(MARGIN * unknowns * (relative / max(self._tolerance, 1e-30)) ** self._order, least)

    def shortfalls(self, rounds: Figures) -> Iterator[str]:
        """Yield a warning for each goal that the finished run has missed.

        Parameters
        ----------
        rounds : sequence of dict
            The report's entry for each round so far, with its `unknowns`, `estimate` and `relative` estimate.
        """
        unknowns = rounds[-1]["unknowns"]
        relative = rounds[-1]["relative"]
        cause = (
            f"{self.limit} allows no more than {self.most:,}" if 2 * unknowns > self.most else "no cell can be split"
        )
        if len(rounds) == 1 and unknowns == self.most:
            cause = f"it stays at {unknowns:,} unknowns"
        if self.may_miss_data:
            yield f"the last mesh misses a narrow part of the data, so u is wrong: {cause}"
        if relative > self._tolerance and (self._tolerance or not self._is_asked):
            if _has_stalled(rounds):
                cause = "it has stopped falling, as it does where the data jump. Smooth the jump; or give only "
                cause += "adapt.max_unknowns, since u still improves elsewhere"
            goal = f", above adapt.tolerance = {self._tolerance:g}" * bool(self._tolerance)
            yield f"the estimate is {relative:.3g} of u{goal}: {cause}"


def _has_stalled(rounds: Figures) -> bool:
    *earlier, last = rounds
    before = [each["estimate"] for each in earlier if MORE * each["unknowns"] <= last["unknowns"]]
    is_even = bool(before) and STALLED < last["estimate"] / (before[-1] or math.inf) < 1 / STALLED
    return is_even and last["unknowns"] >= AT_LEAST
