"""From the differences between solves to the report's estimate, the probes' error bars, and advice."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from st_solvers.diagnostics.samples import SampleRule
from st_solvers.driver.result import Result
from st_solvers.problem import Problem

Array = NDArray[np.float64]

#: No bar is less than this share of the size of u, which is what the solvers' tolerances leave.
FLOOR = 1e-9
#: A solution that varies by less than this share of its size counts as varying by that much.
FLAT = 1e-5
#: An error is large from this share of the solution, and the advice aims for that share.
LARGE = 0.02
GOOD = 0.01
#: A probe's error is compared with its value, but with no less than this share of the range of u.
SMALLEST_VALUE = 0.1


@dataclass(frozen=True)
class Difference:
    """Two solves of one problem.

    Attributes
    ----------
    first, second : Result
        Their results. The first has the levels of the user's run.
    factor : float
        The error over their difference.
    """

    first: Result
    second: Result
    factor: float

    def samples(self, name: str) -> Array:
        """Return the error at the points and the times of the rule that both were sampled by.

        Parameters
        ----------
        name : str
            The unknown.
        """
        first, second = (each.parts[name].samples for each in (self.first, self.second))
        assert first is not None and second is not None
        return self.factor * (first - second)

    def probes(self, name: str) -> Array:
        """Return the size of the error at each probe, and at the end at each named point.

        Parameters
        ----------
        name : str
            The unknown.
        """
        first, second = ([value for _, value in _readings(run.parts[name].report)] for run in (self.first, self.second))
        return self.factor * np.nan_to_num(abs(np.subtract(first, second)))

    def series(self, name: str, place: tuple[float, ...] | str) -> Array:
        """Return the size of the error at a probe's place, at each of the first solve's levels.

        Parameters
        ----------
        name : str
            The unknown.
        place : tuple of float
            The place.
        """
        first, second = (each.parts[name] for each in (self.first, self.second))
        coarse, fine = sorted((first, second), key=lambda each: len(each.levels))
        gaps = coarse.history.curves[place] - np.interp(coarse.levels, fine.levels, fine.history.curves[place])
        return self.factor * np.interp(first.levels, coarse.levels, np.nan_to_num(abs(gaps)))


def write_bars(result: Result, problem: Problem, rule: SampleRule, parts: Mapping[str, Difference | None]) -> None:
    """Put the estimate, the error bars and any advice into a result.

    Parameters
    ----------
    result : Result
        The run's result.
    problem : Problem
        The problem.
    rule : SampleRule
        Where the solves were sampled.
    parts : mapping of str to Difference or None
        What tells the error in "space" and in "time", or the "total" of an adaptive run; None where a solve has failed.
    """
    known = {kind: each for kind, each in parts.items() if each}
    if not known:
        return
    shares = []
    for name, part in result.parts.items():
        report = part.report
        assert part.samples is not None
        largest = max(abs(report["min"]), abs(report["max"]))
        size = max(rule.norm(part.samples, less_mean=True), FLAT * largest) or 1.0
        found = {kind: rule.norm(each.samples(name)) / size for kind, each in known.items()}
        unknown = dict.fromkeys(("space", "time")) | ({} if problem.time or problem.adapt else {"time": 0.0})
        report["estimate"] = unknown | found | {"total": sum(found.values())}
        shares.append(found)
        bars = {kind: each.probes(name) for kind, each in known.items()}
        span = max(report["max"] - report["min"], FLAT * largest) or 1.0
        for index, (probe, value) in enumerate(_readings(report)):
            probe["error"] = float(sum(each[index] for each in bars.values()) + FLOOR * largest)
            scale = min(max(SMALLEST_VALUE * span, abs(value)), span)
            shares.append({kind: each[index] / scale for kind, each in bars.items()})
        for place in part.history.curves:
            part.history.errors[place] = sum(each.series(name, place) for each in known.values()) + np.array(
                FLOOR * largest
            )
        if result.species:
            result.report["species"][name]["estimate"] = report["estimate"]
    estimates = [each.report["estimate"] for each in result.parts.values()]
    result.report["estimate"] = max(estimates, key=lambda each: each["total"])
    result.report["advice"] = _advice(problem, shares)


def _readings(report: dict[str, Any]) -> list[tuple[dict[str, Any], float]]:
    """Return the entry of each probe and of each named point, with the value that gets a bar."""
    finals = [(each, math.nan if each["final"] is None else each["final"]) for each in report["points"].values()]
    return [(each, each["value"]) for each in report["probes"]] + finals


def _advice(problem: Problem, shares: list[dict[str, Any]]) -> str | None:
    """Return what to refine and by how much, given the relative errors of the solutions and of their probes."""
    if max(sum(each.values()) for each in shares) <= LARGE:
        return None
    worst = {kind: max(each[kind] for each in shares) for kind in shares[0]}
    goal = GOOD / 2 if min(worst.values()) > GOOD / 2 and len(worst) > 1 else GOOD
    orders = {"space": problem.scheme.degree + 1, "time": problem.order_in_time, "total": 1}
    phrases = []
    for kind in sorted(worst, key=worst.__getitem__, reverse=True):
        if worst[kind] > goal:
            factor = max(math.ceil((worst[kind] / goal) ** (1 / orders[kind])), 2)
            remedies = {
                "space": f"in space, with cells about {factor} times smaller",
                "time": f"in time, with about {factor} times the layers",
                "total": f"with about {factor} times the unknowns",
            }
            if problem.chooses_steps:
                remedies["time"] = f"in time, with time.tolerance = {problem.tolerance * goal / worst[kind]:.1g}"
            phrases.append(remedies[kind])
    return f"for an error of {100 * GOOD:g} %, refine {', and '.join(phrases)}"
