"""The operator M_t ⊗ A_x + A_t ⊗ M_x of a tensor-product scheme, kept as its factors."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from st_solvers.linalg.layers import LayerAssembler, LayerBlock
from st_solvers.linalg.layout import LayerLayout
from st_solvers.linalg.nodal import nodal_matrix
from st_solvers.linalg.operator import Block, Operator
from st_solvers.linalg.spatial_matrices import SpatialMatrices
from st_solvers.runtime import parallel
from st_solvers.spaces import SpaceTimeSpace
from st_solvers.spaces.radau import TimeMatrices

#: Ranks divide a matrix's layers where the capacity is less than this share of its diagonal. Few entries that matter
#: then link two ranks, and BoomerAMG is quicker to set up and to converge.
STIFF = 0.1
#: Each such rank takes at least so many layers, and at most so many ranks divide the layers of one part of space.
FEWEST_LAYERS = 4
MOST_PEERS = 16


class KroneckerOperator(Operator):
    """M_t ⊗ A_x + A_t ⊗ M_x, on the values at the slab's bottom and at each layer's stages.

    The bottom has no equation, so its rows are 0.

    Parameters
    ----------
    space : SpaceTimeSpace
        The slab's space.
    spatial : SpatialMatrices
        M_x and A_x.
    temporal : TimeMatrices
        M_t and A_t.
    fixed : numpy.ndarray, optional
        The own spatial nodes whose Dirichlet values are imposed strongly; by default all that have one.
    """

    def __init__(
        self,
        space: SpaceTimeSpace,
        spatial: SpatialMatrices,
        temporal: TimeMatrices,
        fixed: NDArray[np.bool_] | None = None,
    ) -> None:
        super().__init__(space, fixed)
        self.spatial = spatial
        self.temporal = temporal
        self._layers, self._stages = temporal.weights.shape

    @property
    def parts(self) -> int:
        """The number of pieces that the ranks cut space into, in the matrix of all layers."""
        return self.space.comm.size // self._peers

    def row_sums(self) -> NDArray[np.float64]:
        """Return the row sums, which are those of M_t ⊗ A_x since the rows of A_t sum to 0."""
        sums = np.zeros(self.space.shape, order="F")
        np.multiply(self.spatial.transport_sums.T, self.temporal.weights.ravel(), out=sums[:, 1:])
        return sums

    def block(self) -> Block:
        """Return the block of all layers."""
        return LayerBlock(self._assembler(self._layers, self._peers), self.temporal, slice(0, self._layers))

    def time_blocks(self) -> Iterator[Block]:
        """Yield a block for each layer, or one for all if a layer depends on the one above it."""
        if self.temporal.rates[..., -1].any():
            yield self.block()
            return
        assembler = self._assembler(1)
        for layer in range(self._layers):
            yield LayerBlock(assembler, self.temporal, slice(layer, layer + 1))

    def nodal_matrix(self) -> PETSc.Mat:
        """Return the block of all layers for the nodal values of a Firedrake function, with one time group."""
        return nodal_matrix(
            LayerBlock(self._assembler(self._layers), self.temporal, slice(0, self._layers)), self.space
        )

    def _apply(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        spatial = self.spatial
        above = self.space.time_comm.send_down(values[:, 1])
        extended = np.column_stack([values, np.zeros(len(values)) if above is None else above])
        product = np.zeros(values.shape, order="F")
        product[:, 1:] = spatial.times(spatial.transport, values[:, 1:]) * self.temporal.weights.ravel()
        product[:, 1:] += spatial.times(spatial.mass, extended @ self._rates.T)
        return product

    def _apply_transpose(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        spatial = self.spatial
        extended = spatial.times(spatial.mass, values[:, 1:], transpose=True) @ self._rates
        product = np.array(extended[:, :-1], order="F")
        product[:, 1:] += spatial.times(
            spatial.transport, values[:, 1:] * self.temporal.weights.ravel(), transpose=True
        )
        if (below := self.space.time_comm.send_up(extended[:, -1].copy())) is not None:
            product[:, 1] += below
        return product

    @cached_property
    def _rates(self) -> scipy.sparse.csr_array:
        """A_t as one matrix. Its columns are the bottom, the stages, and the first stage of the time group above."""
        rates = self.temporal.rates
        layer, stage, place = np.indices(rates.shape).reshape(3, -1)
        count = self._layers * self._stages
        entries = rates.ravel(), (layer * self._stages + stage, layer * self._stages + place)
        return scipy.sparse.csr_array(entries, (count, count + 2))

    def _assembler(self, layers: int, peers: int = 1) -> LayerAssembler:
        layout = LayerLayout(self.spatial.nodes, layers, self._stages, self.space.time_comm, peers)
        return LayerAssembler(self.spatial, layout)

    @cached_property
    def _peers(self) -> int:
        """The number of consecutive ranks that pool their nodes and divide the layers."""
        spatial = self.spatial
        time_comm = self.space.time_comm
        most = min(min(time_comm.gather(self._layers)) // FEWEST_LAYERS, MOST_PEERS)
        peers = next((count for count in range(most, 1, -1) if self.space.comm.size % count == 0), 1)
        if peers == 1:
            return 1
        capacity = spatial.mass[0, spatial.diagonal] / np.median(self.temporal.weights.mean(axis=1))
        transport = abs(spatial.transport[len(spatial.transport) // 2, spatial.diagonal])
        stiff = parallel.global_sum(time_comm.world, capacity < STIFF * (capacity + transport))
        return peers if 2 * stiff > time_comm.count * spatial.nodes.bounds[-1] else 1
