"""The corners and the facets of the reference simplex."""

from __future__ import annotations

import numpy as np
from FIAT import ufc_simplex
from numpy.typing import NDArray


def vertices(dimension: int) -> NDArray[np.float64]:
    """Return the corners of the reference simplex, as [corner, axis].

    Parameters
    ----------
    dimension : int
        The dimension of the simplex.
    """
    return np.vstack([np.zeros(dimension), np.eye(dimension)])


def facet_corners(dimension: int) -> NDArray[np.intp]:
    """Return the numbers of each facet's corners, as [facet, corner], in Firedrake's order of facets.

    Parameters
    ----------
    dimension : int
        The dimension of the simplex.
    """
    facets = ufc_simplex(dimension).get_topology()[dimension - 1]
    return np.array([facets[index] for index in sorted(facets)])


def opposite_corners(dimension: int) -> NDArray[np.intp]:
    """Return the number of the corner opposite each facet, in Firedrake's order of facets.

    Parameters
    ----------
    dimension : int
        The dimension of the simplex.
    """
    return dimension * (dimension + 1) // 2 - facet_corners(dimension).sum(axis=1)


def lattice(dimension: int, degree: int) -> NDArray[np.float64]:
    """Return the barycentric coordinates of evenly spaced points on a simplex: [point, corner].

    Parameters
    ----------
    dimension : int
        The dimension of the simplex.
    degree : int
        The number of parts into which the points cut each edge.
    """
    steps = np.indices([degree + 1] * dimension).reshape(dimension, -1).T
    steps = steps[steps.sum(axis=1) <= degree]
    return np.column_stack([degree - steps.sum(axis=1), steps]) / degree
