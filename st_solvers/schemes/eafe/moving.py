"""EAFE of degree 1 on a moving mesh."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh import TimeGrid
from st_solvers.model import Model
from st_solvers.schemes.eafe.edge_system import EdgeSystem
from st_solvers.schemes.eafe.lowest_order import EAFE
from st_solvers.schemes.eafe.outflow import outflow
from st_solvers.spaces import quadrature


class MovingEAFE(EAFE):
    """EAFE on a moving mesh, where each level has its own mass, and the mesh's flux −c w crosses the edges.

    That flux is integrated over the layer, on the cells as they then are. So it brings each vertex just the mass that
    the vertex gains, and a constant u stays constant, which is the geometric conservation law.

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        assert model.domain.motion
        self._motion = model.domain.motion

    def mesh_flux_rule(self, top: Any, step: Any) -> Iterator[tuple[Any, float]]:
        """Yield the times and the weights of a rule for the mean over one layer, or over an array of layers.

        For a constant c it is the midpoint rule.
        """
        degree = self.model.domain.dimension * self._motion.grid.degree - 1 + self.model.capacity_degree
        for (fraction,), weight in zip(*quadrature.gauss(1, degree), strict=True):
            yield top - (1 - fraction) * step, float(weight)

    def _masses(self, grid: TimeGrid) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
        """Return the mass at each layer's bottom and at its top, and its rate of change.

        The mass is integrated exactly: where c varies, the vertex rule would break the conservation law.
        """
        model = self.model
        rule = quadrature.gauss(model.domain.dimension, 1 + model.capacity_degree)
        at_levels = model.integrals.weighted(model.capacity, rule, 1, grid.levels)
        before = at_levels[:, :-1]
        after = at_levels[:, 1:]
        if not np.allclose(np.diff(grid.levels), grid.steps, atol=0):  # The layers of a thinned grid do not touch.
            before = model.integrals.weighted(model.capacity, rule, 1, grid.levels[1:] - grid.steps)
        return before, after, (after - before) / grid.steps

    def _capacity(self, system: EdgeSystem) -> NDArray[np.float64]:
        return np.hstack([system.before[:, :1], system.after])

    def _outflow(self, grid: TimeGrid) -> NDArray[np.float64]:
        """Return the outflow, less what the open boundaries take in as they sweep over it."""
        rule = self.mesh_flux_rule(grid.levels[1:], grid.steps)
        swept = np.sum([weight * outflow(self.model, self.model.mesh_flux, 1, times) for times, weight in rule], axis=0)
        return super()._outflow(grid) - swept

    @property
    def _conductances_vary(self) -> bool:
        return True

    def _corners(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        return self._motion.corners(times)

    def _edge_sums(self, grid: TimeGrid, tops: NDArray[np.float64], layers: slice) -> NDArray[np.float64]:
        model = self.model
        means = model.integrals.cell_means
        diffusion = means(model.diffusion, tops)
        sums = self._shares(grid, diffusion, means(model.velocity, tops), tops)
        for times, weight in self.mesh_flux_rule(grid.levels[1:][layers], grid.steps[layers]):
            sums[..., 1] -= weight * self._shares(grid, diffusion, means(model.mesh_flux, times), times)[..., 1]
        return sums
