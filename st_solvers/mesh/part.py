"""One rank's cells of a mesh as plain arrays. In this form meshes are made, joined, refined and shared out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh.gmsh import Simplices

#: In place of a corner, this marks the cell itself.
CELL = -1


class Part(NamedTuple):
    """Some cells of a mesh of simplices.

    Attributes
    ----------
    cells : numpy.ndarray
        The numbers of the vertices, which all ranks agree on: [cell, corner]. They may have gaps.
    corners : numpy.ndarray
        The coordinates: [cell, corner, axis]. A vertex on a periodic side has other ones in the cells across it.
    marks : numpy.ndarray
        A row for each facet of a cell that is in a boundary: the cell, its corner opposite the facet, and the number of
        the group. A cell that is in a region has a row with `CELL` for the corner.
    """

    cells: NDArray[np.int64]
    corners: NDArray[np.float64]
    marks: NDArray[np.int64] = np.zeros((0, 3), np.int64)

    @classmethod
    def empty(cls, dimension: int) -> Part:
        """Return a part without cells.

        Parameters
        ----------
        dimension : int
            The dimension of the mesh.
        """
        return cls(np.zeros((0, dimension + 1), np.int64), np.zeros((0, dimension + 1, dimension)))

    @classmethod
    def of(cls, mesh: Simplices) -> tuple[Part, list[int]]:
        """Return the cells of a mesh, and the numbers of its boundaries that hold a facet of no cell.

        Parameters
        ----------
        mesh : Simplices
            The mesh.
        """
        size = mesh.cells.shape[1]
        given = np.concatenate([mesh.cells[:0, 1:], *mesh.boundaries.values()])
        groups = np.repeat(np.array(list(mesh.boundaries), int), list(map(len, mesh.boundaries.values())))
        is_used = np.zeros(len(mesh.points) + 1, dtype=bool)
        is_used[given] = True
        flags = is_used[mesh.cells]
        cells, corners = np.nonzero(flags.sum(axis=1, keepdims=True) - flags == size - 1)
        facets = mesh.cells[cells[:, None], facets_of(size)[corners]]
        ours, theirs = np.split(row_numbers(np.sort(np.r_[facets, given], axis=1) + 1), [len(facets)])
        order = np.argsort(ours)
        low, high = np.searchsorted(ours[order], [theirs, theirs + 1])
        marks = [marks_of(rows, CELL, number) for number, rows in mesh.regions.items()]
        for side in range(2):  # A facet inside the domain has two cells.
            found = order[low[low + side < high] + side]
            marks.append(marks_of(cells[found], corners[found], groups[low + side < high]))
        part = cls(mesh.numbers[mesh.cells], mesh.points[mesh.cells], np.concatenate(marks))
        return part, np.unique(groups[low == high]).tolist()

    @classmethod
    def joined(cls, parts: Sequence[Part]) -> Part:
        """Return the cells of several parts, one after another.

        Parameters
        ----------
        parts : sequence of Part
            At least one part.
        """
        starts = np.cumsum([0, *(len(part.cells) for part in parts)])
        shifted = [
            part._replace(marks=part.marks + np.array([start, 0, 0]))
            for part, start in zip(parts, starts, strict=False)
        ]
        return cls(*map(np.concatenate, zip(*shifted, strict=True)))

    @property
    def dimension(self) -> int:
        """The dimension of the cells."""
        return self.cells.shape[1] - 1

    def chosen(self, cells: NDArray) -> Part:
        """Return some of the cells.

        Parameters
        ----------
        cells : numpy.ndarray
            Their indices. The time is in proportion to their number only if `marks` is sorted, so it must be.
        """
        low, high = np.searchsorted(self.marks[:, 0], [cells, cells + 1])
        counts = high - low
        marks = self.marks[np.repeat(high - counts.cumsum(), counts) + np.arange(counts.sum())]
        marks[:, 0] = np.repeat(np.arange(len(cells)), counts)
        return Part(self.cells[cells], self.corners[cells], marks)

    def with_sorted_marks(self) -> Part:
        """Return the part with its marks in the order of their cells."""
        return self._replace(marks=np.asfortranarray(self.marks[np.argsort(self.marks[:, 0], kind="stable")]))

    def as_simplices(self) -> Simplices:
        """Return the cells as a mesh of their own, which is cut open along any periodic side.

        Its vertices are in the order of their coordinates' sums, so that it does not depend on how they are numbered.
        """
        places = self.corners.reshape(-1, self.dimension)
        cells = row_numbers(np.column_stack([places.sum(axis=1), places, self.cells.ravel()])).reshape(self.cells.shape)
        points = np.empty((cells.max(initial=-1) + 1, self.dimension))
        numbers = np.empty(len(points), np.int64)
        points[cells] = self.corners
        numbers[cells] = self.cells
        order = np.lexsort(np.sort(cells, axis=1).T[::-1])
        rows, corners, groups = self.marks.T
        facets = np.sort(cells[rows[:, None], facets_of(self.dimension + 1)[corners]], axis=1)
        regions = by_group(np.argsort(order)[rows[corners == CELL]], groups[corners == CELL])
        boundaries = by_group(facets[corners != CELL], groups[corners != CELL])
        return Simplices(points, np.sort(cells[order], axis=1), regions, boundaries, [], numbers)


def marks_of(cells: NDArray, corners: NDArray | int, groups: NDArray | int) -> NDArray[np.int64]:
    """Return rows of `Part.marks`.

    Parameters
    ----------
    cells : numpy.ndarray
        The indices of the cells.
    corners, groups : numpy.ndarray or int
        The opposite corner and the group of each, or one for all.
    """
    return np.column_stack(np.broadcast_arrays(cells, corners, groups)).astype(np.int64)


def by_group(items: NDArray, groups: NDArray) -> dict[int, NDArray]:
    """Return the distinct items of each group, by its number.

    Parameters
    ----------
    items : numpy.ndarray
        The items, which may be rows.
    groups : numpy.ndarray
        The group of each.
    """
    order = np.argsort(groups, kind="stable")
    numbers, starts = np.unique(groups[order], return_index=True)
    parts = np.split(items[order], starts[1:])
    return {number: np.unique(part, axis=0) for number, part in zip(numbers.tolist(), parts, strict=False)}


def facets_of(size: int) -> NDArray[np.intp]:
    """Return the corners of the facet opposite each corner of a simplex, as [corner, corner of the facet].

    Parameters
    ----------
    size : int
        The number of its corners.
    """
    return np.array([[each for each in range(size) if each != corner] for corner in range(size)])


def row_numbers(rows: NDArray) -> NDArray[np.int64]:
    """Number the distinct rows of an array in their lexical order, and return the number of each row.

    Parameters
    ----------
    rows : numpy.ndarray
        The rows.
    """
    order = np.lexsort(rows.T[::-1])
    numbers = np.zeros(len(rows), np.int64)
    numbers[order[1:]] = np.diff(rows[order], axis=0).any(axis=1).cumsum()
    return numbers
