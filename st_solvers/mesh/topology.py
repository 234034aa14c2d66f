"""The edges and the faces of each rank's cells, which ranks share them, and the DMPlex that they make.

The vertices of every edge, face and cell are taken in the order of their global numbers. All ranks then agree on each
cone, and the orientations are the same in every cell.
"""

from __future__ import annotations

from functools import cached_property
from itertools import combinations

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.runtime import neighbours
from st_solvers.runtime.plex_calls import cones_of, plex_from_cones

Corners = tuple[int, ...]

#: For a simplex of each dimension, the corners of the points of its cone in PETSc's order, and their orientations.
CONES: dict[int, list[Corners]] = {
    1: [(0,), (1,)],
    2: [(0, 1), (1, 2), (0, 2)],
    3: [(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)],
}
ORIENTATIONS = {0: [], 1: [0, 0], 2: [0, 0, -1], 3: [0, -2, 0, -3]}


class Topology:
    """The vertices, edges, faces and cells of this rank's part of a mesh.

    Parameters
    ----------
    cells : numpy.ndarray
        The global numbers of the vertices: [cell, corner].
    comm : mpi4py.MPI.Comm
        The ranks that share the mesh.

    Attributes
    ----------
    order : numpy.ndarray
        The corners of each cell, by the numbers of their vertices: [cell, place].
    vertices : numpy.ndarray
        The global numbers of this rank's vertices, in rising order.
    entities : dict
        For some places in that order, such as (0, 2), the local number of the entity that they span in each cell.
    counts : list of int
        The number of this rank's entities of each dimension.
    """

    def __init__(self, cells: NDArray[np.int64], comm: MPI.Comm) -> None:
        self.comm = comm
        self.dimension = d = cells.shape[1] - 1
        self.order = np.argsort(cells, axis=1).astype(np.int8)
        self.vertices, numbers = _distinct(np.sort(cells, axis=1).T)
        self.entities: dict[Corners, NDArray] = dict(zip(self._spans(0), numbers, strict=True))
        self.counts = [len(self.vertices)]
        for k in range(1, d):
            keys = [
                self.entities[each[:-1]] * np.int64(len(self.vertices)) + numbers[each[-1]] for each in self._spans(k)
            ]
            distinct, found = _distinct(np.array(keys))
            self.entities |= zip(self._spans(k), found, strict=True)
            self.counts.append(len(distinct))
        self.entities[tuple(range(d + 1))] = np.arange(len(cells), dtype=PETSc.IntType)
        self.counts.append(len(cells))

    @cached_property
    def shared(self) -> list[tuple[NDArray, NDArray]]:
        """For each dimension below the cells', the entities that other ranks have too, and their owners.

        An owner is a rank and its local number of the entity. The first look at this is collective.
        """
        facets = {span: self.entities[span] for span in self._spans(self.dimension - 1)}
        is_outer = np.bincount(np.concatenate(list(facets.values()))) == 1
        outer = {span: np.flatnonzero(is_outer[numbers]) for span, numbers in facets.items()}
        shared = []
        for k in range(self.dimension):
            pairs = [(each, cells) for span, cells in outer.items() for each in combinations(span, k + 1)]
            numbers = np.concatenate([self.entities[each][cells] for each, cells in pairs])
            corners = np.concatenate([np.transpose([self.entities[i,][cells] for i in each]) for each, cells in pairs])
            numbers, first = np.unique(numbers, return_index=True)
            found = neighbours.owners(self.comm, self.vertices[corners[first]], numbers)
            shared.append((numbers[found[:, 2] > 1], found[found[:, 2] > 1, :2]))
        return shared

    def totals(self) -> list[int]:
        """Return the number of entities of each dimension in the whole mesh. This is collective."""
        foreign = [(owners[:, 0] != self.comm.rank).sum() for _, owners in self.shared]
        return self.comm.allreduce(np.subtract(self.counts, [*foreign, 0])).tolist()

    def global_numbers(self, k: int) -> NDArray[np.int64]:
        """Return a number for each entity of a dimension that all ranks agree on. This is collective.

        Parameters
        ----------
        k : int
            The dimension.
        """
        starts = np.cumsum([0, *self.comm.allgather(self.counts[k])])
        numbers = starts[self.comm.rank] + np.arange(self.counts[k])
        if k < self.dimension and self.comm.size > 1:
            local, owners = self.shared[k]
            numbers[local] = starts[owners[:, 0]] + owners[:, 1]
        return numbers

    def starts(self, counts: NDArray | None = None) -> NDArray:
        """Return the first DMPlex point of each dimension. Cells come first, and then vertices, faces and edges.

        Parameters
        ----------
        counts : numpy.ndarray, optional
            The counts of some ranks, with the dimension as the last axis; by default this rank's.
        """
        sizes = np.asarray(self.counts if counts is None else counts)[..., self._strata]
        return (sizes.cumsum(axis=-1) - sizes)[..., np.argsort(self._strata)]

    def plex(self, corners: NDArray[np.float64]) -> PETSc.DMPlex:
        """Return the mesh as a DMPlex without overlap, whose cells are in the given order. This is collective.

        Parameters
        ----------
        corners : numpy.ndarray
            The coordinates: [cell, corner, axis].
        """
        starts = self.starts()
        points = np.empty((self.counts[0], self.dimension))
        for place, corner in enumerate(self.order.T):
            points[self.entities[place,]] = corners[np.arange(len(corners)), corner]
        cones = [np.empty((self.counts[k], len(ORIENTATIONS[k])), PETSc.IntType) for k in self._strata]
        for k, cone in zip(self._strata, cones, strict=True):
            for span in self._spans(k) if k else ():
                below = [self.entities[tuple(span[i] for i in each)] for each in CONES[k]]
                cone[self.entities[span]] = np.transpose(below) + starts[k - 1]
        plex = plex_from_cones(cones, [ORIENTATIONS[k] for k in self._strata], points, self.comm)
        if self.comm.size > 1:
            self._share(plex)
        return plex

    def _share(self, plex: PETSc.DMPlex) -> None:
        starts = self.starts(np.array(self.comm.allgather(self.counts)))
        rows = np.concatenate(
            [
                np.column_stack(
                    [starts[self.comm.rank, k] + local, owners[:, 0], starts[owners[:, 0], k] + owners[:, 1]]
                )
                for k, (local, owners) in enumerate(self.shared)
            ]
        ).astype(PETSc.IntType)
        rows = rows[rows[:, 1] != self.comm.rank]
        rows = rows[np.argsort(rows[:, 0])]
        forest = PETSc.SF().create(self.comm)
        forest.setGraph(sum(self.counts), rows[:, 0].copy(), rows[:, 1:].copy())
        plex.setPointSF(forest)
        plex.getCoordinateDM().setPointSF(forest)

    @property
    def _strata(self) -> list[int]:
        return [self.dimension, 0, *range(self.dimension - 1, 0, -1)]

    def _spans(self, k: int) -> list[Corners]:
        return list(combinations(range(self.dimension + 1), k + 1))


