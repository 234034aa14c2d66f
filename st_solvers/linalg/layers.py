"""The matrix of some layers of a Kronecker operator, written straight into CSR arrays by layer.c."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray
from pyop2 import op2

from st_solvers.linalg.layout import LayerLayout
from st_solvers.linalg.operator import Layout
from st_solvers.linalg.spatial_matrices import SpatialMatrices
from st_solvers.runtime.kernels import POINTERS, Index, constants, csr_arrays, csr_matrix, dat, kernel, whole
from st_solvers.runtime.parallel import sum_before
from st_solvers.spaces.radau import TimeMatrices


class LayerAssembler:
    """The sparsity pattern that all blocks of one layout share, and the matrices that they are built from.

    Parameters
    ----------
    spatial : SpatialMatrices
        M_x and A_x.
    layout : LayerLayout
        The numbering of a block's unknowns.
    """

    def __init__(self, spatial: SpatialMatrices, layout: LayerLayout) -> None:
        self.spatial = spatial
        self.layout = layout

    @cached_property
    def pattern(self) -> tuple[NDArray, ...]:
        """The sparsity pattern of one layer of this rank's part of space, as layer.c takes it."""
        layout = self.layout
        starts = np.r_[0, np.cumsum(layout.pooled(np.diff(self.spatial.starts)))]
        parts, offsets = layout.locate(layout.pooled(self.spatial.columns))
        is_touched = np.bincount(parts, minlength=1) > 0  # The tables of a block have a column for these parts alone.
        pattern = starts, (is_touched.cumsum() - 1)[parts], offsets, layout.firsts(np.flatnonzero(is_touched))
        return tuple(each.astype(Index) for each in pattern)


class LayerBlock:
    """The block of some consecutive layers of M_t ⊗ A_x + A_t ⊗ M_x.

    Parameters
    ----------
    assembler : LayerAssembler
        The spatial matrices, with a layout for as many layers as the block has.
    temporal : TimeMatrices
        M_t and A_t, for all layers of this time group.
    layers : slice
        The block's layers among those, with an explicit start and stop.
    """

    def __init__(self, assembler: LayerAssembler, temporal: TimeMatrices, layers: slice) -> None:
        self._assembler = assembler
        self._spatial = spatial = assembler.spatial
        self._layers = layers
        self._weights = temporal.weights[layers]
        self._rates = temporal.rates[layers]
        stages = self._weights.shape[1]
        self._stages = slice(stages * layers.start, stages * layers.stop)
        self.window = slice(self._stages.start + 1, self._stages.stop + 1)
        self.layout: Layout = assembler.layout
        start = layers.start if spatial.varies_in_time else None
        self.key: Hashable = spatial, start, self._weights.tobytes(), self._rates.tobytes()

    def assemble(self) -> PETSc.Mat:
        """Return a new matrix, which the caller may change and must destroy."""
        spatial = self._spatial
        layout = self._assembler.layout
        own = np.array(layout.layers)
        pattern = self._assembler.pattern
        mass = layout.divided(spatial.mass[self._layers]) if len(spatial.mass) > 1 else layout.pooled(spatial.mass)
        if spatial.varies_in_time:
            transport = layout.divided(spatial.transport[self._stages])
        else:
            transport = layout.pooled(spatial.transport)
        reach = np.column_stack([(own > 0) | layout.time_comm.has_below, self._rates[own, -1, -1] != 0])
        return _fill(pattern, mass, transport, self._weights[own], self._rates[own], reach, layout.time_comm.world)

    def from_below(self, bottom: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return what the values below the block add to the right-hand side of its first layer's stages.

        Parameters
        ----------
        bottom : numpy.ndarray
            The value at each own spatial node, at the level just below the block.
        """
        return np.outer(-self._rates[0, :, 0], self._spatial.mass_times(bottom, self._layers.start)).T


def _fill(
    pattern: tuple[NDArray, ...],
    mass: NDArray,
    spatial: NDArray,
    weights: NDArray,
    rates: NDArray,
    reach: NDArray,
    comm: MPI.Comm,
) -> PETSc.Mat:
    """Return the space-time matrix, written straight into CSR arrays of the exact size.

    The arguments are as layer.c describes them: `pattern` is (starts, part, place, firsts), and `reach` tells whether
    each layer has one below and one above.
    """
    layers, r = weights.shape
    nodes = len(pattern[0]) - 1
    parts = pattern[-1].shape[1]
    pattern = tuple(each.astype(Index, copy=False) for each in pattern)
    rows = layers * nodes * r
    firsts = pattern[-1]
    first = sum_before(comm, rows)
    # Count the entries that reach each [layer, below or same or above, part], and find whether this rank has those
    # columns.
    massive, coupled = (np.bincount(each, minlength=parts) for each in (pattern[1][mass[0] != 0], pattern[1]))
    counts = r * np.stack([reach[:, :1] * massive, np.tile(r * coupled, (layers, 1)), reach[:, 1:] * massive], axis=1)
    begins = np.stack([firsts[:-2], firsts[1:-1], firsts[2:]], axis=1)
    is_own = (first <= begins) & (begins < first + rows)
    lengths = np.column_stack([(counts * chosen).sum(axis=(1, 2)) for chosen in (is_own, ~is_own)])
    own, foreign = (csr_arrays(rows, int(total), comm) for total in lengths.sum(axis=0))

    each = dat(np.column_stack([np.arange(layers), lengths.cumsum(axis=0) - lengths, reach]).astype(Index), comm)
    read = [np.ascontiguousarray(a) for a in (rates, weights, *pattern, mass, spatial)]
    op2.par_loop(
        kernel(__package__, "kronecker_layer", POINTERS, "layer"),
        each.dataset.set,
        each(op2.READ),
        constants(np.array([r, nodes, parts, len(spatial) > 1, len(mass) > 1, first, first + rows], Index), comm),
        *whole(read, [own[0][1:], *own[1:], foreign[0][1:], *foreign[1:]]),
    )
    return csr_matrix(own, comm, foreign)
