"""One attempt at a slab: bind the species to it, solve their blocks in turn, and judge the result."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from st_solvers.diagnostics.species import Course
from st_solvers.driver.coupled.discretization import CoupledDiscretization
from st_solvers.linalg.coupled.stencil import Array
from st_solvers.runtime import parallel
from st_solvers.runtime.progress import Progress
from st_solvers.schemes.coupled import checks
from st_solvers.schemes.coupled.bounds import Bounds, bounds_in
from st_solvers.schemes.coupled.growth import outrunning
from st_solvers.schemes.coupled.slab import Slab
from st_solvers.solvers.newton.solver import BlockSolver
from st_solvers.spaces import SpaceTimeSpace

#: Terms that are not finite at smaller values than this are the data's fault, and not that of an overflow.
MODERATE = 1e50
#: Before the run, the signs are looked at in so many values between each species' least and largest datum.
SAMPLES = 9
#: The first guess follows the last trend for so many layers.
FORESIGHT = 2


@dataclass
class Verdict:
    """What every time group hears of an attempt.

    Attributes
    ----------
    iterations : int
        The most steps of Newton's method that any block took.
    residual : float
        The largest residual, relative to the terms that it balances.
    reason : str
        PETSc's reason for the last block, or "GROWTH" if a species grows too fast for the steps, or "NEGATIVE" if it
        has a false root.
    culprits : list of str
        The species of the block that has failed, if one has.
    bounds : dict of str to list of float
        The bounds at the slab's top.
    """

    iterations: int = 0
    residual: float = 0.0
    reason: str = ""
    culprits: list[str] = field(default_factory=list)
    bounds: Bounds = field(default_factory=dict)


class Stepper:
    """Solves slabs. All methods are collective over the time groups of the slab.

    Parameters
    ----------
    on : CoupledDiscretization
        The problem on its mesh.
    solver : BlockSolver
        Newton's method.
    progress : Progress
        Takes the timings.
    """

    def __init__(self, on: CoupledDiscretization, solver: BlockSolver, progress: Progress) -> None:
        self._on = on
        self._form = on.form
        self._solver = solver
        self._progress = progress

    def attempt(
        self,
        space: SpaceTimeSpace,
        bottoms: dict[str, Array],
        trends: dict[str, Array],
        before: Bounds,
        most_iterations: int,
    ) -> tuple[Verdict, dict[str, Course]]:
        """Return the verdict on a slab, and the course of each species that has been solved for, if all have converged.

        Parameters
        ----------
        space : SpaceTimeSpace
            This time group's part of the slab. On a single level, only the species without storage are solved for.
        bottoms : dict of str to numpy.ndarray
            Each species at the slab's bottom.
        trends : dict of str to numpy.ndarray
            How fast some of them change there, which improves the first guess.
        before : dict of str to list of float
            The bounds there.
        most_iterations : int
            The most steps of Newton's method.
        """
        positive = {name for name, (negated, _) in before.items() if negated <= 0}
        is_cautious = False
        while True:
            with self._progress.phase("assemble"):
                slab = self._form.bind(space, bottoms, positive)
            if lost := {name for name in sorted(positive) if self._form.has_negative_data(slab, name)}:
                positive -= lost
                continue
            self._extrapolate(slab, trends, before)
            verdict, magnitudes = self._solve(slab, most_iterations, is_cautious)
            if verdict.culprits:
                return verdict, {}
            with self._progress.phase("measure"):
                bounds = bounds_in(self._form, slab, before, list(magnitudes))
            lost = {name for name in positive & bounds.keys() if bounds[name][0, -1] > 0}
            positive -= lost
            if any(self._form.needs_floor(name) for name in lost):
                continue
            strayed = [
                name
                for name in bounds
                if name in positive and self._form.needs_floor(name) and checks.strays(slab, name)
            ]
            if not strayed:
                break
            if is_cautious or not space.grid.steady:
                return replace(verdict, reason="NEGATIVE", culprits=strayed), {}
            is_cautious = True
        with self._progress.phase("measure"):
            verdict.bounds = before | {name: each[:, -1].tolist() for name, each in bounds.items()}
            within = {name: each.clip(min=0) if name in positive else each for name, each in slab.values.items()}
            courses = {}
            for name, each in bounds.items():
                checks.require_signs(self._form.equations[name], slab, within)
                checks.require_defined(self._form.equations[name], slab, within)
                courses[name] = self._course(name, slab, magnitudes[name], np.column_stack([before[name], each]))
        return verdict, courses

    def require_signs(self, space: SpaceTimeSpace, bottoms: dict[str, Array], reach: float = 0.0) -> None:
        """Refuse a storage that decreases, or a negative diffusion, within the range of the values so far.

        Parameters
        ----------
        space : SpaceTimeSpace
            A slab of one layer, or a single level.
        bottoms : dict of str to numpy.ndarray
            Each species at its bottom.
        reach : float
            The share of that range, or of the values' size, by which to look beyond it.
        """
        slab = self._form.bind(space, bottoms, ())
        for name, equation in self._form.equations.items():
            if equation.species.is_symbolic("storage", "capacity", "diffusion") and (
                reach or equation.species.is_stored
            ):
                u = slab.values[name]
                checks.require_signs(equation, slab, slab.values)
                low, high = (each(space.comm, u) for each in (parallel.global_min, parallel.global_max))
                margin = reach * max(high - low, abs(high))
                for value in np.linspace(low - margin * (low < 0), high + margin, SAMPLES):
                    checks.require_signs(
                        equation, slab, slab.values | {name: np.full(u.shape, value)}, only_storage=True
                    )

    def _extrapolate(self, slab: Slab, trends: dict[str, Array], bounds: Bounds) -> None:
        """Let the first guess follow the trends for a few layers, within the bounds. A steep storage has no trend."""
        grid = slab.in_time.space.grid
        if not trends or slab.in_time.space.time_comm.count > 1:
            return
        elapsed = np.minimum(slab.in_time.times - grid.levels[0], FORESIGHT * grid.steps[0])
        for name, trend in trends.items():
            equation = self._form.equations[name]
            if not any(term.is_nonlinear_in(name) for term in equation.species.storage):
                bottom = slab.bottoms[name][:, None]
                negated, high = bounds[name]
                change = (trend[:, None] * elapsed).clip(
                    np.minimum(-negated - bottom, 0) / 2, np.maximum(high - bottom, 0)
                )
                slab.values[name] += change * ~equation.is_dirichlet[:, None]

    def _solve(self, slab: Slab, most_iterations: int, is_cautious: bool) -> tuple[Verdict, dict[str, Array]]:
        verdict = Verdict()
        magnitudes: dict[str, Array] = {}
        world = slab.in_time.space.time_comm.world
        for block in self._form.blocks(slab):
            guess = np.array([slab.values[name] for name in block.names])
            outcome = self._solver.solve(block, guess, most_iterations, is_cautious=is_cautious)
            verdict.iterations = max(verdict.iterations, outcome.iterations)
            verdict.residual = max(verdict.residual, outcome.residual)
            verdict.reason = outcome.reason
            if not (outcome.converged or outcome.iterations) and parallel.global_max(world, abs(guess)) < MODERATE:
                for equation in block.equations:
                    checks.require_finite(equation, slab)
            if not outcome.converged:
                verdict.culprits = list(block.names)
            elif fast := outrunning(block.equations, slab):
                verdict.reason = "GROWTH"
                verdict.culprits = fast
            if verdict.culprits:
                break
            magnitudes |= dict(zip(block.names, outcome.at.magnitudes, strict=True))
        return verdict, magnitudes

    def _course(self, name: str, slab: Slab, magnitudes: Array, bounds: Array) -> Course:
        """Return a species' course, given its bounds at the bottom and in the layers of all time groups."""
        space = slab.in_time.space
        own = space.time_comm.local_steps(bounds.shape[1] - 1)
        negated, high = bounds[:, own.start + space.grid.steady : own.stop + 1]
        own_space = self._on.parts[name].space.on(space.grid, space.time_comm)
        return self._on.diagnostics[name].course(slab, own_space, magnitudes, (-negated, high))
