"""Bounds of how much a formula changes within each cell, which tell where it may be unresolved."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.model.cubature import CHUNK
from st_solvers.model.rules import Role
from st_solvers.model.screening import on_boxes
from st_solvers.model.simplex_enclosures import enclose, inset
from st_solvers.model.supports import Support
from st_solvers.problem.parser import Tree
from st_solvers.runtime import parallel

#: A formula is flat in a cell if it changes by less than this share of its range there.
FLAT = 1e-8
#: So many consecutive cells are first looked at as one box.
BLOCK = 16
#: To rank the layers, the cells are grouped into at most so many bins, each of which is at least so many cells wide.
MOST_BINS = 1024
BIN_CELLS = 2


class CellChanges:
    """A formula's changes over the simplices of a support. They are bounded on blocks first, and then one by one.

    Parameters
    ----------
    tree : Tree
        The formula, with numbers for its parameters.
    support : Support
        The cells or the facets that it holds on.
    role : Role
        How the formula enters the equations.
    is_moving : bool
        Whether the cells differ from layer to layer.
    """

    def __init__(self, tree: Tree, support: Support, role: Role, *, is_moving: bool) -> None:
        self._tree = tree
        self._support = support
        self._role = role
        self._is_moving = is_moving
        self._comm = support.domain.comm
        self._names = support.names[: support.domain.dimension + 1]

    def by_layer(self) -> NDArray[np.float64]:
        """Return for each layer a bound of the formula's change over any of its prisms.

        This is collective. The result does not depend on how the mesh is divided among the ranks.
        """
        levels = self._support.grid.levels
        if self._is_moving:
            return np.full(len(levels) - 1, np.inf)
        bins = self._bins()
        count = bins[0].shape[1]
        batch = max(CHUNK // count, 1)
        largest = np.zeros(len(levels) - 1)
        for start in range(0, len(largest), batch)[self._comm.rank :: self._comm.size]:
            times = levels[start : start + batch + 1]
            boxes = [np.tile(each, len(times) - 1) for each in bins]
            for box, values in zip(boxes, (times[:-1], times[1:], np.diff(times)), strict=True):
                box[-1] = np.repeat(values, count)
            largest[start : start + batch] = self._block_changes(*boxes)[0].reshape(-1, count).max(axis=1)
        return parallel.global_sums(self._comm, largest)

    def in_layer(self, layer: int | None, span: float) -> tuple[NDArray, NDArray]:
        """Return a bound of the formula's change over each simplex or prism, and a value that it has there.

        Parameters
        ----------
        layer : int or None
            The layer, or None if the formula is the same in all.
        span : float
            The width of the formula's range.
        """
        support = self._support
        count = len(support.cells)
        if self._is_moving:
            blocks = self._blocks(support.hulls(layer))
        else:
            blocks = tuple(each.copy() for each in self._fixed_blocks)
            if layer is not None:
                bottom, top = support.grid.levels[layer : layer + 2]
                for box, value in zip(blocks, (bottom, top, top - bottom), strict=True):
                    box[-1] = value
        changes, values = (np.repeat(each, self._block_size)[:count] for each in self._block_changes(*blocks))
        doubtful = np.flatnonzero(changes > FLAT * span)
        hulls = support.hulls(layer, doubtful)
        for start in range(0, len(doubtful), CHUNK):
            part = slice(start, start + CHUNK)
            corners = inset(hulls[..., part], -1 if self._role.is_nodal and layer is None else 1)
            found = enclose(self._tree, self._names, corners)[0]
            changes[doubtful[part]] = found.slopes[1].max(axis=0) - found.slopes[0].min(axis=0)
            values[doubtful[part]] = found.centre
        return changes, np.nan_to_num(values, posinf=0, neginf=0)

    def _bins(self) -> tuple[NDArray, ...]:
        """Return what `_blocks` does, for the simplices of all ranks, grouped by a regular grid over the domain."""
        domain = self._support.domain
        hulls = self._support.hulls(None)
        low = hulls.min(axis=1)
        high = hulls.max(axis=1)
        lengths = (domain.high - domain.low)[:, None]
        steps = np.array([[parallel.global_max(self._comm, extents)] for extents in (high - low)[:-1]])
        most = round(MOST_BINS ** (1 / domain.dimension))
        counts = np.ceil(lengths / np.maximum(BIN_CELLS * steps, lengths / most)).astype(int)
        places = (((low + high)[:-1] / 2 - domain.low[:, None]) / lengths * counts).astype(int)
        bins = np.ravel_multi_index(tuple(places), counts.ravel(), mode="clip")
        bounds = np.full((3, len(low), counts.prod()), -np.inf)
        for row, values in zip(bounds.reshape(-1, counts.prod()), [*-low, *high, *(high - low)], strict=True):
            np.maximum.at(row, bins, values)
        self._comm.Allreduce(MPI.IN_PLACE, bounds, MPI.MAX)
        negated, high, extents = bounds[..., bounds[2, 0] >= 0]
        return -negated, high, extents

    @cached_property
    def _fixed_blocks(self) -> tuple[NDArray, ...]:
        return self._blocks(self._support.hulls(None))

    @property
    def _block_size(self) -> int:
        return 1 if self._support.on_facets else BLOCK

    def _blocks(self, hulls: NDArray) -> tuple[NDArray, ...]:
        """Return the box around each block of simplices, and the largest extent of one of them: [axis, block]."""
        starts = np.arange(0, hulls.shape[-1], self._block_size)
        low = hulls.min(axis=1)
        high = hulls.max(axis=1)
        if not len(starts):
            return low, high, high
        return tuple(
            extreme.reduceat(values, starts, axis=1)
            for extreme, values in ((np.minimum, low), (np.maximum, high), (np.maximum, high - low))
        )

    def _block_changes(self, low: NDArray, high: NDArray, extents: NDArray) -> tuple[NDArray, NDArray]:
        """Return a bound of the formula's change over a simplex of each block, and its value in the block's middle."""
        margin = 1e-12 * extents
        found = on_boxes(self._tree, self._names, low - margin, high + margin)
        return (found.steepness * extents).sum(axis=0), found.centre
