"""Krylov solves with one KSP, which are judged by their true residuals."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.linalg.algebra import vectors
from st_solvers.linalg.hypre import operator_setter
from st_solvers.linalg.system import System
from st_solvers.linalg.waveform.richardson import FusedRichardson
from st_solvers.runtime.progress import Progress
from st_solvers.solvers.failures import succeeds
from st_solvers.solvers.options import OptionsDatabase
from st_solvers.solvers.statistics import SolverStatistics

REASONS = {
    number: name
    for name, number in vars(PETSc.KSP.ConvergedReason).items()
    if name.startswith(("CONVERGED_", "DIVERGED_"))
}

#: The true residual may be this many times the tolerance.
SLACK = 5

#: Up to this many times the accepted residual, the recurrence has only drifted, and iterative refinement corrects it.
MAX_DRIFT = 100
MAX_REFINEMENTS = 4

#: The cost of a preconditioner's set-up, in iterations. Other types are never reused for another matrix.
SETUP_COST = {"hypre": 6, "lu": 25, "redundant": 25}

#: After a preconditioner that was not worth reusing, this many more are not reused either.
REUSE_PAUSE = 6

#: The rate of convergence is measured over this many iterations, and first judged after twice as many.
STALL_WINDOW = 30

#: Richardson's method gives way to FGMRES if two iterations each leave more than this share of the residual.
SLOW_CONTRACTION = 0.25
#: FGMRES then restarts after so many iterations, each of which keeps two vectors.
FGMRES_RESTART = 20


class ResidualNorms(NamedTuple):
    """The true residual, and its ratios to what is accepted. A ratio of at most 1 passes.

    Attributes
    ----------
    residual : float
        The norm of the residual, relative to that of the right-hand side.
    plain : float
        The ratio for that norm.
    by_row : float
        The ratio with each row divided by its diagonal entry.
    worst : float
        The largest of those two ratios and that of the defect of mass.
    """

    residual: float
    plain: float
    by_row: float
    worst: float


class Krylov:
    """A KSP that takes its options from the database, and keeps its preconditioner while the matrix stays the same.

    Parameters
    ----------
    preset : str
        The name of the preset, for messages and statistics. Its options must be in the database.
    comm : mpi4py.MPI.Comm
        The ranks that solve together.
    database : OptionsDatabase
        The options, and their prefix.
    progress : Progress
        Where to time the phases "setup" and "solve", and to report iterations.
    lags : bool
        Whether to reuse the preconditioner for other matrices, until they have taken as many extra iterations as a new
        one costs.
    hasty : bool
        Whether to give up as soon as the iteration stalls.

    Attributes
    ----------
    deadline : float or None
        The value of `time.monotonic` at which to give up, if any.
    """

    def __init__(
        self, preset: str, comm: MPI.Comm, database: OptionsDatabase, progress: Progress, *, lags: bool, hasty: bool
    ) -> None:
        self._preset = preset
        self._database = database
        self._progress = progress
        self._reuses = lags
        self._stops_on_stall = hasty
        self._ksp = PETSc.KSP().create(comm=comm)
        self._comm = comm
        self._set_operators: Callable[[PETSc.Mat], None]
        self._ksp.setOptionsPrefix(database.prefix or None)
        self._ksp.setMonitor(self._monitor)
        self._matrix: PETSc.Mat | None = None
        self._options: dict[str, str] = {}
        self._history: list[float] = []
        #: The iterations that the preconditioner took on its own matrix.
        self._own_iterations = 0
        #: The iterations beyond those that it may still take on other matrices, before it is set up again.
        self._credit = 0
        #: The solves that it has served with other matrices.
        self._age = 0
        #: How many of the next preconditioners are not to be reused.
        self._pause = 0
        self._rtol = 0.0
        self._tolerance = 0.0
        self.deadline: float | None = None

    def solve(self, system: System, start: NDArray[np.float64] | None = None) -> SolverStatistics:
        """Solve a system, and leave the solution in ``system.x``. This is collective.

        Parameters
        ----------
        system : System
            The linear system.
        start : numpy.ndarray, optional
            This rank's part of a vector that is likely to be nearly a multiple of the solution.

        Returns
        -------
        SolverStatistics
            The outcome. A solve that does not converge raises nothing.

        Raises
        ------
        InputError
            If PETSc refuses an option.
        MemoryError
            If PETSc runs out of memory.
        """
        is_new = system.matrix is not self._matrix
        if not is_new and not self._age:
            return self._iterate(system, start)
        if self._reuses and self._credit > 0:
            self._ksp.setOperators(system.matrix, self._ksp.getOperators()[1])
            self._matrix = system.matrix
            self._age += 1
            statistics = self._iterate(system, start)
            self._credit -= max(statistics.iterations - self._own_iterations, 0)
            if self._age == 1 and self._credit <= 0:  # The matrices change too fast.
                self._pause = REUSE_PAUSE
            if statistics.converged:
                return statistics
        statistics = self._iterate(system, start, succeeded=self._set_up(system.matrix))
        self._own_iterations = statistics.iterations
        if self._pause:
            self._credit = 0
            self._pause -= 1
        return statistics

    def destroy(self) -> None:
        """Free the preconditioner now. This is collective."""
        with suppress(PETSc.Error):  # This fails after an error within hypre's cycle, which has been reported.
            self._ksp.destroy()

    def _set_up(self, matrix: PETSc.Mat) -> bool:
        ksp = self._ksp
        is_first = self._matrix is None
        with self._progress.phase("setup", f"setting up the solver ({self._preset})" if is_first else None):
            self._matrix = matrix
            self._age = 0
            if is_first:
                ksp.setOperators(matrix, matrix)
                if not succeeds(ksp, ksp.setFromOptions):
                    return False
                ksp.addConvergenceTest(self._stall_test, prepend=False)
                self._rtol = ksp.rtol
                self._set_operators = operator_setter(ksp, matrix, self._comm)
            succeeded = succeeds(ksp, lambda: (self._set_operators(matrix), ksp.setUp()))
            self._credit = SETUP_COST.get(ksp.pc.getType(), 0) if ksp.getType() != "preonly" else 0
        return succeeded

    def _iterate(
        self, system: System, start: NDArray[np.float64] | None, *, succeeded: bool = True
    ) -> SolverStatistics:
        ksp = self._ksp
        with self._progress.phase("solve", None if self._options else "solving"):
            if has_guess := start is not None and ksp.getType() != "preonly":
                system.start_from(start)
            else:
                system.x[:] = 0
            succeeded = succeeded and self._run(system.rhs, system.x, self._rtol, has_guess=has_guess)
            iterations = ksp.getIterationNumber()
            self._history[iterations:] = [ksp.getResidualNorm()]  # If PETSc's own test ends a solve, ours is skipped.
            if not succeeded and self._is_slow(iterations):
                succeeded = self._go_on_with_fgmres(system)
                iterations += ksp.getIterationNumber()
            reason = REASONS.get(ksp.getConvergedReason(), "DIVERGED")
            self._tolerance = self._tolerance or _tolerance(ksp, self._database)
            norms = self._residual_norms(system)
            if succeeded:
                norms, more = self._refine(system, norms)
                iterations += more
                if not (norms.plain <= 1 and norms.by_row <= 1):
                    succeeded = False
                    reason = "DIVERGED_TRUE_RESIDUAL"
        self._options = self._options or self._database.in_effect()
        reason = "DIVERGED_STALLED" if reason == "DIVERGED_NULL" else reason
        types = "richardson" if _is_fused(ksp) else ksp.getType(), ksp.pc.getType()
        return SolverStatistics(self._preset, succeeded, iterations, norms.residual, reason, *types, self._options)

    def _is_slow(self, count: int) -> bool:
        """Return whether Richardson's method is to give way to FGMRES, after so many iterations."""
        history = self._history
        if not (_is_fused(self._ksp) and 1 <= count < self._ksp.max_it):
            return False
        return not history[-1] < 10 * history[0] or (count > 2 and history[-1] > SLOW_CONTRACTION**2 * history[-3])

    def _go_on_with_fgmres(self, system: System) -> bool:
        ksp = self._ksp
        has_gained = self._history[-1] < self._history[0]
        limit = ksp.max_it
        ksp.setTolerances(max_it=limit - ksp.getIterationNumber())
        ksp.setType("fgmres")
        ksp.setPCSide(PETSc.PC.Side.RIGHT)
        ksp.setGMRESRestart(int(self._database.given().get("ksp_gmres_restart", FGMRES_RESTART)))
        succeeded = self._run(system.rhs, system.x, self._rtol, has_guess=has_gained)
        ksp.setTolerances(max_it=limit)
        return succeeded

    def _run(self, rhs: NDArray[np.float64], x: NDArray[np.float64], rtol: float, *, has_guess: bool = False) -> bool:
        self._history.clear()
        self._ksp.setInitialGuessNonzero(has_guess)
        self._ksp.setTolerances(rtol=rtol)
        with vectors(self._ksp.getOperators()[0], x, rhs) as views:
            return succeeds(self._ksp, lambda: self._ksp.solve(*reversed(views)))

    def _monitor(self, _: PETSc.KSP, count: int, norm: float) -> None:
        self._progress.say(f"solving: iteration {count}, residual {norm:.1e}")

    def _stall_test(self, ksp: PETSc.KSP, count: int, norm: float) -> int:
        """Return a diverged reason if the solve should be given up, and otherwise ``ITERATING``.

        That is so if a reused preconditioner takes too long, if at its recent rate the solve would take twice the
        iterations that it has left, or if the deadline has passed.
        """
        self._history.append(norm)
        stalls = self._age > 0 and count > self._own_iterations + 2 * SETUP_COST[ksp.pc.getType()]
        if self._stops_on_stall and len(self._history) > 2 * STALL_WINDOW:
            rate = min(norm / self._history[-STALL_WINDOW - 1], 1)
            stalls |= norm * rate ** (2 * (ksp.max_it - count) / STALL_WINDOW) > ksp.rtol * self._history[0]
        stalls |= self._is_slow(count)
        if self.deadline is not None:
            stalls |= self._comm.bcast(time.monotonic() > self.deadline)
        return PETSc.KSP.ConvergedReason.DIVERGED_NULL if stalls else PETSc.KSP.ConvergedReason.ITERATING

    def _residual_norms(self, system: System) -> ResidualNorms:
        """Measure the true residual.

        PETSc's verdict is not enough: ``preonly`` always succeeds, a recurrence may drift from the true residual, and
        large rows hide the residual of small ones.
        """
        residuals = system.residuals()
        # In a stiff system even the rounded exact solution leaves a residual. The cap still rejects a singular one.
        plain, by_row = (
            residual / max(self._tolerance, min(100 * np.finfo(float).eps * terms, 1e-4))
            for residual, terms in (residuals.plain, residuals.by_row)
        )
        mass = system.imbalance(residuals.total) / max(self._tolerance, 5e-8) if plain <= MAX_DRIFT else math.inf
        return ResidualNorms(float(residuals.plain[0]), plain, by_row, max(plain, by_row, mass))

    def _refine(self, system: System, norms: ResidualNorms) -> tuple[ResidualNorms, int]:
        """Apply iterative refinement while the residual or the defect of mass is too large.

        Return the new norms, and the number of iterations that this took.
        """
        iterations = 0
        for _ in range(MAX_REFINEMENTS):
            if not 1 < norms.worst < math.inf:
                break
            before = system.x
            correction = np.zeros(len(system.x))
            succeeded = self._run(system.defect(), correction, max(0.02 / norms.worst, 1e-8))
            iterations += self._ksp.getIterationNumber()
            system.x = before + correction
            if not (succeeded and (after := self._residual_norms(system)).worst < norms.worst):
                system.x = before
                break
            norms = after
        self._ksp.setTolerances(rtol=self._rtol)
        return norms, iterations


def _is_fused(ksp: PETSc.KSP) -> bool:
    return ksp.getType() == "python" and isinstance(ksp.getPythonContext(), FusedRichardson)


def _tolerance(ksp: PETSc.KSP, database: OptionsDatabase) -> float:
    """Return the largest relative true residual that is accepted."""
    rtol, atol, _, _ = ksp.getTolerances()
    asked = max(rtol if "ksp_rtol" in database.given() else 1e-8, atol)
    # A preconditioned norm, which only the user can choose, bounds the true residual loosely.
    loose = ksp.getNormType() in (PETSc.KSP.NormType.PRECONDITIONED, PETSc.KSP.NormType.NATURAL)
    return math.sqrt(asked) if loose and ksp.getType() != "preonly" else SLACK * asked
