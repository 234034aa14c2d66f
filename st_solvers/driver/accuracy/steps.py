"""The choice of the time levels, by trial runs that are refined until they meet the tolerance.

The levels are settled before the run itself starts. So that run is one like any other: its slabs are solved at once,
on any ranks, and it can be resumed.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from st_solvers.driver.accuracy.companions import Companions
from st_solvers.driver.accuracy.grading import at_jumps, graded, halved, merged
from st_solvers.driver.result import Result
from st_solvers.mesh.resized import Resized, coarser
from st_solvers.model.checks import TooFast
from st_solvers.model.schedule import CLOSEST, Schedule
from st_solvers.problem import Problem
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import ConvergenceError, InputError
from st_solvers.runtime.parallel import global_maxima
from st_solvers.runtime.progress import Progress
from st_solvers.spaces import SpaceTimeFunction

Array = NDArray[np.float64]

FEWEST_LAYERS = 4
MOST_LAYERS = 200_000
MOST_TRIALS = 12

#: The trials take a mesh that is coarsened once from so many nodes, and twice from so many.
COARSENED_FROM = (2500, 10_000)
#: New steps aim for this share of the tolerance.
SAFETY = 0.7
#: A trial is trusted to predict steps down to this share of its own, and up to this multiple.
TRUSTED = 0.4
GROWTH = 4
#: Solves that differ by this share of the range are too crude to show the order of the scheme.
CRUDE = 0.15
#: An error is at least this times the jump of its slope and the step, over the degree squared.
KINK = 0.3
#: Where u is rough right after a jump, the next trial grades its steps down to this share of the first.
GRADING = 2.0**-9
#: A solution that varies by less than this share of its size has only the solver's noise to show.
FLAT = 1e-4
#: About so many values are looked at in one go.
BATCH = 2_000_000


def data_levels(problem: Problem, schedule: Schedule, fewest: int) -> Array:
    """Return the fewest levels that land on the data's jumps and pass over none of their waves and pulses.

    Parameters
    ----------
    problem : Problem
        A problem that has time.
    schedule : Schedule
        Its data.
    fewest : int
        No step is longer than the run over this number.
    """
    ends = np.r_[0, schedule.jumps, problem.duration]
    longest = np.full(len(ends) - 1, problem.duration / fewest)
    levels = graded(schedule.jumps, ends, longest, MOST_LAYERS)
    return _few_enough(None if levels is None else schedule.resolving(levels, problem.time_degree, MOST_LAYERS))


def _few_enough(levels: Array | None) -> Array:
    if levels is None:
        hint = "raise it, shorten the run, or give time.layers"
        raise InputError(f"meeting it takes more than {MOST_LAYERS:,} layers: {hint}", "time.tolerance")
    return levels


def _in_layers(weights: Array, values: Array) -> Array:
    """Return a weighted sum of the values at each layer's nodes in time: [node in space, layer]."""
    degree = len(weights) - 1
    return np.lib.stride_tricks.sliding_window_view(values, degree + 1, axis=1)[:, ::degree] @ weights


