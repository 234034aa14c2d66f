"""A slab's prisms, cut into space-time simplices."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from st_solvers.mesh.assembly import mesh_of
from st_solvers.mesh.domain import Domain
from st_solvers.mesh.facets import BOTTOM, TOP, Outline
from st_solvers.mesh.names import Names
from st_solvers.mesh.part import CELL, Part
from st_solvers.mesh.reference import facet_corners, opposite_corners


class Split:
    """The simplices that a domain's prisms are cut into.

    A simplex stays on its prism's rank. The constructor is collective.

    Parameters
    ----------
    base : Domain
        The spatial mesh.
    levels : numpy.ndarray
        The time levels.
    """

    def __init__(self, base: Domain, levels: NDArray[np.float64]) -> None:
        self._base = base
        #: The mesh of simplices, in the user's units with time as its last coordinate.
        self.domain = Domain(_cut(base, levels), Names())
        self.domain.noise = base.noise  # Lengths and durations cannot be compared.

        # The centre of a simplex identifies its prism: in space it counts one of the cell's corners twice.
        corners = self.domain.corners
        d = base.dimension
        own = base.own_corners
        centres = (own.sum(axis=1, keepdims=True) + own).reshape(-1, d) / (d + 2)
        #: The spatial cell and the layer of each simplex.
        self.cells = KDTree(centres).query(corners[..., :d].mean(axis=1))[1] // (d + 1)
        self.layers = np.searchsorted(levels, corners[..., d].min(axis=1))
        #: For each corner of each simplex, the corner of the spatial cell below it, and whether it is on top.
        self.below = (corners[:, :, None, :d] == own[self.cells, None]).all(axis=-1).argmax(axis=-1)
        self.raised = corners[..., d] > levels[self.layers, None]
        self.domain.facets = self._facets()

    def _facets(self) -> Outline:
        """Return the outline of the simplices. A facet on the side has the entry of the spatial facet below it."""
        base = self._base
        d = self._base.dimension
        facets = Outline(self.domain)
        opposite = np.zeros((len(base.corners), d + 1), dtype=int)
        opposite[base.facets.cells, opposite_corners(d)[base.facets.local]] = base.facets.entry
        corners = facets.cells[:, None], facet_corners(d + 1)[facets.local]
        lacking = (self.below[corners][..., None] != np.arange(d + 1)).all(axis=1).argmax(axis=1)
        raised = self.raised[corners]
        side = opposite[self.cells[facets.cells], lacking]
        facets.entry = np.select([raised.all(axis=1), raised.any(axis=1)], [TOP, side], BOTTOM)
        facets.dirichlet = [BOTTOM, *base.facets.dirichlet]
        return facets


def pieces(base: Part, levels: NDArray[np.float64], along: NDArray[np.float64]) -> Part:
    """Return the simplices that the prisms over some cells are cut into, with the groups of those cells.

    Each cell's corners are ordered into a path. Simplex k has the first k + 1 of them at the bottom of its layer, and
    those from k on at the top. So neighbouring prisms agree on the cuts of their common side.

    Parameters
    ----------
    base : Part
        The spatial cells.
    levels : numpy.ndarray
        The time coordinate of each level.
    along : numpy.ndarray
        The `direction` of the paths.
    """
    size = base.dimension + 1
    order = np.argsort((base.corners * along).sum(axis=-1), axis=1)
    places = order[:, None, [[*range(k + 1), *range(k, size)] for k in range(size)]]
    level = np.arange(len(levels) - 1)[:, None, None] + (np.arange(size + 1) > np.arange(size)[:, None])
    rows = np.arange(len(order))[:, None, None, None]
    cells = len(levels) * base.cells[rows, places] + level
    corners = np.empty((*cells.shape, size))
    corners[..., :-1] = base.corners[rows, places]
    corners[..., -1] = levels[level]
    marked, corner, groups = base.marks.T[..., None]
    place = (order[marked[:, 0]] == corner).argmax(axis=1)[:, None]
    within = np.arange((len(levels) - 1) * size)
    marks = np.broadcast_arrays(
        len(within) * marked + within, np.where(corner == CELL, CELL, place + (place > within % size)), groups
    )
    kept = np.stack(marks, axis=-1)[(corner == CELL) | (place != within % size)]
    return Part(cells.reshape(-1, size + 1), corners.reshape(-1, size + 1, size), kept)


def direction(base: Domain) -> NDArray[np.float64]:
    """Return the direction along which a cell's vertices are ordered into a path. This is collective.

    With one direction for all cells, neighbours cut their common side alike. The direction with the shortest paths is
    chosen, because it cuts a grid's cubes along one diagonal.

    Parameters
    ----------
    base : Domain
        The spatial mesh.
    """
    corners = base.corners[: len(base.centres)]
    angles = 0.1234 + np.pi / 8 * np.arange(8)  # No edge of a grid is perpendicular to these.
    directions = (
        np.column_stack([np.cos(angles), np.sin(angles)]) if base.dimension == 2 else np.ones((1, base.dimension))
    )
    orders = [np.argsort((corners * each).sum(axis=-1), axis=1) for each in directions]
    steps = (np.diff(np.take_along_axis(corners, order[..., None], axis=1), axis=1) for order in orders)
    lengths = base.comm.allreduce(np.array([np.square(each).sum() for each in steps]))
    return directions[np.flatnonzero(lengths <= (1 + 1e-9) * lengths.min())[0]]


def _cut(base: Domain, levels: NDArray[np.float64]) -> fd.MeshGeometry:
    own = Part(base.numbered_vertices()[0][: len(base.own_corners)].astype(np.int64), base.own_corners)
    return mesh_of(pieces(own, levels, direction(base)), base.comm, has_overlap=False)
