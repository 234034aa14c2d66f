"""The EAFE matrix on prisms: A = M_t ⊗ (A_x + sink) + A_t ⊗ M_x. In a steady problem M_t = 1 and A_t = 0."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from ...mesh import Slab
from ...problem import Problem
from . import parloops
from .spatial import Spatial


def space_time_matrix(spatial: Spatial, problem: Problem, slab: Slab) -> PETSc.Mat:
    """The matrix, with a row for every node."""
    epsilon = problem.number(problem.scheme.epsilon) * problem.end
    time = np.array([[0.0, 0, 0, 1]]) if slab.steady else _time_matrices(slab, epsilon)
    edges = spatial.starts, spatial.neighbours, spatial.weights
    return parloops.fill_columns(*edges, spatial.capacity, spatial.sink, time, slab.comm)


def _time_matrices(slab: Slab, epsilon: float) -> NDArray[np.float64]:
    """For each level, the three diagonals of A_t and the one of M_t.

    A_t is EAFE on the time axis, with velocity 1. Mass enters at the first level and leaves at the last.
    """
    sums = np.column_stack([epsilon / slab.steps, np.ones_like(slab.steps)])
    leaving, arriving = parloops.fit_edges(sums, "none", slab.comm).T
    below, above = np.r_[0, -leaving], np.r_[-arriving, 0]
    return np.column_stack([below, np.r_[leaving, 1] + np.r_[-1, arriving], above, np.r_[0, slab.steps]])
