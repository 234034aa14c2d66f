"""The loop over an adaptive run's rounds."""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from st_solvers.coefficients import Data, doubts, refuse_non_finite, slab_doubts
from st_solvers.driver import memory, report
from st_solvers.driver.adapt.goal import Goal
from st_solvers.driver.adapt.marking import refined
from st_solvers.driver.adapt.measures import measured, reporting
from st_solvers.driver.adapt.norms import errors
from st_solvers.driver.adapt.refinement import Refinable
from st_solvers.driver.adapt.scouting import blind_cells
from st_solvers.driver.errors import reported
from st_solvers.driver.parts import Discrete, equations_of
from st_solvers.driver.properties import adapted_traits
from st_solvers.driver.result import Result
from st_solvers.driver.soundness import Soundness
from st_solvers.driver.tally import Tally
from st_solvers.mesh import Field, Points, Slab, SpaceTimeField
from st_solvers.mesh.spacetime import even_mesh, evened
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import ConvergenceError, InputError
from st_solvers.runtime.progress import Progress
from st_solvers.schemes import Equations, estimator
from st_solvers.schemes.cells import cells_of
from st_solvers.solvers import OptionsDatabase, Solver, SolverStatistics

#: Meshes of up to so many cells are not worth the time that it takes to free them.
SMALL = 200_000


class Solved(NamedTuple):
    """A round's solution, on a slab of one level."""

    discrete: Discrete
    equations: Equations
    u: fd.Function
    #: The mass that enters at the Dirichlet nodes.
    entering: NDArray[np.float64]


