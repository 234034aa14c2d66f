"""The three C kernels of degree 1, run as PyOP2 parloops."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray
from pyop2 import op2

from ...problem.tables import REPAIRS
from .kernels import POINTERS, Index, constants, csr_arrays, csr_matrix, dat, kernel, whole


def sum_over_cells(
    corners: NDArray, edges: NDArray, count: int, diffusion: NDArray, velocity: NDArray, square: float, comm: MPI.Comm
) -> NDArray[np.float64]:
    """W and F of `count` directed edges, summed over the prisms: [edge, layer, 2].

    `corners` is [cell, corner, axis], and `edges` numbers each cell's ordered pairs of corners.
    `diffusion` is [cell, layer] or [cell, layer, axis, axis], and `velocity` [cell, layer, axis]; either
    may have one layer for all.
    """
    cells, _, dimension = corners.shape
    tensor, layers = diffusion.ndim == 4, max(diffusion.shape[1], velocity.shape[1])
    prisms = op2.ExtrudedSet(op2.Set(cells, comm=comm), layers + 1)

    def argument(values: NDArray, access: op2.Access, rows: NDArray) -> op2.Dat:
        """values[rows[cell], layer], reached through an extruded map."""
        view, depth, arity = dat(values, comm), values.shape[1], rows.shape[1]
        offset = np.full(arity, depth > 1, dtype=Index)
        return view(access, op2.Map(prisms, view.dataset.set, arity, (rows * depth).astype(Index), offset=offset))

    sums, own = np.zeros((count, layers, 2)), np.arange(cells)[:, None]
    op2.par_loop(
        kernel(f"#define DIM {dimension}\n#define TENSOR {int(tensor)}", "geometry", "cell"),
        prisms,
        argument(sums, op2.INC, edges),
        argument(np.ascontiguousarray(corners).reshape(cells, 1, (dimension + 1) * dimension), op2.READ, own),
        argument(
            np.ascontiguousarray(diffusion).reshape(*diffusion.shape[:2], dimension**2 if tensor else 1), op2.READ, own
        ),
        argument(np.ascontiguousarray(velocity), op2.READ, own),
        constants(np.array([square]), comm),
    )
    return sums


def fit_edges(sums: NDArray[np.float64], repair: str, comm: MPI.Comm) -> NDArray[np.float64]:
    """Turn each (W, F) into the edge's weights (leaving, arriving), in place."""
    edges, choice = dat(sums, comm), constants(np.array([REPAIRS.index(repair)], "i"), comm)
    op2.par_loop(kernel("", "edge"), edges.dataset.set, edges(op2.RW), choice)
    return sums


def fill_columns(
    starts: NDArray,
    neighbours: NDArray,
    weights: NDArray,
    capacity: NDArray,
    sink: NDArray,
    time: NDArray,
    comm: MPI.Comm,
) -> PETSc.Mat:
    """The space-time matrix, written straight into CSR arrays of the exact size.

    Vertex i has the edges starts[i]:starts[i + 1], to the global vertices `neighbours`, with
    `weights` [edge, layer, 2]. `sink` is [vertex, layer], and `time` is as column.c describes it.
    """
    vertices, levels = len(capacity), len(time)
    reach = int(time[:, 2].any())  # whether a level feels the next one
    initial = int(levels > 1)  # a steady problem has no initial level
    lengths = np.diff(starts) * (levels - initial) + levels + (levels - 1) * (1 + reach)
    row_starts, indices, values = csr = csr_arrays(vertices * levels, int(lengths.sum()), comm)

    own = np.arange(vertices)
    first = sum(comm.allgather(vertices)[: comm.rank])
    columns = np.column_stack([own, first + own, starts[:-1], starts[1:], np.cumsum(lengths) - lengths]).astype(Index)
    read = [np.ascontiguousarray(each) for each in (time, neighbours.astype(Index), weights, sink)]
    over = op2.Set(vertices, comm=comm)
    op2.par_loop(
        kernel(POINTERS, "column"),
        over,
        dat(columns, comm, over)(op2.READ),
        dat(np.ascontiguousarray(capacity[:, None]), comm, over)(op2.READ),
        constants(np.array([levels, weights.shape[1], sink.shape[1], reach, initial], Index), comm),
        *whole(read, [row_starts[1:], indices, values]),
    )
    return csr_matrix(csr, comm)
