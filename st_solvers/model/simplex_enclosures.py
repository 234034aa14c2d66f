"""Sure bounds of a formula on simplices. Arrays of simplices have the simplex as their last axis."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from st_solvers.model.intervals import Arithmetic, Enclosure
from st_solvers.problem.parser import Tree

#: The relative error of a coordinate. A jump that is this close to a simplex's side counts as lying on it.
ROUNDING = 2.0**-44


def enclose(tree: Tree, names: Sequence[str], corners: NDArray[np.float64]) -> tuple[Enclosure, NDArray[np.float64]]:
    """Return the enclosure of a formula on simplices, and an estimate of the share of each that lies beyond a jump.

    Parameters
    ----------
    tree : Tree
        The formula.
    names : sequence of str
        Its variables.
    corners : numpy.ndarray
        The variables' values at the corners: [variable, corner, simplex].
    """
    variables = {}
    for name, values in zip(names, corners, strict=True):
        centre = values[0] + (values - values[0]).mean(axis=0)
        variables[name] = Enclosure(centre, (values.min(axis=0), values.max(axis=0)), (values - centre,) * 2)
    arithmetic = Arithmetic(variables, on_simplices=True)
    return arithmetic(tree), np.broadcast_to(arithmetic.doubt, corners.shape[2:])


def inset(corners: NDArray[np.float64], direction: float = 1.0) -> NDArray[np.float64]:
    """Return simplices that are smaller by a little more than rounding, so that a jump on a side is left out.

    Parameters
    ----------
    corners : numpy.ndarray
        The corners: [variable, corner, simplex].
    direction : float
        With −1 the simplices grow, so that such a jump is taken in.
    """
    offsets = corners - corners[:, :1]
    offsets -= offsets.mean(axis=1, keepdims=True)
    extents = abs(offsets).max(axis=1)
    noise = ROUNDING * abs(corners).max(axis=1)
    shares = np.divide(noise, extents, out=np.zeros_like(noise), where=extents > noise)
    return corners - direction * shares.max(axis=0) * offsets
