"""A solution sampled on planes, for pictures. Every rank takes part, and gets the whole plane."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.output.labels import Labels
from st_solvers.output.window import window_of
from st_solvers.problem import AXES
from st_solvers.runtime import parallel
from st_solvers.spaces import AdaptedFunction, Points, SpaceTimeFunction

PIXELS = 360
MOST_LEVELS = 257

#: A moving mesh is searched anew at each time of a plane. The times are as many as make about this many cells in all.
SEARCH_BUDGET = 2_000_000


@dataclass(frozen=True)
class Plane:
    """The solution sampled on a rectangular grid.

    Attributes
    ----------
    title : str
        The values of the coordinates that are fixed, in words.
    labels : tuple of str
        The names of the horizontal and the vertical axis.
    across, up : numpy.ndarray
        The grid's coordinates along those axes.
    values : numpy.ndarray
        u, of shape ``(len(across), len(up))``, with NaN outside the domain.
    words : Labels
        The names and the units of the run.
    scales : tuple of str
        Matplotlib's scale for each axis.
    """

    title: str
    labels: tuple[str, str]
    across: NDArray[np.float64]
    up: NDArray[np.float64]
    values: NDArray[np.float64]
    words: Labels
    scales: tuple[str, str]


class View:
    """A sampler of a solution on planes through one point. Creating it and all its methods are collective.

    Parameters
    ----------
    u : SpaceTimeFunction or AdaptedFunction
        The solution.
    through : sequence of float, optional
        The point in space. The default is the centre of where u changes.
    name : str
        The name of the unknown.
    is_whole : bool
        Whether u is known between its times too. If not, the snapshots are at the nearest of those.
    pixels : int
        The number of samples along a side of a square plane.
    labels : Labels, optional
        The names and the units of the run.

    Attributes
    ----------
    low, high : float
        The least and the largest value of u in the whole run.
    through : numpy.ndarray
        The point.
    """

    def __init__(
        self,
        u: SpaceTimeFunction | AdaptedFunction,
        through: Sequence[float] | None = None,
        name: str = "u",
        *,
        is_whole: bool = True,
        pixels: int = PIXELS,
        labels: Labels | None = None,
    ) -> None:
        self.grid = u.grid
        self.name = name
        self._is_whole = is_whole
        self._pixels = pixels
        self.u = u
        self.domain = u.domain
        self.low, self.high = u.extremes()
        self.labels = labels or Labels()
        self._box = window_of(u)
        self.through = self._centre() if through is None else np.array(through, dtype=float)

    def times(self) -> NDArray[np.float64]:
        """Return four times for snapshots. They include the start, unless u is constant there."""
        comm = self.domain.comm
        start = self.u.initial
        if self.grid.steady:
            return self.grid.levels
        is_flat = parallel.global_max(comm, start) - parallel.global_min(comm, start) <= 1e-9 * (self.high - self.low)
        return self.at_shares([0.25, 0.5, 0.75, 1] if is_flat else [0, 0.25, 0.5, 1])

    def at_shares(self, shares: Sequence[float] = (0, 0.25, 0.5, 0.75, 1)) -> NDArray[np.float64]:
        """Return the distinct times at which to show u after some shares of the run.

        Parameters
        ----------
        shares : sequence of float
            Numbers from 0 to 1.
        """
        levels = self.grid.levels
        times = np.array(shares) * levels[-1]
        return np.unique(times if self._is_whole else levels[abs(levels[:, None] - times).argmin(axis=0)])

    def trace(self, axis: int, times: NDArray | None = None) -> Plane:
        """Return u on the plane of time and one spatial axis.

        Parameters
        ----------
        axis : int
            The axis: 0 for x, 1 for y, 2 for z.
        times : numpy.ndarray, optional
            The times to sample. By default they cover the run.
        """
        line = self._line(axis, 2 * PIXELS)
        times = self._trace_times() if times is None else times
        points = np.tile(self.through, (len(line), 1))
        points[:, axis] = line
        values = self.u.sample(points, times).T
        return Plane(
            ", ".join(self._fixed_coordinates(axis)),
            ("t", AXES[axis]),
            times,
            line,
            values,
            self.labels,
            ("linear", self._scale(axis)),
        )

    def slices(self, first: int, second: int, times: NDArray) -> list[Plane]:
        """Return u on the plane of two spatial axes, at each of some times.

        Parameters
        ----------
        first, second : int
            The horizontal and the vertical axis: 0 for x, 1 for y, 2 for z.
        times : numpy.ndarray
            The times.
        """
        extent = self._box.high - self._box.low
        stretch = np.clip(np.sqrt(extent[first] / extent[second]), 1 / 2, 2)
        across = self._line(first, self._pixels * stretch)
        up = self._line(second, self._pixels / stretch)
        points = np.tile(self.through, (len(across) * len(up), 1))
        points[:, first] = np.repeat(across, len(up))
        points[:, second] = np.tile(up, len(across))
        values = self.u.sample(points, times).T.reshape(-1, len(across), len(up))
        fixed = self._fixed_coordinates(first, second)
        joint = "\n" if self.labels.clock.date else ", "  # A date fills the width of a panel.
        titles = [joint.join(fixed if self.grid.steady else [self.labels.moment(time), *fixed]) for time in times]
        return [
            Plane(
                title,
                (AXES[first], AXES[second]),
                across,
                up,
                each,
                self.labels,
                (self._scale(first), self._scale(second)),
            )
            for title, each in zip(titles, values, strict=True)
        ]

    def _fixed_coordinates(self, *free: int) -> list[str]:
        """Return the other coordinates of a plane, in words."""
        return [self.labels.place(AXES[axis], value) for axis, value in enumerate(self.through) if axis not in free]

    def _line(self, axis: int, pixels: float) -> NDArray[np.float64]:
        spaced: Any = np.geomspace if self._box.is_logarithmic[axis] else np.linspace
        return spaced(self._box.low[axis], self._box.high[axis], round(pixels) + 1)

    def _scale(self, axis: int) -> str:
        return "log" if self._box.is_logarithmic[axis] else "linear"

    def _trace_times(self) -> NDArray[np.float64]:
        """Return the default times of a trace."""
        times = self.grid.times
        domain = self.domain
        if isinstance(self.u, AdaptedFunction):
            return np.linspace(0, times[-1], 2 * PIXELS // domain.dimension + 1)
        if domain.motion:
            cells = domain.comm.allreduce(len(domain.centres), MPI.MAX)
            return np.linspace(0, times[-1], np.clip(SEARCH_BUDGET // cells, 33, MOST_LEVELS))
        return times[np.unique(np.linspace(0, len(times) - 1, MOST_LEVELS).round().astype(int))]

    def _centre(self) -> NDArray[np.float64]:
        """Return the centre of where u changes, rounded to a twentieth of the bounding box.

        If that lies in a hole, return the centre of the nearest cell.
        """
        domain = self.domain
        comm = self.domain.comm
        points, change = self.u.activity()
        low, high = (domain.low, domain.high) if domain.motion else self._box[:2]
        extent = high - low
        is_cropped = (extent < domain.high - domain.low).any()
        if is_cropped:  # The small cells of a graded mesh are where the user wants to look.
            change = change / self.u.nodes.on_cells(slice(None))
        whole = parallel.global_sum(comm, change)
        centre = low + extent / 2
        if whole:
            centre = np.array([parallel.global_sum(comm, change * column) / whole for column in points.T])
        twentieths = np.clip(np.round(20 * (centre - low) / extent), 1, 19)
        # A joined axis has no nodes at its upper end. What lies across its seam has its centre there.
        may_wrap = domain.is_periodic and whole
        ends = np.array([parallel.global_max(comm, column) for column in points.T])
        for axis in np.flatnonzero((ends < high - 1e-9 * extent) & (low == domain.low)) if may_wrap else ():
            angles = 2 * np.pi * (points[:, axis] - low[axis]) / extent[axis]
            sine, cosine = (parallel.global_sum(comm, change * wave(angles)) / whole for wave in (np.sin, np.cos))
            if np.hypot(sine, cosine) > 0.1:
                twentieths[axis] = np.round(10 * np.arctan2(sine, cosine) / np.pi) % 20
        centre = low + extent * twentieths / 20
        if self.labels.is_round and not low[0]:
            centre[0] = 0 if Points(domain, [0, *centre[1:]]).found.all() else centre[0]
        step = 10 ** np.floor(np.log10(extent / 1000))  # Rounding to this keeps the titles short.
        centre = 10 * step * np.round(centre / step / 10) if is_cropped else centre
        if Points(domain, centre).found.all():
            if domain.motion:  # Take the point half way along its path.
                return step * np.round(domain.motion.exactly(centre, self.grid.levels[-1] / 2) / step)
            return centre
        distances = np.linalg.norm(domain.centres - centre, axis=1)
        nearest = [(distances[index], *domain.centres[index]) for index in np.argsort(distances)[:1]]
        return step * np.round(min(comm.allreduce(nearest))[1:] / step)


def views_of(
    functions: Mapping[str, SpaceTimeFunction | AdaptedFunction],
    through: Sequence[float] | None = None,
    *,
    is_whole: bool,
    labels: Labels | None = None,
) -> list[View]:
    """Return a view of each unknown, all through the same point. This is collective.

    Parameters
    ----------
    functions : mapping of str to SpaceTimeFunction or AdaptedFunction
        The unknowns, by their names. If there are several, their panels are small, and are sampled more coarsely.
    through : sequence of float, optional
        The point in space. The default is the centre of where the first unknown changes.
    is_whole : bool
        Whether the unknowns are known between their times too.
    labels : Labels, optional
        The names and the units of the run.
    """
    views = []
    for name, u in functions.items():
        views.append(
            View(
                u,
                through,
                name,
                is_whole=is_whole,
                pixels=PIXELS if len(functions) == 1 else 2 * PIXELS // 3,
                labels=labels,
            )
        )
        through = views[0].through.tolist()
    return views
