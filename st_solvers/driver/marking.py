"""Which cells to refine, and how many. No rank needs another's indicators."""

from __future__ import annotations

import numpy as np
from FIAT.reference_element import ufc_simplex
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.mesh.refinement import Refinable
from st_solvers.runtime import parallel

#: Dörfler's rule: the marked cells hold this share of the estimate's square.
BULK = 0.6

#: A round should have at least this many times the unknowns of the last, so that all together cost a few of it.
GROWTH = 1.5

#: A round that adds less than this share of the unknowns is not worth its cost.
WORTH = 0.12

#: The share of the room that a last round aims to fill, and how often it may try.
AIM = 0.98
ATTEMPTS = 5


def refined(mesh: Refinable, squares: NDArray[np.float64], wanted: float, most: int) -> Refinable | None:
    """Return the next round's mesh, or None if there is no room for one or no cell to split. This is collective.

    Parameters
    ----------
    mesh : Refinable
        The present mesh.
    squares : numpy.ndarray
        The square of each own cell's error indicator.
    wanted : float
        The number of unknowns that the next mesh need not exceed.
    most : int
        The number of unknowns that it must not exceed.
    """
    domain = mesh.domain
    now = mesh.size.nodes
    comm = mesh.domain.comm
    # A slight tilt breaks ties between mirrored cells, in the same way on any number of ranks.
    tilt = (domain.centres - domain.low) / (domain.high - domain.low) @ np.pi ** -np.arange(domain.dimension)
    merits = squares * (1 + 1e-3 * tilt) * mesh.may_split()
    if most - now < WORTH * now or not parallel.global_any(comm, merits > 0):
        return None

    edges = _inherited(merits, mesh)
    gains = np.full(len(edges), int(mesh.problem.scheme.degree) ** domain.dimension)
    bulk, _ = _bounds(merits, merits, BULK * parallel.global_sum(comm, merits), comm)
    aim = min(max(now + parallel.global_sum(comm, gains[edges >= bulk]), GROWTH * now), max(wanted, (1 + WORTH) * now))
    if aim < wanted and aim * (1 + GROWTH) / 2 > most:  # One full round is better than two with a meagre second.
        aim = wanted
    growth = min(aim - now, AIM * (most - now))
    best = parallel.global_max(comm, merits)
    for _ in range(ATTEMPTS):
        least = min(_bounds(edges, gains, growth, comm)[1], best)
        if (finer := mesh.refined(merits >= least)).size.nodes <= most:
            return finer
        if least == best:
            break
        growth *= AIM * (most - now) / (finer.size.nodes - now)
    return None


def _inherited(merits: NDArray[np.float64], mesh: Refinable) -> NDArray[np.float64]:
    """Return, for each own edge, the highest merit of a cell whose refinement would halve it.

    A marked cell halves all its edges, and a triangle with a halved edge halves its longest.
    """
    domain = mesh.domain
    plex = domain.mesh.topology_dm
    closures = domain.mesh.cell_closure[: len(merits)]
    cell = ufc_simplex(domain.dimension)
    ends = list(cell.topology[1].values())
    triangles = cell.connectivity[2, 1]
    edges = closures[:, domain.dimension + 1 :][:, : len(ends)]
    corners = mesh.corners()
    lengths = (np.diff(corners[:, ends], axis=2) ** 2).sum(axis=(2, 3))
    sides = edges[:, triangles].reshape(-1, 3)
    longest = sides[np.arange(len(sides)), lengths[:, triangles].reshape(-1, 3).argmax(axis=1)]

    found = np.zeros(plex.getChart()[1])
    star = plex.getPointSF()
    np.maximum.at(found, edges, merits[:, None])
    while True:
        before = found.copy()
        np.maximum.at(found, longest, np.maximum.reduce(found[sides.T]))
        if domain.comm.size > 1:
            for begin, end in ((star.reduceBegin, star.reduceEnd), (star.bcastBegin, star.bcastEnd)):
                begin(MPI.DOUBLE, source := found.copy(), found, MPI.MAX)
                end(MPI.DOUBLE, source, found, MPI.MAX)
        if not parallel.global_any(domain.comm, found != before):
            break
    if domain.comm.size > 1:
        found[star.getGraph()[1]] = 0
    return found[found > 0]


def _bounds(merits: NDArray[np.float64], weights: NDArray, amount: float, comm: MPI.Comm) -> tuple[float, float]:
    """Return two nearly equal merits that bracket a threshold, by bisection.

    The weights whose merits are at least the lower one add up to the amount or more. Those from the higher one do not.
    """
    high = 2 * parallel.global_max(comm, merits)
    low = max(parallel.global_min(comm, merits[merits > 0]), 1e-30 * high)
    for _ in range(40):
        middle = np.sqrt(low) * np.sqrt(high)
        if parallel.global_sum(comm, weights[merits >= middle]) >= amount:
            low = middle
        else:
            high = middle
    return low, high
