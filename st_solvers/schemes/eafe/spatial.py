"""EAFE of degree 1 in space, layer by layer: the edges' weights, and what is lumped at the vertices."""

from __future__ import annotations

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from ... import parallel
from ...coefficients import Data, cell_means, moments, refuse_non_finite
from ...mesh import Slab
from ...reuse import kept
from . import parloops
from .edges import Edges
from .outflow import outflow
from .tensor import Rows

#: The kernels take about this many prisms at once, which keeps their arrays small.
BATCH = 250_000


class Spatial:
    """Arrays are [own vertex, layer]. One layer stands for all, if they are alike."""

    def __init__(self, data: Data, slab: Slab) -> None:
        domain, comm, edges = slab.domain, slab.comm, _edges(data)
        self._data, self._slab, self._edges, self._square = data, slab, edges, 16 * domain.noise
        self.capacity = moments(data.capacity, {}, data, slab.tops)[:, 0]
        #: What reaction and Robin walls take, and what the flow carries out, for u = 1.
        self.absorption = moments(data.reaction, {i: on.transfer for i, on in data.conditions.items()}, data, slab.tops)
        self.outflow = outflow(data, slab.tops)
        self._require_finite(self.capacity, self.absorption, self.outflow)

        count, size = len(self.capacity), len(edges.rows)
        starts = np.searchsorted(edges.rows, np.arange(count + 1))
        by_vertex = scipy.sparse.csr_array((np.ones(size), np.arange(size), starts), (count, size))
        times = slab.tops if data.clock.moves(data.diffusion) or data.clock.moves(data.velocity) else slab.tops[:1]
        batch = max(BATCH * comm.size // comm.allreduce(len(edges.of_cells)), 1)
        flows, leaving = np.empty((2, len(times), count))
        arriving, lowest, highest, fastest = np.empty((len(times), size)), np.zeros(size), np.zeros(size), 0.0
        for first in range(0, len(times), batch):
            layers = slice(first, first + batch)
            sums = self._sums(times[layers])
            conductances, flow = np.ascontiguousarray(sums.T)
            lowest, highest = (
                np.minimum(lowest, conductances.min(axis=0)),
                np.maximum(highest, conductances.max(axis=0)),
            )
            flows[layers], fastest = (by_vertex @ flow.T).T, max(fastest, flow.max(initial=0))
            # The flux along an edge from i to j is leaving · u_i − arriving · u_j.
            weights = parloops.fit_edges(sums, data.problem.scheme.repair, comm)
            leaving[layers], arriving[layers] = (by_vertex @ weights[..., 0]).T, weights[..., 1].T

        #: The edges of the whole mesh, and those that break the M-matrix condition.
        self.edges = comm.allreduce(size) // 2
        self.bad_edges = round(parallel.total(comm, self._negative(lowest, highest)) / 2)
        #: The net flow out of each vertex: the divergence, and the flow that a closed wall holds back.
        self.divergence = flows.T + self.outflow
        widths = domain.vertices.on_cells(slice(None))[:, None] ** (1 / domain.dimension)
        #: In a steady problem, what that would be if the flow there changed by its own size across the domain.
        self.spread = by_vertex @ abs(flow[:1].T) * widths / domain.length
        self.largest_flow = parallel.largest(comm, fastest)
        self.rows = self._rows(leaving + self.sink.T, arriving)

    @property
    def sink(self) -> NDArray[np.float64]:
        """All that leaves the domain at a vertex, for u = 1."""
        return self.absorption + self.outflow

    def _sums(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """W and F: [edge, layer, 2]."""
        data, edges = self._data, self._edges
        diffusion, velocity = (cell_means(each, data, times) for each in (data.diffusion, data.velocity))
        self._require_finite(diffusion, velocity)  # before the kernels, which may turn a NaN into a number
        cells = data.domain.corners[: len(edges.of_cells)], edges.of_cells, edges.count
        return edges.collect(parloops.sum_over_cells(*cells, diffusion, velocity, self._square, edges.comm))

    def _require_finite(self, *arrays: NDArray[np.float64]) -> None:
        if parallel.anywhere(self._slab.comm, [not np.isfinite(each).all() for each in arrays]):
            refuse_non_finite(self._data, self._slab)

    def _negative(self, lowest: NDArray[np.float64], highest: NDArray[np.float64]) -> NDArray[np.bool_]:
        """The edges whose W is negative by more than the rounding of its cells' shares."""
        size = np.zeros(len(self.capacity))
        np.maximum.at(size, self._edges.rows, highest)
        return lowest < -max(self._square, 1e-10) * size[self._edges.rows]

    def _rows(self, diagonal: NDArray[np.float64], arriving: NDArray[np.float64]) -> Rows:
        """An edge that lies opposite right angles alone, such as a box cell's diagonal, gets no entry."""
        vertices, own = self._slab.domain.vertices, np.arange(len(self.capacity))
        coupling = np.flatnonzero(arriving.any(axis=0))
        rows = np.r_[own, self._edges.rows[coupling]]
        columns = np.r_[vertices.bounds[self._slab.comm.rank] + own, self._edges.neighbours[coupling]]
        order = np.argsort(rows * vertices.bounds[-1] + columns, kind="stable")
        values = np.empty((len(diagonal), len(order)))
        for layer, entries in enumerate(values):
            np.concatenate([diagonal[layer], -arriving[layer % len(arriving), coupling]]).take(order, out=entries)
        mass = np.r_[self.capacity, np.zeros(len(coupling))][order]
        return Rows(vertices, np.searchsorted(rows[order], np.arange(len(own) + 1)), columns[order], mass, values)


def spatial_of(data: Data, slab: Slab) -> Spatial:
    """The slab's; or an earlier slab's, if the coefficients do not change."""
    if not data.is_autonomous:
        return Spatial(data, slab)
    if Spatial not in data.kept:
        data.kept[Spatial] = Spatial(data, slab)
    return data.kept[Spatial]


@kept
def _edges(data: Data) -> Edges:
    return Edges(data.domain.vertices)
