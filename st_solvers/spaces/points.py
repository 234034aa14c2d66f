"""Points of the spatial domain that all ranks know: probes, point sources, and the pixels of a picture."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import firedrake as fd
import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from st_solvers.mesh.domain import Domain
from st_solvers.mesh.geometry import box_in_words
from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.parallel import global_max, global_min
from st_solvers.spaces.nodes import Nodes

#: A function of some times and of some own nodes, that gives its values there: [node, time].
Values = Callable[[ArrayLike, NDArray], NDArray[np.float64]]

#: A point that is outside a cell by this share of its size is in it: coordinates are typed to few digits.
TOLERANCE = 1e-5

#: The search for points covers a long cell with at most so many cubes.
MOST_CUBES = 32


class Points:
    """Points that are located in a mesh. Each belongs to the rank with the nearest cell.

    This works on the spatial mesh. The constructor is collective.

    Parameters
    ----------
    domain : Domain
        The mesh.
    points : array_like
        The coordinates, which are the same on all ranks: [point, axis].
    time : float
        The time at which to locate them in a moving mesh. The points do not move with it.

    Attributes
    ----------
    found : numpy.ndarray of bool
        Which points are in the mesh, on any rank.
    """

    def __init__(self, domain: Domain, points: ArrayLike, time: float = 0.0) -> None:
        self._domain = domain
        self._time = time
        mesh = domain.mesh
        comm = domain.comm
        domain.move_to(time)
        self.coordinates = np.asarray(points, dtype=float).reshape(-1, domain.dimension)
        cells, reference, distance = _locate(mesh, self.coordinates, max(TOLERANCE, 100 * domain.noise))
        nearest = np.where(cells >= 0, distance, np.inf)
        comm.Allreduce(MPI.IN_PLACE, nearest, MPI.MIN)
        owner = np.where((cells >= 0) & (distance == nearest), comm.rank, comm.size)
        comm.Allreduce(MPI.IN_PLACE, owner, MPI.MIN)

        self.found: NDArray[np.bool_] = owner < comm.size
        #: The indices of this rank's points.
        self.mine = np.flatnonzero(owner == comm.rank)
        self._cells = cells[self.mine]
        weights = np.column_stack([1 - reference[self.mine].sum(axis=1), reference[self.mine]]).clip(min=0)
        self._reference = (weights / weights.sum(axis=1, keepdims=True))[:, 1:]

    def around(self, nodes: Nodes) -> tuple[NDArray, NDArray[np.float64]]:
        """Return the nodes of the cells of this rank's points, and the basis functions there, both as [point, node].

        Parameters
        ----------
        nodes : Nodes
            The nodes of one degree on the same domain.
        """
        return nodes.of_cells[self._cells], nodes.element.values(self._reference)

    def require_found(self, key: str | Sequence[str], needed: NDArray[np.bool_] | bool = True) -> Points:
        """Refuse the first point that is outside the mesh, or else return this object. This is collective.

        Parameters
        ----------
        key : str or sequence of str
            The key for the error message, with ``{}`` in place of the point's index.
        needed : numpy.ndarray of bool or bool
            Which points must be inside. By default all must.
        """
        for index in np.flatnonzero(~self.found & needed):
            domain = self._domain
            when = ""
            extent = self._domain.extent
            if domain.motion:
                columns = domain.motion.vertices(self._time)[:, 0].T
                when = f" at {domain.clock.words(self._time)}"
                extent = box_in_words(
                    *(np.array([end(domain.comm, each) for each in columns]) for end in (global_min, global_max))
                )
            hint = f"move it in. The mesh lies within {extent}, and its facets are straight"
            raise InputError(
                f"{self.coordinates[index].tolist()} is outside the mesh{when}: {hint}",
                key.format(index) if isinstance(key, str) else key[int(index)],
            )
        return self

    def sample(self, nodes: Nodes, values: Values, times: ArrayLike) -> NDArray[np.float64]:
        """Return a function's values [point, time] on every rank, with NaN outside the domain. This is collective.

        Parameters
        ----------
        nodes : Nodes
            The nodes of one degree on the same domain.
        values : callable
            A function of some times and some own nodes, which returns the values there: [node, time].
        times : array_like
            The times, which are the same on all ranks.
        """
        if self._domain.motion and len(self.found):
            located = ((Points(self._domain, self.coordinates, time), time) for time in np.ravel(times))
            return np.hstack([points._sample(nodes, values, time) for points, time in located])
        return self._sample(nodes, values, times)

    def _sample(self, nodes: Nodes, values: Values, times: ArrayLike) -> NDArray[np.float64]:
        samples = np.zeros((len(self.found), np.size(times)))
        if len(samples):
            around, weights = self.around(nodes)
            nodal = nodes.fetch(partial(values, times), nodes.space.dof_dset.lgmap.indices[around])
            samples[self.mine] = np.einsum("pn,pnt->pt", weights, nodal)
            self._domain.comm.Allreduce(MPI.IN_PLACE, samples)
            samples[~self.found] = np.nan
        return samples


def _locate(mesh: fd.MeshGeometry, points: NDArray, tolerance: float) -> tuple[NDArray, NDArray, NDArray]:
    """Return the own cell of each point or −1, its reference coordinates, and how far those lie outside the cell.

    Firedrake's search takes a tenth of a second to set up for each mesh, which is half the time of a small solve.
    """
    cells = np.full(len(points), -1)
    reference = np.zeros(points.shape)
    distance = np.full(len(points), np.inf)
    if not len(points):
        return cells, reference, distance
    vertices = mesh.coordinates.dat.data_ro_with_halos.reshape(-1, points.shape[1])
    corners = vertices[mesh.coordinates.cell_node_map().values]
    centres = corners.mean(axis=1)
    radii = (1 + 4 * tolerance) * np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    tree = KDTree(points)
    near = np.flatnonzero(tree.query(centres, distance_upper_bound=radii.max(initial=1e-300))[0] <= radii)
    if not len(near):
        return cells, reference, distance

    covered, middles, reaches = _cubes(corners[near], 8 * tolerance)
    within = tree.query_ball_point(middles, reaches, p=np.inf)
    cell = np.repeat(near[covered], list(map(len, within)))
    point = np.concatenate(within).astype(int)
    edges = (corners[cell, 1:] - corners[cell, :1]).swapaxes(1, 2)
    places = np.linalg.solve(edges, (points[point] - corners[cell, 0])[..., None])[..., 0]
    outside = np.maximum(-places, 0).sum(axis=1) + np.maximum(places.sum(axis=1) - 1, 0)
    order = np.lexsort((outside, point))
    best = order[np.unique(point[order], return_index=True)[1]]
    best = best[outside[best] <= tolerance]
    cells[point[best]] = cell[best]
    reference[point[best]] = places[best]
    distance[point[best]] = outside[best]
    return cells, reference, distance


def _cubes(corners: NDArray, slack: float) -> tuple[NDArray, NDArray, NDArray]:
    """Cover each cell with cubes, and return their cells, their centres and half their sides.

    A long cell gets a row of small cubes, since a large one would hold many points that are far from the cell.
    """
    low, extents = corners.min(axis=1), np.ptp(corners, axis=1)
    second, longest = np.sort(extents, axis=1)[:, [-min(2, extents.shape[1]), -1]].T
    counts = np.minimum(longest / second, MOST_CUBES).astype(int)
    cells = np.repeat(np.arange(len(corners)), counts)
    shares = np.full((len(cells), extents.shape[1]), 0.5)
    along = np.arange(len(cells)) - (counts.cumsum() - counts)[cells]
    shares[np.arange(len(cells)), extents.argmax(axis=1)[cells]] = (along + 0.5) / counts[cells]
    return cells, low[cells] + shares * extents[cells], (longest * (0.5 / counts + slack))[cells]
