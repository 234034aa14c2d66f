"""EAFE's operator on prisms, A = M_t ⊗ A_x + A_t ⊗ M_x, kept as its factors."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from st_solvers.linalg.algebra import matvec
from st_solvers.mesh import Nodes
from st_solvers.reuse import kept
from st_solvers.runtime import parallel
from st_solvers.runtime.kernels import Index, csr_matrix
from st_solvers.runtime.time_communicator import TimeCommunicator
from st_solvers.schemes.eafe import parloops
from st_solvers.schemes.eafe.layout import Layout
from st_solvers.schemes.equations import Block, Numbering, cleaned

#: Ranks divide a matrix's layers where the capacity is less than this share of its diagonal. Few entries that matter
#: then link two ranks, and BoomerAMG is quicker to set up and to converge. Each takes this many layers at least.
STIFF = 0.1
FEWEST_LAYERS = 4
MOST_PEERS = 16


@dataclass(frozen=True, eq=False)
class Rows:
    """This rank's rows of M_x and of A_x, on one CSR pattern. One time stands for all if they are alike."""

    nodes: Nodes
    starts: NDArray
    columns: NDArray
    #: [layer, entry]: on a moving mesh, that of the layer's bottom, with what it gains on the diagonal of A_x.
    mass: NDArray[np.float64]
    #: [time, entry]
    values: NDArray[np.float64]

    def matrix(self, values: NDArray[np.float64]) -> PETSc.Mat:
        """A new matrix with these entries."""
        return csr_matrix(
            (self.starts.astype(Index), self.columns.astype(Index), values.copy()), self.nodes.domain.comm
        )

    @cached_property
    def diagonal(self) -> NDArray[np.intp]:
        """Each row's entry on the diagonal."""
        first = self.nodes.bounds[self.nodes.domain.comm.rank]
        return np.flatnonzero(self.columns == first + np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts)))

    def masses(self, u: NDArray[np.float64], layer: int) -> NDArray[np.float64]:
        """M_x u."""
        return self._lumped[layer % len(self.mass)] * u if self.nodes.degree == 1 else matvec(self._consistent, u)

    @cached_property
    def _lumped(self) -> NDArray[np.float64]:
        return self.mass[:, self.diagonal]

    @cached_property
    def _consistent(self) -> PETSc.Mat:
        return self.matrix(self.mass[0])


class Tensor:
    """Its unknowns are u at each layer's r stages.

    `weights` is M_t's diagonal: [layer, stage]. `rates` is A_t: [layer, stage, j], where j runs over the top of the
    layer below, the r stages, and the layer above.
    """

    def __init__(
        self, rows: Rows, weights: NDArray[np.float64], rates: NDArray[np.float64], time_comm: TimeCommunicator
    ) -> None:
        self._team = time_comm
        self.rows = rows
        self.weights = weights
        self.rates = rates
        self.moves = len(rows.values) > 1

    def blocks(self, *, by_layer: bool = False) -> Iterator[Block]:
        """One block of all layers; or, if there is no diffusion in time, one of each."""
        count = len(self.weights)
        if by_layer:
            layout = Layout(self.rows.nodes, 1, self._team)
            yield from (Layers(self, slice(layer, layer + 1), layout) for layer in range(count))
        else:
            yield Layers(self, slice(0, count), Layout(self.rows.nodes, count, self._team, self._peers))

    @property
    def parts(self) -> int:
        """How many pieces the ranks cut space into."""
        return self._team.space.size // self._peers

    @cached_property
    def _peers(self) -> int:
        rows = self.rows
        comm = self.rows.nodes.domain.comm
        most = min(min(self._team.gather(len(self.weights))) // FEWEST_LAYERS, MOST_PEERS)
        peers = next((count for count in range(most, 1, -1) if comm.size % count == 0), 1)
        if peers == 1:
            return 1
        capacity = rows.mass[0, rows.diagonal] / np.median(self.weights.mean(axis=1))
        stiff = capacity < STIFF * (capacity + abs(rows.values[len(rows.values) // 2, rows.diagonal]))
        return (
            peers if 2 * parallel.global_sum(self._team.world, stiff) > self._team.count * rows.nodes.bounds[-1] else 1
        )


class Layers:
    """A block of a `Tensor`."""

    def __init__(self, tensor: Tensor, layers: slice, layout: Layout) -> None:
        self._rows = tensor.rows
        self._weights = tensor.weights[layers]
        self._rates = tensor.rates[layers]
        r = tensor.rows.nodes.degree
        stages = slice(r * layers.start, r * layers.stop)
        self._moves = tensor.moves
        self._spatial = tensor.rows.values[stages if tensor.moves else slice(1)]
        self._layers = layers
        self._layout = layout
        self.window = slice(stages.start + 1, stages.stop + 1)
        self.numbering: Numbering = layout
        self.holds_bottom = True
        self.key: Hashable = object() if tensor.moves else (tensor.rows, self._weights.tobytes())

    def matrix(self) -> PETSc.Mat:
        """A new matrix, for the caller to change and to destroy."""
        rows = self._rows
        layout = self._layout
        own = np.array(self._layout.layers)
        pattern = _pattern(rows, layout)
        mass = layout.divided(rows.mass[self._layers]) if len(rows.mass) > 1 else layout.pooled(rows.mass)
        spatial = (layout.divided if self._moves else layout.pooled)(self._spatial)
        reach = np.column_stack([(own > 0) | layout.time_comm.has_below, self._rates[own, -1, -1] != 0])
        weights = self._weights[own]
        rates = self._rates[own]
        return parloops.fill_layers(pattern, mass, spatial, weights, rates, reach, layout.time_comm.world)

    def from_below(self, bottom: NDArray[np.float64]) -> NDArray[np.float64]:
        """What the values at the bottom add to the load of the first layer's stages."""
        return np.outer(-self._rates[0, :, 0], self._rows.masses(bottom, self._layers.start)).T

    def row_sums(self) -> NDArray[np.float64]:
        """Those of M_t ⊗ A_x; the rows of A_t sum to 0."""
        rows = self._rows
        sums = cleaned(np.add.reduceat(self._spatial, rows.starts[:-1], axis=1), self._spatial[:, rows.diagonal])
        return (self._weights.reshape(-1, 1) * sums).T


@kept
def _pattern(rows: Rows, layout: Layout) -> tuple[NDArray, ...]:
    """That of a layer of this rank's part, as layer.c takes it."""
    starts = np.r_[0, np.cumsum(layout.pooled(np.diff(rows.starts)))]
    pattern = starts, *layout.locate(layout.pooled(rows.columns)), layout.firsts()
    return tuple(each.astype(Index) for each in pattern)
