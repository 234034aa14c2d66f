"""A solution sampled on planes, for pictures. Every rank takes part, and gets the whole plane."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.mesh import Field, Points, SpaceTimeField
from st_solvers.problem import AXES
from st_solvers.runtime import parallel

PIXELS = 360
MOST_LEVELS = 257

#: A moving mesh is searched anew at each time of a plane: about so many cells in all.
SEARCHED = 2_000_000


@dataclass(frozen=True)
class Plane:
    """u on a grid: values[across, up], and NaN outside the domain."""

    title: str
    labels: tuple[str, str]
    across: NDArray[np.float64]
    up: NDArray[np.float64]
    values: NDArray[np.float64]


class View:
    """Planes through one point: `through`, or else the centre of the solution's change."""

    def __init__(self, u: Field | SpaceTimeField, through: Sequence[float] | None = None) -> None:
        self.grid = u.grid
        self.u = u
        self.domain = u.domain
        self.low, self.high = u.extremes()
        self._box = self.domain.motion or self.domain
        self.through = self._centre() if through is None else np.array(through, dtype=float)

    def times(self) -> NDArray[np.float64]:
        """Four times for snapshots: from the start, unless u is flat there."""
        comm = self.domain.comm
        start = self.u.initial
        if self.grid.steady:
            return self.grid.levels
        is_flat = parallel.global_max(comm, start) - parallel.global_min(comm, start) <= 1e-9 * (self.high - self.low)
        return np.array([0.25, 0.5, 0.75, 1] if is_flat else [0, 0.25, 0.5, 1]) * self.grid.levels[-1]

    def trace(self, axis: int, times: NDArray | None = None) -> Plane:
        """The plane of time and one axis."""
        line = self._line(axis, 2 * PIXELS)
        times = self._course() if times is None else times
        points = np.tile(self.through, (len(line), 1))
        points[:, axis] = line
        values = self.u.sample(points, times).T
        return Plane(", ".join(self.fixed(axis)), ("t", AXES[axis]), times, line, values)

    def slices(self, first: int, second: int, times: NDArray) -> list[Plane]:
        """The plane of two axes, at each time."""
        extent = self._box.high - self._box.low
        stretch = np.clip(np.sqrt(extent[first] / extent[second]), 1 / 2, 2)
        across = self._line(first, PIXELS * stretch)
        up = self._line(second, PIXELS / stretch)
        points = np.tile(self.through, (len(across) * len(up), 1))
        points[:, first] = np.repeat(across, len(up))
        points[:, second] = np.tile(up, len(across))
        values = self.u.sample(points, times).T.reshape(-1, len(across), len(up))
        titles = (", ".join([f"t = {time:.4g}"] * (not self.grid.steady) + self.fixed(first, second)) for time in times)
        return [
            Plane(title, (AXES[first], AXES[second]), across, up, each)
            for title, each in zip(titles, values, strict=True)
        ]

    def fixed(self, *free: int) -> list[str]:
        """The other coordinates of a plane, in words."""
        return [f"{AXES[axis]} = {value + 0:.8g}" for axis, value in enumerate(self.through) if axis not in free]

    def _line(self, axis: int, pixels: float) -> NDArray[np.float64]:
        return np.linspace(self._box.low[axis], self._box.high[axis], round(pixels) + 1)

    def _course(self) -> NDArray[np.float64]:
        """The times of a trace."""
        times = self.grid.times
        domain = self.domain
        if isinstance(self.u, SpaceTimeField):
            return np.linspace(0, times[-1], 2 * PIXELS // domain.dimension + 1)
        if domain.motion:
            cells = domain.comm.allreduce(len(domain.centres), MPI.MAX)
            return np.linspace(0, times[-1], np.clip(SEARCHED // cells, 33, MOST_LEVELS))
        return times[np.unique(np.linspace(0, len(times) - 1, MOST_LEVELS).round().astype(int))]

    def _centre(self) -> NDArray[np.float64]:
        """Rounded to a twentieth of the bounding box; or, if that is in a hole, the centre of the nearest cell."""
        domain = self.domain
        comm = self.domain.comm
        points, change = self.u.activity()
        whole = parallel.global_sum(comm, change)
        extent = domain.high - domain.low
        centre = domain.low + extent / 2
        if whole:
            centre = np.array([parallel.global_sum(comm, change * column) / whole for column in points.T])
        centre = domain.low + extent * np.clip(np.round(20 * (centre - domain.low) / extent), 1, 19) / 20
        step = 10 ** np.floor(np.log10(extent / 1000))  # for a short title
        if Points(domain, centre).found.all():
            if domain.motion:  # half way along its path
                return step * np.round(domain.motion.exactly(centre, self.grid.levels[-1] / 2) / step)
            return centre
        distances = np.linalg.norm(domain.centres - centre, axis=1)
        nearest = [(distances[index], *domain.centres[index]) for index in np.argsort(distances)[:1]]
        return step * np.round(min(comm.allreduce(nearest))[1:] / step)
