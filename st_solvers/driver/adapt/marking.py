"""Which cells to refine, and how many. No rank needs another's indicators."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from ... import memory, parallel
from ...exceptions import InputError
from ...problem import Problem
from .refinement import Refinable

#: Dörfler's rule: the marked cells hold this share of the estimate's square.
BULK = 0.6

#: A round should have at least this many times the unknowns of the last, so that all together cost a few of it.
GROWTH = 1.5

#: A round that adds less than this share of the unknowns is not worth its cost.
WORTH = 0.12

#: The share of the room that a last round aims to fill, and how often it may try.
AIM, ATTEMPTS = 0.93, 5

#: Without `max_unknowns`, a tolerance that cannot be met stops here.
MOST_UNKNOWNS = 1_000_000


def room(problem: Problem, first: int, dimension: int, comm: MPI.Comm) -> tuple[int, str]:
    """The most unknowns of a run that starts with so many, on a mesh of this dimension; and what sets that."""
    assert problem.adapt
    asked = int(problem.number(problem.adapt.max_unknowns or max(MOST_UNKNOWNS, 4 * first)))
    if first > asked:
        mend = "raise it, or start from fewer cells" + " and layers" * bool(problem.layers)
        raise InputError(f"the first mesh has {first:,} unknowns already: {mend}", "adapt.max_unknowns")
    fitting = max(memory.most_adapted(problem, dimension, comm), first)
    name = "adapt.max_unknowns" + " by default" * (problem.adapt.max_unknowns is None)
    return (asked, name) if asked <= fitting else (fitting, "the memory")


class Marker:
    """Learns from each refinement how many unknowns a marked cell brings."""

    def __init__(self, most: int) -> None:
        self._most, self._yield = most, 0.0

    def refined(self, mesh: Refinable, squares: NDArray[np.float64], wanted: float) -> Refinable | None:
        """The next mesh, which need not have more than the `wanted` unknowns; or None if there is no room for one."""
        domain, size = mesh.domain, mesh.size
        room, comm = self._most - size.nodes, domain.comm
        # A slight tilt breaks ties between mirrored cells, in the same way on any number of ranks.
        tilt = (domain.centres - domain.low) / (domain.high - domain.low) @ np.pi ** -np.arange(domain.dimension)
        merits = squares * (1 + 1e-3 * tilt) * mesh.may_split()
        if room < WORTH * size.nodes or not parallel.anywhere(comm, merits > 0):
            return None

        self._yield = self._yield or 1.5 * 2**size.dimension * size.nodes / size.cells
        bulk = parallel.total(comm, _largest(merits, merits, BULK * parallel.total(comm, merits), comm))
        growth = min(max(bulk * self._yield, (GROWTH - 1) * size.nodes), wanted - size.nodes)
        if room < growth + (GROWTH - 1) / 2 * (size.nodes + growth):  # better one full round than a meagre second
            growth = min(AIM * room, wanted - size.nodes)
        for _ in range(ATTEMPTS):
            marked = _largest(merits, np.ones(len(merits)), growth / self._yield, comm)
            finer, count = mesh.refined(marked), parallel.total(comm, marked)
            self._yield = (finer.size.nodes - size.nodes) / count
            if finer.size.nodes <= self._most:
                return finer
            if count == 1:
                break
            growth = AIM * min(growth, AIM * room)
        return None


def _largest(merits: NDArray[np.float64], weights: NDArray, amount: float, comm: MPI.Comm) -> NDArray[np.bool_]:
    """The fewest cells of the highest positive merits whose weights add up to an amount."""
    high = parallel.largest(comm, merits)
    low = max(parallel.smallest(comm, merits[merits > 0]), 1e-30 * high)
    for _ in range(40):
        middle = np.sqrt(low) * np.sqrt(high)
        low, high = (middle, high) if parallel.total(comm, weights[merits >= middle]) >= amount else (low, middle)
    return merits >= low
