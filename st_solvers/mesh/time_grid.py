"""Time levels, and the nodes of a column through them."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from st_solvers.mesh.lagrange import Lagrange, lagrange
from st_solvers.problem.clock import Clock
from st_solvers.runtime.exceptions import InputError


def just_before(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return slightly earlier times, at which data that jump at the given times have their earlier value.

    Parameters
    ----------
    times : numpy.ndarray
        The times, which are not negative. Each is reduced by a little more than its rounding error.
    """
    return times * (1 - 2.0**-46)


def subdivided(levels: NDArray[np.float64], fractions: ArrayLike) -> NDArray[np.float64]:
    """Return the times at some fractions of each layer, layer after layer in one flat array.

    Parameters
    ----------
    levels : numpy.ndarray
        The time levels, in increasing order.
    fractions : array_like
        The fractions, from 0 at a layer's bottom to 1, which gives its top level exactly.
    """
    return (levels[1:, None] - np.diff(levels)[:, None] * np.subtract(1, fractions)).ravel()


class TimeGrid:
    """The time levels of a run or of a slab. A steady problem has one level.

    Parameters
    ----------
    levels : numpy.ndarray
        The time levels, in increasing order.
    degree : int
        The degree in time. A column in time has a node at each level, and `degree` − 1 nodes within each layer.
    steps : numpy.ndarray, optional
        The length of each layer. By default these are the differences of the levels.
    is_first, is_last : bool
        Whether the grid starts the run, and whether it ends it.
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
        #: The time of each such level, just inside the layer below it, so that data may jump at a level.
        self.tops = just_before(levels[self.first :])
        #: The element along time, with its nodes in order.
        self.in_time = _ordered(degree)
        #: The time of each node of a column.
        self.times: NDArray[np.float64] = np.r_[levels[0], subdivided(levels, self.in_time.nodes[1:, 0])]

    @property
    def middles(self) -> NDArray[np.float64]:
        """The middle of each layer, or the one level of a steady problem."""
        return self.tops if self.steady else self.tops - self.steps / 2

    @property
    def middles_and_tops(self) -> NDArray[np.float64]:
        """Two times in each layer, at which to look at the data."""
        return self.tops if self.steady else np.column_stack([self.middles, self.tops]).ravel()

    @property
    def start(self) -> TimeGrid:
        """The grid of the first level alone."""
        return TimeGrid(self.levels[:1])

    def section(self, start: int, stop: int) -> TimeGrid:
        """Return the grid of some consecutive layers.

        Parameters
        ----------
        start, stop : int
            The index of the first layer, and one more than that of the last.
        """
        return TimeGrid(
            self.levels[start : stop + 1],
            self.degree,
            self.steps[start:stop],
            is_first=self.is_first and start == 0,
            is_last=self.is_last and stop >= len(self.steps),
        )

    def thinned(self, most: int) -> TimeGrid:
        """Return a grid of evenly chosen layers. Each keeps the time of its top, and its step.

        Parameters
        ----------
        most : int
            The largest number of layers to keep.
        """
        if len(self.steps) <= most:
            return self
        layers = np.linspace(0, len(self.steps) - 1, most).round().astype(int)
        return TimeGrid(self.levels[np.r_[0, layers + 1]], self.degree, self.steps[layers])

    def instants(self, fractions: ArrayLike) -> NDArray[np.float64]:
        """Return the times at which to evaluate data: just before some fractions of each layer.

        Parameters
        ----------
        fractions : array_like
            The fractions of a layer. A steady grid ignores them, and gives its one level.
        """
        return self.tops if self.steady else just_before(subdivided(self.levels, fractions))

    def level_at(self, time: float, clock: Clock, hint: str) -> float:
        """Return the level that a time stands for.

        Parameters
        ----------
        time : float
            The time, which need agree with the level to only six digits.
        clock : Clock
            What the message calls the times.
        hint : str
            The advice that ends the error message.

        Raises
        ------
        InputError
            If no level is that close.
        """
        nearest = float(self.levels[abs(self.levels - time).argmin()])
        if abs(nearest - time) > 5e-6 * abs(time) + 1e-12 * self.levels[-1]:
            raise InputError(
                f"u was not kept at {clock.words(time)}; the nearest kept time is {clock.value(nearest)}: "
                f"take that, or {hint}"
            )
        return nearest

    def stencil(self, times: ArrayLike) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """Return the nodes of a column and the weights that interpolate it at some times.

        Parameters
        ----------
        times : array_like
            The times. One outside the grid is taken for the nearest end.

        Returns
        -------
        places, weights : numpy.ndarray
            The indices of the nodes around each time, and their weights. Both are [time, degree + 1].
        """
        position = np.interp(np.ravel(times), self.levels, np.arange(len(self.levels)))
        layer = position.astype(int)
        weights = self.in_time.values((position - layer)[:, None])
        weights[position == layer] = np.eye(self.degree + 1)[0]  # A level keeps its values to the last digit.
        return np.minimum(self.degree * layer[:, None] + np.arange(self.degree + 1), len(self.times) - 1), weights


@cache
def _ordered(degree: int) -> Lagrange:
    return Lagrange(np.sort(lagrange(1, degree).nodes, axis=0), degree)


def _evened(levels: NDArray[np.float64]) -> NDArray[np.float64]:
    steps = np.diff(levels)
    changes = 1 + np.flatnonzero(abs(np.diff(steps)) > 8 * np.finfo(float).eps * levels[2:])
    bounds = np.unique(np.r_[0, changes, len(steps)])
    return np.repeat(np.diff(levels[bounds]) / np.diff(bounds), np.diff(bounds))
