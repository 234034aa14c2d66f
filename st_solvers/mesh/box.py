"""The cells of a box, of which each rank makes only its own."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh.part import Part, marks_of


def box_part(
    lines: Sequence[NDArray[np.float64]], diagonal: Sequence[int], periodic: Collection[int], rank: int, ranks: int
) -> Part:
    """Return one rank's block of a grid, with each cell cut into the simplices around a diagonal.

    The sides are the boundaries 1, 2, … in the order xmin, xmax, ymin and so on, as in Firedrake's own boxes.

    Parameters
    ----------
    lines : sequence of numpy.ndarray
        The coordinates of the grid lines along each axis.
    diagonal : sequence of int
        The direction of the diagonal along each axis, 1 or −1.
    periodic : collection of int
        The axes whose sides are joined.
    rank, ranks : int
        This rank, and the number of all.
    """
    d = len(lines)
    counts = np.array([len(each) - 1 for each in lines])
    low, high = block(counts, rank, ranks)
    # Each simplex is a path along the diagonal that takes the axes in some order: [simplex, corner, axis].
    paths = np.array([np.argsort(order) < np.arange(d + 1)[:, None] for order in permutations(range(d))], int)
    paths = np.where(np.array(diagonal) > 0, paths, 1 - paths)
    shape = (*(high - low), len(paths), d + 1)
    cells = np.zeros((), np.int64)
    corners = np.empty((*shape, d))
    marks = [Part.empty(d).marks]
    for axis in range(d):
        indices = np.arange(low[axis], high[axis]).reshape(-1, *[1] * (d + 1 - axis)) + paths[..., axis]
        corners[..., axis] = lines[axis][indices]
        vertices = counts[axis] + (axis not in periodic)
        cells = cells * vertices + indices % vertices
        for side, line in enumerate(() if axis in periodic else (0, counts[axis])):
            is_opposite = (indices != line) & ((indices == line).sum(axis=-1, keepdims=True) == d)
            marked = np.flatnonzero(np.broadcast_to(is_opposite, shape))
            marks.append(marks_of(*np.divmod(marked, d + 1), 2 * axis + side + 1))
    return Part(cells.reshape(-1, d + 1), corners.reshape(-1, d + 1, d), np.concatenate(marks))


def block(counts: NDArray, rank: int, ranks: int) -> tuple[NDArray, NDArray]:
    """Return the first and the last grid line of a rank's block, from halving the ranks and the longest axis in turn.

    Parameters
    ----------
    counts : numpy.ndarray
        The number of cells along each axis.
    rank, ranks : int
        This rank, and the number of all.
    """
    low = np.zeros_like(counts)
    high = counts.copy()
    while ranks > 1:
        axis = np.argmax(high - low)
        length = high[axis] - low[axis]
        cut = (length * (ranks // 2) + ranks // 2) // ranks
        # The ranks are divided as the cells are, which evens out what rounding the cut has done.
        lower = int(np.clip(round(ranks * cut / max(length, 1)), 1, ranks - 1))
        if rank < lower:
            high[axis] = low[axis] + cut
            ranks = lower
        else:
            low[axis] += cut
            rank -= lower
            ranks -= lower
    return low, high
