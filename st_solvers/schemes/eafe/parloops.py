"""The three C kernels, run as PyOP2 parloops. No other module of the package touches PyOP2."""

from __future__ import annotations

from functools import cache
from importlib import resources

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray
from pyop2 import op2

from ...exceptions import InputError
from ...parallel import anywhere
from ...problem.tables import REPAIRS

Index = PETSc.IntType


@cache
def _kernel(name: str, dimension: int = 0, tensor: bool = False) -> op2.Kernel:
    source = resources.files(__package__).joinpath(f"{name}.c").read_text(encoding="utf-8")
    return op2.Kernel(f"#define DIM {dimension}\n#define TENSOR {int(tensor)}\n{source}", f"eafe_{name}")


def _dat(values: NDArray, comm: MPI.Comm, over: op2.Set | None = None) -> op2.Dat:
    """A view of a contiguous array, with one element for each vector along its last axis."""
    rows = values.reshape(-1, values.shape[-1])
    return op2.Dat((op2.Set(len(rows), comm=comm) if over is None else over) ** rows.shape[1], rows, rows.dtype)


def _global(values: NDArray, comm: MPI.Comm) -> op2.Global:
    return op2.Global(values.shape, values, values.dtype, comm=comm)(op2.READ)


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
        dat, depth, arity = _dat(values, comm), values.shape[1], rows.shape[1]
        offset = np.full(arity, depth > 1, dtype=Index)
        return dat(access, op2.Map(prisms, dat.dataset.set, arity, (rows * depth).astype(Index), offset=offset))

    sums, own = np.zeros((count, layers, 2)), np.arange(cells)[:, None]
    op2.par_loop(
        _kernel("cell", dimension, tensor),
        prisms,
        argument(sums, op2.INC, edges),
        argument(np.ascontiguousarray(corners).reshape(cells, 1, (dimension + 1) * dimension), op2.READ, own),
        argument(
            np.ascontiguousarray(diffusion).reshape(*diffusion.shape[:2], dimension**2 if tensor else 1), op2.READ, own
        ),
        argument(np.ascontiguousarray(velocity), op2.READ, own),
        _global(np.array([square]), comm),
    )
    return sums


def fit_edges(sums: NDArray[np.float64], repair: str, comm: MPI.Comm) -> NDArray[np.float64]:
    """Turn each (W, F) into the edge's weights (leaving, arriving), in place."""
    dat = _dat(sums, comm)
    op2.par_loop(_kernel("edge"), dat.dataset.set, dat(op2.RW), _global(np.array([REPAIRS.index(repair)], "i"), comm))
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
    entries = int(lengths.sum())
    if anywhere(comm, entries > np.iinfo(Index).max):
        raise InputError("a rank's matrix entries overflow PETSc's indices: use more ranks, or fewer cells or layers")

    own = np.arange(vertices)
    first = sum(comm.allgather(vertices)[: comm.rank])
    columns = np.column_stack([own, first + own, starts[:-1], starts[1:], np.cumsum(lengths) - lengths]).astype(Index)
    row_starts, indices, values = np.zeros(vertices * levels + 1, Index), np.empty(entries, Index), np.empty(entries)
    # Rows differ in length, which no PyOP2 map can say, so these arrays go in whole.
    arrays = [
        ("Values", np.ascontiguousarray(time)),
        ("Indices", neighbours.astype(Index)),
        ("Values", np.ascontiguousarray(weights)),
        ("Values", np.ascontiguousarray(sink)),
        ("NewIndices", row_starts[1:]),
        ("NewIndices", indices),
        ("NewValues", values),
    ]
    over = op2.Set(vertices, comm=comm)
    op2.par_loop(
        _kernel("column"),
        over,
        _dat(columns, comm, over)(op2.READ),
        _dat(np.ascontiguousarray(capacity[:, None]), comm, over)(op2.READ),
        _global(np.array([levels, weights.shape[1], sink.shape[1], reach, initial], Index), comm),
        *(op2.PassthroughArg(op2.OpaqueType(kind), array.ctypes.data) for kind, array in arrays),
    )
    size = (vertices * levels, None)
    return PETSc.Mat().createAIJWithArrays((size, size), (row_starts, indices, values), comm=comm)
