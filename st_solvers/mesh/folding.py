"""The checks of a motion over the whole run, before anything is solved on it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh.domain import Domain
from st_solvers.mesh.geometry import signed_volumes
from st_solvers.mesh.motion import Motion
from st_solvers.mesh.time_grid import subdivided
from st_solvers.problem.values import GUARD
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError

#: A cell that is left with less than this share of its size has folded.
FLAT = 1e-9

#: About this many pairs of a cell and a time are checked in one batch.
BATCH = 200_000

#: A function from times to the places of the vertices: [vertex, time, axis].
Course = Callable[[NDArray[np.float64]], NDArray[np.float64]]


def set_moving(domain: Domain, motion: Motion) -> None:
    """Give a domain its motion, unless that moves nothing. This is collective.

    Parameters
    ----------
    domain : Domain
        The domain, whose `motion` and `noise` are set.
    motion : Motion
        The motion, whose bounding box is set.

    Raises
    ------
    InputError
        If the motion is not the identity at t = 0, is not finite, or folds a cell.
    """
    comm = domain.comm
    grid = motion.grid
    start = motion.start

    def exactly(times: NDArray[np.float64]) -> NDArray[np.float64]:
        return motion.exactly(start[:, None], times)

    is_away = ~(
        abs(exactly(np.zeros(1)) - start[:, None]) <= 1e-9 * domain.length + 8 * np.spacing(abs(start[:, None]))
    )
    if place := parallel.first_place(comm, is_away.any(axis=-1), start, np.zeros(1)):
        hint = 'give the whole position and not the displacement, as in "x + t", and let it start from x'
        raise InputError(
            f"at {domain.clock.words(0)} it must leave each point where it is, but does not at {place}: {hint}"
        )

    # Check the formulas at the nodes in time and between them, and the interpolated paths between the nodes.
    times = subdivided(grid.levels, np.sort(np.r_[grid.in_time.nodes[1:, 0], _between(grid.in_time.nodes)]))
    batch = 2 * max(BATCH * comm.size // comm.allreduce(len(domain.corners)), 1)
    low = domain.low
    high = domain.high
    thinnest = 1.0
    moves = False
    for first in range(0, len(times), batch):
        some = times[first : first + batch]
        before = times[first - 1] if first else 0.0
        for course, chosen in ((exactly, some), (motion.vertices, some[::2])):
            places = course(chosen)
            if place := parallel.first_place(
                comm, ~np.isfinite(places).all(axis=-1), start, chosen, domain.clock.words
            ):
                raise InputError(f"it is not finite for the point that starts at {place}: {GUARD}")
            shares = _shares(places, domain, motion).min(axis=0, initial=1)
            if (folded := parallel.global_min(comm, chosen[shares <= FLAT])) < np.inf:
                _refuse(course, before, folded, domain, motion, is_exact=course is exactly)
            thinnest = min(thinnest, shares.min())
            moves = moves or bool((places != start[:, None]).any())
            low, high = _widened(low, high, places.reshape(-1, domain.dimension))
    if parallel.global_any(comm, moves):
        motion.low, motion.high = _widened(low, high, np.concatenate(comm.allgather([low, high])))
        reach = abs(np.r_[motion.low, motion.high]).max() / abs(np.r_[domain.low, domain.high]).max()
        domain.motion = motion
        domain.noise = domain.noise * reach / max(parallel.global_min(comm, thinnest), 1e-3)


def _between(nodes: NDArray[np.float64]) -> NDArray[np.float64]:
    return (nodes[1:, 0] + nodes[:-1, 0]) / 2


def _widened(low: NDArray, high: NDArray, points: NDArray) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    bounds = [
        (axis.min(initial=least), axis.max(initial=most)) for axis, least, most in zip(points.T, low, high, strict=True)
    ]
    return np.array(bounds)[:, 0], np.array(bounds)[:, 1]


def _shares(places: NDArray[np.float64], domain: Domain, motion: Motion) -> NDArray[np.float64]:
    """Return each own cell's volume over its initial one, as [cell, time]. It is negative if the cell is inverted."""
    return signed_volumes(motion.cells_on(places)) / signed_volumes(domain.corners[: len(domain.centres), None])


def _refuse(course: Course, good: float, bad: float, domain: Domain, motion: Motion, *, is_exact: bool) -> NoReturn:
    """Raise the error for a folded cell, at the time between `good` and `bad` that bisection finds."""

    def folds(time: float) -> NDArray[np.bool_]:
        return ~(_shares(course(np.array([time])), domain, motion) > FLAT)

    for _ in range(30):
        middle = (good + bad) / 2
        if parallel.global_any(domain.comm, folds(middle)):
            bad = middle
        else:
            good = middle
    centres = motion.cells_on(course(np.array([bad]))).mean(axis=2)[:, 0]
    place, origin = (
        parallel.first_place(domain.comm, folds(bad), each, np.zeros(1)) for each in (centres, domain.centres)
    )
    hint = "end the run before that, or move the points so that no two meet"
    if not is_exact:
        hint = "the formula does not, but it turns too far within one layer; take more layers"
    raise InputError(f"it folds a cell at {domain.clock.words(bad, 4)}, near {place} (it starts near {origin}): {hint}")
