"""The grid lines of an axis whose cells grow from a given size at one end or at both."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from st_solvers.runtime.exceptions import InputError

#: The most cells along a graded axis, and the smallest cell as a share of the axis' length.
MOST_CELLS = 1_000_000
SMALLEST = 1e-9


@lru_cache(maxsize=16)
def graded_lines(low: float, high: float, cells: int, first: float | None, last: float | None) -> NDArray[np.float64]:
    """Return the lines of cells whose sizes form a geometric series, or two that meet in the middle.

    Parameters
    ----------
    low, high : float
        The ends of the axis.
    cells : int
        The number of cells.
    first, last : float or None
        The size of the cell at each end, of which at least one is given.
    """
    given = [size for size in (first, last) if size is not None]
    length = high - low
    if not len(given) < cells <= MOST_CELLS:
        raise InputError(f"a graded axis has {cells:,} cell(s): give it {len(given) + 1} to {MOST_CELLS:,}")
    if min(given) < SMALLEST * length or sum(given) >= length:
        words = " and ".join(f"{size:g}" for size in given)
        hint = f"give a positive size that is smaller, but at least {SMALLEST:g} of that"
        raise InputError(f"{words} does not suit an axis of length {length:g}: {hint}")
    index = np.arange(cells)
    base = np.linspace(np.log(given[0]), np.log(given[-1]), cells)
    distance = np.min([index[::sign] for sign, size in ((1, first), (-1, last)) if size is not None], axis=0)
    least, most = -40.0, 25.0 / distance.max()  # These bracket the logarithm of the ratio.
    for _ in range(70):
        rate = (least + most) / 2
        sizes = np.exp(base + rate * distance)
        least, most = (rate, most) if sizes.sum() < length else (least, rate)
    if sizes.min() < 0.999 * SMALLEST * length:
        raise InputError(f"after so large a cell the others shrink to {sizes.min():.1g}: make it smaller")
    lines = np.r_[low, low + np.cumsum(sizes[:-1]) * (length / sizes.sum()), high]
    lines.flags.writeable = False
    return lines
