"""The cells of a simplicial mesh as arrays: their corners, centres and sizes."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import combinations

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh.body import Body
from st_solvers.mesh.names import Groups, Names
from st_solvers.runtime import parallel


def box_in_words(low: NDArray[np.float64], high: NDArray[np.float64]) -> str:
    """Return a box as the text "[a, b] × …".

    Parameters
    ----------
    low, high : numpy.ndarray
        The least and the largest coordinate along each axis.
    """
    return " × ".join(f"[{least:.9g}, {most:.9g}]" for least, most in zip(low, high, strict=True))


def signed_volumes(corners: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the volumes of simplices, which are negative where the corners run clockwise.

    Parameters
    ----------
    corners : numpy.ndarray
        The coordinates of the corners: […, corner, axis].
    """
    edges = corners[..., 1:, :] - corners[..., :1, :]
    dimension = edges.shape[-1]
    if dimension == 2:  # This is several times quicker than LAPACK.
        return (edges[..., 0, 0] * edges[..., 1, 1] - edges[..., 0, 1] * edges[..., 1, 0]) / 2
    return edges[..., 0, 0] if dimension == 1 else np.linalg.det(edges) / math.factorial(dimension)


class Geometry:
    """A Firedrake mesh with its groups, as it is at the start of the run. The constructor is collective.

    Parameters
    ----------
    mesh : firedrake.MeshGeometry
        A mesh of straight simplices.
    names : Names
        What the mesh's file says of its groups.
    has_time : bool
        Whether the last axis of the mesh is time.
    body : Body, optional
        The body that the mesh stands for; by default the mesh itself.

    Attributes
    ----------
    boundaries, regions : Groups
        The numbered groups of facets, and of cells.
    low, high : numpy.ndarray
        The corners of the bounding box of the whole mesh.
    """

    def __init__(
        self, mesh: fd.MeshGeometry, names: Names, *, has_time: bool = False, body: Body | None = None
    ) -> None:
        self.mesh = mesh
        self.body = body or Body()
        #: Whether the coordinates are discontinuous, as they are across joined sides.
        self.is_periodic: bool = mesh.coordinates.function_space().finat_element.is_dg()
        self.names = names
        self.comm = mesh.comm
        self.dimension: int = mesh.geometric_dimension
        self.has_time = has_time
        #: The number of axes that are not time.
        self.spatial = self.dimension - has_time
        self.boundaries = Groups(mesh, names, "boundary")
        self.regions = Groups(mesh, names, "region")
        points = mesh.coordinates.dat.data_ro_with_halos.reshape(-1, self.dimension)
        #: The corners of this rank's cells, its own before the ghosts: [cell, corner, axis].
        self.corners: NDArray[np.float64] = points[mesh.coordinates.cell_node_map().values_with_halo]
        self.low = np.array([parallel.global_min(self.comm, column) for column in points.T])
        self.high = np.array([parallel.global_max(self.comm, column) for column in points.T])

    @property
    def length(self) -> float:
        """The longest side of the bounding box, in space."""
        return float((self.high - self.low)[: self.spatial].max())

    @property
    def extent(self) -> str:
        """The bounding box, in words."""
        return box_in_words(self.low, self.high)

    @property
    def own_corners(self) -> NDArray[np.float64]:
        """The corners of the cells that this rank owns: [cell, corner, axis]."""
        return self.corners[: self.mesh.cell_set.size]

    @cached_property
    def centres(self) -> NDArray[np.float64]:
        """The centroids of this rank's own cells."""
        return self.own_corners.mean(axis=1)

    @cached_property
    def sizes(self) -> NDArray[np.float64]:
        """The plain lengths, areas or volumes of this rank's own cells."""
        return abs(signed_volumes(self.own_corners))

    @cached_property
    def lumps(self) -> NDArray[np.float64]:
        """The volume of the body that each own cell gives to each of its corners: [cell, corner]."""
        return self.body.lumps(self.own_corners, self.sizes)

    @cached_property
    def volumes(self) -> NDArray[np.float64]:
        """The volume of the body that each own cell stands for."""
        return self.lumps.sum(axis=1) if self.body.power else self.sizes

    @property
    def widths(self) -> NDArray[np.float64]:
        """The size h of each own cell, which is the side of the cube that it would be cut from."""
        return (math.factorial(self.dimension) * self.sizes) ** (1 / self.dimension)

    @cached_property
    def slopes(self) -> NDArray[np.float64]:
        """The gradients of each own cell's barycentric coordinates: [cell, corner, axis]."""
        slopes = np.linalg.inv(self.own_corners[:, 1:] - self.own_corners[:, :1]).swapaxes(1, 2)
        return np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)

    @cached_property
    def noise(self) -> float:
        """How far rounding of the coordinates may move a vertex, relative to the shortest edge."""
        pairs = combinations(self.corners.swapaxes(0, 1), 2)
        sides = (end - start for start, end in pairs)
        edges = [np.einsum("ca,ca->c", side, side).min(initial=np.inf) ** 0.5 for side in sides]
        reach = np.abs([self.low, self.high]).max()
        return float(np.finfo(float).eps * reach / parallel.global_min(self.comm, edges))

    def numbered_vertices(self) -> tuple[NDArray, NDArray[np.float64]]:
        """Return the global numbers of the corners of all this rank's cells, and its own vertices' coordinates."""
        space = fd.FunctionSpace(self.mesh, "CG", 1)
        cells = space.cell_node_map().values_with_halo
        points = np.empty((space.dof_dset.total_size, self.dimension))
        points[cells] = self.corners
        return space.dof_dset.lgmap.indices[cells], points[: space.dof_dset.size]

    def in_groups(self, numbers: list[int]) -> NDArray[np.bool_]:
        """Return which of this rank's own cells are in some regions of the mesh.

        Parameters
        ----------
        numbers : list of int
            The numbers of the regions.
        """
        return np.isin(self.mesh.cell_closure[: len(self.centres), -1], self.regions.points(numbers))
