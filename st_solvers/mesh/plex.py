"""PETSc's meshes, from lists of simplices on the first rank."""

from __future__ import annotations

from collections.abc import Callable

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.mesh import gmsh
from st_solvers.mesh.names import LABELS


def with_groups(whole: gmsh.Simplices | None, dimension: int, comm: MPI.Comm) -> tuple[PETSc.DMPlex, list[int]]:
    """The first rank's mesh, not yet distributed; and the groups that have a facet that no cell has."""
    plex = _plex((whole.cells, whole.points) if whole else None, dimension, comm)
    for label in LABELS.values():
        plex.createLabel(label)
    return plex, comm.bcast(whole and _label(plex, whole))


def shared_out(whole: tuple[NDArray, NDArray] | None, dimension: int, own: int, comm: MPI.Comm) -> fd.MeshGeometry:
    """The mesh of the first rank's cells and points, of which each rank in turn takes its `own` count of cells."""
    sizes = np.array(comm.gather(own) or [0] * comm.size, PETSc.IntType)
    partition = sizes, np.arange(sizes.sum(), dtype=PETSc.IntType)
    sharing = {"partition": partition, "overlap_type": (fd.DistributedMeshOverlapType.NONE, 0)}
    # Firedrake would name the distribution after the partition, which differs by rank, and a checkpoint would hang.
    return fd.Mesh(_plex(whole, dimension, comm), comm=comm, distribution_parameters=sharing, distribution_name="given")


def original_points(mesh: fd.MeshGeometry) -> NDArray[np.intp]:
    """The number that each of PETSc's points had, on its rank, before Firedrake distributed the mesh."""
    original = np.arange(mesh.topology_dm.getChart()[1])
    if moved := mesh.topology.sfBC:
        _, points, sources = moved.getGraph()
        original[points] = sources.reshape(-1, 2)[:, 1]
    return original


def index_set(points: NDArray | list[int]) -> PETSc.IS:
    """Some of this rank's points, as a label takes them."""
    return PETSc.IS().createGeneral(np.sort(points).astype(PETSc.IntType), comm=PETSc.COMM_SELF)


def _plex(whole: tuple[NDArray, NDArray] | None, d: int, comm: MPI.Comm) -> PETSc.DMPlex:
    cells, points = whole or (np.empty((0, d + 1)), np.empty((0, d)))
    return PETSc.DMPlex().createFromCellList(d, cells.astype(PETSc.IntType), points, comm=comm)


def _label(plex: PETSc.DMPlex, mesh: gmsh.Simplices) -> list[int]:
    """Mark the groups, with a point in as many as it likes. Returns those that have a facet that no cell has."""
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
        detached += [number] * (len(points) < len(facets))
    return detached
