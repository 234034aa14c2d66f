"""Uniform refinement, which each rank applies to its own cells."""

from __future__ import annotations

from functools import cache
from itertools import combinations

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.mesh.part import CELL, Part, marks_of
from st_solvers.mesh.reference import vertices
from st_solvers.mesh.topology import Topology


def halved(part: Part, comm: MPI.Comm) -> Part:
    """Return some cells with every edge halved, as PETSc would cut them. This is collective.

    Unlike PETSc's refinement, this keeps the corners on both sides of a periodic seam.

    Parameters
    ----------
    part : Part
        This rank's cells.
    comm : mpi4py.MPI.Comm
        The ranks that share the mesh.
    """
    size = part.dimension + 1
    ends = _children(part.dimension)
    topology = Topology(part.cells, comm)
    middles = comm.allreduce(int(part.cells.max(initial=0)), MPI.MAX) + 1 + topology.global_numbers(1)
    rows = np.arange(len(part.cells))
    numbers = np.empty((len(rows), size, size), np.int64)
    numbers[:, range(size), range(size)] = part.cells
    for span in combinations(range(size), 2):
        first, second = topology.order[:, span].T
        numbers[rows, first, second] = numbers[rows, second, first] = middles[topology.entities[span]]
    corners = part.corners[:, ends[..., 0]]
    corners += part.corners[:, ends[..., 1]]
    corners /= 2

    marks = []
    for corner in (CELL, *range(size)):
        cells, _, groups = part.marks[part.marks[:, 1] == corner].T
        is_off = (ends == corner).any(axis=-1)  # A child's facet lies on the marked one if only one corner is off it.
        for child in range(len(ends)) if corner == CELL else np.flatnonzero(is_off.sum(axis=1) == 1):
            marks.append(
                marks_of(len(ends) * cells + child, CELL if corner == CELL else is_off[child].argmax(), groups)
            )
    children = numbers[:, ends[..., 0], ends[..., 1]].reshape(-1, size)
    return Part(children, corners.reshape(-1, size, size - 1), np.concatenate(marks))


@cache
def _children(dimension: int) -> NDArray[np.intp]:
    """Return the two corners of a simplex that each corner of its children lies midway between: [child, corner, 2]."""
    cell = np.arange(dimension + 1, dtype=PETSc.IntType)[None]
    plex = PETSc.DMPlex().createFromCellList(dimension, cell, vertices(dimension), comm=MPI.COMM_SELF).refine()
    places = np.array(
        [
            plex.getVecClosure(plex.getCoordinateSection(), plex.getCoordinatesLocal(), child)
            for child in range(2**dimension)
        ]
    )
    places = places.reshape(-1, dimension + 1, dimension)
    is_used = np.concatenate([1 - places.sum(axis=-1, keepdims=True), places], axis=-1) > 0.25
    return np.stack([is_used.argmax(axis=-1), dimension - is_used[..., ::-1].argmax(axis=-1)], axis=-1)
