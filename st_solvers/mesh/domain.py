"""A mesh with what a problem adds to it: the boundary entry on each facet, regions, and motion."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh.body import Body
from st_solvers.mesh.facets import Facets, Outline
from st_solvers.mesh.geometry import Geometry
from st_solvers.mesh.motion import Motion
from st_solvers.mesh.names import Names
from st_solvers.problem import Problem, Region, values
from st_solvers.problem.clock import Clock
from st_solvers.problem.mesh_checks import negative_radius
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError, NothingSelected, error_context


class Domain(Geometry):
    """A mesh of simplices. Given a problem, it also knows which boundary entry holds on each facet.

    Parameters
    ----------
    mesh : firedrake.MeshGeometry
        A mesh of straight simplices.
    names : Names
        What the mesh's file says of its groups.
    problem : Problem, optional
        The problem whose boundary entries are put on the facets.
    has_time : bool
        Whether the last axis of the mesh is time.

    Attributes
    ----------
    facets : Outline
        The facets that can take a condition. Without a problem, the constructor does not set this.
    """

    facets: Outline

    def __init__(
        self, mesh: fd.MeshGeometry, names: Names, problem: Problem | None = None, *, has_time: bool = False
    ) -> None:
        super().__init__(mesh, names, has_time=has_time, body=Body.of(problem.coordinates) if problem else None)
        if self.body.power and self.low[0] < -1e-10 * self.length:
            raise InputError(negative_radius(self.low[0]), "mesh.coordinates")
        #: Whether the mesh of a round body reaches its axis or its centre.
        self.has_axis = bool(self.body.power and self.low[0] <= 1e-10 * self.length)
        #: What messages call the times.
        self.clock = problem.clock if problem else Clock()
        #: The spatial nodes of each degree that has been asked for, so that all spaces on this domain share them.
        self.nodes_by_degree: dict[int, Any] = {}
        #: How the domain moves, if it does. Its arrays stay those of t = 0.
        self.motion: Motion | None = None
        if problem is not None:
            self.facets = Facets(self, problem)

    def move_to(self, time: float) -> None:
        """Put the Firedrake mesh where the domain is at a time. This is collective.

        Parameters
        ----------
        time : float
            The time. On a fixed domain nothing happens.
        """
        if self.motion:
            self.motion.move_to(time)

    def first_place(self, flags: NDArray[np.bool_], points: NDArray, times: NDArray) -> str | None:
        """Return the earliest flagged place on any rank, in words, or None. This is collective.

        Parameters
        ----------
        flags : numpy.ndarray of bool
            This rank's flags: [point, time].
        points : numpy.ndarray
            The points at t = 0, which move with the domain: [point, axis].
        times : numpy.ndarray
            The time of each column of the flags. On a domain that has time as an axis, each point's own time is taken.
        """
        if self.motion and flags.any():
            points = self.motion.exactly(points, times[flags.any(axis=0).argmax()])
        if self.has_time:
            points = points[flags.any(axis=1)]
            times = np.array([points[:, -1].min(initial=np.inf)])
            flags = points[:, -1:] == times
            points = points[:, :-1]
        return parallel.first_place(self.comm, flags, points, times, self.clock.words)

    def cells_of(self, problem: Problem, region: Region, key: str) -> NDArray[np.bool_]:
        """Return which of this rank's own cells a `[[region]]` entry selects. This is collective.

        Parameters
        ----------
        problem : Problem
            The problem, whose parameters the entry's `where` may use.
        region : Region
            The entry.
        key : str
            What messages call the entry, such as ``region[0]``.

        Raises
        ------
        NothingSelected
            If the entry selects no cell on any rank.
        """
        chosen = np.zeros(len(self.centres), dtype=bool)
        for name in values.places(region.on):
            with error_context(f"{key}.on"):
                is_whole = region.on is None or (values.side_name(name) == "all" and not self.regions.find(name))
                chosen |= is_whole or self.in_groups(self.regions.require(name, ["all"]))
        if region.where is not None:
            chosen &= problem.expression(region.where, in_time=False)(self.centres) != 0
        if not parallel.global_any(self.comm, chosen):
            hint = f"`where` is tested at the cells' centres, within {self.extent}: widen it, or refine the mesh"
            raise NothingSelected(f"it selects no cell. {hint}", key)
        return chosen
