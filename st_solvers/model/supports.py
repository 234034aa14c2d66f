"""The cells or the boundary facets that a datum holds on, as arrays of simplices for the cubature."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh import Domain, TimeGrid
from st_solvers.mesh.reference import facet_corners
from st_solvers.model.cubature_rules import Samples
from st_solvers.model.screening import Axis
from st_solvers.problem import AXES
from st_solvers.problem.parser import Call, Tree
from st_solvers.runtime import parallel

#: The names of the coordinates at t = 0, which a region's condition is in, since a region moves with the mesh.
STARTING = ("x at first", "y at first", "z at first")
#: The name of the flag that is 1 in the cells which a region's condition cuts.
CUT = "is cut"


def measures_of(corners: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the sizes of simplices, which may have fewer dimensions than the space that they are in.

    Parameters
    ----------
    corners : numpy.ndarray
        The corners: [axis, corner, simplex].
    """
    edges = (corners[:, 1:] - corners[:, :1]).T
    count = edges.shape[1]
    if count == edges.shape[2]:
        sizes = abs(np.linalg.det(edges))
    elif count == 2:
        sizes = np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=-1)
    else:
        sizes = np.linalg.norm(edges, axis=-1).prod(axis=1)
    return sizes / np.prod(np.arange(1, count + 1))


