"""The Firedrake mesh that a problem's `mesh` describes."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import firedrake as fd
import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from st_solvers.mesh import partition
from st_solvers.mesh.assembly import mesh_of
from st_solvers.mesh.box import box_part
from st_solvers.mesh.diagonal import box_diagonal
from st_solvers.mesh.domain import Domain
from st_solvers.mesh.folding import set_moving
from st_solvers.mesh.grid_lines import grid_lines
from st_solvers.mesh.motion import Motion
from st_solvers.mesh.names import Names
from st_solvers.mesh.reading import Cells, read_mesh
from st_solvers.mesh.time_grid import TimeGrid
from st_solvers.mesh.topology import Topology
from st_solvers.problem import Box, MeshFile, Problem
from st_solvers.problem.combinations import check_geometry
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
    """A problem's mesh before it is refined and built, so that its size is known at little cost.

    The constructor is collective, and reads the mesh file if there is one.

    Parameters
    ----------
    problem : Problem
        The problem whose `mesh` this is.
    comm : mpi4py.MPI.Comm
        The ranks that will share the mesh.
    cells : Cells, optional
        The cells of the mesh, if they are not to be the problem's own.

    Attributes
    ----------
    names : Names
        What the mesh file says of its groups.
    halvings : int
        How often the `cells` are refined.
    warnings : list of str
        The warnings about the file and the motion so far.
    """

    def __init__(self, problem: Problem, comm: MPI.Comm, cells: Cells | None = None) -> None:
        partition.require_partitioner()
        self._problem = problem
        self.comm = comm
        self._cells = cells
        self._mesh = Latest[fd.MeshGeometry]()
        self.names = Names()
        self.halvings = 0
        self.warnings = list[str]()
        if isinstance(problem.mesh, MeshFile) and not cells:
            with error_context("mesh.file"), message_prefix(problem.mesh.file):
                self._cells, self.names, self.warnings = read_mesh(problem, comm)
            self.halvings = int(problem.mesh.refine)
        elif not isinstance(problem.mesh, Box | MeshFile):
            _require_simplices(problem.mesh)
        if self._cells:
            self._entities = Topology(self._cells.part.cells, comm).totals()

    @property
    def cells(self) -> Cells:
        """The cells before they are refined. A box and a user's Firedrake mesh have none."""
        assert self._cells
        return self._cells

    def of_cells(self, problem: Problem, cells: Cells, halvings: int) -> MeshSource:
        """Return the source of another mesh of the same domain, with the same groups. This is collective.

        Parameters
        ----------
        problem : Problem
            The problem.
        cells : Cells
            The other mesh.
        halvings : int
            How often that is to be refined.
        """
        other = MeshSource(problem, self.comm, cells)
        other.names = self.names
        other.halvings = halvings
        return other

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
        if self._cells:
            return Size.of(self._entities, max(self.halvings + finer, 0), degree)
        if isinstance(mesh, Box):
            counts = np.array([lines.count for lines in grid_lines(self._problem, finer)], dtype=object)
            cells = counts.prod() * math.factorial(len(counts))
            ends = np.array([axis not in self._problem.joined_axes for axis in range(len(counts))], dtype=object)
            return Size(len(counts), (counts + ends).prod(), cells, (degree * counts + ends).prod())
        vertices, nodes = (fd.FunctionSpace(mesh, "CG", each).dim() for each in (1, degree))
        return Size(mesh.geometric_dimension, vertices, self.comm.allreduce(mesh.cell_set.size), nodes)

    def domain(self, problem: Problem, finer: int = 0, groups: MPI.Comm = MPI.COMM_SELF) -> Domain:
        """Return the mesh with a problem's boundary entries and its motion. This is collective.

        The mesh is built at the first call.

        Parameters
        ----------
        problem : Problem
            The problem, with the present values of its parameters.
        finer : int
            The number of further refinements, as in `size`.
        groups : mpi4py.MPI.Comm
            This rank and its like in the other time groups, which all make this call. They take the cells of the first,
            because a partitioner may be random.
        """
        domain = Domain(self._mesh.get(finer, lambda: self._build(finer, groups)), self.names, problem)
        check_geometry(problem, is_periodic=domain.is_periodic)
        if problem.motion is not None:
            grid = TimeGrid(problem.levels(), int(problem.scheme.degree))
            with error_context("mesh.motion"):
                set_moving(domain, Motion(domain, list(map(problem.expression, problem.motion)), grid))
            if domain.motion is None:
                self.warnings.append("mesh.motion has no effect: it moves no vertex")
        return domain

    def _build(self, finer: int, groups: MPI.Comm) -> fd.MeshGeometry:
        comm = self.comm
        if cells := self._cells:
            part = cells.part
            if not groups.rank:
                halvings = max(self.halvings + finer, 0)
                part = partition.refined(cells.part, halvings, comm, is_shared_out=cells.is_shared_out)
            part = pkl5.Intracomm(groups).bcast(None if groups.rank else part) if groups.size > 1 else part
            return mesh_of(part, comm, is_periodic=cells.is_periodic)
        if not isinstance(self._problem.mesh, Box):
            return self._problem.mesh
        lines = [each.coordinates() for each in grid_lines(self._problem, finer)]
        part = box_part(lines, self.diagonal, self._problem.joined_axes, comm.rank, comm.size)
        return mesh_of(part, comm, is_periodic=bool(self._problem.joined_axes))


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
