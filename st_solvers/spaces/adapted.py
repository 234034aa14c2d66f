"""A function on space-time simplices that lie in no layers."""

from __future__ import annotations

from functools import cached_property
from typing import NoReturn

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from st_solvers.mesh import Domain, Names, SingleLevelMesh, TimeGrid
from st_solvers.mesh.assembly import mesh_of
from st_solvers.mesh.part import Part
from st_solvers.mesh.slicing import Slicer
from st_solvers.runtime import neighbours
from st_solvers.runtime.exceptions import InputError
from st_solvers.spaces.function import SpaceTimeFunction
from st_solvers.spaces.nodes import nodes_of
from st_solvers.spaces.space import SpaceTimeSpace


class AdaptedSpace(SpaceTimeSpace):
    """Continuous polynomials on a domain that has time as an axis, so that its nodes form a single level.

    Parameters
    ----------
    domain : Domain
        The adapted mesh of space-time simplices.
    degree : int
        The total degree in space and time.
    reported : SpaceTimeSpace
        The space that has the spatial domain, and the times at which the results are given.
    """

    def __init__(self, domain: Domain, degree: int, reported: SpaceTimeSpace) -> None:
        super().__init__(SingleLevelMesh(domain, TimeGrid(np.zeros(1), degree)), degree)
        self._reported = reported

    @property
    def reported(self) -> SpaceTimeSpace:
        """The space whose domain and levels the results are given on."""
        return self._reported


class AdaptedFunction:
    """A function of an `AdaptedSpace`, with the interface of a `SpaceTimeFunction` on the spatial domain.

    Parameters
    ----------
    u : SpaceTimeFunction
        The function, whose space is an `AdaptedSpace`.
    """

    def __init__(self, u: SpaceTimeFunction) -> None:
        #: The function as one level in one more dimension.
        self.steady = u
        self.nodes = u.nodes
        self.domain = u.space.reported.domain
        self.grid = u.space.reported.grid
        self.function = u.to_firedrake()
        #: The slicer of this rank's own cells.
        self.slicer = Slicer(u.domain.own_corners, self.grid.levels[-1])

    @property
    def initial(self) -> NDArray[np.float64]:
        """This rank's values at the first time."""
        return self.steady.values[self.nodes.points[:, -1] == 0]

    def extremes(self) -> tuple[float, float]:
        """Return the least and the largest value on all ranks of the mesh."""
        return self.steady.extremes()

    def activity(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the places in space of this rank's nodes, and equal weights: nodes gather where much happens."""
        return self.nodes.points[:, :-1], np.ones(len(self.nodes.points))

    def sample(self, points: ArrayLike, times: ArrayLike) -> NDArray[np.float64]:
        """Return the values [point, time] on every rank, with NaN outside the domain. This is collective.

        Parameters
        ----------
        points : array_like
            The points in space, which are the same on all ranks: [point, axis].
        times : array_like
            The times, which are the same on all ranks.
        """
        points = np.reshape(points, (-1, self.domain.dimension))
        times = np.ravel(times)
        places = np.column_stack([np.repeat(points, len(times), axis=0), np.tile(times, len(points))])
        return self.at_places(places).reshape(len(points), len(times))

    def at_places(self, places: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the value at each place on every rank, with NaN outside the domain. This is collective.

        Parameters
        ----------
        places : numpy.ndarray
            The points in space and time, which are the same on all ranks: [place, axis], with time last.
        """
        return self._even.sample(evened(places, self.nodes.domain), 0)[:, 0]

    def at(self, time: float) -> fd.Function:
        """Return the exact trace at one time, on a new mesh that is the cut through the simplices.

        Parameters
        ----------
        time : float
            The time. All ranks must call this with the same one.
        """
        cut = self.slicer(time)
        comm = self.domain.comm
        d = self.domain.dimension
        cells = neighbours.sorted_numbers(comm, cut.corners.reshape(-1, d)).reshape(-1, d + 1)
        domain = Domain(mesh_of(Part(cells, cut.corners), comm, has_overlap=False), Names())
        nodes = nodes_of(domain, self.nodes.degree)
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

    def snapshot(self, time: float) -> fd.Function:
        """Return the trace at one time, which has a mesh of its own.

        Parameters
        ----------
        time : float
            The time. All ranks must call this with the same one.
        """
        return self.at(time)

    def to_firedrake(self) -> fd.Function:
        """Return the function on the adapted mesh."""
        return self.function

    def extruded(self) -> NoReturn:
        """Refuse, since there is no extruded mesh."""
        raise InputError("an adapted mesh has no layers: use `solution` or `at`")

    @cached_property
    def _even(self) -> SpaceTimeFunction:
        mesh = SingleLevelMesh(Domain(even_mesh(self.nodes.domain), Names()), self.steady.grid)
        return SpaceTimeFunction(SpaceTimeSpace(mesh, self.nodes.degree), self.steady.values)


def evened(points: NDArray[np.float64], domain: Domain) -> NDArray[np.float64]:
    """Return points with their time scaled so that the run is as long as the domain's longest side.

    Parameters
    ----------
    points : numpy.ndarray
        The points: […, axis].
    domain : Domain
        The domain. If it has no time axis, nothing is scaled.
    """
    return points * np.r_[np.ones(domain.spatial), [domain.length / domain.high[-1]] if domain.has_time else []]


def even_mesh(domain: Domain) -> fd.MeshGeometry:
    """Return a domain's mesh with its time scaled as `evened` does.

    Firedrake looks for a point in cubes, and is slow where the cells are far from that shape.

    Parameters
    ----------
    domain : Domain
        The domain. If it has no time axis, nothing is scaled.
    """
    if not domain.has_time:
        return domain.mesh
    coordinates = domain.mesh.coordinates.copy(deepcopy=True)
    coordinates.dat.data[:] = evened(coordinates.dat.data_ro, domain)
    return fd.Mesh(coordinates)
