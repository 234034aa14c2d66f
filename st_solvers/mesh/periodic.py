"""Joining the periodic sides of a mesh from a file."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from st_solvers.mesh.part import CELL, Part, facets_of, row_numbers
from st_solvers.problem import AXES
from st_solvers.runtime.exceptions import InputError

#: Vertices on opposite sides match if they are off by less than this share of the bounding box.
MATCH = 1e-7
MESH_AGAIN = "mesh them alike, with Periodic Curve or Periodic Surface in Gmsh"


def pairs_across(points: NDArray[np.float64], axes: Sequence[int]) -> NDArray[np.intp]:
    """Return the pairs of vertices that face each other on the opposite sides of the bounding box.

    Parameters
    ----------
    points : numpy.ndarray
        The vertices: [vertex, axis].
    axes : sequence of int
        The axes whose sides are to be joined.
    """
    scaled = (points - points.min(axis=0)) / np.ptp(points, axis=0)
    pairs = []
    for axis in axes:
        if axis >= points.shape[1]:
            raise InputError(f"the mesh has no axis {AXES[axis]}: remove it", "mesh.periodic")
        low, high = (np.flatnonzero(abs(scaled[:, axis] - end) < MATCH) for end in (0, 1))
        gaps, nearest = KDTree(scaled[low]).query(scaled[high] - np.eye(points.shape[1])[axis])
        if len(low) != len(high) or gaps.max() > MATCH:
            sides = f"{AXES[axis]}min and {AXES[axis]}max"
            raise InputError(f"the vertices on {sides} do not match: {MESH_AGAIN}", "mesh.periodic")
        pairs.append(np.column_stack([low[nearest], high]))
    return np.concatenate(pairs)


def joined(whole: Part, pairs: NDArray) -> tuple[Part, list[int]]:
    """Return a mesh in which paired vertices are one, and the boundaries that have vanished into its seams.

    Parameters
    ----------
    whole : Part
        All cells of the mesh.
    pairs : numpy.ndarray
        The numbers of the paired vertices: [pair, 2].
    """
    size = whole.dimension + 1
    count = max(whole.cells.max(), pairs.max(initial=0)) + 1
    graph = scipy.sparse.coo_array((np.ones(len(pairs)), pairs.T), (count, count))
    cells = connected_components(graph, directed=False)[1].astype(np.int64)[whole.cells]
    _, before = _entities(whole.cells, facets_of(size))
    _, after = _entities(cells, facets_of(size))
    is_seam = after > before

    edges = np.array(list(combinations(range(size), 2)))
    is_in_facet = (np.arange(size)[:, None, None] != edges).all(axis=-1).astype(int)
    (old, old_cells), (new, new_cells) = (_entities(each, edges) for each in (whole.cells, cells))
    # Where two sides are cut along other diagonals, more than two outer faces meet in an edge.
    is_pinched = size == 4 and np.bincount(new.ravel(), ((after == 1) @ is_in_facet).ravel()).max() > 2
    is_folded = (after > 2).any() or not np.diff(np.sort(cells), axis=1).all()
    is_folded = is_folded or not np.isin(whole.cells[:, facets_of(size)][is_seam], pairs).all()
    if not is_folded and (is_pinched or not is_seam.any()):
        raise InputError(f"the facets of the periodic sides do not match: {MESH_AGAIN}", "mesh.periodic")
    if is_folded or not np.isin(old[new_cells > old_cells], old[is_seam @ is_in_facet > 0]).all():
        raise InputError(
            "the mesh is too coarse to be joined: give the file at least 3 cells across, before any refine",
            "mesh.periodic",
        )

    rows, corners, groups = whole.marks.T
    is_kept = (corners == CELL) | ~is_seam[rows, corners]
    vanished = set(groups[~is_kept].tolist()) - set(groups[is_kept & (corners != CELL)].tolist())
    return Part(cells, whole.corners, whole.marks[is_kept]), sorted(vanished)


def _entities(cells: NDArray, spans: NDArray) -> tuple[NDArray, NDArray]:
    """Return the number of each entity that some corners of a cell span, and how many cells have it: [cell, span]."""
    numbers = row_numbers(np.sort(cells[:, spans], axis=-1).reshape(-1, spans.shape[1])).reshape(len(cells), -1)
    return numbers, np.bincount(numbers.ravel())[numbers]
