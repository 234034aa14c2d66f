"""A coarser mesh of the same domain, with the same groups, made by collapsing edges."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Sequence
from importlib import resources

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.mesh.geometry import signed_volumes
from st_solvers.mesh.gmsh import Simplices
from st_solvers.mesh.reference import facet_corners
from st_solvers.runtime.compilation import library

#: Facets lie in one plane if their normals and their offsets agree to so many digits.
DIGITS = 7


def kernel(dimension: int, comm: MPI.Comm) -> ctypes.CDLL | None:
    """Return the C code for `coarsened`, or None if it does not compile. This is collective.

    Parameters
    ----------
    dimension : int
        The dimension of the cells.
    comm : mpi4py.MPI.Comm
        The ranks of the run.
    """
    source = f"#define DIM {dimension}\n" + resources.files(__package__).joinpath("coarsening.c").read_text("utf-8")
    return library("coarsening.c", source, "the error estimate takes longer", comm)


def coarsened(
    mesh: Simplices, conditions: Sequence[Callable[[NDArray], NDArray]], code: ctypes.CDLL, shared: NDArray
) -> Simplices:
    """Return a mesh whose edges are about twice as long, on one rank.

    No boundary and no interface between groups moves, so those that are curved keep their vertices.

    Parameters
    ----------
    mesh : Simplices
        The mesh.
    conditions : sequence of callable
        Functions of the boundary facets' centres, whose patches are to stay as they are too.
    code : ctypes.CDLL
        What `kernel` has returned.
    shared : numpy.ndarray
        The `numbers` of the vertices that other ranks have too. They stay, as do those on a periodic side, and the
        neighbours of both, so that no new edge joins two of them.
    """
    points = np.ascontiguousarray(mesh.points - mesh.points.min(axis=0))
    cells = np.array(mesh.cells, dtype=np.int64, order="C")
    is_reversed = signed_volumes(points[cells]) < 0
    cells[is_reversed, :2] = cells[is_reversed, 1::-1]
    vertices, patches = _patches(mesh, conditions)
    numbers, counts = np.unique(mesh.numbers, return_counts=True)
    is_shared = np.isin(mesh.numbers, np.r_[shared, numbers[counts > 1]])
    held = np.unique(cells[is_shared[cells].any(axis=1)])
    patches = np.r_[patches, patches.max(initial=0) + 1 + held][
        order := np.argsort(np.r_[vertices, held], kind="stable")
    ]
    vertices = np.r_[vertices, held][order]
    starts = np.searchsorted(vertices, np.arange(len(points) + 1))
    order = np.argsort(-np.diff(starts), kind="stable")
    target = np.empty(len(points), np.int64)
    work = np.empty(2 * len(points) + cells.size, np.int64)
    arrays = (ctypes.c_void_p(each.ctypes.data) for each in (cells, points, starts, patches, order, target, work))
    code.coarsen(ctypes.c_long(len(points)), ctypes.c_long(len(cells)), *arrays)

    while (target[target] != target).any():
        target = target[target]
    kept, numbers = np.unique(target, return_inverse=True)
    is_alive = cells[:, 0] >= 0
    regions = {number: (np.cumsum(is_alive) - 1)[rows[is_alive[rows]]] for number, rows in mesh.regions.items()}
    boundaries = {}
    for number, facets in mesh.boundaries.items():
        corners = np.sort(numbers[facets], axis=1)
        boundaries[number] = corners[np.diff(corners, axis=1).all(axis=1)]
    return Simplices(mesh.points[kept], numbers[cells[is_alive]], regions, boundaries, [], mesh.numbers[kept])


def _patches(mesh: Simplices, conditions: Sequence[Callable[[NDArray], NDArray]]) -> tuple[NDArray, NDArray]:
    """Return the sorted pairs of a vertex and a flat patch that it lies on. A patch has one set of groups."""
    count, dimension = mesh.points.shape
    material = np.zeros(len(mesh.cells), np.int64)
    for rows in mesh.regions.values():
        material[rows] += material.max() + 1
        material = np.unique(material, return_inverse=True)[1]
    of_cells = mesh.cells[:, facet_corners(dimension)].reshape(-1, dimension)
    facets = np.sort(np.vstack([of_cells, *mesh.boundaries.values()]), axis=1)
    numbers = facets[:, 0]
    for column in facets.T[1:]:
        numbers = np.unique(numbers * count + column, return_inverse=True)[1]
    _, firsts, numbers = np.unique(numbers, return_index=True, return_inverse=True)
    own, *groups = np.split(numbers, np.cumsum([len(of_cells), *map(len, mesh.boundaries.values())])[:-1])
    sums, squares, sides = (
        np.bincount(own, material.repeat(dimension + 1) ** power, len(firsts)) for power in (1, 2, 0)
    )
    is_marked = np.isin(np.arange(len(firsts)), np.concatenate([own[:0], *groups]))
    chosen = np.flatnonzero((sides == 1) | (2 * squares != sums**2) | is_marked)

    corners = facets[firsts[chosen]]
    places = mesh.points[corners]
    normals = np.ones((len(chosen), 1))
    if dimension > 1:
        normals = np.linalg.svd(places[:, 1:] - places[:, :1])[2][:, -1]
        normals *= np.sign(normals @ np.sqrt([2.0, 3.0, 5.0])[:dimension])[:, None]
    offsets = np.einsum("fa,fa->f", normals, places[:, 0] - mesh.points[0]) / np.ptp(mesh.points, axis=0).max()
    # A group inside a material has a rim that no other patch marks, so each of its facets is a patch of its own.
    marks = [sums[chosen], squares[chosen], np.where(is_marked[chosen] & (sides[chosen] == 2), chosen, -1)]
    marks += [np.isin(chosen, group) for group in groups] + [each(places.mean(axis=1)) for each in conditions]
    keys = np.column_stack([normals.round(DIGITS) + 0.0, offsets.round(DIGITS) + 0.0, *marks])
    patches = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    pairs = np.unique(corners * len(chosen) + patches[:, None])
    return np.divmod(pairs, len(chosen))
