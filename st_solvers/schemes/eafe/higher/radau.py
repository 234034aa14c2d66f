"""Radau IIA collocation in time, and the space-time matrix that it makes of the spatial ones."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from pyop2 import op2

from ....mesh import Slab, quadrature
from ..kernels import POINTERS, Index, constants, csr_arrays, csr_matrix, dat, kernel, whole
from .spatial import Spatial


class Radau:
    """A layer's equations hold at its r Radau points. They stand in the rows of its r nodes above the bottom."""

    def __init__(self, slab: Slab) -> None:
        self._slab = slab
        points, self._weights = quadrature.radau(slab.degree)
        self.fractions: NDArray[np.float64] = points[:, 0]
        #: A_t and M_t for a layer of length 1: [point, node].
        self._rates = self._weights[:, None] * slab.in_time.gradients(points)[0]
        self._masses = self._weights[:, None] * slab.in_time.values(points)
        #: The length of time that the equation at each solved level stands for.
        self.durations: NDArray[np.float64] = self._weights[-1] * slab.steps

    def load(self, sources: NDArray[np.float64]) -> NDArray[np.float64]:
        """From [spatial node, point], each row's load."""
        return np.pad(sources * np.outer(self._slab.steps, self._weights).ravel(), [(0, 0), (1, 0)])

    def sink(self, sinks: NDArray[np.float64]) -> NDArray[np.float64]:
        """From [spatial node, point], the weight of each unknown in the integral of sink · u."""
        steps, r, count = self._slab.steps, self._slab.degree, len(sinks)
        by_layer = np.broadcast_to(sinks, (count, r * len(steps))).reshape(count, len(steps), r) @ self._masses
        by_layer *= steps[:, None]
        result = np.pad(by_layer[..., 1:].reshape(count, r * len(steps)), [(0, 0), (1, 0)])
        result[:, :-1:r] += by_layer[..., 0]
        return result

    def matrix(self, spatial: Spatial) -> PETSc.Mat:
        """M_t ⊗ A_x + A_t ⊗ M_x, written straight into CSR arrays of the exact size."""
        slab, comm, r = self._slab, self._slab.comm, self._slab.degree
        count, first_row = len(spatial.starts) - 1, slab.space.dof_dset.layout_vec.getOwnershipRange()[0]
        rows, starts = slab.numbers[:count], (r + 1) * spatial.starts.astype(np.int64)
        lengths = slab.flat(np.where(np.arange(len(slab.times)) > 0, np.diff(starts)[:, None], 1))
        row_starts, indices, values = csr = csr_arrays(len(lengths), int(lengths.sum()), comm)
        np.cumsum(lengths, out=row_starts[1:])

        links = self._links(spatial, first_row + rows[:, : r + 1])
        nodes = dat(np.column_stack([np.arange(count), starts[:-1], starts[1:]]).astype(Index), comm)
        shape = np.array([r, len(slab.steps), len(spatial.values) > 1, len(spatial.mass), first_row], Index)
        arrays = self._rates, self._masses, slab.steps, links, spatial.mass, spatial.values, rows, row_starts
        read = [np.ascontiguousarray(each) for each in arrays]
        op2.par_loop(
            kernel(POINTERS, "higher/layers"),
            nodes.dataset.set,
            nodes(op2.READ),
            constants(shape, comm),
            *whole(read, [indices, values]),
        )
        return csr_matrix(csr, comm)

    def _links(self, spatial: Spatial, lowest: NDArray) -> NDArray:
        """As layers.c describes them, each row's by column. `lowest` numbers our own nodes in the first layer."""
        neighbours, which = np.unique(spatial.columns, return_inverse=True)
        columns = self._slab.nodes.fetch(lowest, neighbours)[which]
        rows = np.repeat(np.arange(len(lowest)), np.diff(spatial.starts))[:, None]
        order = np.argsort(rows * self._slab.space.dim() + columns, axis=None, kind="stable")
        entry, node = np.divmod(order, columns.shape[1])
        strides = columns[:, -1] - columns[:, 0]
        return np.column_stack([entry, node, columns.ravel()[order], strides[entry]]).astype(Index)
