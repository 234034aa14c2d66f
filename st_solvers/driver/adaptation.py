"""Solve, estimate, mark, refine: in space and time together, or in space if the problem is steady."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from st_solvers.diagnostics import estimator
from st_solvers.diagnostics.data_oscillation import unresolved_cells
from st_solvers.diagnostics.diagnostic import SlabSolution
from st_solvers.diagnostics.errors import missing_norms
from st_solvers.diagnostics.round_errors import round_errors
from st_solvers.driver import memory
from st_solvers.driver.controller import Controller, Step
from st_solvers.driver.discretization import Discretization
from st_solvers.driver.marking import refined
from st_solvers.driver.properties import system_properties
from st_solvers.driver.stopping import StoppingCriterion
from st_solvers.driver.variants import geometry_of
from st_solvers.mesh import Domain, SingleLevelMesh, TensorProductMesh, TimeGrid
from st_solvers.mesh.refinement import Refinable
from st_solvers.mesh.time_grid import subdivided
from st_solvers.model import build_model, refuse_non_finite
from st_solvers.model.input_warnings import input_warnings, slab_warnings
from st_solvers.model.pulses import pulses
from st_solvers.runtime import parallel
from st_solvers.runtime.progress import Progress
from st_solvers.solvers import SolverStatistics
from st_solvers.spaces import AdaptedSpace, Points, SpaceTimeFunction, SpaceTimeSpace
from st_solvers.spaces.adapted import even_mesh, evened

#: Meshes of up to so many cells are not worth the time that it takes to free them.
SMALL = 200_000
#: The first mesh's layers are divided until the series and the fields have at least so many.
FEWEST_LAYERS = 64


class MeshAdaptation(Controller):
    """Takes the whole run as one slab, and rejects and refines it until the tolerance is met or nothing can be done."""

    def __init__(self, first: Discretization, progress: Progress) -> None:
        super().__init__(first, progress)
        self._rounds: list[dict[str, Any]] = []
        self._mesh: Refinable | None = None
        self._last: tuple[SpaceTimeFunction, SolverStatistics] | None = None

    def steps(self, done: int) -> Iterator[Step]:
        """Yield the rounds. An adaptive run saves nothing, so none is ever `done`."""
        first = self._first
        progress = self._progress
        with progress.phase("assemble"):
            progress.warn(*input_warnings(first.model, np.zeros(1)))
            progress.warn_once(slab_warnings(first.model, first.space.grid))
        with progress.phase("mesh"):
            self._mesh = Refinable.first(first.problem, first.space.domain)
            self._goal = StoppingCriterion(
                first.problem, self._mesh.size.nodes, self._mesh.size.dimension, progress.comm
            )
        while self._mesh:
            yield self._round(self._mesh)

    def decide(self, solution: SlabSolution | None, statistics: SolverStatistics) -> bool:
        """Estimate the error, and accept the round unless a finer mesh is wanted and there is room for one."""
        assert solution
        assert self._mesh
        progress = self._progress
        goal = self._goal
        with progress.phase("measure", "estimating the error"):
            squares = self._estimate(solution.u, statistics)
            if goal.may_miss_data:
                unresolved = unresolved_cells(solution.form.model)
                goal.may_miss_data = parallel.global_any(progress.comm, unresolved)
                squares[unresolved] = parallel.global_max(progress.comm, squares) or 1.0
        with progress.phase("mesh", "refining"):
            wanted = goal.wanted(self._rounds)
            self._mesh = refined(self._mesh, squares, wanted, goal.most) if wanted else None
        if self._mesh:
            self._last = solution.u, statistics
            return False

        progress.place.clear()
        progress.warn(*goal.shortfalls(self._rounds))
        progress.warn_once(
            solution.form.terms.monotonicity.warnings | missing_norms(self._rounds[-1].get("errors", {}))
        )
        with progress.phase("measure"):
            progress.warn(*pulses(self._first.model, _levels(solution.u.domain)))
        return True

    def report(self, *, converged: bool) -> dict[str, Any]:
        """Return the report's `rounds`, and the last round's `errors` if they are known."""
        if converged and "errors" in self._rounds[-1]:
            return {"errors": self._rounds[-1]["errors"], "rounds": self._rounds}
        return {"rounds": self._rounds}

    def _round(self, mesh: Refinable) -> Step:
        first = self._first
        problem = first.problem
        progress = self._progress
        progress.unknowns = mesh.size.nodes
        progress.place["round"] = f"round {len(self._rounds) + 1}"
        with progress.phase("mesh", f"building a mesh of {progress.unknowns:,} unknowns"):
            memory.release(progress.comm, meshes=mesh.size.cells > SMALL)
            space, probes = self._space(mesh.domain)
            guess = self._last and _carried(self._last[0], space)
        with progress.phase("assemble"):
            self._current = replace(
                first,
                geometry=geometry_of(problem, space.domain),
                model=build_model(problem, space.domain, first.space.domain),
                space=space,
                probes=probes,
                size=mesh.size,
                original=first,
            )
            has_fallen_back = self._last is not None and self._last[1].preset == "direct"
            may_factor = has_fallen_back and system_properties(self._current)[0].may_factor
        self._last = None
        return Step(
            discretization=self._current,
            space=space,
            unknowns=space.unknowns,
            preset="direct" if may_factor else problem.solver.preset,
            where=f"in {progress.place['round']}, ",
            guess=guess,
        )

    def _space(self, domain: Domain) -> tuple[SpaceTimeSpace, Points]:
        """Return the space on an adapted domain, and the probes' places in its spatial domain."""
        first = self._first
        degree = first.space.degree
        if not domain.has_time:
            return SpaceTimeSpace(SingleLevelMesh(domain, first.space.grid), degree), Points(
                domain, first.probes.coordinates
            )
        levels = first.space.grid.levels
        parts = 2 ** max(math.ceil(math.log2(FEWEST_LAYERS / (len(levels) - 1))), 0)
        grid = TimeGrid(np.r_[0, subdivided(levels, np.arange(1, parts + 1) / parts)])
        return AdaptedSpace(
            domain, degree, SpaceTimeSpace(TensorProductMesh(first.space.domain, grid), 1)
        ), first.probes

    def _estimate(self, u: SpaceTimeFunction, statistics: SolverStatistics) -> NDArray[np.float64]:
        """Return the squares of this rank's indicators, and note the round's figures."""
        model = self._current.model
        cells = self._current.cells.on(u.space)
        function = u.to_firedrake()
        squares = estimator.indicators(function, cells)
        estimate = math.sqrt(abs(parallel.global_sum(u.space.comm, squares)))
        if not math.isfinite(estimate):
            refuse_non_finite(model, u.grid)
        relative = estimate / max(estimator.size(function, cells), estimate) if estimate else 0.0
        found: dict[str, Any] = {"unknowns": u.space.unknowns, "cells": self._current.size.cells}
        found |= {"iterations": statistics.iterations, "estimate": estimate, "relative": relative}
        if model.exact is not None:
            norms = round_errors(function, cells)
            found |= {"error": norms["energy"], "errors": norms}
        self._rounds.append(found | {"seconds": self._progress.seconds()["total"]})
        self._progress.say(f"{u.space.unknowns:,} unknowns, estimate {relative:.3g} of u", logging.INFO)
        return squares


def _levels(domain: Domain) -> NDArray[np.float64]:
    """Return the times at which an adapted domain has vertices."""
    if not domain.has_time:
        return np.zeros(1)
    return domain.comm.allreduce(np.unique(domain.corners[..., -1]), np.union1d)


def _carried(before: SpaceTimeFunction, space: SpaceTimeSpace) -> NDArray[np.float64]:
    """Return the last round's solution at the new nodes, which may be on other ranks now."""
    mesh = even_mesh(before.domain)
    points = evened(space.nodes.points, before.domain)
    u = fd.Function(fd.FunctionSpace(mesh, "CG", space.degree), val=before.to_firedrake().dat)
    evaluator = fd.PointEvaluator(mesh, points, redundant=False, tolerance=1e-6, missing_points_behaviour="ignore")
    return np.nan_to_num(evaluator.evaluate(u))
