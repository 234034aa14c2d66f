"""EAFE of degree 1 in space, layer by layer: the edges' weights, and what is lumped at the vertices."""

from __future__ import annotations

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from ufl.classes import Expr

from st_solvers.coefficients import Data, cell_means, moments, refuse_non_finite
from st_solvers.mesh import Slab
from st_solvers.reuse import kept, once
from st_solvers.runtime import parallel
from st_solvers.schemes.eafe import moving, parloops
from st_solvers.schemes.eafe.edges import Edges
from st_solvers.schemes.eafe.entries import Entries
from st_solvers.schemes.eafe.outflow import outflow

#: The kernels take about this many prisms at once, which keeps their arrays small.
BATCH = 130_000


class Spatial:
    """Arrays are [own vertex, layer]. One layer stands for all, if they are alike."""

    def __init__(self, data: Data, slab: Slab) -> None:
        domain = slab.domain
        comm = slab.comm
        edges = _edges(data)
        self._data = data
        self._slab = slab
        self._edges = edges
        self._square = 16 * domain.noise
        masses = moving.masses(data, slab) if domain.motion else [moments(data.capacity, {}, data, slab.tops)] * 2
        #: The lumped mass at each layer's bottom, and at its top.
        self.before = masses[0]
        self.after = masses[1]
        gain = (self.after - self.before) / slab.steps if domain.motion else 0.0
        #: What reaction and Robin walls take, and what the flow carries out, for u = 1.
        self.absorption = moments(data.reaction, {i: on.transfer for i, on in data.conditions.items()}, data, slab.tops)
        self.outflow = outflow(data, slab.tops) - (moving.swept(data, slab) if domain.motion else 0)
        self._require_finite(self.before, self.after, self.absorption, self.outflow)

        count = len(self.before)
        size = len(edges.rows)
        starts = np.searchsorted(edges.rows, np.arange(count + 1))
        by_vertex = scipy.sparse.csr_array((np.ones(size), np.arange(size), starts), (count, size))
        times = slab.tops if data.clock.moves(data.diffusion) or data.clock.moves(data.relative) else slab.tops[:1]
        batch = max(BATCH * comm.size // comm.allreduce(len(edges.of_cells)), 1)
        entries = Entries(edges, domain.vertices, max(len(times), self.sink.shape[1]))
        flows = np.empty((count, len(times)), order="F")
        lowest = np.zeros(size)
        highest = np.zeros(size)
        fastest = 0.0
        for first in range(0, len(times), batch):
            sums = self._sums(times, layers := slice(first, first + batch))
            both = sums.reshape(size, 2 * sums.shape[1])
            for conductances in (
                sums[..., 0].T if first == 0 or domain.motion or data.clock.moves(data.diffusion) else ()
            ):
                lowest = np.minimum(lowest, conductances)
                highest = np.maximum(highest, conductances)
            flows[:, layers] = (by_vertex @ both)[:, 1::2]
            fastest = max(fastest, both.ravel()[1::2].max(initial=0))
            if first == 0:
                widths = domain.vertices.on_cells(slice(None))[:, None] ** (1 / domain.dimension)
                #: What the divergence would be if the flow there changed by its own size across the domain.
                self.spread = by_vertex @ abs(sums[:, :1, 1]) * widths / domain.length
            # The flux along an edge from i to j is leaving · u_i − arriving · u_j.
            parloops.fit_edges(sums, data.problem.scheme.repair, comm)
            entries.fill(layers if len(times) > 1 else slice(None), (by_vertex @ both)[:, ::2], sums[..., 1])

        #: The edges of the whole mesh, and those that break the M-matrix condition.
        self.edges = comm.allreduce(size) // 2
        self.bad_edges = round(parallel.global_sum(comm, self._negative(lowest, highest)) / 2)
        #: The net flow out of each vertex: the divergence, and the flow that a closed wall holds back.
        self.divergence = flows + self.outflow + gain
        self.largest_flow = parallel.global_max(comm, fastest)
        self.rows = entries.rows(self.before, self.sink + gain)

    @property
    def sink(self) -> NDArray[np.float64]:
        """All that leaves the domain at a vertex, for u = 1."""
        return self.absorption + self.outflow

    @property
    def capacity(self) -> NDArray[np.float64]:
        """The lumped mass: [own vertex, level or one for all]."""
        return np.hstack([self.before[:, :1], self.after]) if self._data.domain.motion else self.after

    def _sums(self, tops: NDArray[np.float64], layers: slice) -> NDArray[np.float64]:
        """W and F: [edge, layer, 2]."""
        data = self._data
        edges = self._edges
        slab = self._slab
        motion = self._data.domain.motion
        diffusion = cell_means(data.diffusion, data, tops[layers])

        def shares(flow: Expr, times: NDArray[np.float64]) -> NDArray[np.float64]:
            velocity = cell_means(flow, data, times)
            self._require_finite(diffusion, velocity)  # before the kernels, which may turn a NaN into a number
            corners = motion.corners(times) if motion else data.domain.corners[: len(edges.of_cells), None]
            cells = corners, edges.of_cells, edges.count
            return parloops.sum_over_cells(*cells, diffusion, velocity, self._square, edges.comm)

        sums = shares(data.velocity, tops[layers])
        for times, weight in moving.over_layers(data, slab.levels[1:][layers], slab.steps[layers]) if motion else ():
            sums[..., 1] -= weight * shares(data.drift, times)[..., 1]
        return edges.collect(sums)

    def _require_finite(self, *arrays: NDArray[np.float64]) -> None:
        if parallel.global_any(self._slab.comm, [not np.isfinite(each).all() for each in arrays]):
            refuse_non_finite(self._data, self._slab)

    def _negative(self, lowest: NDArray[np.float64], highest: NDArray[np.float64]) -> NDArray[np.bool_]:
        """The edges whose W is negative by more than the rounding of its cells' shares."""
        size = np.zeros(len(self.before))
        np.maximum.at(size, self._edges.rows, highest)
        return lowest < -max(self._square, 1e-10) * size[self._edges.rows]


def spatial_of(data: Data, slab: Slab) -> Spatial:
    """The slab's; or an earlier slab's, if the coefficients do not change."""
    return once(data, Spatial, lambda: Spatial(data, slab)) if data.is_autonomous else Spatial(data, slab)


@kept
def _edges(data: Data) -> Edges:
    return Edges(data.domain.vertices)