class StepChooser:
    """Chooses the levels of one run. All methods are collective.

    Parameters
    ----------
    companions : Companions
        What solves the trials.
    problem : Problem
        A problem that leaves its layers out.
    home : Resized
        Its own mesh.
    progress : Progress
        Takes the messages and the warnings.
    """

    def __init__(self, companions: Companions, problem: Problem, home: Resized, progress: Progress) -> None:
        self._companions = companions
        self._problem = replace(problem, scheme=replace(problem.scheme, limiter=False))
        self._home = home
        self._progress = progress
        self._schedule = Schedule(problem, home.source.size().dimension)
        self._first = data_levels(problem, self._schedule, max(FEWEST_LAYERS, 2 * companions.time_comm.count))

    def levels(self) -> Array:
        """Return levels with which the error from the steps is about the tolerance, or less."""
        mesh = self._home
        for least in COARSENED_FROM * (not self._problem.is_bound_to_mesh):
            if self._home.source.size().nodes > least:
                mesh = self._companions.mesh(coarser, self._problem, mesh) or mesh
        if mesh is not self._home:
            with suppress(InputError, ConvergenceError):  # The fault may be that mesh's.
                return self._refined(mesh)
        try:
            return self._refined(self._home)
        except ConvergenceError:  # The run itself will report it, and keep the layers before it.
            return np.union1d(self._first, np.linspace(0, self._problem.duration, 65))

    def _refined(self, mesh: Resized) -> Array:
        """Even out the errors within the layers, and then shorten all steps as far as those errors add up."""
        problem = self._problem
        tolerance = problem.tolerance
        power = problem.time_degree + 1
        levels = _few_enough(graded(self._schedule.jumps, self._first, np.diff(self._first), MOST_LAYERS))
        allowed = tolerance
        for trial in range(MOST_TRIALS):
            self._progress.say(f"choosing the steps: trying {len(levels) - 1:,} layers")
            try:
                result = self._solve(levels, mesh)
                errors = self._within_layers(result)
                kinks = self._from_kinks(result) if self._schedule.may_hide_pulses else errors
                is_kinked = (kinks > allowed) & (kinks > 2 * errors)
                errors = np.where(is_kinked, kinks, errors)
                is_near = errors.max() * TRUSTED**power <= allowed and not is_kinked.any()
                total = self._added_up(result, mesh) if is_near else 0
            except TooFast:
                levels = _few_enough(halved(halved(levels)) if 4 * len(levels) < MOST_LAYERS else None)
                continue
            if is_near and max(total, errors.max()) <= tolerance:
                return levels
            if total > tolerance and len(result.steps_taken) > len(levels):
                levels = _few_enough(halved(result.steps_taken) if 2 * len(result.steps_taken) < MOST_LAYERS else None)
                continue
            if total > tolerance:
                shrink = max((SAFETY * tolerance / total) ** (1 / problem.order_in_time), 1 / 8)
                allowed = min(allowed, errors.max() * shrink**power / SAFETY)
                is_near = shrink >= TRUSTED
            levels = self._regraded(levels, errors / allowed, may_grow=trial < 3 and total <= tolerance)
            if is_near:
                return levels
        self._progress.warn(
            "the chosen steps may not meet time.tolerance: u stays rough in time, however short they are"
        )
        return levels

    def _solve(self, levels: Array, mesh: Resized) -> Result:
        return self._companions.solve("steps", self._problem.with_levels(levels), mesh, "whole")

    def _regraded(self, levels: Array, excess: Array, *, may_grow: bool) -> Array:
        jumps = self._schedule.jumps
        steps = np.diff(levels)
        factors = (SAFETY / np.maximum(excess, 1e-30)) ** (1 / (self._problem.time_degree + 1))
        wanted = steps * factors.clip(1 / 16, GROWTH if may_grow else 1)
        # After a jump u is often singular, and looks the same on every scale.
        starts = np.flatnonzero(at_jumps(levels, jumps)[:-1] & (factors < TRUSTED))
        scales = steps[starts, None] * GRADING ** np.linspace(1, 0, 10)[:-1]
        ends = np.unique(np.concatenate([levels, self._first, (levels[starts, None] + scales).ravel()]))
        layer, first = (np.searchsorted(each, ends[:-1], side="right") - 1 for each in (levels, self._first))
        limit = np.minimum(wanted[layer], np.diff(self._first)[first])
        since = np.maximum(ends[:-1] - levels[layer], GRADING * steps[layer])
        limit = np.where(np.isin(layer, starts), np.minimum(limit, since), limit)
        return _few_enough(graded(jumps, ends, limit.clip(min=CLOSEST * levels[-1]), MOST_LAYERS))

    def _solutions(self, result: Result) -> Iterator[tuple[str, SpaceTimeFunction, NDArray[np.intp], float]]:
        """Yield each unknown that has a storage, some of its free nodes at a time, and its range."""
        problem = self._problem
        stored = [name for name in result.parts if not problem.is_potential(name)]
        for name in stored or result.parts:
            part = result.parts[name]
            u = part.function
            assert isinstance(u, SpaceTimeFunction)
            low, high = part.report["min"], part.report["max"]
            free = np.flatnonzero(u.nodes.dirichlet_entry < 0)
            for rows in np.array_split(free, 1 + len(free) * len(u.grid.times) // BATCH):
                yield name, u, rows, max(high - low, FLAT * max(-low, high)) or 1.0

    def _within_layers(self, result: Result) -> Array:
        """Return each layer's error between its levels, from how the leading coefficient of u changes to the next."""
        grid = result.space.grid
        degree = grid.degree
        steps = grid.steps
        nodes = grid.in_time.nodes[:, 0]
        weights = np.linalg.inv(np.vander(nodes))[0]
        changes = np.zeros(len(steps) - 1)
        for _, u, rows, span in self._solutions(result):
            values = (u.values[rows] - u.values[rows, :1]) / span
            leading = _in_layers(weights, values)
            changes = np.maximum(
                changes, abs(np.diff(leading * (steps.min() / steps) ** degree)).max(axis=0, initial=0)
            )
        changes = global_maxima(result.space.comm, changes) / (steps[1:] + steps[:-1]) * 2 / (degree + 1)
        is_smooth = ~at_jumps(grid.levels, self._schedule.jumps)
        sides = np.r_[0, changes, 0] * is_smooth
        mean = (sides[1:] + sides[:-1]) / np.maximum(is_smooth[1:].astype(int) + is_smooth[:-1], 1)
        largest = 1.6 * abs(np.polyval(np.poly(nodes), np.linspace(0, 1, 65))).max()  # Collocation misses by more.
        is_short = steps < 4 * CLOSEST * grid.levels[-1]
        return np.where(is_short, 0, largest * mean * steps * (steps / steps.min()) ** degree)

    def _from_kinks(self, result: Result) -> Array:
        """Return each layer's error from the jumps of u's slope at its levels. A pulse that it holds leaves a ramp."""
        grid = result.space.grid
        degree = grid.degree
        steps = grid.steps
        powers = np.linalg.inv(np.vander(grid.in_time.nodes[:, 0], increasing=True))
        kinks = np.zeros(len(steps) - 1)
        for _, u, rows, span in self._solutions(result):
            values = (u.values[rows] - u.values[rows, :1]) / span
            bottom, top = (
                _in_layers(weights, values) / steps for weights in (powers[1], np.arange(degree + 1) @ powers)
            )
            kinks = np.maximum(kinks, abs(bottom[:, 1:] - top[:, :-1]).max(axis=0, initial=0))
        kinks = global_maxima(result.space.comm, kinks) * np.minimum(steps[1:], steps[:-1])
        sides = np.r_[0, kinks, 0] * ~at_jumps(grid.levels, self._schedule.jumps)
        is_long = steps >= 4 * CLOSEST * grid.levels[-1]
        return np.maximum(sides[1:], sides[:-1]) * is_long * KINK / max(degree, 2) ** 2

    def _added_up(self, result: Result, mesh: Resized) -> float:
        """Return the largest error at a level, which has added up over the steps, from a solve with other ones."""
        gain = 2**self._problem.order_in_time
        if len(result.steps_taken) == len(result.levels):
            longer = self._solve(merged(result.levels, self._schedule.jumps), mesh)
            if len(longer.steps_taken) == len(longer.levels):
                gap = self._gap(result, longer)
                return gap / (1 + (gain - 2) * max(1 - gap / CRUDE, 0))
        # Newton's method cuts longer steps into the same ones again.
        return self._gap(self._solve(halved(result.steps_taken), mesh), result) * gain / (gain - 1)

    def _gap(self, shorter: Result, longer: Result) -> float:
        """Return the largest difference of two solves at the levels of the second, relative to the range."""
        shared = np.searchsorted(shorter.levels, longer.levels - 1e-13 * shorter.levels[-1])
        largest = 0.0
        for name, u, rows, span in self._solutions(shorter):
            other = longer.parts[name].function
            assert isinstance(other, SpaceTimeFunction)
            largest = max(largest, abs(u.at_levels[rows][:, shared] - other.at_levels[rows]).max(initial=0) / span)
        return parallel.global_max(shorter.space.comm, largest)
