"""A function of space and time, by its nodal values. It needs no space-time mesh."""

from __future__ import annotations

from dataclasses import dataclass

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike, NDArray

from st_solvers.mesh.domain import Domain
from st_solvers.mesh.nodes import Nodes
from st_solvers.mesh.points import Points
from st_solvers.mesh.time_grid import TimeGrid
from st_solvers.runtime import parallel


@dataclass(frozen=True)
class Field:
    """`values` is [own spatial node, time], for the timeline's times."""

    nodes: Nodes
    grid: TimeGrid
    values: NDArray[np.float64]

    @property
    def domain(self) -> Domain:
        """The spatial domain."""
        return self.nodes.domain

    @property
    def initial(self) -> NDArray[np.float64]:
        """This rank's values at the first time."""
        return self.values[:, 0]

    @property
    def at_levels(self) -> NDArray[np.float64]:
        """[own spatial node, level]."""
        return self.values[:, :: self.grid.degree]

    def extremes(self) -> tuple[float, float]:
        """The least and the largest value, of all ranks."""
        comm = self.nodes.domain.comm
        return parallel.global_min(comm, self.values), parallel.global_max(comm, self.values)

    def sample(self, points: ArrayLike, times: ArrayLike) -> NDArray[np.float64]:
        """At points and times that all ranks know: [point, time], and NaN outside the domain."""
        return Points(self.domain, points).sample(self, times)

    def activity(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """This rank's places in space, and how much happens at each."""
        change = self.values[:, 0] - self.extremes()[0] if self.grid.steady else np.ptp(self.values, axis=1)
        return self.nodes.points, self.nodes.on_cells(slice(None)) * change

    def between(self, times: ArrayLike, rows: NDArray | slice = slice(None)) -> NDArray[np.float64]:
        """At any times, and at all or some of this rank's nodes: [node, time]."""
        values = self.values[rows]
        (places, weights) = self.grid.stencil(times)
        result = np.zeros((len(values), len(places)), order="F")
        for place, weight in zip(places.T, weights.T, strict=True):
            if weight.any():
                result += weight * values[:, place]
        return result

    def at(self, time: float, out: fd.Function | None = None) -> fd.Function:
        """The trace at one time, on the spatial mesh, which goes where it is then."""
        self.nodes.domain.go(time)
        out = fd.Function(self.nodes.space, name="u") if out is None else out
        out.dat.data_wo[:] = self.between(time)[:, 0]
        return out
