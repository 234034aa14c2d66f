"""The cut through space-time simplices at one time."""

from __future__ import annotations

import math
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Slice(NamedTuple):
    """The pieces of a cut, which are simplices of one dimension less.

    Attributes
    ----------
    parents : numpy.ndarray of int
        The space-time simplex that each piece lies in.
    barycentric : numpy.ndarray
        The barycentric coordinates of each piece's corners in its parent: [piece, corner, parent's corner].
    corners : numpy.ndarray
        The corners in space: [piece, corner, axis]. Neighbours agree on them to the last digit.
    """

    parents: NDArray[np.intp]
    barycentric: NDArray[np.float64]
    corners: NDArray[np.float64]

    @property
    def sizes(self) -> NDArray[np.float64]:
        """The length or the area of each piece, or 1 for a point."""
        edges = self.corners[:, 1:] - self.corners[:, :1]
        if edges.shape[1] == edges.shape[2]:
            return abs(np.linalg.det(edges)) / math.factorial(edges.shape[1])
        return np.linalg.norm(edges, axis=-1).prod(axis=1)


class Slicer:
    """A set of space-time simplices that can be cut at any time.

    Parameters
    ----------
    corners : numpy.ndarray
        Their corners: [simplex, corner, axis]. The last axis is time.
    end : float
        The final time. The first is 0.
    """

    def __init__(self, corners: NDArray[np.float64], end: float) -> None:
        self._corners = corners
        self._tolerance = 1e-11 * end
        self._first = corners[..., -1].min(axis=1)
        self._last = corners[..., -1].max(axis=1)

    def __call__(self, time: float) -> Slice:
        """Return the cut at one time.

        Parameters
        ----------
        time : float
            The time. Where the cut runs along facets, it goes through the simplices just before that time; at the
            start, through those just after.
        """
        limit = time - self._tolerance if time > self._tolerance else self._tolerance
        crossed = np.flatnonzero((self._first < limit) & (limit <= self._last))
        order = np.argsort(self._corners[crossed, :, -1], axis=1)
        below = (self._corners[crossed, :, -1] < limit).sum(axis=1)
        size = order.shape[1]
        rows = []
        ends = []
        for count in range(1, size):
            chosen = np.flatnonzero(below == count)
            staircases = _staircases(count, size)
            rows.append(np.repeat(crossed[chosen], len(staircases)))
            ends.append(order[chosen][:, staircases].reshape(-1, size - 1, 2))
        parents = np.concatenate(rows)
        lower, upper = np.moveaxis(np.concatenate(ends), -1, 0)

        low = self._corners[parents[:, None], lower]
        high = self._corners[parents[:, None], upper]
        fraction = ((time - low[..., -1]) / (high[..., -1] - low[..., -1]))[..., None]
        if time <= self._tolerance:
            fraction[:] = 0
        fraction[high[..., -1] <= time + self._tolerance] = 1
        corners = np.where(fraction == 1, high, low + fraction * (high - low))[..., :-1]
        barycentric = (1 - fraction) * np.eye(size)[lower] + fraction * np.eye(size)[upper]
        first, second = np.triu_indices(size - 1, 1)
        is_nondegenerate = (barycentric[:, first] != barycentric[:, second]).any(axis=-1).all(axis=1)
        return Slice(parents[is_nondegenerate], barycentric[is_nondegenerate], corners[is_nondegenerate])


@cache
def _staircases(below: int, size: int) -> NDArray[np.intp]:
    """Triangulate the cut through a simplex of `size` corners, of which the first `below` lie before the cut.

    Each corner of a piece lies on an edge of the simplex. The result is [piece, its corner, the two ends of that edge].
    """
    steps = [np.isin(np.arange(size - 2), chosen) for chosen in combinations(range(size - 2), below - 1)]
    return np.array([np.column_stack([np.r_[0, up.cumsum()], below + np.r_[0, (~up).cumsum()]]) for up in steps])
