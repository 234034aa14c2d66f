"""The facets that can take a condition, and which `[[boundary]]` entry holds on each."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh.geometry import Geometry
from st_solvers.mesh.reference import facet_corners
from st_solvers.problem import AXES, Boundary, Box, Problem, values
from st_solvers.problem.entries import joined_sides, on_periodic_side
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
        self._body = domain.body
        points = mesh.cell_closure[:, -d - 2 : -1]
        outer = mesh.exterior_facets.facets
        is_listed = np.zeros(mesh.topology_dm.getChart()[1], dtype=bool)
        is_listed[outer] = is_listed[np.asarray(self._groups.points(self._groups.names), int)] = True
        #: The cell, and the facet's number within it.
        self.cells, self.local = np.nonzero(is_listed[points])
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
        #: The same without overlaps, so that the mass which passes each adds up to all that passes.
        self.parts: dict[str, Flags] = {}

    @cached_property
    def lumps(self) -> NDArray[np.float64]:
        """The area of the body's surface that each facet gives to each of its corners: [facet, corner]."""
        return self._body.lumps(self.corners, self.sizes)

    @cached_property
    def areas(self) -> NDArray[np.float64]:
        """The area of the body's surface that each facet stands for."""
        return self.lumps.sum(axis=1) if self._body.power else self.sizes

    @cached_property
    def sizes(self) -> NDArray[np.float64]:
        """The plain size of each facet: 1, its length or its area."""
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

        self._joined = set(joined_sides(problem) or (sides if domain.is_periodic else ())) - set(self._sides)
        self._on_axis = self.outer & (corners[..., 0] <= slack[0]).all(axis=1) & bool(domain.body.power)
        for index, boundary in enumerate(problem.boundary):
            self.entry[self._chosen(problem, boundary, f"boundary[{index}]")] = index
        self.dirichlet = [index for index, boundary in enumerate(problem.boundary) if boundary.type == "dirichlet"]
        if domain.has_time:
            self.dirichlet.append(BOTTOM)
        self.named = dict(self._named(problem))
        self.parts = self._partition(problem)

    def _on(self, name: str | int) -> Flags:
        if built_in := self._built_in(name):
            return self._sides.get(built_in, self.outer)
        if values.side_name(name) in self._joined and not self._groups.find(name):
            raise InputError(on_periodic_side(name))
        return self.in_groups(self._groups.require(name, ["all", *self._sides]))

    def _built_in(self, name: str | int) -> str | None:
        """Return "all" or the side that a name stands for, unless it is that of a group."""
        side = values.side_name(name)
        return side if name == "all" or (side in ("all", *self._sides) and not self._groups.find(name)) else None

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
                is_axis = parallel.global_any(self._comm, on) > parallel.global_any(self._comm, on & ~self._on_axis)
                if is_axis and (boundary.type in ("dirichlet", "robin") or _may_supply(problem, boundary)):
                    hint = (
                        "remove it, since u is symmetric there; or start the mesh at the radius of the wire or the well"
                    )
                    raise InputError(f"{name!r} lies on x = 0, which has no area and so takes no condition: {hint}")
                if is_axis and boundary.type == "outflow":
                    hint = 'remove it; a well needs its radius, or a point source with rate = "-Q*u"'
                    raise InputError(f"{name!r} lies on x = 0, which has no area for an outflow: {hint}")
            chosen |= on
        if not parallel.global_any(self._comm, self.outer | chosen):
            raise InputError("all sides are periodic, so there is no boundary: remove this entry", key)
        if not parallel.global_any(self._comm, chosen):
            hint = "`where` is tested at the centres of the facets of `on`: widen it, or refine the mesh"
            raise NothingSelected(f"it selects no facet. {hint}", key)
        return chosen & ~self._on_axis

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
                yield from ((name, self._on(name)) for name in map(self._built_in, values.places(boundary.on)) if name)

    def _partition(self, problem: Problem) -> dict[str, Flags]:
        """Give each facet the name that its entry calls it by, or else the first that it has.

        An entry with a condition goes by its own name, unless it is the only one on its side.
        """
        claims = []
        for index, boundary in enumerate(problem.boundary):
            is_its = self.entry == index
            for name in values.places(boundary.on):
                own = self._built_in(name) or self._groups.names[self._groups.find(name)[0]]
                on = self._on(name)
                is_shared = own == "all" or parallel.global_any(self._comm, on & (self.entry >= 0) & ~is_its)
                if boundary.where and is_shared:
                    claims.append((f"boundary[{index}]", on & is_its))
                elif own != "all":
                    claims.append((own, on & is_its))
        claims += [*sorted(self.named.items(), key=lambda each: each[0] == "all"), ("all", self.outer)]
        left = (self.entry != INTERIOR) & (self.entry < BOTTOM)
        parts = dict.fromkeys([*self.named, "all"], np.zeros_like(left))
        for name, on in claims:
            parts[name] = parts[name] | (on & left)
            left = left & ~on
        has_entry = parallel.global_any(self._comm, parts["all"] & (self.entry >= 0))
        parts = {name: on for name, on in parts.items() if parallel.global_any(self._comm, on)}
        rest = parts.pop("all", left)
        return parts | ({"all others" if parts else "all": rest} if has_entry else {})


def _may_supply(problem: Problem, boundary: Boundary) -> bool:
    return not values.is_formula(boundary.value) or problem.expression(boundary.value, in_unknowns=True).constant != 0
