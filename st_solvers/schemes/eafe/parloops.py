"""The C kernels of the cells and the edges at degree 1, and that of the layers, run as PyOP2 parloops."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray
from pyop2 import op2

from st_solvers.problem.tables import REPAIRS
from st_solvers.runtime.kernels import POINTERS, Index, Links, constants, csr_arrays, csr_matrix, dat, kernel, whole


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
        return view(access, Links(prisms, view.dataset.set, arity, (rows * depth).astype(Index), offset=offset))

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


def fill_layers(
    pattern: tuple[NDArray, ...],
    mass: NDArray,
    spatial: NDArray,
    weights: NDArray,
    rates: NDArray,
    reach: NDArray,
    comm: MPI.Comm,
) -> PETSc.Mat:
    """The space-time matrix, written straight into CSR arrays of the exact size.

    The arguments are as layer.c describes them: `pattern` is (starts, part, place, firsts), and `reach` tells whether
    each layer has one below and one above.
    """
    (layers, r) = weights.shape
    nodes = len(pattern[0]) - 1
    parts = pattern[-1].shape[1]
    pattern = tuple(each.astype(Index, copy=False) for each in pattern)
    rows = layers * nodes * r
    firsts = pattern[-1]
    first = sum(comm.allgather(rows)[: comm.rank])
    # [layer, below or same or above, part]: how many entries reach there, and whether this rank has those columns.
    massive, coupled = (np.bincount(each, minlength=parts) for each in (pattern[1][mass[0] != 0], pattern[1]))
    counts = r * np.stack([reach[:, :1] * massive, np.tile(r * coupled, (layers, 1)), reach[:, 1:] * massive], axis=1)
    begins = np.stack([firsts[:-2], firsts[1:-1], firsts[2:]], axis=1)
    is_own = (first <= begins) & (begins < first + rows)
    lengths = np.column_stack([(counts * chosen).sum(axis=(1, 2)) for chosen in (is_own, ~is_own)])
    own, foreign = (csr_arrays(rows, int(total), comm) for total in lengths.sum(axis=0))

    each = dat(np.column_stack([np.arange(layers), lengths.cumsum(axis=0) - lengths, reach]).astype(Index), comm)
    read = [np.ascontiguousarray(a) for a in (rates, weights, *pattern, mass, spatial)]
    op2.par_loop(
        kernel(__package__, "eafe_layer", POINTERS, "layer"),
        each.dataset.set,
        each(op2.READ),
        constants(np.array([r, nodes, parts, len(spatial) > 1, len(mass) > 1, first, first + rows], Index), comm),
        *whole(read, [own[0][1:], *own[1:], foreign[0][1:], *foreign[1:]]),
    )
    return csr_matrix(own, comm, foreign)