class Rounds:
    """An adaptive run from the problem on its own mesh, `first`."""

    def __init__(self, first: Discrete, database: OptionsDatabase, progress: Progress) -> None:
        self._first = first
        self._database = database
        self._progress = progress
        self._problem = first.data.problem
        self._rounds: list[dict[str, Any]] = []
        self._outcome: SolverStatistics
        self._monotonicity: dict[str, Any] = {}

    def through(self) -> Result:
        """Refine until the tolerance is met, or nothing more can be done."""
        problem = self._problem
        progress = self._progress
        first = self._first
        with progress.phase("assemble"):
            progress.warn(*first.warnings, *doubts(first.data, np.zeros(1)), *slab_doubts(first.data, first.slab))
        with progress.phase("mesh"):
            mesh = Refinable.first(problem, first.slab.domain)
            goal = Goal(problem, mesh.size.nodes, mesh.size.dimension, progress.comm)
        last = None
        while True:
            last = self._solve(mesh, last)
            with progress.phase("measure", "estimating the error"):
                squares = self._estimate(last)
                if goal.may_be_blind:
                    blind = blind_cells(last.discrete.data)
                    goal.may_be_blind = parallel.global_any(progress.comm, blind)
                    squares[blind] = parallel.global_max(progress.comm, squares) or 1.0
            with progress.phase("mesh", "refining"):
                wanted = goal.wanted(self._rounds)
                if not wanted or (finer := refined(mesh, squares, wanted, goal.most)) is None:
                    break
            mesh = finer
        progress.place.clear()
        progress.warn(*goal.shortfalls(self._rounds))
        with progress.phase("measure", "measuring the solution"):
            return self._result(last)

    def _solve(self, mesh: Refinable, before: Solved | None) -> Solved:
        problem = self._problem
        progress = self._progress
        first = self._first
        progress.unknowns = mesh.size.nodes
        progress.place["round"] = f"round {len(self._rounds) + 1}"
        with progress.phase("mesh", f"building a mesh of {progress.unknowns:,} unknowns"):
            memory.release(progress.comm, meshes=mesh.size.cells > SMALL)
            slab = Slab(mesh.domain, np.zeros(1), first.slab.degree)
            guess = before and _carried(before, slab)
        with progress.phase("assemble", "assembling"):
            data = Data(problem, slab.domain, first.slab.domain)
            discrete = first._replace(data=data, slab=slab, size=mesh.size)
            equations, values = equations_of(discrete, slab, None)
            properties = adapted_traits(discrete)
        has_fallen_back = before is not None and self._outcome.preset == "direct" and properties.may_factor
        solver = Solver(
            "direct" if has_fallen_back else problem.solver.preset, properties, properties, self._database, progress
        )
        if guess is not None:
            solver.start_from(guess, values, slab)
        try:
            entering = solver.solve(equations, values, slab, 1)
        except InputError:
            solver.rest()
            raise
        except BaseException:  # it may be this rank's alone, so nothing collective must follow
            solver.abandon()
            raise
        solver.rest()
        self._outcome = solver.statistics
        self._monotonicity = equations.monotonicity
        if entering is None:
            cause = report.unsolved(problem, solver.statistics, 1, is_finite=solver.is_finite)
            cause += f". Or {report.instability(problem)}" * equations.unstable
            raise self._failure(discrete, f"in {progress.place['round']}, {cause}")
        return Solved(discrete, equations, slab.function(values), entering)

    def _estimate(self, solved: Solved) -> NDArray[np.float64]:
        """The squares of this rank's indicators. The round's figures are noted."""
        data = solved.discrete.data
        slab = solved.discrete.slab
        cells = cells_of(data, slab)
        squares = estimator.indicators(solved.u, cells)
        size = estimator.size(solved.u, cells)
        if not math.isfinite(estimate := math.sqrt(abs(parallel.global_sum(slab.comm, squares)))):
            refuse_non_finite(data, slab)
        relative = estimate / max(size, estimate) if estimate else 0.0
        found: dict[str, Any] = {"unknowns": slab.unknowns, "cells": solved.discrete.size.cells}
        found |= {"iterations": self._outcome.iterations, "estimate": estimate, "relative": relative}
        if data.exact is not None:
            norms = errors(solved.u, cells)
            found |= {"error": norms["energy"], "errors": norms}
        self._rounds.append(found | {"seconds": self._progress.seconds()["total"]})
        self._progress.say(f"{slab.unknowns:,} unknowns, estimate {relative:.3g} of u", logging.INFO)
        return squares

    def _result(self, last: Solved) -> Result:
        problem = self._problem
        progress = self._progress
        first = self._first
        (discrete, equations, u, entering) = last
        slab = discrete.slab
        time_comm = discrete.time_comm
        progress.warn(*equations.warnings, *self._database.unread(time_comm.world))
        field: Field | SpaceTimeField
        if problem.time is None:
            discrete = discrete._replace(probes=Points(slab.domain, first.probes.coordinates))
            tally = Tally(discrete, series=True)
            field, figures = tally.measure(equations, u.dat.data_ro[:, None].copy(), None, entering, slab)
            tally.add(figures)
            (found, warnings) = tally.measured()
            history = tally.chronicle.history()
            soundness = tally.soundness
        else:
            slab = reporting(first.slab)
            soundness = Soundness(first)
            field = SpaceTimeField(discrete.slab.nodes, u.dat.data_ro, slab.domain, slab)
            history, found, warnings = measured(field, equations, entering, discrete, first)
            spread = found["max"] - found["min"]
            soundness.add(soundness.measure(field.steady, spread, discrete.slab, unstable=equations.unstable))
            warnings += soundness.misgivings()
            if norms := self._rounds[-1].get("errors"):
                found["errors"], missing = reported(norms)
                warnings += missing
        if soundness.has_blown_up():
            raise self._failure(discrete, f"the solution oscillates: {report.instability(problem)}")
        progress.warn(*warnings)
        discrete.data.kept.clear()
        discrete.slab.kept.clear()
        return Result(problem, self._report(discrete, found), history, slab, field, time_comm)

    def _report(self, discrete: Discrete, found: dict[str, Any] | None) -> dict[str, Any]:
        most = max([self._outcome.iterations, *(each["iterations"] for each in self._rounds if found)])
        statistics = replace(self._outcome, iterations=most)
        return report.report(discrete, statistics, self._monotonicity, found, self._progress) | {"rounds": self._rounds}

    def _failure(self, discrete: Discrete, cause: str) -> ConvergenceError:
        return report.failure(self._problem, cause, self._report(discrete, None))


def _carried(before: Solved, slab: Slab) -> NDArray[np.float64]:
    """The last solution at the new nodes, which may be on other ranks now."""
    domain = before.discrete.slab.domain
    mesh = even_mesh(domain)
    points = evened(slab.nodes.points, domain)
    u = fd.Function(fd.FunctionSpace(mesh, "CG", slab.degree), val=before.u.dat)
    evaluator = fd.PointEvaluator(mesh, points, redundant=False, tolerance=1e-6, missing_points_behaviour="ignore")
    return np.nan_to_num(evaluator.evaluate(u))
