"""The Firedrake mesh that a problem's `mesh` describes."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from st_solvers.mesh import checkpoint, gmsh
from st_solvers.mesh.diagonal import box_diagonal
from st_solvers.mesh.domain import Domain
from st_solvers.mesh.folding import set_moving
from st_solvers.mesh.grid_lines import GridLines, grid_lines
from st_solvers.mesh.motion import Motion
from st_solvers.mesh.names import LABELS, Names
from st_solvers.mesh.plex import index_set, with_groups
from st_solvers.mesh.time_grid import TimeGrid
from st_solvers.problem import Box, MeshFile, Problem
from st_solvers.runtime import parallel
from st_solvers.runtime.caching import Latest
from st_solvers.runtime.exceptions import InputError, error_context, message_prefix


class Size(NamedTuple):
    """The size of a mesh, summed over all ranks.

    Attributes
    ----------
    dimension : int
        The dimension of the cells.
    vertices, cells : int
        The numbers of vertices and of cells.
    nodes : int
        The number of nodes of continuous elements of the problem's degree.
    """

    dimension: int
    vertices: int
    cells: int
    nodes: int

    @classmethod
    def of(cls, entities: list[int], halvings: int, degree: int) -> Size:
        """Return the size of a simplicial mesh after uniform refinement.

        Parameters
        ----------
        entities : list of int
            The numbers of vertices, edges and so on up to cells, before the refinement.
        halvings : int
            How often every edge is halved. That puts vertices where a higher degree has nodes.
        degree : int
            The polynomial degree.
        """

        def nodes(parts: int) -> int:
            return sum(count * math.comb(parts - 1, k) for k, count in enumerate(entities))

        d = len(entities) - 1
        return cls(d, nodes(1 << halvings), entities[-1] << (d * halvings), nodes(degree << halvings))


class MeshSource:
    """A problem's mesh before it is refined and distributed, so that its size is known at little cost.

    The constructor is collective, and reads the mesh file if there is one.

    Parameters
    ----------
    problem : Problem
        The problem whose `mesh` this is.
    comm : mpi4py.MPI.Comm
        The ranks that will share the mesh.
    is_read : bool
        Whether to read the problem's mesh file. A subclass may have its cells from elsewhere.

    Attributes
    ----------
    names : Names
        What the mesh file says of its groups.
    warnings : list of str
        The warnings about the file and the motion so far.
    """

    def __init__(self, problem: Problem, comm: MPI.Comm, *, is_read: bool = True) -> None:
        self._problem = problem
        self.comm = comm
        self._plex: PETSc.DMPlex
        self._mesh = Latest[fd.MeshGeometry]()
        self.names = Names()
        self.warnings = list[str]()
        if isinstance(problem.mesh, MeshFile) and is_read:
            with error_context("mesh.file"), message_prefix(problem.mesh.file):
                self._read(problem.mesh)
        elif not isinstance(problem.mesh, Box | MeshFile):
            _require_simplices(problem.mesh)

    @cached_property
    def diagonal(self) -> tuple[int, ...]:
        """The diagonal of a box's cells. The first look at it is collective."""
        return box_diagonal(self._problem, self.comm)

    def size(self, finer: int = 0) -> Size:
        """Return the size of the mesh without building it. This is collective.

        Parameters
        ----------
        finer : int
            The number of uniform refinements beyond the problem's own. A negative number coarsens, as far as that is
            possible. It has no effect on a user's Firedrake mesh.
        """
        mesh = self._problem.mesh
        degree = int(self._problem.scheme.degree)
        if isinstance(mesh, Box):
            counts = np.array([lines.count for lines in grid_lines(self._problem, finer)], dtype=object)
            cells = counts.prod() * math.factorial(len(counts))
            return Size(len(counts), (counts + 1).prod(), cells, (degree * counts + 1).prod())
        if isinstance(mesh, MeshFile):
            return Size.of(self._entities, self._refine(finer), degree)
        vertices, nodes = (fd.FunctionSpace(mesh, "CG", each).dim() for each in (1, degree))
        return Size(mesh.geometric_dimension, vertices, self.comm.allreduce(mesh.cell_set.size), nodes)

    def _build(self, finer: int = 0) -> fd.MeshGeometry:
        """Build the mesh, which uses up the source. A negative `finer` coarsens it as far as is possible."""
        mesh = self._problem.mesh
        if isinstance(mesh, Box):
            return _box(grid_lines(self._problem, finer), self.diagonal, self.comm)
        if not isinstance(mesh, MeshFile):
            return mesh
        return self._refined(self._refine(finer))

    def _refined(self, halvings: int) -> fd.MeshGeometry:
        """Refine the mesh before it is distributed, because how a tetrahedron is split depends on the numbering."""
        for _ in range(halvings):
            self._plex = self._plex.refine()
        self._plex.setName("firedrake_default_topology")
        return fd.Mesh(self._plex, comm=self.comm)

    def domain(self, problem: Problem, finer: int = 0) -> Domain:
        """Return the mesh with a problem's boundary entries and its motion. This is collective.

        The mesh is built at the first call.

        Parameters
        ----------
        problem : Problem
            The problem, with the present values of its parameters.
        finer : int
            The number of further refinements, as in `size`. For a mesh file it must be the same in every call.
        """
        domain = Domain(self._mesh.get(finer, lambda: self._build(finer)), self.names, problem)
        if problem.motion is not None:
            grid = TimeGrid(problem.levels(), int(problem.scheme.degree))
            with error_context("mesh.motion"):
                set_moving(domain, Motion(domain, list(map(problem.expression, problem.motion)), grid))
            if domain.motion is None:
                self.warnings.append("mesh.motion has no effect: it moves no vertex")
        return domain

    def _refine(self, finer: int) -> int:
        return max(self._problem.mesh.refine + finer, 0)

    def _read(self, mesh: MeshFile) -> None:
        path = self._problem.path(mesh.file)
        comm = self.comm

        def read() -> tuple[gmsh.Simplices, dict[tuple[int, int], str]]:
            contents = checkpoint.read_mesh(path) if checkpoint.is_checkpoint(path) else gmsh.read(path)
            numbered = {(block.dimension, number): str(number) for block in contents.blocks for number in block.groups}
            return gmsh.simplices(contents), numbered | contents.names

        whole, names = parallel.run_on_root(comm, read) or (None, {})
        d, names, self.warnings = comm.bcast(whole and (whole.points.shape[1], names, whole.warnings))
        scaled = whole and replace(whole, points=whole.points * self._problem.number(mesh.scale))
        plex, detached = with_groups(scaled, d, comm)
        self.names = Names(names, detached)
        self._take(plex)

    def _take(self, plex: PETSc.DMPlex) -> None:
        self._plex = plex
        depths = range(plex.getDimension() + 1)
        self._entities: list[int] = self.comm.bcast([np.ptp(plex.getDepthStratum(depth)).item() for depth in depths])


