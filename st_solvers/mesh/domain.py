"""The spatial mesh, and what the schemes need to know of its geometry."""

from __future__ import annotations

from functools import cached_property

import firedrake as fd
import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from .. import parallel
from ..exceptions import InputError
from ..problem import Box, Problem
from .facets import Facets, exterior_facets


class Domain:
    """A problem's spatial mesh, with a boundary condition assigned to each outer facet."""

    def __init__(self, problem: Problem, comm: MPI.Comm) -> None:
        self.mesh = _box(problem, comm) if isinstance(problem.mesh, Box) else _checked(problem.mesh)
        self.comm = self.mesh.comm
        self.dimension: int = problem.dimension
        self.space = fd.FunctionSpace(self.mesh, "CG", 1)

        coordinates = self.mesh.coordinates
        points = coordinates.dat.data_ro_with_halos.reshape(-1, self.dimension)
        #: The corners of this rank's cells, its own before the ghosts: [cell, corner, axis].
        self.corners: NDArray[np.float64] = points[coordinates.cell_node_map().values_with_halo]
        self.low = np.array([parallel.smallest(self.comm, column) for column in points.T])
        self.high = np.array([parallel.largest(self.comm, column) for column in points.T])
        self.facets: Facets = exterior_facets(problem, self.mesh, self.corners, (self.low, self.high))

    @property
    def length(self) -> float:
        """The longest side of the bounding box."""
        return float((self.high - self.low).max())

    @cached_property
    def centres(self) -> NDArray[np.float64]:
        """The centroids of this rank's own cells."""
        return self.corners[: self.mesh.cell_set.size].mean(axis=1)

    @cached_property
    def points(self) -> NDArray[np.float64]:
        """The coordinates of this rank's own nodes."""
        points = np.empty((self.space.dof_dset.total_size, self.dimension))
        points[self.space.cell_node_map().values_with_halo] = self.corners
        return points[: self.space.dof_dset.size]

    @cached_property
    def noise(self) -> float:
        """How far rounding of the coordinates may move a vertex, relative to the shortest edge."""
        first, second = np.triu_indices(self.dimension + 1, 1)
        edges = np.linalg.norm(self.corners[:, first] - self.corners[:, second], axis=-1)
        reach = np.abs([self.low, self.high]).max()
        return float(np.finfo(float).eps * reach / parallel.smallest(self.comm, edges))

    def nodes_of(self, facets: NDArray[np.bool_]) -> NDArray[np.intp]:
        """This rank's own nodes that lie on the chosen facets, whichever rank holds those."""
        closures = self.space.finat_element.entity_closure_dofs()[self.dimension - 1]
        on_facet = np.array([closures[facet] for facet in sorted(closures)])[self.facets.local[facets]]
        nodes = self.space.cell_node_map().values_with_halo[self.facets.cells[facets, None], on_facet].ravel()
        marks = self.space.dof_dset.layout_vec.duplicate()
        marks.setValues(self.space.dof_dset.lgmap.indices[nodes], np.ones(len(nodes)))
        marks.assemble()
        return np.flatnonzero(marks.array_r)


def _box(problem: Problem, comm: MPI.Comm) -> fd.MeshGeometry:
    box = problem.mesh
    low, high = np.array([[problem.number(bound) for bound in interval] for interval in box.box]).T
    cells = box.counts
    if len(cells) == 2:
        mesh = fd.UnitSquareMesh(*cells, diagonal="right", comm=comm)
    else:
        mesh = (fd.UnitIntervalMesh if len(cells) == 1 else fd.UnitCubeMesh)(*cells, comm=comm)
    # From whole grid indices, so that x = 0.3 is the number that the user means by it.
    points = mesh.coordinates.dat.data_with_halos.reshape(-1, len(cells))
    index = np.rint(points * cells)
    points[:] = np.where(index == cells, high, low + (high - low) * index / cells)
    return mesh


def _checked(mesh: fd.MeshGeometry) -> fd.MeshGeometry:
    if mesh.extruded:
        raise InputError("it is extruded: give the mesh of the spatial domain, which is extruded for you", "mesh")
    if not mesh.ufl_cell().is_simplex:
        raise InputError(f"its cells are of type {mesh.ufl_cell()}: use intervals, triangles or tetrahedra", "mesh")
    if mesh.geometric_dimension != mesh.topological_dimension:
        raise InputError("it is a surface or a curve in a larger space: give it one coordinate a dimension", "mesh")
    if mesh.coordinates.ufl_element().embedded_superdegree != 1:
        raise InputError("its cells are curved: use coordinates of degree 1", "mesh")
    return mesh
