"""A solution sampled on planes, for pictures. Every rank takes part, and gets the whole plane."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .. import parallel
from ..mesh import Field, Points
from ..problem import AXES

PIXELS, MOST_LEVELS = 360, 257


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

    def __init__(self, u: Field, through: Sequence[float] | None = None) -> None:
        self.timeline, self._u, self.domain = u.timeline, u, u.nodes.domain
        self.low, self.high = u.extremes()
        self.through = self._centre() if through is None else np.array(through, dtype=float)

    def times(self) -> NDArray[np.float64]:
        """Four times for snapshots: from the start, unless u is flat there."""
        comm, start = self.domain.comm, self._u.values[:, 0]
        if self.timeline.steady:
            return self.timeline.levels
        is_flat = parallel.largest(comm, start) - parallel.smallest(comm, start) <= 1e-9 * (self.high - self.low)
        return np.array([0.25, 0.5, 0.75, 1] if is_flat else [0, 0.25, 0.5, 1]) * self.timeline.levels[-1]

    def trace(self, axis: int, times: NDArray | None = None) -> Plane:
        """The plane of time and one axis."""
        levels, line = self.timeline.times, self._line(axis, 2 * PIXELS)
        if times is None:
            times = levels[np.unique(np.linspace(0, len(levels) - 1, MOST_LEVELS).round().astype(int))]
        points = np.tile(self.through, (len(line), 1))
        points[:, axis] = line
        values = Points(self.domain, points).sample(self._u, times).T
        return Plane(", ".join(self._fixed(axis)), ("t", AXES[axis]), times, line, values)

    def slices(self, first: int, second: int, times: NDArray) -> list[Plane]:
        """The plane of two axes, at each time."""
        extent = self.domain.high - self.domain.low
        stretch = np.clip(np.sqrt(extent[first] / extent[second]), 1 / 2, 2)
        across, up = self._line(first, PIXELS * stretch), self._line(second, PIXELS / stretch)
        points = np.tile(self.through, (len(across) * len(up), 1))
        points[:, first], points[:, second] = np.repeat(across, len(up)), np.tile(up, len(across))
        values = Points(self.domain, points).sample(self._u, times).T.reshape(-1, len(across), len(up))
        titles = (
            ", ".join([f"t = {time:.4g}"] * (not self.timeline.steady) + self._fixed(first, second)) for time in times
        )
        return [
            Plane(title, (AXES[first], AXES[second]), across, up, each)
            for title, each in zip(titles, values, strict=True)
        ]

    def _line(self, axis: int, pixels: float) -> NDArray[np.float64]:
        return np.linspace(self.domain.low[axis], self.domain.high[axis], round(pixels) + 1)

    def _fixed(self, *free: int) -> list[str]:
        return [f"{AXES[axis]} = {value:.8g}" for axis, value in enumerate(self.through) if axis not in free]

    def _centre(self) -> NDArray[np.float64]:
        """Rounded to a twentieth of the bounding box; or, if that is in a hole, the centre of the nearest cell."""
        domain, comm = self.domain, self.domain.comm
        columns = self._u.values
        change = self._u.nodes.on_cells(slice(None)) * (
            columns[:, 0] - self.low if self.timeline.steady else np.ptp(columns, axis=1)
        )
        whole, extent = parallel.total(comm, change), domain.high - domain.low
        centre = domain.low + extent / 2
        if whole:
            centre = np.array([parallel.total(comm, change * column) / whole for column in self._u.nodes.points.T])
        centre = domain.low + extent * np.clip(np.round(20 * (centre - domain.low) / extent), 1, 19) / 20
        if Points(domain, centre).found.all():
            return centre
        distances = np.linalg.norm(domain.centres - centre, axis=1)
        nearest = [(distances[index], *domain.centres[index]) for index in np.argsort(distances)[:1]]
        step = 10 ** np.floor(np.log10(extent / 1000))  # for a short title
        return step * np.round(min(comm.allreduce(nearest))[1:] / step)
