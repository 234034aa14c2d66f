"""A run's linear algebra: each slab all at once or in a sweep, with all that can serve again kept."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh import Slab
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.progress import Progress
from st_solvers.schemes import Block, Equations
from st_solvers.schemes.dirichlet import is_given
from st_solvers.solvers import choice
from st_solvers.solvers.krylov import SolverStatistics
from st_solvers.solvers.ladder import Ladder
from st_solvers.solvers.options import OptionsDatabase
from st_solvers.solvers.posing import Matrix, offset_of
from st_solvers.solvers.presets import SystemProperties


class Solver:
    """`outcome` is of all solves so far: the most iterations, the largest residual, and else the last one's."""

    statistics: SolverStatistics

    def __init__(
        self,
        chosen: str,
        properties: SystemProperties,
        layer: SystemProperties,
        database: OptionsDatabase,
        progress: Progress,
    ) -> None:
        for name in ("ksp_rtol", "ksp_atol", "ksp_max_it"):
            if database.given().get(name) == "":  # PETSc would take its own default
                raise InputError(f"-{database.prefix}{name} has no value: give it a number", "PETSc options")
        self._chosen = chosen
        self._traits = properties
        self._database = database
        self._progress = progress
        self._ladder = self._layers = Ladder(choice.by_layer(layer, database.given()), database, progress, lags=True)
        self._has_chosen = False
        self._held: Matrix | None = None
        self._change: NDArray[np.float64] | None = None
        self._iterations = 0
        self._residual = 0.0
        self.is_finite = True

    def solve(self, equations: Equations, values: NDArray[np.float64], slab: Slab, share: float) -> NDArray | None:
        """Fill in the `values` [spatial node, time] that are not given. The slab is this `share` of the run.

        With time groups, each has a part of the slab, and the `values` at the bottom of all but the first are a guess.

        Returns the mass that enters at the Dirichlet nodes, [such node, time]; or None, if the solve fails.
        """
        if not self._has_chosen:
            self._choose(self._traits._replace(parts=equations.operator.parts))
        sweeps = self._sweeps
        on_boundary = np.flatnonzero(slab.nodes.dirichlet_entry >= 0)
        entering = np.zeros((len(on_boundary), values.shape[1]))
        offset = offset_of(values, slab)
        with self._progress.phase("solve"), np.errstate(all="ignore"):
            for index, block in enumerate(equations.operator.blocks(by_layer=sweeps)):
                if sweeps:
                    self._progress.place["layer"] = f"layer {index + 1} of {len(slab.steps)}"
                    self._progress.say("sweeping")
                flows = self._solve(
                    block, equations, values, offset, slab, share / len(slab.steps) if sweeps else share
                )
                if flows is None:
                    break
                entering[:, block.window] = flows[on_boundary]
            self._progress.place.pop("layer", None)
        if flows is None and self.is_finite and self._ladder.then:
            self.rest()
            self._ladder = self._layers
            return self.solve(equations, values, slab, share)
        if flows is not None and (below := slab.time_comm.up(values[:, -1])) is not None:
            values[:, 0] = below
        return None if flows is None else entering

    def start_from(self, guess: NDArray[np.float64], values: NDArray[np.float64], slab: Slab) -> None:
        """Let the next solve, of a slab of one level with these given values, start from a guess."""
        self._change = np.where(is_given(slab)[:, 0], 0, guess - offset_of(values, slab))

    def _choose(self, properties: SystemProperties) -> None:
        rungs = choice.all_at_once(self._chosen, properties, self._database.given())
        self._has_chosen = True
        then = "sweep" if rungs.pop("sweep", None) is not None else None
        if rungs:
            self._ladder = Ladder(rungs, self._database, self._progress, then=then)

    @property
    def _sweeps(self) -> bool:
        return self._ladder is self._layers

    def rest(self) -> None:
        """Free the matrix and its preconditioner."""
        self._ladder.rest()
        self._release()

    def abandon(self) -> None:
        """Take the preset's options out of the database, without waiting for any other rank."""
        self._ladder.abandon()

    def _solve(
        self, block: Block, equations: Equations, values: NDArray, offset: float, slab: Slab, share: float
    ) -> NDArray[np.float64] | None:
        """Fill in one block's values. Returns the mass that enters at its nodes."""
        system = self._matrix(block, slab).system(block, equations, values, offset, slab, share)
        columns = block.numbering.columns
        self.is_finite = system.is_finite
        if not self.is_finite:
            system.rhs[:] = 0  # the report of the failure still names a solver
        self.note(self._ladder.solve(system, self._change))
        if self.statistics.converged and share >= 1 and not self._sweeps:
            self._ladder.rest()  # the peak of memory is now
        solution = system.solution()
        self.is_finite &= not (self.statistics.converged and parallel.global_any(system.comm, ~np.isfinite(solution)))
        if not (self.statistics.converged and self.is_finite):
            return None
        self._change = system.x if self._sweeps else None
        fixed = is_given(slab, block.window, at_bottom=block.holds_bottom)
        np.copyto(values[:, block.window], columns(solution) + offset, where=~fixed)
        flows = np.zeros(len(solution))
        flows[system.inlets] = system.entering(solution)
        return columns(flows)

    def _matrix(self, block: Block, slab: Slab) -> Matrix:
        if not (self._held and self._held.serves(block)):
            if not self._sweeps:  # two preconditioners of a whole slab might not fit
                self._ladder.rest()
            self._release()
            with self._progress.phase("assemble"):
                self._held = Matrix(block, slab)
        return self._held

    def _release(self) -> None:
        if self._held:
            self._held.destroy()
        self._held = None

    def note(self, statistics: SolverStatistics) -> None:
        """Count a solve."""
        if statistics.converged:
            self._iterations = max(self._iterations, statistics.iterations)
            self._residual = max(self._residual, statistics.residual)
            statistics = replace(statistics, iterations=self._iterations, residual=self._residual)
        self.statistics = replace(statistics, preset="sweep") if self._sweeps else statistics
