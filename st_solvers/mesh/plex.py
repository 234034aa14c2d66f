"""DMPlex meshes, built from lists of simplices on the first rank."""

from __future__ import annotations

from collections.abc import Callable

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.mesh import gmsh
from st_solvers.mesh.names import LABELS
from st_solvers.runtime import compat


def with_groups(whole: gmsh.Simplices | None, dimension: int, comm: MPI.Comm) -> tuple[PETSc.DMPlex, list[int]]:
    """Build a DMPlex with labels for its regions and boundaries, on the first rank. This is collective.

    Parameters
    ----------
    whole : gmsh.Simplices or None
        The mesh on the first rank, and None on the others.
    dimension : int
        The dimension of the cells.
    comm : mpi4py.MPI.Comm
        The ranks that will share the mesh.

    Returns
    -------
    plex : PETSc.DMPlex
        The mesh, which is not distributed yet.
    detached : list of int
        The numbers of the boundaries that hold a facet of no cell.
    """
    plex = _plex((whole.cells, whole.points) if whole else None, dimension, comm)
    for label in LABELS.values():
        plex.createLabel(label)
    return plex, comm.bcast(whole and _label(plex, whole))


def shared_out(whole: tuple[NDArray, NDArray] | None, dimension: int, own: int, comm: MPI.Comm) -> fd.MeshGeometry:
    """Build a mesh whose cells go to the ranks in consecutive ranges, without overlap. This is collective.

    Parameters
    ----------
    whole : tuple of numpy.ndarray, or None
        On the first rank, the cells [cell, corner] and the points [point, axis]. None on the others.
    dimension : int
        The dimension of the cells.
    own : int
        The number of cells that this rank takes.
    comm : mpi4py.MPI.Comm
        The ranks that share the mesh.
    """
    sizes = np.array(comm.gather(own) or [0] * comm.size, PETSc.IntType)
    partition = sizes, np.arange(sizes.sum(), dtype=PETSc.IntType)
    parameters = {"partition": partition, "overlap_type": (fd.DistributedMeshOverlapType.NONE, 0)}
    # Firedrake would name the distribution after the partition, which differs by rank, and a checkpoint would hang.
    return fd.Mesh(
        _plex(whole, dimension, comm), comm=comm, distribution_parameters=parameters, distribution_name="given"
    )


def original_points(mesh: fd.MeshGeometry) -> NDArray[np.intp]:
    """Return the number that each local DMPlex point had, on the rank that it came from, before the distribution.

    Parameters
    ----------
    mesh : firedrake.MeshGeometry
        A mesh that Firedrake may have distributed.
    """
    original = np.arange(mesh.topology_dm.getChart()[1])
    if distribution := compat.sfBC(mesh):
        _, points, sources = distribution.getGraph()
        original[points] = sources.reshape(-1, 2)[:, 1]
    return original


def index_set(points: NDArray | list[int]) -> PETSc.IS:
    """Return some of this rank's points as a sorted index set, which a label can take.

    Parameters
    ----------
    points : array_like of int
        The numbers of the DMPlex points.
    """
    return PETSc.IS().createGeneral(np.sort(points).astype(PETSc.IntType), comm=PETSc.COMM_SELF)


def _plex(whole: tuple[NDArray, NDArray] | None, d: int, comm: MPI.Comm) -> PETSc.DMPlex:
    cells, points = whole or (np.empty((0, d + 1)), np.empty((0, d)))
    return PETSc.DMPlex().createFromCellList(d, cells.astype(PETSc.IntType), points, comm=comm)


def _label(plex: PETSc.DMPlex, mesh: gmsh.Simplices) -> list[int]:
    """Label the groups, which may overlap, and return the boundaries that hold a facet of no cell."""
    first_vertex = plex.getDepthStratum(0)[0]
    detached = []
    join: Callable = plex.getFullJoin if plex.getDimension() > 1 else list

    def mark(kind: str, number: int, points: NDArray | list[int]) -> None:
        plex.getLabel(LABELS[kind]).insertIS(index_set(points), number)

    for number, cells in mesh.regions.items():
        mark("region", number, cells)
    low, high = plex.getHeightStratum(1)
    for number, facets in mesh.boundaries.items():
        joins = (join(corners) for corners in (first_vertex + facets[(facets >= 0).all(axis=1)]).tolist())
        points = [found[0] for found in joins if len(found) == 1 and low <= found[0] < high]
        mark("boundary", number, points)
        if len(points) < len(facets):
            detached.append(number)
    return detached
