"""Newton's method for one block of species on one slab."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc

from st_solvers.linalg.coupled.equations import Equations, Linearized
from st_solvers.linalg.coupled.stencil import Array
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.progress import Progress
from st_solvers.solvers.failures import explain
from st_solvers.solvers.newton.convergence import Residuals
from st_solvers.solvers.newton.linear import JacobianSolver

Reason = PETSc.SNES.ConvergedReason
REASONS = {number: name for name, number in vars(Reason).items() if name.startswith(("CONVERGED_", "DIVERGED_"))}

#: The share of its terms by which a species' equations may fail, unless ``-snes_rtol`` is given.
TOLERANCE = 1e-8
#: A nonlinear system's first linear solves reduce their residuals by this factor.
FORCING = 1e-3
#: A residual that no longer falls is accepted within this factor of the tolerance, since rounding limits it.
STALLED = 50

#: Fronts make the residual rise before it falls. So in the first steps it may rise by a factor, and later it need only
#: fall below the largest of a few before it.
BOLD_STEPS = 6
RISE = 100
MEMORY = 4
MOST_HALVINGS = 4
#: The solve is given up after so many steps that no halving has helped.
MOST_BAD_STEPS = 3


class Outcome(NamedTuple):
    """What came of Newton's method.

    Attributes
    ----------
    converged : bool
        Whether it has converged.
    iterations : int
        The number of its steps.
    reason : str
        PETSc's converged reason.
    residual : float
        The largest residual of any species, relative to the terms that it balances.
    at : Linearized
        The last iterate, which is also the last that the equations have been evaluated at.
    """

    converged: bool
    iterations: int
    reason: str
    residual: float
    at: Linearized


class Newton:
    """One solve by SNES. Its KSP only hands each Jacobian to our solver, which takes the options ``-ksp_*``.

    Parameters
    ----------
    equations : Equations
        The equations.
    linear : JacobianSolver
        The solver of the linear systems.
    prefix : str
        The prefix of PETSc's options.
    progress : Progress
        Takes the timings.
    """

    def __init__(self, equations: Equations, linear: JacobianSolver, prefix: str, progress: Progress) -> None:
        self._equations = equations
        self._linear = linear
        self._prefix = prefix
        self._progress = progress
        self._history: list[Array] = []
        self._excess = np.inf
        self._bad_steps = 0

    def solve(self, guess: Array, most_iterations: int, tolerance: float | None = None) -> Outcome:
        """Solve the equations. This is collective over the slab's time groups.

        Parameters
        ----------
        guess : numpy.ndarray
            The first iterate: [unknown, own vertex, time].
        most_iterations : int
            The most steps, unless ``-snes_max_it`` is given.
        tolerance : float, optional
            A looser tolerance than the user's, for a solve whose result is only a guess.
        """
        self._evaluate(guess)
        if not self._residuals.is_finite:
            return Outcome(False, 0, "DIVERGED_FUNCTION_NANORINF", np.inf, self._at)
        self._comm = comm = self._at.jacobian.in_time.space.time_comm.world
        self._scales = self._residuals.weights()[:, None, None] * self._at.jacobian.in_time.weights
        x = PETSc.Vec().createWithArray(guess.ravel().copy(), (guess.size, None), comm=comm)
        f = x.duplicate()
        matrix = PETSc.Mat().createPython((x.sizes, x.sizes), self, comm=comm).setUp()
        snes = PETSc.SNES().create(comm=comm)
        try:
            self._configure(snes, f, matrix, most_iterations)
            self._tolerance = tolerance or snes.rtol
            snes.solve(None, x)
            reason = snes.getConvergedReason()
            self._move_to(x.array_r)
            return Outcome(reason > 0, snes.its, REASONS.get(reason, "DIVERGED"), self._residuals.relative(), self._at)
        except PETSc.Error as error:
            if error.__cause__:
                raise error.__cause__ from None
            if snes.getConvergedReason() < 0:  # -snes_error_if_not_converged
                return Outcome(False, snes.its, REASONS[snes.getConvergedReason()], np.inf, self._at)
            raise InputError(f"{explain(error)}. Mend or remove that option", "PETSc options") from None
        finally:
            for each in (snes, matrix, f, x):
                each.destroy()

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Set y to the Jacobian times x, as the context of a PETSc matrix.

        Parameters
        ----------
        matrix : PETSc.Mat
            The matrix.
        x, y : PETSc.Vec
            The factor, and the product.
        """
        y.array_w[:] = (self._scales * self._start.jacobian.apply(self._shaped(x))).ravel()

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Set y to the solution of the Jacobian's system for x, as the context of a PETSc preconditioner.

        Parameters
        ----------
        pc : PETSc.PC
            The preconditioner.
        x, y : PETSc.Vec
            The right-hand side, and the solution.
        """
        enough = 0.1 / self._excess
        tolerance = max(enough, 1e-11) if self._equations.is_linear else np.clip(enough, self._forcing(), 0.1)
        with self._progress.phase("solve"):
            step = self._linear.solve(self._start.jacobian, self._shaped(x) / self._scales, self._weights, tolerance)
        y.array_w[:] = step.ravel()

    def _forcing(self) -> float:
        """Return how far to solve: no further than the last step's gain lets this one be expected to go."""
        if len(self._history) < 2:
            return FORCING
        before, now = (each @ self._weights for each in self._history[-2:])
        return float(np.clip(0.1 * (now / before) ** 2, 1e-7, FORCING)) if before else FORCING

    def _configure(self, snes: PETSc.SNES, f: PETSc.Vec, matrix: PETSc.Mat, most_iterations: int) -> None:
        snes.setOptionsPrefix(self._prefix or None)
        snes.setFunction(self._function, f)
        snes.setJacobian(self._jacobian, matrix)
        snes.setType("newtonls")
        snes.setTolerances(rtol=TOLERANCE, max_it=most_iterations)
        snes.getLineSearch().setType("basic")
        snes.ksp.setOptionsPrefix(f"{self._prefix}newton_")
        snes.ksp.setType("preonly")
        snes.ksp.pc.setType("python")
        snes.ksp.pc.setPythonContext(self)
        snes.setFromOptions()
        snes.setConvergenceTest(self._test)
        snes.setLineSearchPreCheck(self._take_step)

    def _shaped(self, vector: PETSc.Vec) -> Array:
        return vector.array_r.reshape(self._at.values.shape)

    def _evaluate(self, values: Array) -> None:
        with self._progress.phase("assemble"):
            self._at = self._equations.linearize(values)
            self._residuals = Residuals(self._at)

    def _move_to(self, x: Array) -> None:
        if parallel.global_any(self._comm, not np.array_equal(x, self._at.values.ravel())):
            self._evaluate(x.reshape(self._at.values.shape).copy())

    def _function(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        self._move_to(x.array_r)
        with np.errstate(all="ignore"):
            f.array_w[:] = (self._scales * self._at.residual).ravel()

    def _jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        self._move_to(x.array_r)
        self._start = self._at
        self._weights = self._residuals.weights()

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        if not self._residuals.is_finite:
            return Reason.DIVERGED_DTOL
        before = self._excess
        with self._progress.phase("solve"):
            self._excess = self._residuals.excess(self._tolerance)
        self._history.append(self._residuals.norms)
        self._progress.say(f"solving: Newton iteration {iteration}, residual {self._residuals.relative():.1e}")
        if self._excess <= 1 or before / 2 < self._excess <= STALLED:
            return Reason.CONVERGED_FNORM_RELATIVE
        if norms[2] < snes.atol:
            return Reason.CONVERGED_FNORM_ABS
        if self._bad_steps >= MOST_BAD_STEPS:
            return Reason.DIVERGED_LINE_SEARCH
        return Reason.DIVERGED_MAX_IT if iteration >= snes.max_it else Reason.ITERATING

    def _take_step(self, x: PETSc.Vec, y: PETSc.Vec) -> bool:
        """Change SNES's step x − y to the one that the equations make of it, shortened if the residual soars."""
        start = self._start
        step = -self._shaped(y)
        limit = max(each @ self._weights for each in self._history[-MEMORY:])
        limit *= RISE if len(self._history) <= BOLD_STEPS else 0.99
        for halvings in range(MOST_HALVINGS + 1):
            with self._progress.phase("solve"), np.errstate(all="ignore"):
                change = start.values - self._equations.advance(start, step / 2**halvings)
            self._evaluate(start.values - change)
            if self._residuals.is_finite and (
                self._residuals.norms @ self._weights <= limit or self._excess <= STALLED
            ):
                break
        else:
            self._bad_steps += 1
        y.array_w[:] = change.ravel()
        return True
