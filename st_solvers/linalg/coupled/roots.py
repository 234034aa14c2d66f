"""Many scalar equations at once, by Newton's method within brackets."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

#: This stands for a bracket's infinite end.
FAR = 1e300
#: Every third step bisects, so that this many exhaust the 64 bits of a number.
MOST_STEPS = 200


def increasing_roots(
    function: Callable[[Array, NDArray[np.intp]], tuple[Array, Array]],
    start: Array,
    low: Array,
    high: Array,
    tolerance: Array,
) -> Array:
    """Return a root of each of some increasing functions. One that has none in its bracket keeps its start.

    Parameters
    ----------
    function : callable
        Returns the values and the slopes of some of the functions, given their arguments and their indices.
    start : numpy.ndarray
        The first guesses.
    low, high : numpy.ndarray
        The brackets, whose ends may be infinite.
    tolerance : numpy.ndarray
        The value of each function that counts as 0.
    """
    roots = start.copy()
    left = np.arange(len(start))
    ends = low.clip(min=-FAR), high.clip(max=FAR)
    low, high = ends
    x = start.clip(low, high)
    with np.errstate(all="ignore"):
        for step in range(MOST_STEPS):
            if not len(left):
                break
            value, slope = function(x, left)
            is_above = np.where(np.isnan(value), x > start[left], value > 0)
            low = np.where(is_above, low, x)
            high = np.where(is_above, x, high)
            middle = _halfway(low, high)
            is_closed = (middle == low) | (middle == high)
            is_root = (abs(value) <= tolerance[left]) | (is_closed & (low > ends[0][left]) & (high < ends[1][left]))
            roots[left[is_root]] = x[is_root]
            newton = x - value / slope
            x = np.where((low < newton) & (newton < high) & (step % 3 < 2), newton, middle)
            is_open = ~(is_root | is_closed)
            left, x, low, high = (each[is_open] for each in (left, x, low, high))
    return roots


def _halfway(low: Array, high: Array) -> Array:
    """Return the number that has as many floating-point numbers below it as above it, between two ends."""
    first, second = (np.sign(each).astype(np.int64) * abs(each).view(np.int64) for each in (low, high))
    middle = (first >> 1) + (second >> 1) + (first & second & 1)
    return np.sign(middle) * abs(middle).view(np.float64)
