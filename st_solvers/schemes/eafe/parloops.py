"""The C kernels of the cells and the edges at degree 1, and that of the layers, run as PyOP2 parloops."""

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
    """W and F of `count` directed edges, summed over the prisms: [edge, layer, 2].

    `corners` is [cell, layer, corner, axis], and `edges` numbers each cell's ordered pairs of corners.
    `diffusion` is [cell, layer] or [cell, layer, axis, axis], and `velocity` [cell, layer, axis]. Each
    may have one layer for all.
    """
    cells, depth, _, dimension = corners.shape
    tensor = diffusion.ndim == 4
    layers = max(depth, diffusion.shape[1], velocity.shape[1])
    prisms = op2.ExtrudedSet(op2.Set(cells, comm=comm), layers + 1)

    def argument(values: NDArray, access: op2.Access, rows: NDArray) -> op2.Dat:
        """values[rows[cell], layer], reached through an extruded map."""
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
    """Turn each (W, F) into the edge's weights (leaving, arriving), in place."""
    edges = dat(sums, comm)
    choice = constants(np.array([REPAIRS.index(repair)], "i"), comm)
    op2.par_loop(kernel(__package__, "eafe_edge", "", "edge"), edges.dataset.set, edges(op2.RW), choice)
    return sums
