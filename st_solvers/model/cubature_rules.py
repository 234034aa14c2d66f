"""The cubature's rule on one simplex, and the composite rule that it adapts to a function."""

from __future__ import annotations

import math
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Samples(NamedTuple):
    """A quadrature rule on some simplices that is adapted to a function, with the function's values.

    Attributes
    ----------
    owners : numpy.ndarray
        The simplex that each piece is a part of.
    corners : numpy.ndarray
        The pieces' corners, in the coordinates that came with the simplices: [coordinate, corner, piece].
    barycentric : numpy.ndarray
        The rule's points on a piece: [point, corner].
    weights, values : numpy.ndarray
        The rule's weights and the function's values: [point, piece].
    jumps : numpy.ndarray
        For each simplex, whether the function jumps inside it.
    error : float
        An estimate of the error, as a share of the integral.
    is_exhausted : bool
        Whether the budget has ended the refinement.
    """

    owners: NDArray[np.intp]
    corners: NDArray[np.float64]
    barycentric: NDArray[np.float64]
    weights: NDArray[np.float64]
    values: NDArray[np.float64]
    jumps: NDArray[np.bool_]
    error: float = 0.0
    is_exhausted: bool = False

    @property
    def points(self) -> NDArray[np.float64]:
        """The coordinates of the points: [coordinate, point, piece]."""
        return self.barycentric @ self.corners

    def integrals(self, integrand: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the integral of a function over each simplex.

        Parameters
        ----------
        integrand : numpy.ndarray
            The function's values: [point, piece].
        """
        with np.errstate(invalid="ignore"):
            return np.bincount(self.owners, (self.weights * integrand).sum(axis=0), len(self.jumps)).astype(float)

    def extremes(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the least and the largest value that was seen in each simplex."""
        low = np.full(len(self.jumps), np.inf)
        high = -low
        np.fmin.at(low, self.owners, self.values.min(axis=0))
        np.fmax.at(high, self.owners, self.values.max(axis=0))
        return low, high


@cache
def embedded_rule(dimension: int, degree: int) -> tuple[NDArray, NDArray, NDArray]:
    """Return Grundmann and Möller's rule: barycentric points, weights that sum to 1, and those of the next lower rule.

    Parameters
    ----------
    dimension : int
        The dimension of the simplex.
    degree : int
        The degree up to which the rule is to be exact. It is at least 5.
    """
    order = max(degree // 2, 2)
    points = []
    weights = []
    for level in range(order + 1):
        size = dimension + 2 * level + 1
        for index in product(range(level + 1), repeat=dimension + 1):
            if sum(index) == level:
                points.append((2 * np.array(index) + 1) / size)
                weights.append([_weight(size, level, each) for each in (order, order - 1)])
    fine, coarse = np.transpose(weights)
    return np.array(points), fine / fine.sum(), coarse / coarse.sum()


def _weight(size: int, level: int, order: int) -> float:
    if level > order:
        return 0.0
    return (
        (-1) ** level * size ** (2 * order + 1) / math.factorial(order - level) / math.factorial(size + order - level)
    )
