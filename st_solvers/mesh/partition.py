"""Sharing out the cells of a mesh among the ranks, and refining them there."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import DEFAULT_PARTITIONER, PETSc
from mpi4py import MPI

from st_solvers.mesh.halving import halved
from st_solvers.mesh.part import Part
from st_solvers.mesh.topology import Topology
from st_solvers.runtime import neighbours
from st_solvers.runtime.exceptions import InputError

#: With fewer cells than this for each rank, a partition is too coarse to keep through a refinement.
FEWEST_CELLS = 500


def require_partitioner() -> None:
    """Refuse a ``-petscpartitioner_type`` that PETSc lacks. Firedrake reads the option for every mesh."""
    if name := PETSc.Options().getString("petscpartitioner_type", ""):
        try:
            PETSc.Partitioner().create(MPI.COMM_SELF).setType(name)
        except PETSc.Error:
            hint = f"leave the option out, which takes {DEFAULT_PARTITIONER}"
            raise InputError(f"this PETSc has no partitioner {name!r}: {hint}", "-petscpartitioner_type") from None


def refined(part: Part, halvings: int, comm: MPI.Comm, *, is_shared_out: bool) -> Part:
    """Return this rank's cells of a mesh that is shared out first, and then refined. This is collective.

    Parameters
    ----------
    part : Part
        This rank's cells.
    halvings : int
        How often every edge is halved.
    comm : mpi4py.MPI.Comm
        The ranks that share the mesh.
    is_shared_out : bool
        Whether the cells have been through a partitioner already.
    """
    part = part if is_shared_out else shared_out(part, comm)
    is_coarse = True
    for _ in range(halvings):
        is_coarse = is_coarse and comm.allreduce(len(part.cells)) < FEWEST_CELLS * comm.size
        part = halved(part, comm)
        part = shared_out(part, comm) if is_coarse else part
    return part


def shared_out(part: Part, comm: MPI.Comm) -> Part:
    """Return the cells that Firedrake's partitioner, or that of ``-petscpartitioner_type``, gives this rank.

    This is collective.

    Parameters
    ----------
    part : Part
        The cells that this rank has so far.
    comm : mpi4py.MPI.Comm
        The ranks that share the mesh.
    """
    if comm.size == 1:
        return part
    plex = Topology(part.cells, comm).plex(part.corners)
    partitioner = plex.getPartitioner()
    partitioner.setType(DEFAULT_PARTITIONER)
    partitioner.setFromOptions()
    _, points, sources = plex.distribute(overlap=0).getGraph()
    ranks, cells = sources.reshape(-1, 2)[points < plex.getHeightStratum(0)[1]].T
    plex.destroy()
    wanted = {rank: np.sort(cells[ranks == rank]) for rank in {comm.rank, *np.unique(ranks).tolist()}}
    return Part.joined(neighbours.ask(comm, wanted, part.with_sorted_marks().chosen))
