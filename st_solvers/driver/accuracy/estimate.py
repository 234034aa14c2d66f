"""The error of a run, from its differences from two companion solves: one on another mesh, and one with other steps.

A companion carries errors downstream and onwards in time as the run itself does. A small problem gets finer
companions, which tell the most where a grid is too coarse. A large one gets coarser ones, which cost less.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from st_solvers.diagnostics.samples import SampleRule
from st_solvers.driver.accuracy.bars import Difference, write_bars
from st_solvers.driver.accuracy.companions import Companions
from st_solvers.driver.accuracy.grading import halved, merged
from st_solvers.driver.deadline import Allowance
from st_solvers.driver.result import Result
from st_solvers.mesh.resized import Resized, coarser, finer
from st_solvers.model.schedule import Schedule
from st_solvers.problem import Adapt, Problem
from st_solvers.problem.tables import HIGHEST_DEGREE
from st_solvers.runtime.exceptions import ConvergenceError, InputError, Stopped

#: A solve's work is counted in unknowns. A node's set-up costs so many, by the dimension of space. Newton's method
#: costs so many times more.
NODE_WORK = {1: 40, 2: 40, 3: 160}
NEWTON_WORK = 4
#: Companions are finer if the finest has no more work than this, which takes about a tenth of a second.
SMALL = 250_000
#: With so many layers, the companion in time has longer steps.
MANY_LAYERS = 32
#: To resolve the data, the companion in time may have so many times the layers, or at least so many.
MORE_LAYERS = 4
SOME_LAYERS = 400

#: The difference from a finer solve is 1/2 to 7/8 of the error, as the order goes from 1 to 3.
FINER = 1.4
FINER_AT_FIRST_ORDER = 2


class _Companion(NamedTuple):
    """A variant of a problem on a mesh, and the factor that turns its difference into an error."""

    problem: Problem
    mesh: Resized
    factor: float


def coarser_factor(ratio: float, order: int) -> float:
    """Return the error over the difference from a coarser solve.

    That is 1/(ratio^order − 1) once the grids are fine enough. Where they are not, the order is lower, so the factor
    lies midway between that and 1, on a logarithmic scale.

    Parameters
    ----------
    ratio : float
        How much larger the other solve's cells or steps are.
    order : int
        The scheme's order.
    """
    gain = ratio**order - 1
    return float(1 / min(gain, 0.9 * np.sqrt(gain)))


class Estimator:
    """Estimates the error of one run. All methods are collective.

    Parameters
    ----------
    companions : Companions
        What solves the variants.
    problem : Problem
        The problem, with the levels that it was solved on.
    home : Resized
        Its own mesh.
    rule : SampleRule
        Where its solution has been sampled.
    allowance : Allowance, optional
        The time that the job has left. What does not fit into it is left out.
    """

    def __init__(
        self, companions: Companions, problem: Problem, home: Resized, rule: SampleRule, allowance: Allowance | None
    ) -> None:
        self._allowance = allowance
        self._companions = companions
        self._problem = problem
        self._home = home
        self._rule = rule
        self._size = home.source.size()
        self._failure = ""

    def add_to(self, result: Result, given: Problem) -> list[str]:
        """Put the estimate and the error bars into a result, and return a warning if a part of them is missing.

        Parameters
        ----------
        result : Result
            The run's result.
        given : Problem
            The problem as the user gave it, which the advice is about.
        """
        problem = self._problem
        names = ["total"] if problem.adapt else ["space", "time"] if problem.time else ["space"]
        parts: dict[str, Difference | None] = dict.fromkeys(names)
        try:
            first = self._adapted(result) if problem.adapt else self._in_space()
            parts[names[0]], companion, middle = self._first(names[0], result, first)
            if "time" in parts:
                # Errors in time are measured on the companion's mesh: a finer one shows more, and a coarser is cheaper.
                parts["time"] = self._first("time", middle, self._in_time(companion, middle))[0]
            cause = f"a solve on another grid failed: {self._failure}"
        except Stopped as stop:
            cause = str(stop)
        write_bars(result, given, self._rule, parts)
        missing = [name for name, each in parts.items() if each is None]
        if not missing:
            return []
        what = "the error" if problem.adapt or len(missing) > 1 else f"the error in {missing[0]}"
        return [f"{what} could not be estimated, because {cause}"]

    def _first(
        self, role: str, reference: Result, candidates: Iterator[_Companion]
    ) -> tuple[Difference | None, _Companion, Result]:
        """Return the difference from the first candidate that can be solved, that candidate and its result."""
        allowance = self._allowance
        for each in candidates:
            if allowance:
                work = self._work(each.mesh.source.size().nodes, each.problem.layers)
                allowance.start_solve(work / self._work(self._size.nodes, self._problem.layers))
            try:
                other = self._companions.solve(role, each.problem, each.mesh, "report", self._rule, allowance)
            except (InputError, ConvergenceError) as error:
                self._failure = getattr(error, "message", str(error))
            else:
                return Difference(reference, other, each.factor), each, other
        return None, _Companion(self._problem, self._home, 1), reference

    def _work(self, nodes: float, layers: float) -> float:
        problem = self._problem
        each = len(problem.equations) * (NEWTON_WORK if problem.needs_newton else 1)
        is_assembled = problem.time is not None and not problem.is_tensor_product
        return (
            nodes
            * each
            * (NODE_WORK[self._size.dimension] + problem.time_degree * layers * (20 if is_assembled else 1))
        )

    def _in_space(self) -> Iterator[_Companion]:
        problem = self._problem
        degree = int(problem.scheme.degree)
        is_small = self._work(self._size.nodes * 2**self._size.dimension, 2 * problem.layers) <= SMALL
        resizes: list[Callable] = [finer, coarser] if is_small else [coarser, finer]
        for resize in resizes * (not problem.is_bound_to_mesh):
            mesh = None
            with suppress(InputError):
                mesh = self._companions.mesh(resize, problem, self._home)
            if mesh and mesh.ratio < 1:
                yield _Companion(problem, mesh, FINER)
            elif mesh:  # What the limiter does on a coarser mesh says nothing of the run's own.
                unlimited = replace(problem, scheme=replace(problem.scheme, limiter=False))
                yield _Companion(unlimited, mesh, coarser_factor(mesh.ratio, degree + 1))
        self._failure = self._failure or "a coefficient is UFL on the problem's own mesh"
        other = degree + 1 if degree < HIGHEST_DEGREE else degree - 1
        with suppress(InputError):  # The scheme may not have that degree.
            time_degree = problem.time_degree if problem.time and problem.scheme.mesh == "extruded" else None
            variant = replace(problem, scheme=replace(problem.scheme, degree=other, time_degree=time_degree))
            yield _Companion(variant, self._home, FINER if other > degree else 0.5)

    def _in_time(self, base: _Companion, solved: Result) -> Iterator[_Companion]:
        problem = base.problem
        levels = solved.steps_taken
        groups = self._companions.time_comm.count
        is_small = self._work(base.mesh.source.size().nodes, 2 * problem.layers) <= SMALL
        schedule = Schedule(problem, self._size.dimension)
        most = max(MORE_LAYERS * problem.layers, SOME_LAYERS * is_small)

        def resolving(some: np.ndarray) -> np.ndarray:
            after = np.searchsorted(some, schedule.jumps)
            nearest = np.minimum(some[after] - schedule.jumps, schedule.jumps - some[after - 1])
            landed = np.union1d(some, schedule.jumps[nearest > 1e-10 * problem.duration])
            found = None
            with suppress(InputError):
                found = schedule.resolving(landed, problem.time_degree, most) if len(landed) <= most else None
            return some if found is None else found

        longer = merged(levels, schedule.jumps)
        is_cut = len(levels) > len(solved.levels)  # Longer steps would be cut into the same ones.
        if (
            not (is_small or is_cut)
            and len(longer) > max(MANY_LAYERS // 2, groups)
            and len(resolving(longer)) == len(longer)
        ):
            yield _Companion(problem.with_levels(longer), base.mesh, coarser_factor(2, problem.order_in_time))
        factor = FINER if problem.order_in_time > 1 else FINER_AT_FIRST_ORDER
        yield _Companion(problem.with_levels(halved(resolving(levels))), base.mesh, factor)
        yield _Companion(problem.with_levels(halved(levels)), base.mesh, factor)

    def _adapted(self, result: Result) -> Iterator[_Companion]:
        """Yield the adaptive run with fewer unknowns, and then that with more."""
        problem = self._problem
        dimension = self._size.dimension + bool(problem.time)
        unknowns = result.report["unknowns"]
        for ratio in (2, 0.5):
            variant = replace(problem, adapt=Adapt(max_unknowns=int(unknowns / ratio**dimension)))
            yield _Companion(variant, self._home, FINER if ratio < 1 else coarser_factor(2, problem.scheme.degree + 1))
