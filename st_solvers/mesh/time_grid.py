"""Time levels, and the nodes of a column through them."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from st_solvers.mesh.lagrange import Lagrange, lagrange
from st_solvers.runtime.exceptions import InputError


def just_before(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """A hair earlier: more than rounding, so that data which jump at these times have their earlier value."""
    return times * (1 - 2.0**-46)


def subdivided(levels: NDArray[np.float64], fractions: ArrayLike) -> NDArray[np.float64]:
    """The times at these fractions of each layer. The fraction 1 is the level itself."""
    return (levels[1:, None] - np.diff(levels)[:, None] * np.subtract(1, fractions)).ravel()


class TimeGrid:
    """The time levels of a run or of a slab. A steady problem has one level.

    A column in time has a node at each level, and `degree` − 1 nodes within each layer.
    `is_first` and `is_last` tell whether the grid starts and ends the run.
    """

    def __init__(
        self,
        levels: NDArray[np.float64],
        degree: int = 1,
        steps: NDArray[np.float64] | None = None,
        *,
        is_first: bool = True,
        is_last: bool = True,
    ) -> None:
        self.levels = levels
        self.degree = degree
        self.steady = len(levels) == 1
        self.is_first = is_first
        self.is_last = is_last
        #: The layers' lengths. Neighbours that differ only by rounding are equal, so that they can share a matrix.
        self.steps = _evened(levels) if steps is None else steps
        #: The first level that is solved for.
        self.first = 0 if self.steady else 1
        #: The time of each such level, a hair inside the layer below it, so that data may jump at a level.
        self.tops = just_before(levels[self.first :])
        #: The element along time, with its nodes in order.
        self.in_time = _ordered(degree)
        #: The time of each node of a column.
        self.times: NDArray[np.float64] = np.r_[levels[0], subdivided(levels, self.in_time.nodes[1:, 0])]

    @property
    def middles_and_tops(self) -> NDArray[np.float64]:
        """Two times in each layer, at which to look at the data."""
        return self.tops if self.steady else np.column_stack([self.tops - self.steps / 2, self.tops]).ravel()

    def section(self, start: int, stop: int) -> TimeGrid:
        """Return the grid of the layers from `start` up to `stop`."""
        return TimeGrid(
            self.levels[start : stop + 1],
            self.degree,
            self.steps[start:stop],
            is_first=self.is_first and start == 0,
            is_last=self.is_last and stop >= len(self.steps),
        )

    def thinned(self, most: int) -> TimeGrid:
        """Return at most so many of the layers, evenly chosen. Each keeps the time of its top, and its step."""
        if len(self.steps) <= most:
            return self
        layers = np.linspace(0, len(self.steps) - 1, most).round().astype(int)
        return TimeGrid(self.levels[np.r_[0, layers + 1]], self.degree, self.steps[layers])

    def instants(self, fractions: ArrayLike) -> NDArray[np.float64]:
        """When to evaluate data: a hair before these fractions of each layer, or at the one steady level."""
        return self.tops if self.steady else just_before(subdivided(self.levels, fractions))

    def level_at(self, time: float, hint: str) -> float:
        """The level that this time means, though it be typed to six digits."""
        nearest = float(self.levels[abs(self.levels - time).argmin()])
        if abs(nearest - time) > 5e-6 * abs(time) + 1e-12 * self.levels[-1]:
            raise InputError(
                f"u was not kept at t = {time:.6g}; the nearest kept time is {nearest:.6g}: take that, or {hint}"
            )
        return nearest

    def stencil(self, times: ArrayLike) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """For any times, the nodes of a column around each, and their weights: [time, degree + 1]."""
        position = np.interp(np.ravel(times), self.levels, np.arange(len(self.levels)))
        layer = position.astype(int)
        weights = self.in_time.values((position - layer)[:, None])
        weights[position == layer] = np.eye(self.degree + 1)[0]  # a level's values, to the last digit
        return np.minimum(self.degree * layer[:, None] + np.arange(self.degree + 1), len(self.times) - 1), weights


@cache
def _ordered(degree: int) -> Lagrange:
    return Lagrange(np.sort(lagrange(1, degree).nodes, axis=0), degree)


def _evened(levels: NDArray[np.float64]) -> NDArray[np.float64]:
    steps = np.diff(levels)
    changes = 1 + np.flatnonzero(abs(np.diff(steps)) > 8 * np.finfo(float).eps * levels[2:])
    bounds = np.unique(np.r_[0, changes, len(steps)])
    return np.repeat(np.diff(levels[bounds]) / np.diff(bounds), np.diff(bounds))
