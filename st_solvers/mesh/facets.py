"""The facets that can take a condition, and which `[[boundary]]` entry holds on each."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh.geometry import Geometry
from st_solvers.mesh.reference import facet_corners
from st_solvers.problem import AXES, Boundary, Box, Problem, values
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError, NothingSelected, error_context

WALL = -1
INTERIOR = -2

#: On space-time simplices, the entries of the facets at the first time and at the last. They follow any of the user's.
BOTTOM = 1_000_000
TOP = 1_000_001

Flags = NDArray[np.bool_]


class Outline:
    """The facets of this rank's cells, ghosts included, that are on the outer boundary or in a group.

    A facet that is inside the domain occurs twice, once from each side.

    Parameters
    ----------
    domain : Geometry
        The mesh.
    """

    def __init__(self, domain: Geometry) -> None:
        mesh = domain.mesh
        d = domain.dimension
        self._groups = domain.boundaries
        self._comm = domain.comm
        points = mesh.cell_closure[:, -d - 2 : -1]
        outer = mesh.exterior_facets.facets
        #: The cell, and the facet's number within it.
        self.cells, self.local = np.nonzero(np.isin(points, np.r_[outer, self._groups.points(self._groups.names)]))
        self._points = points[self.cells, self.local]
        self.outer: Flags = np.isin(self._points, outer)
        #: Whether the cell is this rank's own.
        self.own: Flags = self.cells < mesh.cell_set.size
        self.corners = corners = domain.corners[self.cells[:, None], facet_corners(d)[self.local]]
        # The plain mean would round a coordinate that all corners share.
        self.centres: NDArray[np.float64] = corners[:, 0] + (corners - corners[:, :1]).mean(axis=1)
        #: The index of the entry that holds, which is the last one to name the facet; or WALL, or INTERIOR.
        self.entry: NDArray[np.intp] = np.where(self.outer, WALL, INTERIOR)
        #: The indices of the entries that give u's values.
        self.dirichlet: list[int] = []
        #: The boundaries that have a name: the mesh's groups or a box's sides, and what the entries call on.
        self.named: dict[str, Flags] = {}

    @cached_property
    def areas(self) -> NDArray[np.float64]:
        """The size of each facet: 1, its length or its area."""
        edges = self.corners[:, 1:] - self.corners[:, :1]
        if edges.shape[1] == 2:  # Gram's determinant cancels where lengths and durations are far apart
            return np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=-1) / 2
        return np.linalg.norm(edges, axis=-1).prod(axis=1)

    def in_groups(self, numbers: list[int]) -> Flags:
        """Return which of the facets are in some boundaries of the mesh.

        Parameters
        ----------
        numbers : list of int
            The numbers of the boundaries.
        """
        return np.isin(self._points, self._groups.points(numbers))


class Facets(Outline):
    """An outline with a problem's boundary entries on it. The constructor is collective.

    Parameters
    ----------
    domain : Geometry
        The mesh.
    problem : Problem
        The problem. Where its entries overlap, the last one holds.
    """

    def __init__(self, domain: Geometry, problem: Problem) -> None:
        super().__init__(domain)
        d = domain.spatial
        corners = self.corners
        if domain.has_time:
            for entry, time in ((BOTTOM, domain.low[d]), (TOP, domain.high[d])):
                self.entry[(corners[..., d] == time).all(axis=1)] = entry
            self.outer = self.entry == WALL
        slack = 1e-10 * (domain.high - domain.low) + 4 * np.spacing(np.maximum(abs(domain.low), abs(domain.high)))
        sides = {
            name + end: self.outer & (abs(corners[..., axis] - bound[axis]) <= slack[axis]).all(axis=1)
            for axis, name in enumerate(AXES[:d])
            for end, bound in (("min", domain.low), ("max", domain.high))
        }
        self._sides = {name: on for name, on in sides.items() if parallel.global_any(self._comm, on)}

        for index, boundary in enumerate(problem.boundary):
            self.entry[self._chosen(problem, boundary, f"boundary[{index}]")] = index
        self.dirichlet = [index for index, boundary in enumerate(problem.boundary) if boundary.type == "dirichlet"]
        if domain.has_time:
            self.dirichlet.append(BOTTOM)
        self.named = dict(self._named(problem))

    def _on(self, name: str | int) -> Flags:
        if name == "all":
            return self.outer
        if name in self._sides and not self._groups.find(name):
            return self._sides[str(name)]
        return self.in_groups(self._groups.require(name, ["all", *self._sides]))

    def _chosen(self, problem: Problem, boundary: Boundary, key: str) -> Flags:
        meets = np.ones(len(self.cells), dtype=bool)
        if boundary.where is not None:
            meets = problem.expression(boundary.where, in_time=False)(self.centres) != 0
        chosen = np.zeros_like(meets)
        for name in values.places(boundary.on):
            with error_context(f"{key}.on"):
                on = self._on(name) & meets
                if boundary.type != "dirichlet" and parallel.global_any(self._comm, on & ~self.outer):
                    raise InputError(
                        f'{name!r} has facets inside the domain, which can take only type = "dirichlet": '
                        "name a part of the outer boundary, or narrow it with `where`"
                    )
            chosen |= on
        if not parallel.global_any(self._comm, chosen):
            hint = "`where` is tested at the centres of the facets of `on`: widen it, or refine the mesh"
            raise NothingSelected(f"it selects no facet. {hint}", key)
        return chosen

    def _named(self, problem: Problem) -> Iterator[tuple[str, Flags]]:
        if isinstance(problem.mesh, Box):
            yield from self._sides.items()
        else:
            for name in self._groups.names.values():
                yield name, self.in_groups(self._groups.find(name))
        for index, boundary in enumerate(problem.boundary):
            if boundary.where is not None:
                yield f"boundary[{index}]", self.entry == index
            else:
                built_in = (name for name in values.places(boundary.on) if name == "all" or name in self._sides)
                yield from ((name, self._on(name)) for name in built_in)
