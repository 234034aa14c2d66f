"""A measured series of values in time."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from st_solvers.problem.clock import Clock
from st_solvers.runtime.exceptions import InputError


@dataclass(frozen=True)
class Series:
    """Values in time, interpolated linearly between the rows.

    Parameters
    ----------
    times : numpy.ndarray
        The time of each row. The times do not decrease, and two rows at one time are a jump.
    values : numpy.ndarray
        The values. The first axis is that of the times.
    warnings : tuple of str
        What the user should know about how its file was read.
    """

    times: NDArray[np.float64]
    values: NDArray[np.float64]
    warnings: tuple[str, ...] = field(default=(), kw_only=True)

    #: The degree of the polynomial between two rows.
    degree: ClassVar[int] = 1

    def __call__(self, times: ArrayLike) -> NDArray[np.float64]:
        """Interpolate the series. At a jump, return the value before it.

        Parameters
        ----------
        times : array_like
            The times to evaluate at. Beyond its ends the series is constant.
        """
        times = np.asarray(times)
        after = np.clip(np.searchsorted(self.times, times), 1, len(self.times) - 1)
        start = self.times[after - 1]
        stop = self.times[after]
        weight = np.clip((times - start) / np.where(stop > start, stop - start, np.inf), 0, 1)
        weight = weight.reshape(weight.shape + (1,) * (self.values.ndim - 1))
        return (1 - weight) * self.values[after - 1] + weight * self.values[after]

    def unseen(self, levels: NDArray[np.float64], noticeable: float) -> float | None:
        """Return the time of the largest pulse that falls between two time levels, or None if there is none.

        Parameters
        ----------
        levels : numpy.ndarray
            The increasing times at which the scheme samples the series.
        noticeable : float
            The fraction of the series' range by which a pulse must go beyond the values at both neighbouring levels.
        """
        inside = (levels[0] < self.times) & (self.times < levels[-1])
        times = self.times[inside]
        values = self.values[inside]
        seen = self(levels)
        layers = np.searchsorted(levels, times, side="right") - 1
        before = seen[layers]
        after = seen[layers + 1]
        excess = np.maximum(values - np.maximum(before, after), np.minimum(before, after) - values)
        if excess.max(initial=0) <= noticeable * np.ptp(np.r_[values, seen]) + 1e-12 * abs(seen).max():
            return None
        return float(times[excess.argmax()])


@dataclass(frozen=True)
class SeriesProduct(Series):
    """The product of two series of scalars, which is a parabola between the rows of both.

    Parameters
    ----------
    times, values : numpy.ndarray
        The times of both series, and the product there.
    factors : tuple of Series
        The two series.
    """

    factors: tuple[Series, Series]

    degree: ClassVar[int] = 2

    @classmethod
    def of(cls, first: Series, second: Series) -> SeriesProduct:
        """Return the product of two series.

        Parameters
        ----------
        first, second : Series
            The factors.
        """
        times = np.union1d(first.times, second.times)
        return cls(times, first(times) * second(times), (first, second))

    def __call__(self, times: ArrayLike) -> NDArray[np.float64]:
        """Return the product at some times."""
        return self.factors[0](times) * self.factors[1](times)


def require_cover(times: NDArray[np.float64], duration: float, clock: Clock) -> None:
    """Raise an `InputError` if data start after the run does, or stop before it ends.

    Parameters
    ----------
    times : numpy.ndarray
        The times of the data since the start of the run, in increasing order.
    duration : float
        The length of the run.
    clock : Clock
        The run's clock.
    """
    if times[0] > 1e-9 * duration or times[-1] < (1 - 1e-9) * duration:
        first, last, start, end = (clock.value(each, 10) for each in (times[0], times[-1], 0, duration))
        span = f"it covers t = {first} to {last}, but the run lasts from {start} to {end}"
        raise InputError(f"{span}: extend it, shorten the run, or check time.start and the unit of time")