class Support:
    """This rank's own cells in which a datum holds, or its own facets of one boundary entry.

    Parameters
    ----------
    domain : Domain
        The mesh.
    grid : TimeGrid
        The levels of the whole run.
    entry : int, optional
        The index of the boundary entry. Without it, the simplices are cells.
    cells : numpy.ndarray, optional
        Which cells belong to it, wholly or in part; by default all.
    condition : Tree, optional
        Where the datum holds within the cells that are cut, in terms of `STARTING` and the flags.
    flags : mapping of str to numpy.ndarray, optional
        For each name in the condition, and for `CUT`, whether it is true in each of this rank's own cells.
    """

    def __init__(
        self,
        domain: Domain,
        grid: TimeGrid,
        *,
        entry: int | None = None,
        cells: NDArray[np.bool_] | None = None,
        condition: Tree | None = None,
        flags: Mapping[str, NDArray[np.bool_]] | None = None,
    ) -> None:
        self.domain = domain
        self.grid = grid
        self.condition = condition
        self.on_facets = entry is not None
        #: The dimension of the simplices.
        self.dimension = domain.dimension - self.on_facets
        self._entry = entry
        self._cells = cells
        self._flags = dict(flags or {})
        #: The names of the first coordinates of `simplices`.
        self.names = [*AXES[: domain.dimension], "t"]
        if condition is not None:
            self.names += [*STARTING[: domain.dimension], *self._flags]
        self._axes: dict[bool, dict[str, Axis]] = {}

    @cached_property
    def facets(self) -> NDArray[np.intp]:
        """The indices of the simplices among the domain's facets, if they are facets."""
        return np.flatnonzero(self.domain.facets.own & (self.domain.facets.entry == self._entry))

    @cached_property
    def cells(self) -> NDArray[np.intp]:
        """The cell of each simplex."""
        if self.on_facets:
            return self.domain.facets.cells[self.facets]
        return np.arange(len(self.domain.own_corners)) if self._cells is None else np.flatnonzero(self._cells)

    @property
    def measures(self) -> NDArray[np.float64]:
        """The size of the part of the body that each simplex stands for, at t = 0."""
        return self.domain.facets.areas[self.facets] if self.on_facets else self.domain.volumes[self.cells]

    def weighted(self, samples: Samples) -> Samples:
        """Return a rule on some of the simplices, with the weight of a round body in it.

        Parameters
        ----------
        samples : Samples
            The plain rule.
        """
        if not self.domain.body.power:
            return samples
        return samples._replace(
            weights=samples.weights * self.domain.body.weight(samples.barycentric @ samples.corners[0])
        )

    @property
    def is_cut(self) -> NDArray[np.bool_]:
        """Whether the condition cuts each simplex."""
        return np.zeros(len(self.cells), dtype=bool) if self.condition is None else self._flags[CUT][self.cells]

    def restricted(self, tree: Tree) -> Tree:
        """Return a formula that is 0 in those parts of the cut cells where the datum does not hold.

        Parameters
        ----------
        tree : Tree
            The formula.
        """
        if self.condition is None:
            return tree
        return Call("where", (Call("or", (self.condition, Call("not", (CUT,)))), tree, 0.0))

    def corners(self, time: float = 0.0, chosen: NDArray | slice = slice(None)) -> NDArray[np.float64]:
        """Return the corners of some simplices at a time: [axis, corner, simplex].

        Parameters
        ----------
        time : float
            The time.
        chosen : numpy.ndarray or slice
            The simplices that are wanted.
        """
        domain = self.domain
        of_cells = domain.motion.corners(time)[:, 0] if domain.motion and time else domain.own_corners
        if self.on_facets:
            return of_cells[self.cells[chosen, None], self._local(chosen)].T
        return of_cells[self.cells[chosen]].T

    def hulls(self, layer: int | None, chosen: NDArray | slice = slice(None)) -> NDArray[np.float64]:
        """Return the corners of some simplices at t = 0, or of their prisms in a layer, with the time as a last axis.

        Parameters
        ----------
        layer : int or None
            The layer, if any.
        chosen : numpy.ndarray or slice
            The simplices that are wanted.
        """
        times = [0.0] if layer is None else self.grid.levels[layer : layer + 2]
        ends = [self.corners(time, chosen) for time in times]
        return np.hstack([np.vstack([end, np.full_like(end[:1], time)]) for end, time in zip(ends, times, strict=True)])

    def simplices(self, layer: int | None, chosen: NDArray[np.intp]) -> tuple[NDArray, NDArray]:
        """Return some simplices at t = 0, or those that their prisms in a layer are cut into, with their sizes.

        The corners are sorted by their places, so that the result does not depend on the partition.

        Parameters
        ----------
        layer : int or None
            The layer, if any. Simplex i is then a part of the prism of ``chosen[i % len(chosen)]``.
        chosen : numpy.ndarray
            The simplices that are wanted.

        Returns
        -------
        corners : numpy.ndarray
            [coordinate, corner, simplex]. The coordinates are `names`, and then those of the cell's reference simplex.
        measures : numpy.ndarray
            The sizes. In a layer they include the time.
        """
        d = self.domain.dimension
        size = self.dimension + 1
        start = self.corners(0.0, chosen)
        extra: list[NDArray] = [np.eye(d + 1)[self._local(chosen)].T[1:]]
        if self.condition is not None:
            flags = [np.broadcast_to(flag[self.cells[chosen]], start[:1].shape) for flag in self._flags.values()]
            extra = [start, *flags, *extra]
        order = np.lexsort(start, axis=0)[None]
        ends = [
            np.take_along_axis(np.vstack([end, *extra]), order, axis=1)
            for end in np.split(self.hulls(layer, chosen), 1 if layer is None else 2, axis=1)
        ]
        if layer is None:
            sizes = self.domain.facets.sizes[self.facets] if self.on_facets else self.domain.sizes[self.cells]
            return ends[0], sizes[chosen]
        corners = np.dstack([np.hstack([ends[0][:, : j + 1], ends[1][:, j:]]) for j in range(size)])
        if not self.on_facets:
            return corners, measures_of(corners[: d + 1])
        areas = (measures_of(ends[0][:d]) + measures_of(ends[1][:d])) / 2
        return corners, np.tile(areas * np.diff(self.grid.levels[layer : layer + 2]) / size, size)

    def axes(self, *, moving: bool) -> dict[str, Axis]:
        """Return the range of each coordinate and of the time, with the largest step along it. This is collective.

        Parameters
        ----------
        moving : bool
            Whether to follow the domain's motion, at a few of the layers. If not, the places are those of t = 0.
        """
        if moving not in self._axes:
            comm = self.domain.comm
            levels = self.grid.levels
            layers = np.unique(np.linspace(0, len(levels) - 2, 5).astype(int))
            hulls = np.dstack([self.hulls(layer) for layer in layers]) if moving else self.corners(0.0, slice(None))
            axes = {"t": Axis("t", levels[0], levels[-1], np.diff(levels).max(initial=0))}
            for index, name in enumerate(AXES[: self.domain.dimension]):
                low = parallel.global_min(comm, hulls[index])
                high = parallel.global_max(comm, hulls[index])
                if moving and (motion := self.domain.motion):
                    low = motion.low[index]
                    high = motion.high[index]
                axes[name] = Axis(
                    name,
                    low,
                    high,
                    parallel.global_max(comm, reduce(np.maximum, hulls[index]) - reduce(np.minimum, hulls[index])),
                )
            self._axes[moving] = axes
        return self._axes[moving]

    def _local(self, chosen: NDArray | slice) -> NDArray[np.intp]:
        """Return the numbers that the corners of some simplices have in their cells: [simplex, corner]."""
        d = self.domain.dimension
        if self.on_facets:
            return facet_corners(d)[self.domain.facets.local[self.facets[chosen]]]
        return np.broadcast_to(np.arange(d + 1), (len(self.cells[chosen]), d + 1))