def closures(plex: PETSc.DMPlex) -> dict[Corners, NDArray]:
    """Return `Topology.entities` as DMPlex points, for all cells of a mesh that has come from `Topology.plex`.

    Parameters
    ----------
    plex : PETSc.DMPlex
        The mesh, which may have been given an overlap.
    """
    d = plex.getDimension()
    found = {tuple(range(d + 1)): np.arange(*plex.getHeightStratum(0), dtype=PETSc.IntType)}
    for k in range(d, 0, -1):
        cones = cones_of(plex, k)
        first = plex.getDepthStratum(k)[0]
        for span in combinations(range(d + 1), k + 1):
            for column, each in enumerate(CONES[k]):
                if (below := tuple(span[i] for i in each)) not in found:
                    found[below] = cones[found[span] - first, column]
    return found


def _distinct(keys: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray]:
    """Return what `numpy.unique` does, with its inverse. Keys come in rising runs, which a merge sort is quick on."""
    flat = keys.ravel()
    order = np.argsort(flat, kind="stable")
    ordered = flat[order]
    is_new = np.ones(len(flat), PETSc.IntType)
    np.not_equal(ordered[1:], ordered[:-1], out=is_new[1:], casting="unsafe")
    distinct = ordered[is_new.astype(bool)]
    numbers = np.empty_like(is_new)
    numbers[order] = np.cumsum(is_new, out=is_new)
    numbers -= 1
    return distinct, numbers.reshape(keys.shape)
