"""A run's linear algebra: each slab all at once or in a sweep, with all that can serve again kept."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from .. import parallel
from ..exceptions import InputError
from ..mesh import Slab
from ..progress import Progress
from ..schemes import Block, Equations
from ..schemes.dirichlet import is_given
from . import choice
from .krylov import Outcome
from .ladder import Ladder
from .options import Database
from .presets import Traits
from .system import Eliminated, System


class Solver:
    """`outcome` is of all solves so far: the most iterations, the largest residual, and else the last one's."""

    outcome: Outcome

    def __init__(self, chosen: str, traits: Traits, layer: Traits, database: Database, progress: Progress) -> None:
        for name in ("ksp_rtol", "ksp_atol", "ksp_max_it"):
            if database.given().get(name) == "":  # PETSc would take its own default
                raise InputError(f"-{database.prefix}{name} has no value: give it a number", "PETSc options")
        rungs, self._progress = choice.all_at_once(chosen, traits, database.given()), progress
        then = "sweep" if rungs.pop("sweep", None) is not None else None
        self._layers = Ladder(choice.by_layer(layer, database.given()), database, progress, lags=True)
        self._ladder = Ladder(rungs, database, progress, then=then) if rungs else self._layers
        self._held: tuple[Block, Eliminated] | None = None
        self._change: NDArray[np.float64] | None = None
        self._iterations, self._residual = 0, 0.0
        self.is_finite = True

    def solve(self, equations: Equations, values: NDArray[np.float64], slab: Slab, share: float) -> NDArray | None:
        """Fill in the `values` [spatial node, time] that are not given. The slab is this `share` of the run.

        Returns the mass that enters at the Dirichlet nodes, [such node, time]; or None, if the solve fails.
        """
        sweeps, on_boundary = self._sweeps, np.flatnonzero(slab.nodes.dirichlet_entry >= 0)
        entering, offset = np.zeros((len(on_boundary), values.shape[1])), _offset(values, on_boundary, slab)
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
        return None if flows is None else entering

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
        system, columns = self._system(block, equations, values, offset, slab, share), block.numbering.columns
        self.is_finite = system.is_finite
        if not self.is_finite:
            system.rhs[:] = 0  # the report of the failure still names a solver
        self._note(self._ladder.solve(system, self._change))
        if self.outcome.converged and share >= 1 and not self._sweeps:
            self._ladder.rest()  # the peak of memory is now
        solution = system.solution()
        self.is_finite &= not (self.outcome.converged and parallel.anywhere(slab.comm, ~np.isfinite(solution)))
        if not (self.outcome.converged and self.is_finite):
            return None
        self._change = system.x if self._sweeps else None
        fixed = is_given(slab, block.window, at_bottom=block.holds_bottom)
        np.copyto(values[:, block.window], columns(solution) + offset, where=~fixed)
        flows = np.zeros(len(solution))
        flows[system.inlets] = system.entering(solution)
        return columns(flows)

    def _system(
        self, block: Block, equations: Equations, values: NDArray, offset: float, slab: Slab, share: float
    ) -> System:
        """Its unknown is u − offset: an offset such as 293 K, times the rounding of a conductor's rows, is a source."""
        (origin, eliminated), window, flat = self._eliminated(block, slab), block.window, block.numbering.flat
        bottom, load, mass = values[:, max(window.start - 1, 0)], np.array(equations.load[:, window]), None
        if equations.conserves:
            held = equations.carried_in(values, slab) if slab.steady else share * abs(equations.capacity * bottom).sum()
            mass = float(slab.comm.allreduce(np.array([abs(load).sum(), held])).max())
        below = block.from_below(bottom - offset)
        load[:, : below.shape[1]] += below
        if offset:
            load -= offset * origin.row_sums()
        guess = values[:, window] - offset
        np.copyto(guess, bottom[:, None] - offset, where=~is_given(slab, window, at_bottom=block.holds_bottom))
        return System(eliminated, flat(load), flat(guess), mass)

    def _eliminated(self, block: Block, slab: Slab) -> tuple[Block, Eliminated]:
        """The block's matrix, and the block that it was made for."""
        if self._held is None or self._held[0].key != block.key:
            if not self._sweeps:  # two preconditioners of a whole slab might not fit
                self._ladder.rest()
            self._release()
            with self._progress.phase("assemble"):
                fixed, inlets = (
                    block.numbering.flat(is_given(slab, block.window, at_bottom=flag))
                    for flag in (block.holds_bottom, False)
                )
                self._held = block, Eliminated(block.matrix(), fixed, inlets, slab.comm)
        return self._held

    def _release(self) -> None:
        if self._held:
            self._held[1].destroy()
            PETSc.garbage_cleanup(self._progress.comm)  # on several ranks, dropped handles hold on to their objects
        self._held = None

    def _note(self, outcome: Outcome) -> None:
        if outcome.converged:
            self._iterations, self._residual = (
                max(self._iterations, outcome.iterations),
                max(self._residual, outcome.residual),
            )
            outcome = replace(outcome, iterations=self._iterations, residual=self._residual)
        self.outcome = replace(outcome, preset="sweep") if self._sweeps else outcome


def _offset(values: NDArray[np.float64], on_boundary: NDArray[np.intp], slab: Slab) -> float:
    """The least given value, if all are near it."""
    given = np.r_[values[:, : slab.first].ravel(), values[on_boundary].ravel()]
    low, high = parallel.smallest(slab.comm, given), parallel.largest(slab.comm, given)
    return low if low <= high and high - low < abs(low) else 0.0
