"""A moving domain. Its vertices follow the user's formulas, and its cells stay straight."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from st_solvers.mesh.geometry import Geometry
from st_solvers.mesh.time_grid import TimeGrid
from st_solvers.problem import Expression


class Motion:
    """Within a layer, a vertex's path is the polynomial that meets the `formulas` at the timeline's nodes.

    The domain's arrays stay those of t = 0. Its Firedrake mesh is wherever `move_to` has last put it.
    """

    def __init__(self, domain: Geometry, formulas: Sequence[Expression], grid: TimeGrid) -> None:
        self._mesh = domain.mesh
        self.formulas = formulas
        self.grid = grid
        coordinates = domain.mesh.coordinates
        #: Where this rank's vertices start, its own before the ghosts.
        self.start: NDArray[np.float64] = coordinates.dat.data_ro_with_halos.reshape(-1, domain.dimension).copy()
        self._own = coordinates.dof_dset.size
        self._cells = coordinates.cell_node_map().values_with_halo
        self._own_cells = domain.mesh.cell_set.size
        self._time = 0.0
        #: The box that the domain stays in; `folding.set_moving` finds it.
        self.low = domain.low
        self.high = domain.high

    def exactly(self, points: NDArray[np.float64], times: ArrayLike) -> NDArray[np.float64]:
        """The formulas at points […, axis], broadcast against the times: […, axis]."""
        return np.stack([formula(points, times) for formula in self.formulas], axis=-1)

    def vertices(self, times: ArrayLike, chosen: NDArray | slice = slice(None)) -> NDArray[np.float64]:
        """Where all or some of this rank's vertices are: [vertex, time, axis]."""
        return self.start[chosen, None] + self._combined(self.start[chosen], *self.grid.stencil(times))

    def velocities(self, time: float) -> NDArray[np.float64]:
        """[own vertex, axis]; at a level, in the layer below."""
        line = self.grid
        layer = int(np.clip(np.searchsorted(line.levels, time) - 1, 0, len(line.steps) - 1))
        weights = line.in_time.gradients([[(time - line.levels[layer]) / line.steps[layer]]])[0] / line.steps[layer]
        places = line.degree * layer + np.arange(line.degree + 1)
        return self._combined(self.start[: self._own], places[None], weights)[:, 0]

    def corners(self, times: ArrayLike) -> NDArray[np.float64]:
        """Those of this rank's own cells: [cell, time, corner, axis]."""
        return self.cells_on(self.vertices(times))

    def cells_on(self, vertices: NDArray[np.float64]) -> NDArray[np.float64]:
        """The same, with the vertices at these places [vertex, time, axis]."""
        return vertices[self._cells[: self._own_cells]].swapaxes(1, 2)

    def displacements(self, vertices: NDArray, times: ArrayLike) -> NDArray[np.float64]:
        """Return how far some of this rank's vertices have moved since the start: [vertex, time, axis]."""
        return self._combined(self.start[vertices], *self.grid.stencil(times))

    def move_to(self, time: float) -> None:
        """Put the Firedrake mesh where the domain is at a time. This is collective."""
        if time != self._time:
            values = self._mesh.coordinates.dat.data_wo
            values[:] = self.vertices(time, slice(self._own)).reshape(values.shape)
            self._time = time

    def _combined(self, points: NDArray, places: NDArray, weights: NDArray) -> NDArray[np.float64]:
        """The points' displacements at the timeline's nodes `places` [time, node], weighted and added up."""
        needed, which = np.unique(places, return_inverse=True)
        shifts = self.exactly(points[:, None], self.grid.times[needed]) - points[:, None]
        shifts[:, needed == 0] = 0
        columns = zip(which.reshape(places.shape).T, weights.T, strict=True)
        return np.sum([weight[:, None] * shifts[:, place] for place, weight in columns], axis=0)
