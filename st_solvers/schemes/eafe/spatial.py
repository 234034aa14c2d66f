"""EAFE in space, layer by layer: the edges' weights, and what is lumped at the vertices."""

from __future__ import annotations

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from ... import parallel
from ...coefficients import Data, cell_means, moments, refuse_non_finite
from ...mesh import Slab
from . import parloops
from .edges import Edges
from .outflow import outflow


class Spatial:
    """Arrays are [own vertex, layer] or [edge, layer, 2]. One layer stands for all, if they are alike."""

    def __init__(self, data: Data, slab: Slab) -> None:
        domain, comm = slab.domain, slab.comm
        self.capacity = moments(data.capacity, {}, data, slab.tops)[:, 0]
        #: What reaction and Robin walls take, and what the flow carries out, for u = 1.
        self.absorption = moments(data.reaction, {i: on.transfer for i, on in data.conditions.items()}, data, slab.tops)
        self.outflow = outflow(data, slab.tops)
        diffusion, velocity = (cell_means(each, data, slab.tops) for each in (data.diffusion, data.velocity))
        arrays = (self.capacity, self.absorption, self.outflow, diffusion, velocity)
        if parallel.anywhere(comm, [not np.isfinite(each).all() for each in arrays]):
            refuse_non_finite(data, slab)  # before the kernels, which may turn a NaN into a number

        edges, square = Edges(domain.vertices.space), 16 * domain.noise
        corners = domain.corners[: len(edges.of_cells)]
        sums = edges.collect(
            parloops.sum_over_cells(corners, edges.of_cells, edges.count, diffusion, velocity, square, comm)
        )
        #: The edges of the whole mesh, and those that break the M-matrix condition.
        self.edges = comm.allreduce(len(edges.rows)) // 2
        self.bad_edges = round(parallel.total(comm, _negative(sums, edges.rows, square)) / 2)

        # An edge that lies opposite right angles alone, such as a box cell's diagonal, couples nothing.
        coupling = sums.any(axis=(1, 2))
        sums = sums[coupling]
        #: Vertex i has the edges starts[i]:starts[i + 1], to the global vertices `neighbours`.
        self.starts = np.searchsorted(edges.rows[coupling], np.arange(len(self.capacity) + 1))
        self.neighbours = edges.neighbours[coupling]

        flows, count = sums[..., 1], len(sums)
        by_vertex = scipy.sparse.csr_array((np.ones(count), np.arange(count), self.starts), (len(self.capacity), count))
        #: The net flow out of each vertex: the divergence, and the flow that a closed wall holds back.
        self.divergence = by_vertex @ flows + self.outflow
        widths = domain.vertices.on_cells(slice(None))[:, None] ** (1 / domain.dimension)
        #: What that would be if the flow there changed by its own size across the domain.
        self.spread = by_vertex @ abs(flows) * widths / domain.length
        self.largest_flow = max(parallel.largest(comm, flows), 0)
        #: (leaving, arriving): the flux along an edge from i to j is leaving · u_i − arriving · u_j.
        self.weights = parloops.fit_edges(sums, data.problem.scheme.repair, comm)

    @property
    def sink(self) -> NDArray[np.float64]:
        """All that leaves the domain at a vertex, for u = 1."""
        return self.absorption + self.outflow


def _negative(sums: NDArray, rows: NDArray, square: float) -> NDArray[np.bool_]:
    """The edges whose W is negative by more than the rounding of its cells' shares."""
    lowest, size = sums[..., 0].min(axis=1), np.zeros(rows.max(initial=0) + 1)
    np.maximum.at(size, rows, sums[..., 0].max(axis=1))
    return lowest < -max(square, 1e-10) * size[rows]
