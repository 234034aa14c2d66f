"""The part of a graded domain that a picture shows, and the scales of its axes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from st_solvers.runtime import parallel
from st_solvers.spaces import AdaptedFunction, SpaceTimeFunction

#: An axis is graded if its largest cell is so many times its smallest.
GRADED = 30
#: Such an axis is logarithmic if its upper end is so many times its lower.
DECADES = 100
#: Or else it ends where u differs from its mean by no more than this share of the most, if that leaves little of it.
NOTICEABLE = 0.04
LITTLE = 0.3


class Window(NamedTuple):
    """A box in space.

    Attributes
    ----------
    low, high : numpy.ndarray
        Its corners.
    is_logarithmic : numpy.ndarray
        Whether each axis is drawn on a logarithmic scale.
    """

    low: NDArray[np.float64]
    high: NDArray[np.float64]
    is_logarithmic: NDArray[np.bool_]


def window_of(u: SpaceTimeFunction | AdaptedFunction) -> Window:
    """Return the bounding box, unless the mesh is graded and all that happens would then be too small to see.

    This is collective.

    Parameters
    ----------
    u : SpaceTimeFunction or AdaptedFunction
        The solution.
    """
    domain = u.domain
    comm = domain.comm
    box = domain.motion or domain
    window = Window(box.low.copy(), box.high.copy(), np.zeros(domain.dimension, dtype=bool))
    if domain.motion or isinstance(u, AdaptedFunction):
        return window
    for axis, extents in enumerate(np.ptp(domain.own_corners, axis=1).T):
        if parallel.global_max(comm, extents) < GRADED * parallel.global_min(comm, extents):
            continue
        low, high = domain.low[axis], domain.high[axis]
        first = parallel.global_min(comm, extents[domain.own_corners[..., axis].min(axis=1) == low])
        if first <= 3 * low and DECADES * low <= high:
            window.is_logarithmic[axis] = True
            continue
        places = u.nodes.points[_is_active(u), axis]
        start, stop = parallel.global_min(comm, places), parallel.global_max(comm, places)
        if 0 < stop - start < LITTLE * (high - low):
            window.low[axis] = max(start - (stop - start) / 2, low)
            window.high[axis] = min(stop + (stop - start) / 2, high)
    return window


def _is_active(u: SpaceTimeFunction) -> NDArray[np.bool_]:
    """Return the own nodes at which u stands out from its mean at some of a few times."""
    comm = u.domain.comm
    volumes = u.nodes.on_cells(slice(None))
    values = u.between(np.linspace(0, u.grid.levels[-1], 5))
    gaps = abs(values - parallel.global_sums(comm, volumes @ values) / parallel.global_sum(comm, volumes))
    return gaps.max(axis=1) > NOTICEABLE * parallel.global_max(comm, gaps)
