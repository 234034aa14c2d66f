"""Time levels that follow a wanted length of step. Steps are halves of each other, so many layers share a matrix."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

#: A stretch between two jumps gets equal steps if the wanted ones differ by no more than this factor.
EVEN = 2.5


def halved(levels: Array) -> Array:
    """Return the levels with one more in the middle of each layer.

    Parameters
    ----------
    levels : numpy.ndarray
        The levels.
    """
    return np.interp(np.arange(2 * len(levels) - 1) / 2, np.arange(len(levels)), levels)


def merged(levels: Array, jumps: Array) -> Array:
    """Return every other level, counted from each jump that is a level.

    Parameters
    ----------
    levels : numpy.ndarray
        The levels.
    jumps : numpy.ndarray
        The times of the jumps.
    """
    index = np.arange(len(levels))
    is_kept = at_jumps(levels, jumps)
    return levels[(index - np.maximum.accumulate(index * is_kept)) % 2 == 0]


def at_jumps(levels: Array, jumps: Array) -> NDArray[np.bool_]:
    """Return which levels are the first, the last or at a jump.

    Parameters
    ----------
    levels : numpy.ndarray
        The levels.
    jumps : numpy.ndarray
        The times of the jumps.
    """
    marks = np.r_[0, jumps, levels[-1]]
    after = np.searchsorted(marks, levels).clip(1, len(marks) - 1)
    return np.minimum(marks[after] - levels, levels - marks[after - 1]) <= 1e-13 * levels[-1]


def graded(jumps: Array, ends: Array, wanted: Array, most: int) -> Array | None:
    """Return levels that land on the jumps and have no step longer than wanted, or None if that takes too many.

    Between two jumps there are at least two layers, and neighbouring steps differ by at most a factor of 2.

    Parameters
    ----------
    jumps : numpy.ndarray
        The times of the jumps.
    ends : numpy.ndarray
        The ends of some intervals that cover the run, with the jumps among them.
    wanted : numpy.ndarray
        The longest step in each of those.
    most : int
        The most layers.
    """
    marks = np.r_[0, jumps, ends[-1]]
    firsts = np.searchsorted(ends, marks[:-1])
    least, longest = (each.reduceat(wanted, firsts) for each in (np.minimum, np.maximum))
    counts = np.ceil(np.diff(marks) / np.where(longest <= EVEN * least, least, longest) - 1e-6).clip(min=2)
    if counts.sum() > most:
        return None
    starts = np.r_[0, np.cumsum(counts)]
    levels = np.interp(np.arange(starts[-1] + 1), starts, marks)
    while len(levels) <= most + 1:
        steps = np.diff(levels)
        cuts = np.union1d(levels, ends)
        overlaps = wanted[np.searchsorted(ends, cuts[:-1], side="right") - 1]
        overlaps[np.diff(cuts) < 1e-3 * overlaps] = np.inf  # Two levels that differ by rounding are one.
        limit = np.minimum.reduceat(overlaps, np.searchsorted(cuts, levels[:-1]))
        is_inside = ~at_jumps(levels, jumps)[1:-1]
        limit[1:][is_inside] = np.minimum(limit[1:], 2 * steps[:-1])[is_inside]
        limit[:-1][is_inside] = np.minimum(limit[:-1], 2 * steps[1:])[is_inside]
        if not (is_long := steps > 1.001 * limit).any():
            return levels
        levels = np.sort(np.r_[levels, (levels[:-1] + steps / 2)[is_long]])
    return None
