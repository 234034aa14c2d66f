"""The cells of a mesh file. One rank reads a Gmsh file, and all ranks read a checkpoint together."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import firedrake as fd
import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.mesh import checkpoint, gmsh, periodic
from st_solvers.mesh.gmsh.formats import Block, Contents
from st_solvers.mesh.names import Groups, Names
from st_solvers.mesh.part import Part, row_numbers
from st_solvers.problem import Problem
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError

#: The permutation from Firedrake's order of a square's or a cube's corners to Gmsh's.
GMSH_ORDER = [0, 1, 3, 2, 4, 5, 7, 6]


class Cells(NamedTuple):
    """A mesh that is not built yet.

    Attributes
    ----------
    part : Part
        This rank's cells.
    is_shared_out : bool
        Whether they have been through a partitioner.
    is_periodic : bool
        Whether the mesh has joined sides.
    """

    part: Part
    is_shared_out: bool
    is_periodic: bool


def read_mesh(problem: Problem, comm: MPI.Comm) -> tuple[Cells, Names, list[str]]:
    """Return the cells of a problem's mesh file, what it says of its groups, and any warnings. This is collective.

    Parameters
    ----------
    problem : Problem
        The problem, whose `mesh` is a `MeshFile`.
    comm : mpi4py.MPI.Comm
        The ranks that will share the mesh.
    """
    path = problem.path(problem.mesh.file)
    if comm.bcast(parallel.run_on_root(comm, lambda: checkpoint.is_checkpoint(path))):
        cells, names, warnings = _from_checkpoint(path, comm)
        if problem.periodic and not cells.is_periodic:
            hint = "give the Gmsh file, or save a periodic mesh in it"
            raise InputError(f"the sides of a mesh in a checkpoint cannot be joined: {hint}", "mesh.periodic")
    else:
        whole, names, warnings = parallel.run_on_root(comm, lambda: _from_gmsh(path, problem)) or (None, Names(), [])
        dimension, names, warnings = comm.bcast((whole and whole.dimension, names, warnings))
        cells = Cells(whole or Part.empty(dimension), is_shared_out=False, is_periodic=bool(problem.periodic))
    scaled = cells.part._replace(corners=cells.part.corners * problem.number(problem.mesh.scale))
    return cells._replace(part=scaled), names, warnings


def _from_gmsh(path: Path, problem: Problem) -> tuple[Part, Names, list[str]]:
    axes = problem.periodic
    contents = gmsh.read(path, with_pairs=axes is True)
    mesh = gmsh.simplices(contents)
    numbered = {(block.dimension, number): str(number) for block in contents.blocks for number in block.groups}
    part, detached = Part.of(mesh)
    names = Names(numbered | contents.names, detached)
    if not axes:
        ignored = "the mesh's $Periodic section is ignored: to join those sides, set mesh.periodic = true"
        return part, names, [ignored] * contents.periodic + mesh.warnings
    pairs = mesh.numbers[periodic.pairs_across(mesh.points, axes)] if isinstance(axes, tuple) else contents.pairs
    if not len(pairs):
        hint = 'add Periodic Curve or Surface in Gmsh, and save it in format 4.1; or name the axes, as in ["x"]'
        raise InputError(f"it has no periodic pairs: {hint}", "mesh.periodic")
    part, vanished = periodic.joined(part, pairs)
    return part, replace(names, joined=vanished), mesh.warnings


def _from_checkpoint(path: Path, comm: MPI.Comm) -> tuple[Cells, Names, list[str]]:
    with checkpoint.opened(path, comm) as file:
        checkpoint.require_fixed(file, "give the mesh that the run started from")
        meshes = list(checkpoint.catalogue(file))
        if len(meshes) != 1:
            raise InputError(f"it has {len(meshes)} meshes that are not extruded: save just one in a file of its own")
        alone = {"overlap_type": (fd.DistributedMeshOverlapType.NONE, 0)}
        mesh = file.load_mesh(meshes[0], reorder=False, distribution_parameters=alone)
        names = {(dimension, number): name for dimension, number, name in checkpoint.notes(file).get("groups", [])}
    contents, numbers = _own_contents(mesh)

    def cut() -> tuple[Part, list[str]]:
        if not len(numbers):
            return Part.empty(mesh.topological_dimension), []
        found = gmsh.simplices(contents)
        return Part.of(replace(found, numbers=numbers[found.numbers]))[0], found.warnings

    part, warnings = parallel.run_on_each(comm, cut)
    is_periodic = mesh.coordinates.function_space().finat_element.is_dg()
    return Cells(part, is_shared_out=True, is_periodic=is_periodic), Names(names), comm.allreduce(warnings, max)


def _own_contents(mesh: fd.MeshGeometry) -> tuple[Contents, NDArray[np.int64]]:
    """Return this rank's cells as a file would have them, and the global number of each of their points."""
    d = mesh.topological_dimension
    vertices = fd.FunctionSpace(mesh, "CG", 1)
    nodes = mesh.coordinates.cell_node_map().values
    if nodes.shape[1] != mesh.ufl_cell().num_vertices:
        raise InputError("its mesh is curved: save one with coordinates of degree 1")
    places = mesh.coordinates.dat.data_ro_with_halos.reshape(-1, mesh.geometric_dimension)[nodes.ravel()]
    keys = np.column_stack([places, vertices.dof_dset.lgmap.indices[vertices.cell_node_map().values.ravel()]])
    # In the order of their coordinates, the points that two ranks share have their faces cut alike.
    cells = row_numbers(keys).reshape(nodes.shape)
    points = np.empty((cells.max(initial=-1) + 1, keys.shape[1]))
    points[cells.ravel()] = keys

    def block(k: int, rows: NDArray, groups: tuple[int, ...]) -> Block:
        return Block(k, rows if rows.shape[1] == k + 1 else rows[:, GMSH_ORDER[: rows.shape[1]]], groups)

    closures = vertices.finat_element.entity_closure_dofs()[d - 1]
    corners = np.sort([closures[facet] for facet in sorted(closures)])
    closure = mesh.cell_closure[: len(cells)]
    blocks = [block(d, cells, ())]
    regions, boundaries = (Groups(mesh, Names(), kind) for kind in ("region", "boundary"))
    for number in regions.names:
        blocks.append(block(d, cells[np.isin(closure[:, -1], regions.points([number]))], (number,)))
    for number in boundaries.names:
        rows, local = np.nonzero(np.isin(closure[:, -1 - len(corners) : -1], boundaries.points([number])))
        blocks.append(block(d - 1, cells[rows[:, None], corners[local]], (number,)))
    contents = Contents(np.pad(points[:, :-1], [(0, 0), (0, 4 - points.shape[1])]), blocks, {}, periodic=False)
    return contents, points[:, -1].astype(np.int64)
