"""A function on space-time simplices that lie in no layers."""

from __future__ import annotations

from functools import cached_property

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from st_solvers.mesh.domain import Domain
from st_solvers.mesh.field import Field
from st_solvers.mesh.names import Names
from st_solvers.mesh.nodes import Nodes
from st_solvers.mesh.plex import shared_out
from st_solvers.mesh.slicing import Slicer
from st_solvers.mesh.time_grid import TimeGrid


class SpaceTimeField:
    """u on the `nodes` of a domain that has time. It is looked at as a `Field` is: in a spatial domain, at any time."""

    def __init__(self, nodes: Nodes, values: NDArray[np.float64], domain: Domain, grid: TimeGrid) -> None:
        self.nodes = nodes
        self.domain = domain
        self.grid = grid
        self.function = fd.Function(nodes.space, name="u")
        self.function.dat.data_wo[:] = values
        #: The same, as a steady field in one more dimension.
        self.steady = Field(nodes, TimeGrid(np.zeros(1)), values[:, None])
        #: Cuts this rank's own cells.
        self.slicer = Slicer(nodes.domain.corners[: len(nodes.domain.centres)], grid.levels[-1])

    @property
    def initial(self) -> NDArray[np.float64]:
        """This rank's values at the first time."""
        return self.steady.values[self.nodes.points[:, -1] == 0]

    def extremes(self) -> tuple[float, float]:
        """The least and the largest value, of all ranks."""
        return self.steady.extremes()

    def activity(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """This rank's places in space, and how much happens at each: the nodes gather where much does."""
        return self.nodes.points[:, :-1], np.ones(len(self.nodes.points))

    def sample(self, points: ArrayLike, times: ArrayLike) -> NDArray[np.float64]:
        """At points and times that all ranks know: [point, time], and NaN outside the domain."""
        points = np.reshape(points, (-1, self.domain.dimension))
        times = np.ravel(times)
        places = np.column_stack([np.repeat(points, len(times), axis=0), np.tile(times, len(points))])
        return self.at_places(places).reshape(len(points), len(times))

    def at_places(self, places: NDArray[np.float64]) -> NDArray[np.float64]:
        """The same at [place, axis or time]."""
        return self._even.sample(evened(places, self.nodes.domain), 0)[:, 0]

    def at(self, time: float) -> fd.Function:
        """The trace at one time, exactly, on the mesh that the cut through the simplices is."""
        cut = self.slicer(time)
        comm = self.domain.comm
        d = self.domain.dimension
        whole = None
        if parts := comm.gather(cut.corners.reshape(-1, d)):
            points, numbers = np.unique(np.concatenate(parts), axis=0, return_inverse=True)
            whole = numbers.reshape(-1, d + 1), points
        domain = Domain(shared_out(whole, d, len(cut.parents), comm), Names())
        nodes = domain.nodes(self.nodes.degree)
        values = self.function.dat.data_ro_with_halos
        trace = fd.Function(nodes.space, name="u")
        found = np.zeros(nodes.space.dof_dset.total_size)
        if len(cut.parents):
            pieces = KDTree(cut.corners.mean(axis=1)).query(domain.centres)[1]
            corners = (domain.corners[:, :, None] == cut.corners[pieces, None]).all(axis=-1).argmax(axis=-1)
            within = nodes.element.barycentric @ cut.barycentric[pieces[:, None], corners]
            around = values[self.nodes.of_cells[cut.parents[pieces]]]
            found[nodes.of_cells] = np.einsum("pnb,pb->pn", self.nodes.element.values(within[..., 1:]), around)
        trace.dat.data_wo[:] = found[: nodes.space.dof_dset.size]
        return trace

    @cached_property
    def _even(self) -> Field:
        nodes = Domain(even_mesh(self.nodes.domain), Names()).nodes(self.nodes.degree)
        return Field(nodes, self.steady.grid, self.steady.values)


def evened(points: NDArray[np.float64], domain: Domain) -> NDArray[np.float64]:
    """With time, if the domain has it, scaled so that the run is as long as the domain."""
    return points * np.r_[np.ones(domain.spatial), [domain.length / domain.high[-1]] if domain.has_time else []]


def even_mesh(domain: Domain) -> fd.MeshGeometry:
    """The mesh in those units. Firedrake looks for a point in cubes, and is slow where cells are far from that."""
    if not domain.has_time:
        return domain.mesh
    coordinates = domain.mesh.coordinates.copy(deepcopy=True)
    coordinates.dat.data[:] = evened(coordinates.dat.data_ro, domain)
    return fd.Mesh(coordinates)
