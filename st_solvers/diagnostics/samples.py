"""A solution's values at some points and times, by which two solutions on different grids are compared."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from st_solvers.diagnostics.diagnostic import Diagnostic, Record
from st_solvers.mesh import Domain
from st_solvers.runtime.progress import Progress
from st_solvers.spaces import Points

#: A rule has about so many points in space, at most so many in a cell, and about so many times.
POINTS = 1000
IN_A_CELL = 4
TIMES = 30
#: On a moving or an adapted mesh every time needs a search of its own, so there are fewer.
SEARCHED_TIMES = 8

GOLDEN = (math.sqrt(5) - 1) / 2


class SampleRule(NamedTuple):
    """A quadrature rule over space and time. It is the same on any number of ranks.

    Attributes
    ----------
    points, volumes : numpy.ndarray
        The points [point, axis], and the volume that each stands for.
    times, durations : numpy.ndarray
        The times, and the length of time that each stands for.
    """

    points: NDArray[np.float64]
    volumes: NDArray[np.float64]
    times: NDArray[np.float64]
    durations: NDArray[np.float64]

    @classmethod
    def on(cls, domain: Domain, levels: NDArray[np.float64], *, is_searched: bool) -> SampleRule:
        """Return a rule whose points are as dense as the cells, and whose times as the layers. This is collective.

        Parameters
        ----------
        domain : Domain
            The mesh.
        levels : numpy.ndarray
            The time levels.
        is_searched : bool
            Whether each time needs a search of its own.
        """
        return cls(*_in_space(domain), *_in_time(levels, SEARCHED_TIMES if is_searched else TIMES))

    def norm(self, values: NDArray[np.float64], *, less_mean: bool = False) -> float:
        """Return the root mean square of some values, without those that are NaN.

        Parameters
        ----------
        values : numpy.ndarray
            The values: [point, time].
        less_mean : bool
            Whether to subtract their mean first.
        """
        is_known = np.isfinite(values)
        weights = np.outer(self.volumes, self.durations)[is_known]
        known = values[is_known]
        if not (largest := abs(known).max(initial=0)):
            return 0.0
        known = known / largest
        known -= np.average(known, weights=weights) * less_mean
        return float(largest * math.sqrt(np.average(known**2, weights=weights)))


def _in_space(domain: Domain) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Choose cells, and points in them, by a hash of their places."""
    comm = domain.comm
    cells = comm.allreduce(len(domain.volumes))
    copies = int(np.clip(POINTS // cells, 1, IN_A_CELL))
    share = min(POINTS / cells, 1)
    hashes = np.zeros(len(domain.volumes), np.uint64)
    for column in ((domain.centres - domain.low) / domain.length * (GOLDEN * 2**30)).T:
        hashes = _mixed(hashes + column.astype(np.uint64))
    chosen = np.flatnonzero(hashes / 2.0**64 <= share).repeat(copies)
    hashes = _mixed(hashes[chosen] + (np.arange(len(chosen)) % copies).astype(np.uint64))
    corners = domain.own_corners[chosen]
    ranks = np.lexsort(corners.transpose(2, 0, 1))
    seeds = np.add.outer(hashes, np.arange(corners.shape[1], dtype=np.uint64))
    weights = -np.log((_mixed(seeds) + 1.0) / 2.0**65 * 1.999)
    points = np.einsum(
        "pc,pca->pa", weights / weights.sum(axis=1, keepdims=True), np.take_along_axis(corners, ranks[..., None], 1)
    )
    hashes, points, volumes = map(
        np.concatenate, zip(*comm.allgather((hashes, points, domain.volumes[chosen])), strict=True)
    )
    order = hashes.argsort()
    return points[order], volumes[order] / (share * copies)


def _mixed(numbers: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Return a hash of each number."""
    for shift in (31, 29, 32):
        numbers = (numbers + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        numbers ^= numbers >> np.uint64(shift)
    return numbers


def _in_time(levels: NDArray[np.float64], count: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Take a time in each of some stretches of layers. The first are short, since errors are often largest there."""
    layers = len(levels) - 1
    if not layers:
        return levels, np.ones(1)
    ends = np.linspace(0, layers, count + 1 if layers > count else min(count // layers, 4) * layers + 1)
    ends = np.unique(np.r_[2.0 ** np.arange(math.ceil(math.log2(max(ends[1], 1))))[-count // 5 :], ends])
    times = np.interp(ends, np.arange(layers + 1), levels)
    durations = np.diff(times)
    return times[:-1] + durations * ((0.5 + GOLDEN * np.arange(len(durations))) % 1), durations


class Samples(Diagnostic):
    """The values of a solution at the points and the times of a rule.

    Parameters
    ----------
    rule : SampleRule
        The rule.
    progress : Progress
        Takes the time that this costs, which is the estimate's.
    """

    def __init__(self, rule: SampleRule, progress: Progress) -> None:
        self._rule = rule
        self._progress = progress
        self._points: Points | None = None

    def measure(self, solution: Any) -> Record:
        """Return the values at those times that lie in one slab, each with its index."""
        u = solution.function
        times = self._rule.times
        levels = u.grid.levels
        due = np.flatnonzero((levels[0] <= times) & (times <= levels[-1]))
        if not len(due):
            return {"samples": []}
        with self._progress.phase("estimate"):
            is_layered = u is solution.u
            if is_layered and self._points is None:
                self._points = Points(u.domain, self._rule.points)
            values = u.sample(self._points if is_layered else self._rule.points, times[due])
            return {"samples": list(zip(due.tolist(), values.T.tolist(), strict=True))}

    def merge(self, earlier: Record, later: Record) -> Record:
        """Return the values of both records. A checkpoint may have none."""
        return {"samples": earlier.get("samples", []) + later["samples"]}

    def values(self, record: Record) -> NDArray[np.float64]:
        """Return the values [point, time], with NaN where there are none.

        Parameters
        ----------
        record : Record
            The merged record of the whole run.
        """
        values = np.full((len(self._rule.points), len(self._rule.times)), np.nan)
        for index, column in record.get("samples", []):
            values[:, index] = column
        return values
