"""The grid lines of a box: evenly spaced, but fitted to the planes where materials and boundary conditions change."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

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
    """

    low: float
    high: float
    cells: int
    halvings: int = 0
    removed: tuple[int, ...] = ()
    added: tuple[float, ...] = ()

    @property
    def count(self) -> int:
        """The number of cells, after fitting and halving."""
        return (self.cells + len(self.added) - len(self.removed)) << self.halvings

    def coordinates(self) -> NDArray[np.float64]:
        """Return the coordinates of all lines, in increasing order."""
        if not self.added:
            return self._uniform(self.count)
        fitted = np.sort(np.r_[np.delete(self._uniform(self.cells), list(self.removed)), self.added])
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
    for axis, (ends, count) in enumerate(zip(box.box, box.counts, strict=True)):
        low, high = map(problem.number, ends)
        cells = count >> box.refine
        wanted = []
        if box.fit:
            wanted += [(plane, ROUNDING) for plane in material_planes(problem, axis)]
            wanted += [(plane, PATCH_ROUNDING) for plane in _patch_ends(problem, axis, cells)]
        if halvings < 0:
            cells = max(cells >> -halvings, 1)
        axes.append(GridLines(low, high, cells, max(halvings, 0), *_fit(low, high, cells, wanted)))
    return tuple(axes)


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
    low, high = map(problem.number, problem.mesh.box[axis])
    return planes(problem.expression(text, in_unknowns=True).tree, problem.constants, axis, low, high)


def _patch_ends(problem: Problem, axis: int, cells: int) -> Iterator[float]:
    """Yield the coordinates along an axis at which the `where` of a boundary condition cuts a side of the box."""
    low, high = map(problem.number, problem.mesh.box[axis])
    normal = {AXES[axis] + "min": low, AXES[axis] + "max": high}
    for entry in problem.boundary:
        names = set(values.places(entry.on))
        if "all" in names:
            names = set(sides(len(problem.mesh.box)))
        if entry.where is None or names <= normal.keys():
            continue
        for plane in sorted(_planes_of(problem, entry.where, axis)):
            # A condition such as x < 0.001 is a way to name the side x = 0, and asks for no strip of the others.
            if all(abs(plane - normal[name]) > (high - low) / cells / 4 for name in names & normal.keys()):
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
