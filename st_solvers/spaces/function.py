"""A function of space and time, by its nodal values. It needs no space-time mesh."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike, NDArray

from st_solvers.runtime import parallel
from st_solvers.spaces.points import Points
from st_solvers.spaces.space import SpaceTimeSpace


class SpaceTimeFunction:
    """A function of a space-time space.

    Parameters
    ----------
    space : SpaceTimeSpace
        The space.
    values : numpy.ndarray
        This rank's values, [own spatial node, time]. They are not copied.
    """

    def __init__(self, space: SpaceTimeSpace, values: NDArray[np.float64]) -> None:
        self.space = space
        self.values = values
        self.nodes = space.nodes
        self.domain = space.domain
        self.grid = space.grid

    @property
    def initial(self) -> NDArray[np.float64]:
        """This rank's values at the first time."""
        return self.values[:, 0]

    @property
    def at_levels(self) -> NDArray[np.float64]:
        """This rank's values at the time levels: [own spatial node, level]."""
        return self.values[:, :: self.grid.degree]

    def extremes(self) -> tuple[float, float]:
        """Return the least and the largest value on all ranks of the mesh."""
        comm = self.domain.comm
        return parallel.global_min(comm, self.values), parallel.global_max(comm, self.values)

    def sample(self, points: ArrayLike | Points, times: ArrayLike) -> NDArray[np.float64]:
        """Return the values [point, time] on every rank, with NaN outside the domain. This is collective.

        Parameters
        ----------
        points : array_like or Points
            The points in space [point, axis], which are the same on all ranks. They may be located already.
        times : array_like
            The times, which are the same on all ranks.
        """
        located = points if isinstance(points, Points) else Points(self.domain, points)
        return located.sample(self.nodes, self.between, times)

    def activity(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return this rank's places in space, and a weight for how much happens at each."""
        change = self.values[:, 0] - self.extremes()[0] if self.grid.steady else np.ptp(self.values, axis=1)
        return self.nodes.points, self.nodes.on_cells(slice(None)) * change

    def between(self, times: ArrayLike, rows: NDArray | slice = slice(None)) -> NDArray[np.float64]:
        """Return the values at this rank's nodes, interpolated in time: [node, time].

        Parameters
        ----------
        times : array_like
            The times, which need not be those of nodes.
        rows : numpy.ndarray or slice, optional
            The nodes that are wanted, among this rank's own. By default these are all.
        """
        values = self.values[rows]
        places, weights = self.grid.stencil(times)
        result = np.zeros((len(values), len(places)), order="F")
        for place, weight in zip(places.T, weights.T, strict=True):
            if weight.any():
                result += weight * values[:, place]
        return result

    def at(self, time: float, out: fd.Function | None = None) -> fd.Function:
        """Return the trace at one time on the domain's own mesh, which is moved to where it is then.

        Parameters
        ----------
        time : float
            The time. All ranks must call this with the same one.
        out : firedrake.Function, optional
            A function on the spatial nodes to overwrite and return. By default a new one is made.
        """
        self.domain.move_to(time)
        out = fd.Function(self.nodes.space, name="u") if out is None else out
        out.dat.data_wo[:] = self.between(time)[:, 0]
        return out

    def snapshot(self, time: float) -> fd.Function:
        """Return the trace at one time, on a mesh that nothing moves afterwards.

        Parameters
        ----------
        time : float
            The time. All ranks must call this with the same one.
        """
        u = self.at(time)
        mesh = self.space.mesh.at(time)
        if mesh is self.domain.mesh:
            return u
        return fd.Function(fd.FunctionSpace(mesh, u.ufl_element()), val=u.dat, name="u")

    def to_firedrake(self) -> fd.Function:
        """Return the function on the space-time cells of the scheme."""
        return self.space.to_firedrake(self.values)

    def extruded(self) -> fd.Function:
        """Return the function with the same nodal values on the extruded mesh."""
        return self.space.layout.function(self.values)
