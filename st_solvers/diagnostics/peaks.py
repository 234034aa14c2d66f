"""Where and when u is largest: in the whole run, and at each named point."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from st_solvers.diagnostics.diagnostic import Diagnostic, Record, SlabSolution
from st_solvers.mesh.time_grid import subdivided
from st_solvers.problem import Problem
from st_solvers.runtime.parallel import global_any
from st_solvers.spaces import Nodes, Points

#: A value that is within this share of the largest counts as reaching it, so that the solver's error breaks no tie.
TIE = 1e-8
#: Between two levels, a point's peak is looked for at so many times.
PARTS = 200


class Peak(Diagnostic):
    """The earliest node at which u is largest. It needs the record of `Extremes`.

    Parameters
    ----------
    problem : Problem
        The problem.
    """

    def __init__(self, problem: Problem) -> None:
        self._clock = problem.clock
        self._has_time = problem.time is not None
        is_round = problem.coordinates != "cartesian"
        # In one dimension u is finite at a point source, unless that is an axis or a centre.
        self._poles = [at for at in problem.source_places if len(at) > 1 or (is_round and at[0] == 0)]

    def measure(self, solution: SlabSolution) -> Record:
        """Return the time and the place of one slab's peak."""
        u = solution.u
        comm = u.space.comm
        tops = u.values.max(axis=0, initial=-np.inf)
        high = comm.allreduce(tops.max(), max)
        least = high - TIE * abs(high)
        column = comm.allreduce(min(np.flatnonzero(tops >= least), default=len(tops) - 1), min)
        highest = np.flatnonzero(u.values[:, column] >= least)
        places = u.nodes.places(highest, u.grid.times[[column]])[:, 0]
        if not u.domain.has_time:
            places = np.column_stack([places, np.full(len(places), u.grid.times[column])])
        places = np.roll(places, 1, axis=1)
        first = places[np.lexsort(places.T[::-1])[:1]].tolist() or [[math.inf]]
        is_pole = bool(self._poles) and self._has_pole(u.nodes, highest, u.grid.times[column])
        return {"peak": comm.allreduce(first[0], min), "is_pole": is_pole}

    def _has_pole(self, nodes: Nodes, chosen: NDArray[np.intp], time: float) -> bool:
        """Return whether all the chosen own nodes lie in the cells of point sources at which u may be infinite."""
        comm = nodes.domain.comm
        around, _ = Points(nodes.domain, self._poles, time).around(nodes)
        fed = comm.allreduce(nodes.space.dof_dset.lgmap.indices[around].ravel().tolist())
        return not global_any(comm, ~np.isin(nodes.bounds[comm.rank] + chosen, fed))

    def merge(self, earlier: Record, later: Record) -> Record:
        """Return the later peak if it is higher. A checkpoint may not know the place of its own."""
        is_higher = earlier["max"] < later["max"] - TIE * abs(later["max"])
        return {key: (later if is_higher else earlier).get(key) for key in ("peak", "is_pole")}

    def report(self, record: Record) -> dict[str, Any]:
        """Return the report's `peak`."""
        if not record["peak"]:
            return {"peak": {"value": record["max"], "at": None}}
        time, *place = record["peak"]
        at = [*place, self._clock.time(time)] if self._has_time else place
        pole = {"at_point_source": True} if record.get("is_pole") else {}
        return {"peak": {"value": record["max"], "at": at, **self._clock.dated(time), **pole}}


class NamedPoints(Diagnostic):
    """The final value and the peak at each of ``output.points``. It needs the record of `Extremes`.

    Parameters
    ----------
    problem : Problem
        The problem.
    points : Points
        The places of its probes, followed by those of its named points.
    """

    def __init__(self, problem: Problem, points: Points) -> None:
        self._names = list(problem.points)
        self._clock = problem.clock
        self._has_time = problem.time is not None
        self._points = points

    def measure(self, solution: SlabSolution) -> Record:
        """Return the last value, the peak and its time in one slab. A peak may lie between two levels."""
        if not self._names:
            return {}
        u = solution.function
        grid = u.grid
        places: Any = self._points if u is solution.u else self._points.coordinates
        times = np.r_[grid.levels[0], subdivided(grid.levels, np.arange(1, PARTS + 1) / PARTS)]
        found = []
        for values in u.sample(places, grid.times)[-len(self._names) :]:
            best = np.nan_to_num(values, nan=-np.inf).argmax() // grid.degree
            near = times[PARTS * max(best - 1, 0) : PARTS * (best + 1) + 1]
            nodes, weights = grid.stencil(near)
            between = (values[nodes] * weights).sum(axis=1)
            if limited := solution.limited:
                between = between.clip(max=limited.high[np.searchsorted(grid.levels, near)])
            both = np.nan_to_num(np.r_[values, between], nan=-np.inf)
            time = np.r_[grid.times, near][both >= both.max() - TIE * abs(both.max())].min(initial=grid.times[-1])
            found.append([float(values[-1]), float(both.max()), float(time)])
        return {"points": found}

    def merge(self, earlier: Record, later: Record) -> Record:
        """Return the later final values, and the higher peaks."""
        if not self._names:
            return {}
        pairs = zip(earlier["points"], later["points"], strict=True)
        return {"points": [new if old[1] < new[1] - TIE * abs(new[1]) else [new[0], *old[1:]] for old, new in pairs]}

    def report(self, record: Record) -> dict[str, Any]:
        """Return the report's `points`. One that a moving domain has left has no final value."""
        entries = {}
        for name, (final, peak, time) in zip(self._names, record.get("points", ()), strict=True):
            entries[name] = {
                "final": final if math.isfinite(final) else None,
                "peak": min(peak, record["max"]) if math.isfinite(peak) else None,
                "peak_time": self._clock.time(time) if self._has_time else None,
                **self._clock.dated(time, "peak_date"),
            }
        return {"points": entries}
