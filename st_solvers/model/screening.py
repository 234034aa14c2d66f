"""A quick look at a formula on a coarse partition of a box, whose cost does not grow with the mesh."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from st_solvers.model.intervals import UNBOUNDED, Arithmetic, Enclosure
from st_solvers.problem.parser import Tree

#: A formula is resolved where it changes by less than this share of its range over one cell and one layer.
RESOLVED = 0.2

#: The number of parts along each axis at first, by the number of axes; and the most boxes in a later round.
PARTS = (1, 64, 16, 8, 6)
MOST_BOXES = 8192


class Axis(NamedTuple):
    """One variable of a formula, with the interval that it runs over.

    Attributes
    ----------
    name : str
        The variable.
    low, high : float
        The ends of the interval.
    step : float
        The largest extent of a cell or a layer along it.
    """

    name: str
    low: float
    high: float
    step: float


class Screening(NamedTuple):
    """What the coarse partition shows.

    Attributes
    ----------
    is_resolved : bool
        Whether the formula surely changes little over each cell and layer.
    span : float
        The range of the values that were seen, which is at most the true range.
    slopes : tuple of float
        A bound of the derivative's magnitude along each axis.
    is_monotone : bool
        Whether the formula surely has no jump, and only rises or only falls along each axis.
    """

    is_resolved: bool
    span: float
    slopes: tuple[float, ...]
    is_monotone: bool


@lru_cache(maxsize=256)
def screen(tree: Tree, axes: tuple[Axis, ...], *, sees_jumps: bool = True) -> Screening:
    """Return what interval arithmetic shows of a formula on a box. The parts of it that are in doubt are halved.

    Parameters
    ----------
    tree : Tree
        The formula, with numbers for its parameters.
    axes : tuple of Axis
        The variables that it uses.
    sees_jumps : bool
        Whether a jump counts as an unbounded slope. If not, the slopes are those between the jumps.
    """
    names = [axis.name for axis in axes]
    low, high, steps = np.array([axis[1:] for axis in axes]).T
    counts = np.where(high > low, PARTS[len(axes)], 1)
    sizes = (high - low) / counts
    centres = low + sizes * (np.indices(counts.tolist()).reshape(len(axes), -1).T + 0.5)
    halves = np.array(list(product(*([-0.5, 0.5] if size else [0.0] for size in sizes))))
    seen = np.zeros(0)
    first = None
    while True:
        found = on_boxes(tree, names, (centres - sizes / 2).T, (centres + sizes / 2).T, sees_jumps=sees_jumps)
        first = first or found
        seen = np.r_[seen, found.centre[np.isfinite(found.centre)]]
        span = float(np.ptp(seen)) if len(seen) else 0.0
        changes = steps @ found.steepness
        steep = changes > RESOLVED * span + 1e-13 * abs(seen).max(initial=0)
        is_hopeless = changes.max() > UNBOUNDED or (sizes <= steps).all() or steep.sum() * len(halves) > MOST_BOXES
        if not steep.any() or is_hopeless:
            break
        sizes = sizes / 2
        centres = (centres[steep, None] + sizes * halves).reshape(-1, len(axes))
    is_monotone = ((first.slopes[0] >= 0).all(axis=1) | (first.slopes[1] <= 0).all(axis=1) | (steps == 0)).all()
    return Screening(not steep.any(), span, tuple(first.steepness.max(axis=1)), bool(is_monotone))


def on_boxes(
    tree: Tree, names: Sequence[str], low: NDArray[np.float64], high: NDArray[np.float64], *, sees_jumps: bool = True
) -> Enclosure:
    """Return the enclosure of a formula on some boxes, with its slopes along the axes.

    Parameters
    ----------
    tree : Tree
        The formula, with numbers for its parameters.
    names : sequence of str
        The name of each axis.
    low, high : numpy.ndarray
        The least and the largest coordinates of the boxes: [axis, box].
    sees_jumps : bool
        Whether a jump counts as an unbounded slope. If not, the slopes are those between the jumps.
    """
    variables = {}
    for name, least, most, unit in zip(names, low, high, np.eye(len(names)), strict=True):
        slopes = np.broadcast_to(unit[:, None], low.shape)
        variables[name] = Enclosure((least + most) / 2, (least, most), (slopes, slopes))
    return Arithmetic(variables, on_simplices=False, sees_jumps=sees_jumps)(tree)
