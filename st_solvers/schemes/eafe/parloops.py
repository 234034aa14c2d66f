"""The C kernels of the cells and the edges at degree 1, run as PyOP2 parloops."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from pyop2 import op2

from st_solvers.problem.tables import REPAIRS
from st_solvers.runtime.kernels import Index, constants, dat, kernel


def sum_over_cells(
    corners: NDArray, edges: NDArray, count: int, diffusion: NDArray, velocity: NDArray, square: float, comm: MPI.Comm
) -> NDArray[np.float64]:
    """Return each directed edge's conductance W and flow F, summed over this rank's cells: [edge, layer, 2].

    The corners and the coefficients may each have one layer for all.

    Parameters
    ----------
    corners : numpy.ndarray
        The coordinates: [cell, layer, corner, axis].
    edges : numpy.ndarray
        The number of each edge: [cell, ordered pair of corners].
    count : int
        The number of directed edges.
    diffusion : numpy.ndarray
        The mean of K: [cell, layer], or [cell, layer, axis, axis].
    velocity : numpy.ndarray
        The mean of β: [cell, layer, axis].
    square : float
        An angle whose cosine is below this counts as a right angle.
    comm : mpi4py.MPI.Comm
        The ranks that take part.
    """
    cells, depth, _, dimension = corners.shape
    tensor = diffusion.ndim == 4
    layers = max(depth, diffusion.shape[1], velocity.shape[1])
    prisms = op2.ExtrudedSet(op2.Set(cells, comm=comm), layers + 1)

    def argument(values: NDArray, access: op2.Access, rows: NDArray) -> op2.Dat:
        """Return the parloop argument that reaches values[rows[cell], layer] through an extruded map."""
        view = dat(values, comm)
        depth = values.shape[1]
        arity = rows.shape[1]
        offset = np.full(arity, depth > 1, dtype=Index)
        return view(access, op2.Map(prisms, view.dataset.set, arity, (rows * depth).astype(Index), offset=offset))

    sums = np.zeros((count, layers, 2))
    own = np.arange(cells)[:, None]
    op2.par_loop(
        kernel(__package__, "eafe_cell", f"#define DIM {dimension}\n#define TENSOR {int(tensor)}", "geometry", "cell"),
        prisms,
        argument(sums, op2.INC, edges),
        argument(np.ascontiguousarray(corners).reshape(cells, depth, (dimension + 1) * dimension), op2.READ, own),
        argument(
            np.ascontiguousarray(diffusion).reshape(*diffusion.shape[:2], dimension**2 if tensor else 1), op2.READ, own
        ),
        argument(np.ascontiguousarray(velocity), op2.READ, own),
        constants(np.array([square]), comm),
    )
    return sums


def fit_edges(sums: NDArray[np.float64], repair: str, comm: MPI.Comm) -> NDArray[np.float64]:
    """Turn each (W, F) into the edge's weights (leaving, arriving), in place, and return the array.

    Parameters
    ----------
    sums : numpy.ndarray
        The conductance W and the flow F of each edge, along the last axis.
    repair : str
        The value of `scheme.repair`: "stable", "strict" or "none".
    comm : mpi4py.MPI.Comm
        The ranks that take part.
    """
    edges = dat(sums, comm)
    choice = constants(np.array([REPAIRS.index(repair)], "i"), comm)
    op2.par_loop(kernel(__package__, "eafe_edge", "", "edge"), edges.dataset.set, edges(op2.RW), choice)
    return sums
