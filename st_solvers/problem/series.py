"""A measured series: values in time, linear between the rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from st_solvers.runtime.exceptions import InputError


@dataclass(frozen=True)
class Series:
    """`values` is [time, …], at `times` that do not decrease. Two rows at one time are a jump."""

    times: NDArray[np.float64]
    values: NDArray[np.float64]

    def __call__(self, times: ArrayLike) -> NDArray[np.float64]:
        """The values at any times; at a jump, the one before it."""
        times = np.asarray(times)
        after = np.clip(np.searchsorted(self.times, times), 1, len(self.times) - 1)
        start = self.times[after - 1]
        stop = self.times[after]
        share = np.clip((times - start) / np.where(stop > start, stop - start, np.inf), 0, 1)
        share = share.reshape(share.shape + (1,) * (self.values.ndim - 1))
        return (1 - share) * self.values[after - 1] + share * self.values[after]

    def unseen(self, levels: NDArray[np.float64], noticeable: float) -> float | None:
        """The time of the largest pulse between two levels, if it exceeds that share of the series' range."""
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


def require_cover(times: NDArray[np.float64], end: float) -> None:
    """Refuse data that start after the run does, or stop before it."""
    if times[0] > 1e-9 * end or times[-1] < (1 - 1e-9) * end:
        span = f"it covers t = {times[0]:.10g} to {times[-1]:.10g}, but the run lasts from 0 to {end:.10g}"
        raise InputError(f"{span}: extend it, shorten the run, or check the unit of time")
