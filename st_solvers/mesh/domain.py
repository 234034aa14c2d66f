"""The spatial mesh, and what the schemes need to know of its geometry."""

from __future__ import annotations

import math
from functools import cached_property

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh.facets import Facets
from st_solvers.mesh.motion import Motion, signed_volumes
from st_solvers.mesh.names import Groups, Names
from st_solvers.mesh.nodes import Nodes
from st_solvers.problem import Problem, Region, values
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import NothingSelected, error_context


def box_in_words(low: NDArray[np.float64], high: NDArray[np.float64]) -> str:
    """[a, b] × …"""
    return " × ".join(f"[{least:.9g}, {most:.9g}]" for least, most in zip(low, high, strict=True))


class Domain:
    """A mesh of simplices with its groups. Given a problem, it knows the condition on each facet too.

    It is of space; or, if it `has_time`, of space and time, which is then its last axis.
    """

    def __init__(
        self, mesh: fd.MeshGeometry, names: Names, problem: Problem | None = None, *, has_time: bool = False
    ) -> None:
        self.mesh = mesh
        self.names = names
        self.comm = mesh.comm
        self.dimension: int = mesh.geometric_dimension
        #: Whether time is an axis, and the count of the others.
        self.has_time = has_time
        self.spatial = self.dimension - has_time
        self._nodes: dict[int, Nodes] = {}
        #: How it moves, if it does. All else here is of t = 0.
        self.motion: Motion | None = None
        self.boundaries = Groups(mesh, names, "boundary")
        self.regions = Groups(mesh, names, "region")

        points = mesh.coordinates.dat.data_ro_with_halos.reshape(-1, self.dimension)
        #: The corners of this rank's cells, its own before the ghosts: [cell, corner, axis].
        self.corners: NDArray[np.float64] = points[mesh.coordinates.cell_node_map().values_with_halo]
        self.low = np.array([parallel.global_min(self.comm, column) for column in points.T])
        self.high = np.array([parallel.global_max(self.comm, column) for column in points.T])
        if problem is not None:
            self.facets = Facets(self, problem)

    def nodes(self, degree: int) -> Nodes:
        """The nodes of the elements of a degree."""
        if degree not in self._nodes:
            self._nodes[degree] = Nodes(self, degree)
        return self._nodes[degree]

    @property
    def vertices(self) -> Nodes:
        """The nodes of degree 1."""
        return self.nodes(1)

    @property
    def length(self) -> float:
        """The longest side of the bounding box, in space."""
        return float((self.high - self.low)[: self.spatial].max())

    @property
    def extent(self) -> str:
        """The bounding box, in words."""
        return box_in_words(self.low, self.high)

    @cached_property
    def centres(self) -> NDArray[np.float64]:
        """The centroids of this rank's own cells."""
        return self.corners[: self.mesh.cell_set.size].mean(axis=1)

    @cached_property
    def volumes(self) -> NDArray[np.float64]:
        """The sizes of this rank's own cells."""
        return abs(signed_volumes(self.corners[: self.mesh.cell_set.size]))

    @property
    def widths(self) -> NDArray[np.float64]:
        """h for each of those cells: the side of the cube that it would be cut from."""
        return (math.factorial(self.dimension) * self.volumes) ** (1 / self.dimension)

    @cached_property
    def noise(self) -> float:
        """How far rounding of the coordinates may move a vertex, relative to the shortest edge."""
        first, second = np.triu_indices(self.dimension + 1, 1)
        edges = np.linalg.norm(self.corners[:, first] - self.corners[:, second], axis=-1)
        reach = np.abs([self.low, self.high]).max()
        return float(np.finfo(float).eps * reach / parallel.global_min(self.comm, edges))

    def first_place(self, flags: NDArray[np.bool_], points: NDArray, times: NDArray) -> str | None:
        """The earliest place where flags[point, time] is set, in words, or None. The points move with the domain."""
        if self.motion and flags.any():
            points = self.motion.exactly(points, times[flags.any(axis=0).argmax()])
        if self.has_time:
            points = points[flags.any(axis=1)]
            times = np.array([points[:, -1].min(initial=np.inf)])
            flags = points[:, -1:] == times
            points = points[:, :-1]
        return parallel.first_place(self.comm, flags, points, times)

    def go(self, time: float) -> None:
        """Put the Firedrake mesh where the domain is at a time. This is collective."""
        if self.motion:
            self.motion.go(time)

    def in_groups(self, numbers: list[int]) -> NDArray[np.bool_]:
        """Which of this rank's own cells are in these regions of the mesh."""
        return np.isin(self.mesh.cell_closure[: len(self.centres), -1], self.regions.points(numbers))

    def cells_of(self, problem: Problem, region: Region, key: str) -> NDArray[np.bool_]:
        """Which of this rank's own cells a `[[region]]` entry selects."""
        chosen = np.zeros(len(self.centres), dtype=bool)
        for name in values.places(region.on):
            with error_context(f"{key}.on"):
                is_whole = region.on is None or (name == "all" and not self.regions.find(name))
                chosen |= is_whole or self.in_groups(self.regions.require(name, ["all"]))
        if region.where is not None:
            chosen &= problem.expression(region.where, in_time=False)(self.centres) != 0
        if not parallel.global_any(self.comm, chosen):
            hint = f"`where` is tested at the cells' centres, within {self.extent}: widen it, or refine the mesh"
            raise NothingSelected(f"it selects no cell. {hint}", key)
        return chosen
