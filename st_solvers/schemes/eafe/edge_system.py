"""What EAFE of degree 1 knows of a slab in space."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from st_solvers.linalg.spatial_matrices import SpatialMatrices


@dataclass(frozen=True)
class EdgeSystem:
    """The matrices, and the figures that their guarantees rest on. Arrays are [own vertex, layer or one for all].

    Attributes
    ----------
    matrices : SpatialMatrices
        M_x and A_x.
    before, after : numpy.ndarray
        The lumped mass at each layer's bottom, and at its top.
    absorption, outflow : numpy.ndarray
        For u = 1, what reaction and Robin walls take, and what the flow carries out.
    divergence : numpy.ndarray
        The net flow out of each vertex: the divergence, and the flow that a closed wall holds back.
    spread : numpy.ndarray
        What the divergence would be if the flow at a vertex changed by its own size across the domain.
    largest_flow : float
        The largest flow along any edge.
    edges, bad_edges : int
        The number of edges in the whole mesh, and of those that break the M-matrix condition.
    """

    matrices: SpatialMatrices
    before: NDArray[np.float64]
    after: NDArray[np.float64]
    absorption: NDArray[np.float64]
    outflow: NDArray[np.float64]
    divergence: NDArray[np.float64]
    spread: NDArray[np.float64]
    largest_flow: float
    edges: int
    bad_edges: int
