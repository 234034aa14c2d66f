"""Space-time simplices, cut at one time."""

from __future__ import annotations

import math
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Slice(NamedTuple):
    """Simplices of one dimension less."""

    #: The simplex that each lies in, and its corners' barycentric coordinates there: [piece, corner, parent's corner].
    parents: NDArray[np.intp]
    barycentric: NDArray[np.float64]
    #: In space: [piece, corner, axis]. Neighbours agree on them to the last digit.
    corners: NDArray[np.float64]

    @property
    def sizes(self) -> NDArray[np.float64]:
        """Their lengths or areas; 1 for a point."""
        edges = self.corners[:, 1:] - self.corners[:, :1]
        if edges.shape[1] == edges.shape[2]:
            return abs(np.linalg.det(edges)) / math.factorial(edges.shape[1])
        return np.linalg.norm(edges, axis=-1).prod(axis=1)


class Slicer:
    """Of simplices [simplex, corner, axis], whose last axis is time and runs from 0 to `end`."""

    def __init__(self, corners: NDArray[np.float64], end: float) -> None:
        self._corners = corners
        self._hair = 1e-11 * end
        self._first = corners[..., -1].min(axis=1)
        self._last = corners[..., -1].max(axis=1)

    def __call__(self, time: float) -> Slice:
        """Where the cut runs along facets, it is of the simplices just before; at the start, of those just after."""
        limit = time - self._hair if time > self._hair else self._hair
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
        (lower, upper) = np.moveaxis(np.concatenate(ends), -1, 0)

        low = self._corners[parents[:, None], lower]
        high = self._corners[parents[:, None], upper]
        share = ((time - low[..., -1]) / (high[..., -1] - low[..., -1]))[..., None] * (time > self._hair)
        share[high[..., -1] <= time + self._hair] = 1
        corners = np.where(share == 1, high, low + share * (high - low))[..., :-1]
        barycentric = (1 - share) * np.eye(size)[lower] + share * np.eye(size)[upper]
        first, second = np.triu_indices(size - 1, 1)
        is_whole = (barycentric[:, first] != barycentric[:, second]).any(axis=-1).all(axis=1)
        return Slice(parents[is_whole], barycentric[is_whole], corners[is_whole])


@cache
def _staircases(below: int, size: int) -> NDArray[np.intp]:
    """The pieces of the cut above so many corners: [piece, its corner, the two ends of the edge that it is on]."""
    steps = [np.isin(np.arange(size - 2), chosen) for chosen in combinations(range(size - 2), below - 1)]
    return np.array([np.column_stack([np.r_[0, up.cumsum()], below + np.r_[0, (~up).cumsum()]]) for up in steps])
