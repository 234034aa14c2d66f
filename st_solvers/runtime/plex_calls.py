"""The functions of PETSc's DMPlex that work on whole arrays, which petsc4py does not wrap."""

from __future__ import annotations

import ctypes
from functools import cache

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray

Int = np.ctypeslib.as_ctypes_type(PETSc.IntType)

#: The kinds of the simplices, by their dimension.
CELL_TYPES = [getattr(PETSc.DM.PolytopeType, name) for name in ("POINT", "SEGMENT", "TRIANGLE", "TETRAHEDRON")]


def plex_from_cones(
    cones: list[NDArray], orientations: list[list[int]], points: NDArray, comm: MPI.Comm
) -> PETSc.DMPlex:
    """Return a DMPlex of each rank's own simplices, in which no points are shared yet. This is collective.

    Parameters
    ----------
    cones : list of numpy.ndarray
        The cones of the cells, the vertices, the faces and the edges, in that order: [point, point of its cone].
    orientations : list of lists of int
        The orientations of each stratum's cones, which are the same for all its points.
    points : numpy.ndarray
        The coordinates: [vertex, axis].
    comm : mpi4py.MPI.Comm
        The ranks that share the mesh.
    """
    plex = PETSc.DMPlex().create(comm=comm)
    plex.setDimension(points.shape[1])
    counts = [len(each) for each in cones]
    arrays = (
        np.array([counts[1], *counts[:1:-1], counts[0]], PETSc.IntType),
        np.repeat(np.array([each.shape[1] for each in cones], PETSc.IntType), counts),
        np.concatenate([each.ravel() for each in cones], dtype=PETSc.IntType),
        np.concatenate(
            [np.tile(np.array(each, PETSc.IntType), n) for each, n in zip(orientations, counts, strict=True)]
        ),
        np.ascontiguousarray(points, dtype=float),
    )
    _call("DMPlexCreateFromDAG", plex, Int(points.shape[1]), *(ctypes.c_void_p(each.ctypes.data) for each in arrays))
    plex.createLabel("celltype")  # PETSc would work it out point by point.
    for depth, kind in enumerate(CELL_TYPES[: points.shape[1] + 1]):
        first, end = plex.getDepthStratum(depth)
        if first < end:
            stratum = PETSc.IS().createStride(end - first, first, 1, comm=PETSc.COMM_SELF)
            plex.getLabel("celltype").setStratumIS(kind, stratum)
    return plex


def cones_of(plex: PETSc.DMPlex, depth: int) -> NDArray:
    """Return a view of the cones of one stratum of a mesh of simplices: [point, point of its cone].

    Parameters
    ----------
    plex : PETSc.DMPlex
        The mesh, which must outlive the view.
    depth : int
        The dimension of the stratum's points, from 1.
    """
    strata = [plex.getDepthStratum(each) for each in range(1, plex.getDimension() + 1)]
    low, high = strata[depth - 1]
    if low == high:
        return np.zeros((0, depth + 1), PETSc.IntType)
    start = sum((size + 2) * (stop - first) for size, (first, stop) in enumerate(strata) if first < low)
    address = ctypes.POINTER(Int)()
    _call("DMPlexGetCones", plex, ctypes.byref(address))
    return np.ctypeslib.as_array(address, (start + (high - low) * (depth + 1),))[start:].reshape(-1, depth + 1)


@cache
def _library() -> ctypes.CDLL:
    """Return petsc4py's extension, through which PETSc's own symbols are found."""
    return ctypes.CDLL(PETSc.__file__)


def _call(name: str, plex: PETSc.DMPlex, *arguments: object) -> None:
    if code := getattr(_library(), name)(ctypes.c_void_p(plex.handle), *arguments):
        raise PETSc.Error(code)