def _box(axes: tuple[GridLines, ...], diagonal: tuple[int, ...], comm: MPI.Comm) -> fd.MeshGeometry:
    """Build a box from Firedrake's, whose diagonal is (1, …, 1), by mirroring that along each axis of sign −1."""
    cells = [lines.count for lines in axes]
    if len(cells) == 2:
        mesh = fd.UnitSquareMesh(*cells, diagonal="right", comm=comm)
    else:
        mesh = (fd.UnitIntervalMesh if len(cells) == 1 else fd.UnitCubeMesh)(*cells, comm=comm)
    for axis, sign in enumerate(diagonal):
        if sign < 0:
            _swap_markers(mesh.topology_dm, 2 * axis + 1, 2 * axis + 2)
    points = mesh.coordinates.dat.data_with_halos.reshape(-1, len(cells))
    indices = np.rint(points * cells).astype(int)
    for axis, (lines, sign) in enumerate(zip(axes, diagonal, strict=True)):
        points[:, axis] = lines.coordinates()[::sign][indices[:, axis]]
    return mesh


def _swap_markers(plex: PETSc.DMPlex, first: int, second: int) -> None:
    label = plex.getLabel(LABELS["boundary"])
    marked = {number: label.getStratumIS(number).indices for number in (first, second) if label.getStratumSize(number)}
    for number in marked:
        label.clearStratum(number)
    for number, points in marked.items():
        label.setStratumIS(first + second - number, index_set(points))


def _require_simplices(mesh: fd.MeshGeometry) -> None:
    if mesh.extruded:
        raise InputError("it is extruded: give the mesh of the spatial domain, which is extruded for you", "mesh")
    if not mesh.ufl_cell().is_simplex:
        hint = "use intervals, triangles or tetrahedra, or save it in a checkpoint and give that as a MeshFile"
        raise InputError(f"its cells are of type {mesh.ufl_cell()}: {hint}", "mesh")
    if mesh.geometric_dimension != mesh.topological_dimension:
        raise InputError("it is a surface or a curve in a larger space: give it one coordinate a dimension", "mesh")
    if mesh.coordinates.ufl_element().embedded_superdegree != 1:
        raise InputError("its cells are curved: use coordinates of degree 1", "mesh")
