"""The grid lines of a box: even or graded, and fitted to the planes where materials and conditions change."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh.planes import planes
from st_solvers.problem import AXES, Problem, values
from st_solvers.problem.entries import sides

#: Two planes, or a plane and a grid line, are the same if they are closer than this share of the box's side.
ROUNDING = 1e-10

#: The same for the end of a boundary patch, where a condition such as y < 0.5 + 1e-8 only allows for rounding.
PATCH_ROUNDING = 2e-6


@dataclass(frozen=True)
class GridLines:
    """The grid lines along one axis of a box. Their number is known without listing them.

    Attributes
    ----------
    low, high : float
        The ends of the axis.
    cells : int
        The number of cells of the uniform grid that the fitting starts from.
    halvings : int
        How often each cell is halved after the fitting.
    removed : tuple of int
        The indices of the uniform grid's lines that have given way to planes.
    added : tuple of float
        The coordinates of the planes that the uniform grid lacks.
    graded : tuple of float
        The lines that take the place of the uniform grid's, if the user gives or grades them.
    """

    low: float
    high: float
    cells: int
    halvings: int = 0
    removed: tuple[int, ...] = ()
    added: tuple[float, ...] = ()
    graded: tuple[float, ...] = ()

    @property
    def count(self) -> int:
        """The number of cells, after fitting and halving."""
        return (self.cells + len(self.added) - len(self.removed)) << self.halvings

    def coordinates(self) -> NDArray[np.float64]:
        """Return the coordinates of all lines, in increasing order."""
        if not (self.added or self.graded):
            return self._uniform(self.count)
        fitted = np.sort(np.r_[np.delete(self.graded or self._uniform(self.cells), list(self.removed)), self.added])
        return np.interp(np.arange(self.count + 1) / 2**self.halvings, np.arange(len(fitted)), fitted)

    def _uniform(self, cells: int) -> NDArray[np.float64]:
        # Compute the coordinates from whole grid indices, so that x = 0.3 is the number that the user means by it.
        return np.r_[self.low + (self.high - self.low) * np.arange(cells) / cells, self.high]


def grid_lines(problem: Problem, finer: int = 0) -> tuple[GridLines, ...]:
    """Return the grid lines along each axis of a problem's box.

    The grid of ``mesh.cells`` is fitted and then halved, so that its refinements are nested.

    Parameters
    ----------
    problem : Problem
        A problem whose mesh is a `Box`.
    finer : int
        The number of halvings beyond ``mesh.refine``. A negative number coarsens, as far as that is possible.
    """
    box = problem.mesh
    halvings = int(box.refine) + finer
    axes = []
    for axis, (ends, count) in enumerate(zip(box.ends, box.counts, strict=True)):
        low, high = map(problem.number, ends)
        cells = count >> box.refine
        wanted = []
        if box.fit:
            wanted += [(plane, ROUNDING) for plane in material_planes(problem, axis)]
            wanted += [(plane, PATCH_ROUNDING) for plane in _patch_ends(problem, axis, cells)]
        if halvings < 0:
            cells = max(cells >> -halvings, min(cells, 3) if box.periodic else 1)
        if (nodes := problem.grid_nodes(axis)) is None:
            axes.append(GridLines(low, high, cells, max(halvings, 0), *_fit(low, high, cells, wanted)))
            continue
        nodes = _resampled(nodes, cells)
        fitted = _fit_graded(nodes, wanted, may_remove=box.nodes is None)
        axes.append(GridLines(low, high, cells, max(halvings, 0), *fitted, tuple(nodes.tolist())))
    return tuple(axes)


def with_cells(problem: Problem, cells: list[int]) -> dict[str, Any]:
    """Return the keys that give a problem's box other numbers of cells, graded as its own are.

    Parameters
    ----------
    problem : Problem
        The problem, whose mesh is a box.
    cells : list of int
        The number of cells along each axis.
    """
    box = problem.mesh
    if box.nodes is None and not box.first_cell:
        return {"cells": cells, "refine": 0}
    given = (problem.grid_nodes(axis) for axis in range(len(cells)))
    own = (
        list(map(problem.number, ends)) if each is None else each for each, ends in zip(given, box.ends, strict=True)
    )
    nodes = [_resampled(np.array(each), count).tolist() for each, count in zip(own, cells, strict=True)]
    return {"nodes": nodes, "box": None, "cells": None, "first_cell": None, "refine": 0}


def _resampled(nodes: NDArray[np.float64], cells: int) -> NDArray[np.float64]:
    return np.interp(np.arange(cells + 1) * (len(nodes) - 1) / cells, np.arange(len(nodes)), nodes)


def _fit_graded(
    nodes: NDArray[np.float64], wanted: list[tuple[float, float]], *, may_remove: bool
) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """Return what `_fit` does, for a grid that is uniform in its indices. The cell at each end keeps its size."""
    cells = len(nodes) - 1
    planes = {float(np.interp(plane, nodes, range(cells + 1))): (plane, tolerance) for plane, tolerance in wanted}
    removed, added = _fit(0, cells, cells, [(index, max(each[1], 1e-7 / cells)) for index, each in planes.items()])
    return tuple(index for index in removed if may_remove and 1 < index < cells - 1), tuple(
        planes[each][0] for each in added
    )


def material_planes(problem: Problem, axis: int) -> list[float]:
    """Return the sorted coordinates along an axis at which a region ends, or the capacity or the diffusion jumps.

    Parameters
    ----------
    problem : Problem
        A problem whose mesh is a `Box`.
    axis : int
        The axis: 0 for x, 1 for y and 2 for z.
    """
    formulas = [region.where for region in problem.region]
    if problem.motion is None:  # Regions move with the mesh, but a coefficient's jump stays behind.
        given = [value for _, name, value in problem.coefficients() if name in ("capacity", "storage", "diffusion")]
        formulas += values.scalars(given)
    return sorted({plane for text in formulas if isinstance(text, str) for plane in _planes_of(problem, text, axis)})


def _planes_of(problem: Problem, text: str, axis: int) -> list[float]:
    low, high = map(problem.number, problem.mesh.ends[axis])
    return planes(problem.expression(text, in_unknowns=True).tree, problem.constants, axis, low, high)


def _patch_ends(problem: Problem, axis: int, cells: int) -> Iterator[float]:
    """Yield the coordinates along an axis at which the `where` of a boundary condition cuts a side of the box."""
    low, high = map(problem.number, problem.mesh.ends[axis])
    nodes = problem.grid_nodes(axis)
    first, last = [(high - low) / cells] * 2 if nodes is None else np.diff(nodes)[[0, -1]]
    normal = {AXES[axis] + "min": (low, first), AXES[axis] + "max": (high, last)}
    for entry in problem.boundary:
        names = set(map(values.side_name, values.places(entry.on)))
        if "all" in names:
            names = set(sides(len(problem.mesh.ends)))
        if entry.where is None or names <= normal.keys():
            continue
        for plane in sorted(_planes_of(problem, entry.where, axis)):
            # A condition such as x < 0.001 is a way to name the side x = 0, and asks for no strip of the others.
            if all(abs(plane - normal[name][0]) > normal[name][1] / 4 for name in names & normal.keys()):
                yield plane


def _fit(
    low: float, high: float, cells: int, wanted: list[tuple[float, float]]
) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """Return the indices of the lines to remove, and the planes to add. Each wanted plane comes with its tolerance.

    A plane replaces the nearest interior line, unless another plane lies on that. Where several planes replace the same
    line, the grid gains cells. The mirror image of the planes gives the mirror image of the grid.
    """
    length = high - low
    added: list[float] = []
    replaced = set()
    pinned = set()
    for plane, tolerance in wanted:
        slack = tolerance * length + 32 * math.ulp(max(abs(low), abs(high)))
        position = (plane - low) / length * cells
        slack_in_cells = slack / length * cells
        if abs(position - round(position)) <= slack_in_cells:
            pinned.add(round(position))
        elif all(abs(plane - other) > slack for other in added):
            added.append(plane)
            # Midway between two lines, take the one nearer to the centre. At the very centre, take neither.
            offset = position - cells / 2
            if abs(offset) > slack_in_cells and cells > 1:
                nearest = round(position - math.copysign(slack_in_cells, offset))
                replaced.add(min(max(nearest, 1), cells - 1))
    return tuple(sorted(replaced - pinned)), tuple(sorted(added))
