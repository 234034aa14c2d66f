"""Solves a slab's equations, F(u) = 0."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from st_solvers.linalg.algebra import absolute_sum
from st_solvers.linalg.system import System
from st_solvers.runtime import parallel
from st_solvers.runtime.progress import Progress
from st_solvers.schemes.form import SlabForm
from st_solvers.solvers.linear import LinearSolver
from st_solvers.solvers.linear_system import BlockMatrix
from st_solvers.solvers.statistics import SolverStatistics
from st_solvers.spaces import SpaceTimeFunction


class SolverReport(NamedTuple):
    """What came of a slab's solve.

    Attributes
    ----------
    statistics : SolverStatistics
        How the linear solver fared.
    is_finite : bool
        Whether the data and the solution were within the range of floating-point numbers.
    inflow : numpy.ndarray or None
        The mass that enters at each own Dirichlet node, [such node, time]; or None, if the solve has failed.
    """

    statistics: SolverStatistics
    is_finite: bool
    inflow: NDArray[np.float64] | None


class NewtonStep:
    """The step J update = −F(base) from a constant function `base`, which solves a linear model.

    The constant is the least given value if all are near it, and else 0. A run at 293 K is then as accurate as one at
    0 °C. For a constant the residual needs no product with the operator.

    Parameters
    ----------
    form : SlabForm
        The form, bound to a slab.
    u : SpaceTimeFunction
        A function that has the given values.
    share : float
        The slab's share of the run's layers.
    """

    def __init__(self, form: SlabForm, u: SpaceTimeFunction, share: float) -> None:
        self._form = form
        self._u = u
        self._share = share
        space = u.space
        given = np.r_[u.values[:, : space.grid.first].ravel(), u.values[space.nodes.dirichlet_entry >= 0].ravel()]
        low = parallel.global_min(space.time_comm.world, given)
        high = parallel.global_max(space.time_comm.world, given)
        self.base = low if low <= high and high - low < abs(low) else 0.0
        self.load = form.load_from(self.base)
        self.update = u.values - self.base if self.base else u.values

    def mass_scale(self, window: slice) -> float | None:
        """Return the least mass that the defect of mass is compared with, or None unless the scheme conserves mass.

        This is collective over the slab's time groups.

        Parameters
        ----------
        window : slice
            The block's range among the slab's times.
        """
        form = self._form
        if not form.conserves:
            return None
        space = self._u.space
        held = form.throughflow(self._u)
        if not space.grid.steady:
            load = form.terms.load[:, window]
            share = self._share * min(load.shape[1] / (len(space.grid.times) - 1), 1)
            bottom = self.update[:, max(window.start - 1, 0)] + self.base
            held += share * abs(form.terms.capacity[:, 0] * bottom).sum()
        sums = absolute_sum(form.terms.load[:, window]), held / space.time_comm.count
        return float(parallel.global_sums(space.time_comm.world, sums).max())

    def linear_system(self, kind: type[BlockMatrix]) -> System:
        """Return the system of all layers, as the KSP sees it.

        Parameters
        ----------
        kind : type
            The class of its matrix: assembled, or matrix-free.
        """
        operator = self._form.jacobian(self._u)
        block = operator.block()
        matrix = kind(block, operator)
        return matrix.linear_system(block, operator, self.load, self.update, self.mass_scale(block.window))

    def finish(self) -> None:
        """Add the update to the constant. The given values keep their last digit."""
        if self.base:
            u = self._u
            is_given = self._form.jacobian(u).constrained()
            np.add(self.update, self.base, out=u.values, where=~is_given)
            u.space.copy_up(u.values)


class SlabSolver:
    """Solves one slab after another, and keeps the matrix and its preconditioner for as long as they serve.

    Parameters
    ----------
    linear : LinearSolver
        The solver for the Jacobian.
    progress : Progress
        Takes the timings.
    is_reused : bool
        Whether it may be asked to solve the whole run again.
    """

    def __init__(self, linear: LinearSolver, progress: Progress, *, is_reused: bool = False) -> None:
        self.linear = linear
        self._progress = progress
        self._is_reused = is_reused

    def solve(
        self, form: SlabForm, u: SpaceTimeFunction, share: float = 1.0, guess: NDArray[np.float64] | None = None
    ) -> SolverReport:
        """Solve F(u) = 0 in place. This is collective over the slab's time groups.

        Parameters
        ----------
        form : SlabForm
            The form, bound to the slab.
        u : SpaceTimeFunction
            On entry it has the given values, as from `form.initial_guess`.
        share : float
            The slab's share of the run's layers.
        guess : numpy.ndarray, optional
            For a space of a single level, values near the solution at this rank's nodes.
        """
        with self._progress.phase("assemble"), np.errstate(all="ignore"):
            self.linear.set_operator(form.jacobian(u))
            step = NewtonStep(form, u, share)
        if guess is not None:
            self.linear.change = np.where(u.space.constrained()[:, 0], 0, guess - step.base)
        elif u.grid.is_first:
            self.linear.change = None
        is_only = share >= 1 and not self._is_reused
        statistics, inflow = self.linear.solve(step.load, step.update, step.mass_scale, is_only=is_only)
        if inflow is not None:
            step.finish()
            inflow = form.inflow(u, inflow)
        return SolverReport(statistics, self.linear.is_finite, inflow)
