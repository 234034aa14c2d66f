"""The corners and the facets of the reference simplex."""

from __future__ import annotations

import numpy as np
from FIAT import ufc_simplex
from numpy.typing import NDArray


def vertices(dimension: int) -> NDArray[np.float64]:
    """The corners of the reference simplex."""
    return np.vstack([np.zeros(dimension), np.eye(dimension)])


def facet_corners(dimension: int) -> NDArray[np.intp]:
    """The corners of each facet of the reference simplex, in Firedrake's order of facets."""
    facets = ufc_simplex(dimension).get_topology()[dimension - 1]
    return np.array([facets[index] for index in sorted(facets)])


def opposite_corners(dimension: int) -> NDArray[np.intp]:
    """The corner that each facet lacks."""
    return dimension * (dimension + 1) // 2 - facet_corners(dimension).sum(axis=1)
