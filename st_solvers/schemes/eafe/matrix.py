"""The EAFE matrix on prisms: A = M_t ⊗ (A_x + sink) + A_t ⊗ M_x."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from ... import parallel
from ...mesh import Slab
from . import parloops
from .edges import Edges


def space_time_matrix(
    slab: Slab, capacity: NDArray, diffusion: NDArray, velocity: NDArray, sink: NDArray, epsilon: float, repair: str
) -> tuple[PETSc.Mat, int]:
    """The matrix, and the number of spatial edges that break the M-matrix condition.

    `diffusion` and `velocity` are cell means, `capacity` and `sink` are lumped, and `epsilon` is a time.
    """
    domain, comm = slab.domain, slab.comm
    edges = Edges(domain.space)
    corners = domain.corners[: len(edges.of_cells)]
    square = 16 * domain.noise
    sums = edges.collect(
        parloops.sum_over_cells(corners, edges.of_cells, edges.count, diffusion, velocity, square, comm)
    )
    broken = _negative(sums, edges.rows, square)

    # An edge that lies opposite right angles alone, such as a box cell's diagonal, couples nothing.
    coupling = sums.any(axis=(1, 2))
    weights = parloops.fit_edges(sums[coupling], repair, comm)
    starts = np.searchsorted(edges.rows[coupling], np.arange(len(capacity) + 1))
    time = _time_matrices(slab, epsilon)
    matrix = parloops.fill_columns(starts, edges.neighbours[coupling], weights, capacity, sink, time, comm)
    return matrix, round(parallel.total(comm, broken) / 2)


def _negative(sums: NDArray, rows: NDArray, square: float) -> NDArray[np.bool_]:
    """The edges whose W is negative by more than the rounding of its cells' shares."""
    lowest, size = sums[..., 0].min(axis=1), np.zeros(rows.max(initial=0) + 1)
    np.maximum.at(size, rows, sums[..., 0].max(axis=1))
    return lowest < -square * size[rows]


def _time_matrices(slab: Slab, epsilon: float) -> NDArray[np.float64]:
    """For each level, the three diagonals of A_t and the one of M_t.

    A_t is EAFE on the time axis, with velocity 1. Mass enters at the first level and leaves at the last.
    """
    sums = np.column_stack([epsilon / slab.steps, np.ones_like(slab.steps)])
    leaving, arriving = parloops.fit_edges(sums, "none", slab.comm).T
    below, above = np.r_[0, -leaving], np.r_[-arriving, 0]
    return np.column_stack([below, np.r_[leaving, 1] + np.r_[-1, arriving], above, np.r_[0, slab.steps]])
