"""A moving domain. Its vertices follow the user's formulas, and its cells stay straight."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from st_solvers.mesh.geometry import Geometry
from st_solvers.mesh.time_grid import TimeGrid
from st_solvers.problem import Expression


class Motion:
    """The paths of a mesh's vertices.

    Within a layer, a vertex's path is the polynomial that meets the formulas at the grid's nodes in time. The domain's
    arrays stay those of t = 0. Its Firedrake mesh is wherever `move_to` has last put it.

    Parameters
    ----------
    domain : Geometry
        The mesh at t = 0.
    formulas : sequence of Expression
        For each axis, the coordinate of a point in terms of its place at t = 0 and of the time.
    grid : TimeGrid
        The levels of the whole run, and the degree of the paths.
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
        """Return where the formulas put some points, as […, axis].

        Parameters
        ----------
        points : numpy.ndarray
            The points at t = 0: […, axis].
        times : array_like
            The times, which are broadcast against the points.
        """
        return np.stack([formula(points, times) for formula in self.formulas], axis=-1)

    def vertices(self, times: ArrayLike, chosen: NDArray | slice = slice(None)) -> NDArray[np.float64]:
        """Return where this rank's vertices are on their paths, as [vertex, time, axis].

        Parameters
        ----------
        times : array_like
            The times.
        chosen : numpy.ndarray or slice, optional
            The vertices that are wanted. By default these are all, ghosts included.
        """
        return self.start[chosen, None] + self._combined(self.start[chosen], *self.grid.stencil(times))

    def velocities(self, time: float) -> NDArray[np.float64]:
        """Return the velocities of this rank's own vertices, as [vertex, axis].

        Parameters
        ----------
        time : float
            The time. At a level, the velocity is that of the layer below.
        """
        line = self.grid
        layer = int(np.clip(np.searchsorted(line.levels, time) - 1, 0, len(line.steps) - 1))
        weights = line.in_time.gradients([[(time - line.levels[layer]) / line.steps[layer]]])[0] / line.steps[layer]
        places = line.degree * layer + np.arange(line.degree + 1)
        return self._combined(self.start[: self._own], places[None], weights)[:, 0]

    def corners(self, times: ArrayLike) -> NDArray[np.float64]:
        """Return the corners of this rank's own cells, as [cell, time, corner, axis].

        Parameters
        ----------
        times : array_like
            The times.
        """
        return self.cells_on(self.vertices(times))

    def cells_on(self, vertices: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the corners of this rank's own cells for given vertices, as [cell, time, corner, axis].

        Parameters
        ----------
        vertices : numpy.ndarray
            The places of all this rank's vertices, ghosts included: [vertex, time, axis].
        """
        return vertices[self._cells[: self._own_cells]].swapaxes(1, 2)

    def displacements(self, vertices: NDArray, times: ArrayLike) -> NDArray[np.float64]:
        """Return how far some of this rank's vertices have moved since the start: [vertex, time, axis].

        Parameters
        ----------
        vertices : numpy.ndarray of int
            The local numbers of the vertices.
        times : array_like
            The times.
        """
        return self._combined(self.start[vertices], *self.grid.stencil(times))

    def move_to(self, time: float) -> None:
        """Put the Firedrake mesh where the domain is at a time. This is collective.

        Parameters
        ----------
        time : float
            The time, which must be the same on all ranks.
        """
        if time != self._time:
            values = self._mesh.coordinates.dat.data_wo
            values[:] = self.vertices(time, slice(self._own)).reshape(values.shape)
            self._time = time

    def _combined(self, points: NDArray, places: NDArray, weights: NDArray) -> NDArray[np.float64]:
        """Return the weighted sums of the points' displacements at the grid's nodes `places` [time, node]."""
        needed, which = np.unique(places, return_inverse=True)
        shifts = self.exactly(points[:, None], self.grid.times[needed]) - points[:, None]
        shifts[:, needed == 0] = 0
        columns = zip(which.reshape(places.shape).T, weights.T, strict=True)
        return np.sum([weight[:, None] * shifts[:, place] for place, weight in columns], axis=0)
