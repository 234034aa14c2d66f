"""EAFE of degree 1 in space: Bernoulli weights on the edges, and all else lumped at the vertices."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from st_solvers.mesh import TimeGrid
from st_solvers.model import Model, refuse_non_finite, require_finite_at_vertices
from st_solvers.runtime import parallel
from st_solvers.runtime.caching import Latest
from st_solvers.schemes.eafe import parloops
from st_solvers.schemes.eafe.edge_system import EdgeSystem
from st_solvers.schemes.eafe.edges import Edges
from st_solvers.schemes.eafe.entries import Entries
from st_solvers.schemes.eafe.guarantees import monotonicity
from st_solvers.schemes.eafe.outflow import outflow
from st_solvers.schemes.spatial import Linearization, SpatialScheme

#: The kernels take about this many prisms at once, which keeps their arrays small.
BATCH = 130_000


class EAFE(SpatialScheme):
    """The edge-averaged scheme of degree 1 on a fixed mesh. It takes its coefficients at each stage of a layer.

    Its edges also tell what holds for the continuous problem, whichever scheme is to solve that.

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model, 1)
        self._system = Latest[EdgeSystem]()

    def linearize(self, grid: TimeGrid, times: NDArray[np.float64]) -> Linearization:
        """Return M_x and A_x at the stages of a slab's layers."""
        if len(times) > len(grid.tops):  # Each stage is then taken as the top of a layer of its own.
            grid = TimeGrid(np.r_[grid.levels[0], times])
        system = self.system(grid)
        verdict = monotonicity(system, self.model, grid, self.model.problem.scheme.repair)
        return Linearization(system.matrices, self._capacity(system), system.absorption + system.outflow, verdict)

    def check_data(self, grid: TimeGrid) -> None:
        """Refuse a formula that is infinite at a vertex, at a slab's times."""
        require_finite_at_vertices(self.model, grid)

    def system(self, grid: TimeGrid) -> EdgeSystem:
        """Return the edges' system for a slab. It is an earlier slab's if the coefficients have not changed.

        Parameters
        ----------
        grid : TimeGrid
            The slab's time levels.
        """
        if self.model.is_autonomous:
            return self._system.get(self.model.operator_state, lambda: self._assemble(grid))
        return self._assemble(grid)

    def has_maximum_principle(self, grid: TimeGrid) -> bool:
        """Return whether only sources take the true solution out of its data's range in a slab.

        Parameters
        ----------
        grid : TimeGrid
            The slab's time levels.
        """
        return monotonicity(self.system(grid), self.model, grid, "strict").report["guarantee"] == "bounds"

    @cached_property
    def _edges(self) -> Edges:
        return Edges(self.nodes)

    def _assemble(self, grid: TimeGrid) -> EdgeSystem:
        model = self.model
        domain = model.domain
        comm = domain.comm
        edges = self._edges
        before, after, gain = self._masses(grid)
        absorption = model.integrals.load_vector(model.reaction, model.transfers, grid.tops)
        leaving = self._outflow(grid)
        self._require_finite(grid, before, after, absorption, leaving)
        sink = absorption + leaving

        count = len(before)
        size = len(edges.rows)
        starts = np.searchsorted(edges.rows, np.arange(count + 1))
        by_vertex = scipy.sparse.csr_array((np.ones(size), np.arange(size), starts), (count, size))
        times = grid.tops if model.variables.varies_in_time(model.diffusion, model.relative_velocity) else grid.tops[:1]
        entries = Entries(edges, self.nodes, max(len(times), sink.shape[1]))
        flows = np.empty((count, len(times)), order="F")
        lowest = np.zeros(size)
        highest = np.zeros(size)
        fastest = 0.0
        for layers, sums in self._batches(grid, times):
            first = layers.start
            both = sums.reshape(size, 2 * sums.shape[1])
            if first == 0 or self._conductances_vary:
                for conductances in sums[..., 0].T:
                    lowest = np.minimum(lowest, conductances)
                    highest = np.maximum(highest, conductances)
            flows[:, layers] = (by_vertex @ both)[:, 1::2]
            fastest = max(fastest, both.ravel()[1::2].max(initial=0))
            if first == 0:
                sizes = self.nodes.add_up(self.nodes.of_cells[: len(domain.sizes)], domain.sizes[:, None])
                widths = (sizes[:, None] / (domain.dimension + 1)) ** (1 / domain.dimension)
                spread = by_vertex @ abs(sums[:, :1, 1]) * widths / domain.length
            # The flux along an edge from i to j is leaving · u_i − arriving · u_j.
            parloops.fit_edges(sums, model.problem.scheme.repair, comm)
            entries.fill(layers if len(times) > 1 else slice(None), (by_vertex @ both)[:, ::2], sums[..., 1])

        return EdgeSystem(
            matrices=entries.matrices(before, sink + gain),
            before=before,
            after=after,
            absorption=absorption,
            outflow=leaving,
            divergence=flows + leaving + gain,
            spread=spread,
            largest_flow=parallel.global_max(comm, fastest),
            edges=comm.allreduce(size) // 2,
            bad_edges=round(parallel.global_sum(comm, self._negative(lowest, highest)) / 2),
        )

    def _batches(self, grid: TimeGrid, times: NDArray[np.float64]) -> Iterator[tuple[slice, NDArray[np.float64]]]:
        """Yield some layers at a time, with W and F on the edges that this rank keeps: [edge, layer, 2]."""
        model = self.model
        edges = self._edges
        size = max(BATCH * edges.comm.size // edges.comm.allreduce(len(edges.of_cells)), 1)
        batches = [slice(first, first + size) for first in range(0, len(times), size)]
        is_linear = len(batches) > 1 and not self._conductances_vary
        if not (is_linear and (terms := model.integrals.cell_sampler(model.velocity).terms(times))):
            yield from ((layers, edges.collect(self._edge_sums(grid, times[layers], layers))) for layers in batches)
            return
        # F is linear in β = Σ a_k(t) g_k(x), so the cells are visited once for each term, and not for each layer.
        factors, velocities = terms
        diffusion = model.integrals.cell_means(model.diffusion, times)
        parts = edges.collect(self._shares(grid, diffusion, velocities.swapaxes(0, 1), times))
        for layers in batches:
            weights = np.zeros((parts.shape[1], 2, len(factors[layers]), 2))
            weights[0, 0, :, 0] = 1
            weights[:, 1, :, 1] = factors[layers].T
            yield layers, np.tensordot(parts, weights)

    def _masses(self, grid: TimeGrid) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64] | float]:
        """Return the lumped mass at each layer's bottom and at its top, and its rate of change."""
        mass = self.model.integrals.load_vector(self.model.capacity, {}, grid.tops)
        return mass, mass, 0.0

    def _capacity(self, system: EdgeSystem) -> NDArray[np.float64]:
        return system.after

    def _outflow(self, grid: TimeGrid) -> NDArray[np.float64]:
        return outflow(self.model, self.model.velocity, 1, grid.tops)

    @property
    def _conductances_vary(self) -> bool:
        return self.model.variables.varies_in_time(self.model.diffusion)

    def _corners(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.model.domain.own_corners[:, None]

    def _edge_sums(self, grid: TimeGrid, tops: NDArray[np.float64], layers: slice) -> NDArray[np.float64]:
        """Return this rank's shares of W and F for some layers: [edge, layer, 2]."""
        means = self.model.integrals.cell_means
        return self._shares(grid, means(self.model.diffusion, tops), means(self.model.velocity, tops), tops)

    def _shares(self, grid: TimeGrid, diffusion: NDArray, velocity: NDArray, times: NDArray) -> NDArray[np.float64]:
        edges = self._edges
        self._require_finite(grid, diffusion, velocity)  # The kernels may turn a NaN into a number.
        domain = self.model.domain
        if domain.body.power:
            diffusion, velocity = ((each.T * (domain.volumes / domain.sizes)).T for each in (diffusion, velocity))
        cells = self._corners(times), edges.of_cells, edges.count
        return parloops.sum_over_cells(*cells, diffusion, velocity, self._right_angle, edges.comm)

    @property
    def _right_angle(self) -> float:
        """An angle whose cosine is below this counts as a right angle."""
        return 16 * self.model.domain.noise

    def _require_finite(self, grid: TimeGrid, *arrays: NDArray[np.float64]) -> None:
        if parallel.global_any(self.model.domain.comm, [not np.isfinite(each).all() for each in arrays]):
            refuse_non_finite(self.model, grid)

    def _negative(self, lowest: NDArray[np.float64], highest: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Return which edges have a W that is negative by more than the rounding of its cells' shares."""
        size = np.zeros(len(self.nodes.points))
        np.maximum.at(size, self._edges.rows, highest)
        return lowest < -max(self._right_angle, 1e-10) * size[self._edges.rows]
