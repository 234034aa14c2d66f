"""The loop over an adaptive run's rounds."""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from ... import memory, parallel
from ...coefficients import Data, doubts, refuse_non_finite, slab_doubts
from ...exceptions import ConvergenceError, InputError
from ...mesh import Field, Points, Slab, SpaceTimeField
from ...mesh.spacetime import even_mesh, evened
from ...progress import Progress
from ...schemes import Equations, estimator
from ...schemes.cells import cells_of
from ...solvers import Database, Outcome, Solver
from .. import report
from ..errors import reported
from ..parts import Discrete, equations_of
from ..result import Result
from ..soundness import Soundness
from ..tally import Tally
from ..traits import adapted_traits
from .goal import Goal
from .marking import refined
from .measures import measured, reporting
from .norms import errors
from .refinement import Refinable
from .scouting import blind_cells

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

    def __init__(self, first: Discrete, database: Database, progress: Progress) -> None:
        self._first, self._database, self._progress, self._problem = first, database, progress, first.data.problem
        self._rounds: list[dict[str, Any]] = []
        self._outcome: Outcome
        self._monotonicity: dict[str, Any] = {}

    def through(self) -> Result:
        """Refine until the tolerance is met, or nothing more can be done."""
        problem, progress, first = self._problem, self._progress, self._first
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
                    goal.may_be_blind = parallel.anywhere(progress.comm, blind)
                    squares[blind] = parallel.largest(progress.comm, squares) or 1.0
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
        problem, progress, first = self._problem, self._progress, self._first
        progress.unknowns, progress.place["round"] = mesh.size.nodes, f"round {len(self._rounds) + 1}"
        with progress.phase("mesh", f"building a mesh of {progress.unknowns:,} unknowns"):
            memory.release(progress.comm, meshes=mesh.size.cells > SMALL)
            slab = Slab(mesh.domain, np.zeros(1), first.slab.degree)
            guess = before and _carried(before, slab)
        with progress.phase("assemble", "assembling"):
            data = Data(problem, slab.domain, first.slab.domain)
            discrete = first._replace(data=data, slab=slab, size=mesh.size)
            equations, values = equations_of(discrete, slab, None)
            traits = adapted_traits(discrete)
        has_fallen_back = before is not None and self._outcome.preset == "direct" and traits.may_factor
        solver = Solver(
            "direct" if has_fallen_back else problem.solver.preset, traits, traits, self._database, progress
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
        self._outcome, self._monotonicity = solver.outcome, equations.monotonicity
        if entering is None:
            cause = report.unsolved(problem, solver.outcome, 1, is_finite=solver.is_finite)
            cause += f". Or {report.instability(problem)}" * equations.unstable
            raise self._failure(discrete, f"in {progress.place['round']}, {cause}")
        return Solved(discrete, equations, slab.function(values), entering)

    def _estimate(self, solved: Solved) -> NDArray[np.float64]:
        """The squares of this rank's indicators. The round's figures are noted."""
        data, slab = solved.discrete.data, solved.discrete.slab
        cells = cells_of(data, slab)
        squares, size = estimator.indicators(solved.u, cells), estimator.size(solved.u, cells)
        if not math.isfinite(estimate := math.sqrt(abs(parallel.total(slab.comm, squares)))):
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
        problem, progress, first, (discrete, equations, u, entering) = self._problem, self._progress, self._first, last
        slab, team = discrete.slab, discrete.team
        progress.warn(*equations.warnings, *self._database.unread(team.world))
        field: Field | SpaceTimeField
        if problem.time is None:
            discrete = discrete._replace(probes=Points(slab.domain, first.probes.coordinates))
            tally = Tally(discrete, series=True)
            field, figures = tally.measure(equations, u.dat.data_ro[:, None].copy(), None, entering, slab)
            tally.add(figures)
            (found, warnings), history, soundness = tally.measured(), tally.chronicle.history(), tally.soundness
        else:
            slab, soundness = reporting(first.slab), Soundness(first)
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
        return Result(problem, self._report(discrete, found), history, slab, field, team)

    def _report(self, discrete: Discrete, found: dict[str, Any] | None) -> dict[str, Any]:
        most = max([self._outcome.iterations, *(each["iterations"] for each in self._rounds if found)])
        outcome = replace(self._outcome, iterations=most)
        return report.report(discrete, outcome, self._monotonicity, found, self._progress) | {"rounds": self._rounds}

    def _failure(self, discrete: Discrete, cause: str) -> ConvergenceError:
        return report.failure(self._problem, cause, self._report(discrete, None))


def _carried(before: Solved, slab: Slab) -> NDArray[np.float64]:
    """The last solution at the new nodes, which may be on other ranks now."""
    domain = before.discrete.slab.domain
    mesh, points = even_mesh(domain), evened(slab.nodes.points, domain)
    u = fd.Function(fd.FunctionSpace(mesh, "CG", slab.degree), val=before.u.dat)
    evaluator = fd.PointEvaluator(mesh, points, redundant=False, tolerance=1e-6, missing_points_behaviour="ignore")
    return np.nan_to_num(evaluator.evaluate(u))
