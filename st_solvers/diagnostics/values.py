"""The solution's extremes, and its values at the probes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from st_solvers.diagnostics.diagnostic import Diagnostic, Record, SlabSolution
from st_solvers.mesh import Domain
from st_solvers.problem import Problem
from st_solvers.spaces import Points


def locate_probes(problem: Problem, domain: Domain) -> Points:
    """Return the places of the probes, and then of the named points. One that is outside the domain is refused.

    Parameters
    ----------
    problem : Problem
        The problem, whose `output.probes` are sought.
    domain : Domain
        The spatial mesh.
    """
    probes = problem.output.probes
    named = problem.points
    places = [*([problem.number(value) for value in probe[: domain.dimension]] for probe in probes), *named.values()]
    keys = [*(f"output.probes[{index}]" for index in range(len(probes))), *(f"output.points.{name}" for name in named)]
    times = np.array([problem.elapsed(probe[-1]) if domain.motion else 0.0 for probe in probes] + [0.0] * len(named))
    if domain.motion and named:  # A moving domain may reach a named point only later.
        times[len(probes) :] = Points(domain, list(named.values()), problem.duration).found * problem.duration
    for time in np.unique(times) if places else [0]:
        points = Points(domain, places, time).require_found(keys, times == time)
    return points


class Extremes(Diagnostic):
    """The least and the largest nodal value."""

    def measure(self, solution: SlabSolution) -> Record:
        """Return the extremes of one slab."""
        return dict(zip(("min", "max"), solution.u.extremes(), strict=True))

    def merge(self, earlier: Record, later: Record) -> Record:
        """Return the extremes of both records."""
        return {"min": min(earlier["min"], later["min"]), "max": max(earlier["max"], later["max"])}

    def report(self, record: Record) -> dict[str, Any]:
        """Return the report's `min` and `max`."""
        return {"min": record["min"], "max": record["max"]}


class Probes(Diagnostic):
    """The values at a problem's probes.

    Parameters
    ----------
    problem : Problem
        The problem, whose `output.probes` give the places and the times.
    points : Points
        The probes' places in space, from `locate_probes`.
    """

    def __init__(self, problem: Problem, points: Points) -> None:
        self._points = points
        self._end = problem.duration
        self._clock = problem.clock
        last = problem.elapsed if problem.time else problem.number
        self._places = [[*map(problem.number, probe[:-1]), last(probe[-1])] for probe in problem.output.probes]

    def measure(self, solution: SlabSolution) -> Record:
        """Return u at the probes whose times lie in one slab, and NaN at the others."""
        u = solution.u
        values = np.full(len(self._places), np.nan)
        times = np.clip([place[-1] for place in self._places], 0, self._end)
        due = np.flatnonzero((u.grid.levels[0] <= times) & (times <= u.grid.levels[-1]))
        if len(due):
            distinct, columns = np.unique(times[due], return_inverse=True)
            samples = u.sample(self._points, distinct)[due, columns]
            values[due] = u.space.correct_samples(u.values, np.array(self._places)[due], samples)
            if limited := solution.limited:  # Above degree 2 a polynomial may leave its bounds between two levels.
                level = np.searchsorted(u.grid.levels, times[due])
                values[due] = values[due].clip(limited.low[level], limited.high[level])
        return {"probes": values.tolist()}

    def merge(self, earlier: Record, later: Record) -> Record:
        """Return each probe's value from the later record that has one."""
        pairs = zip(earlier["probes"], later["probes"], strict=True)
        return {"probes": [old if math.isnan(new) else new for old, new in pairs]}

    def report(self, record: Record) -> dict[str, Any]:
        """Return the report's `probes`."""
        clock = self._clock
        pairs = zip(self._places, record["probes"], strict=True)
        return {
            "probes": [{"at": [*at, clock.time(last)], "value": u, **clock.dated(last)} for (*at, last), u in pairs]
        }
