"""From each rank's `Part` to a Firedrake mesh, and back."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.mesh.facets import Outline
from st_solvers.mesh.geometry import Geometry
from st_solvers.mesh.names import LABELS
from st_solvers.mesh.part import CELL, Part, by_group, facets_of, marks_of
from st_solvers.mesh.reference import opposite_corners
from st_solvers.mesh.topology import Topology, closures
from st_solvers.runtime import compat
from st_solvers.runtime.quick_mesh import quick_mesh


def mesh_of(part: Part, comm: MPI.Comm, *, is_periodic: bool = False, has_overlap: bool = True) -> fd.MeshGeometry:
    """Return the mesh in which each rank owns the cells of its part. This is collective.

    Parameters
    ----------
    part : Part
        This rank's cells.
    comm : mpi4py.MPI.Comm
        The ranks that share the mesh.
    is_periodic : bool
        Whether it has joined sides. Its coordinates are then discontinuous, as in Firedrake's periodic meshes.
    has_overlap : bool
        Whether each rank is to get the cells next to its own as ghosts.
    """
    is_line = part.dimension == 1 and comm.allreduce(bool((np.diff(part.corners[:, 0, 0]) > 0).all()), MPI.LAND)
    mesh = quick_mesh(plex_of(part, comm), closures, comm, has_overlap=has_overlap, is_ordered=is_line)
    if not is_periodic:
        return mesh
    element = fd.VectorElement("DG", mesh.ufl_cell(), 1, variant="equispaced")
    coordinates = fd.Function(fd.FunctionSpace(mesh, element), name=mesh.coordinates.name())
    cells = original_cells(mesh)
    corners = part.corners[cells[:, None], np.argsort(part.cells[cells], axis=1)]
    coordinates.dat.data_wo.reshape(-1, part.dimension)[coordinates.cell_node_map().values] = corners
    return fd.Mesh(coordinates, name=mesh.name)


def plex_of(part: Part, comm: MPI.Comm) -> PETSc.DMPlex:
    """Return a DMPlex without overlap, with labels for the regions and the boundaries. This is collective.

    Parameters
    ----------
    part : Part
        This rank's cells.
    comm : mpi4py.MPI.Comm
        The ranks that share the mesh.
    """
    topology = Topology(part.cells, comm)
    plex = topology.plex(part.corners)
    points, corners, groups = part.marks.T.copy()
    is_facet = corners != CELL
    places = (topology.order[points] == corners[:, None]).argmax(axis=1)
    for place, span in enumerate(facets_of(part.dimension + 1).tolist()):
        chosen = is_facet & (places == place)
        points[chosen] = topology.starts()[-2] + topology.entities[tuple(span)][points[chosen]]
    for kind, chosen in (("region", ~is_facet), ("boundary", is_facet)):
        plex.createLabel(LABELS[kind])
        for number, marked in by_group(points[chosen], groups[chosen]).items():
            plex.getLabel(LABELS[kind]).setStratumIS(number, index_set(marked))
    return plex


def part_of(domain: Geometry) -> Part:
    """Return this rank's own cells of a mesh, with their groups. This is collective.

    Parameters
    ----------
    domain : Geometry
        The mesh.
    """
    facets = Outline(domain)
    opposite = opposite_corners(domain.dimension)[facets.local]
    marks = [Part.empty(domain.dimension).marks]
    marks += [marks_of(np.flatnonzero(domain.in_groups([number])), CELL, number) for number in domain.regions.names]
    for number in domain.boundaries.names:
        chosen = facets.in_groups([number]) & facets.own
        marks.append(marks_of(facets.cells[chosen], opposite[chosen], number))
    corners = domain.own_corners
    return Part(domain.numbered_vertices()[0][: len(corners)].astype(np.int64), corners, np.concatenate(marks))


def original_cells(mesh: fd.MeshGeometry) -> NDArray[np.intp]:
    """Return the number that each own cell had in the distributed DMPlex that the mesh was made from.

    Parameters
    ----------
    mesh : firedrake.MeshGeometry
        A mesh that Firedrake has not partitioned, but may have given an overlap.
    """
    original = np.arange(mesh.topology_dm.getChart()[1])
    if distribution := compat.sfBC(mesh):
        _, points, sources = distribution.getGraph()
        original[points] = sources.reshape(-1, 2)[:, 1]
    return original[mesh.cell_closure[: mesh.cell_set.size, -1]]


def index_set(points: NDArray) -> PETSc.IS:
    """Return some of this rank's points as a sorted index set, which a label can take.

    Parameters
    ----------
    points : numpy.ndarray
        The numbers of the DMPlex points.
    """
    return PETSc.IS().createGeneral(np.sort(points).astype(PETSc.IntType), comm=PETSc.COMM_SELF)
