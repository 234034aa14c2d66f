"""One KSP's solves, judged by their true residuals."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.linalg.algebra import vectors
from st_solvers.linalg.hypre import forget_errors, hand_over
from st_solvers.linalg.system import System
from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.progress import Progress
from st_solvers.solvers.options import OptionsDatabase

REASONS = {
    number: name
    for name, number in vars(PETSc.KSP.ConvergedReason).items()
    if name.startswith(("CONVERGED_", "DIVERGED_"))
}
OUT_OF_MEMORY = 55
IN_LIBRARY = 76  # PETSc's error codes

#: A residual that we compute may be this many times the tolerance.
SLACK = 5

#: Up to this many times that, the recurrence has only drifted, and a solve for the defect mends it.
DRIFT = 100
MOST_CORRECTIONS = 4

#: The iterations that take about as long as a preconditioner's set-up. Other kinds are never kept for another matrix.
WORTH = {"hypre": 6, "lu": 25, "redundant": 25}

#: After a preconditioner that was not worth keeping, so many more are not tried.
PAUSE = 6

#: The pace of a solve is that of its last so many iterations, and is judged after twice as many.
PATIENCE = 30


@dataclass(frozen=True)
class SolverStatistics:
    """How a solve went. `residual` is the true one, relative to the right-hand side."""

    preset: str
    converged: bool
    iterations: int
    residual: float
    reason: str
    ksp_type: str
    pc_type: str
    options: dict[str, str]


class ResidualNorms(NamedTuple):
    """The true residual, and how many times too large it is: as it stands, with rows of one size, and for mass too."""

    residual: float
    plain: float
    by_row: float
    worst: float


class Krylov:
    """A KSP with the options that are in the database. It keeps its preconditioner for as long as the matrix stays.

    With `lags` it keeps it for other matrices too, until they have taken as many more iterations as a new one costs.
    With `hasty` it gives up as soon as it stalls.
    """

    def __init__(
        self, preset: str, comm: MPI.Comm, database: OptionsDatabase, progress: Progress, *, lags: bool, hasty: bool
    ) -> None:
        self._preset = preset
        self._database = database
        self._progress = progress
        self._lags = lags
        self._hasty = hasty
        self._ksp = PETSc.KSP().create(comm=comm)
        self._comm = comm
        self._hand_over: Callable[[PETSc.Mat], None]
        self._ksp.setOptionsPrefix(database.prefix or None)
        self._ksp.setMonitor(self._watch)
        self._matrix: PETSc.Mat | None = None
        self._options: dict[str, str] = {}
        self._norms: list[float] = []
        #: The iterations that the preconditioner took on its own matrix, and those that it may yet take beyond.
        self._fresh = self._credit = 0
        #: The solves that it has served with other matrices; and the next so many are not to be kept.
        self._age = self._pause = 0
        self._rtol = self._tolerance = 0.0
        #: When to give up, by `time.monotonic`.
        self.deadline: float | None = None

    def solve(self, system: System, start: NDArray[np.float64] | None = None) -> SolverStatistics:
        """Solve for `system.x`, of which `start` may be nearly a multiple."""
        is_new = system.matrix is not self._matrix
        if not is_new and not self._age:
            return self._iterate(system, start)
        if self._lags and self._credit > 0:
            self._ksp.setOperators(system.matrix, self._ksp.getOperators()[1])
            self._matrix = system.matrix
            self._age = self._age + 1
            statistics = self._iterate(system, start)
            self._credit -= max(statistics.iterations - self._fresh, 0)
            if self._age == 1 and self._credit <= 0:  # the matrices change too fast
                self._pause = PAUSE
            if statistics.converged:
                return statistics
        statistics = self._iterate(system, start, going=self._set_up(system.matrix))
        self._fresh = statistics.iterations
        if self._pause:
            self._credit = 0
            self._pause = self._pause - 1
        return statistics

    def destroy(self) -> None:
        """Free the preconditioner now. This is collective."""
        with suppress(PETSc.Error):  # after an error within hypre's cycle, which has been told of
            self._ksp.destroy()

    def _set_up(self, matrix: PETSc.Mat) -> bool:
        ksp = self._ksp
        is_first = self._matrix is None
        with self._progress.phase("setup", f"setting up the solver ({self._preset})" if is_first else None):
            self._matrix = matrix
            self._age = 0
            if is_first:
                ksp.setOperators(matrix, matrix)
                if not self._converges(ksp.setFromOptions):
                    return False
                ksp.addConvergenceTest(self._gives_up, prepend=False)
                self._rtol = ksp.rtol
                self._hand_over = hand_over(ksp, matrix, self._comm)
            going = self._converges(lambda: (self._hand_over(matrix), ksp.setUp()))
            self._credit = WORTH.get(ksp.pc.getType(), 0) if ksp.getType() != "preonly" else 0
        return going

    def _iterate(self, system: System, start: NDArray[np.float64] | None, *, going: bool = True) -> SolverStatistics:
        ksp = self._ksp
        with self._progress.phase("solve", None if self._options else "solving"):
            if is_started := start is not None and ksp.getType() != "preonly":
                system.start_from(start)
            else:
                system.x[:] = 0
            going = going and self._run(system.rhs, system.x, self._rtol, is_started=is_started)
            iterations = ksp.getIterationNumber()
            reason = REASONS.get(ksp.getConvergedReason(), "DIVERGED")
            self._tolerance = self._tolerance or _tolerance(ksp, self._database)
            misfit = self._misfit(system)
            if going:
                misfit, more = self._correct(system, misfit)
                iterations += more
                if not (misfit.plain <= 1 and misfit.by_row <= 1):
                    going = False
                    reason = "DIVERGED_TRUE_RESIDUAL"
        self._options = self._options or self._database.in_effect()
        reason = "DIVERGED_STALLED" if reason == "DIVERGED_NULL" else reason
        kinds = ksp.getType(), ksp.pc.getType()
        return SolverStatistics(self._preset, going, iterations, misfit.residual, reason, *kinds, self._options)

    def _run(self, rhs: NDArray[np.float64], x: NDArray[np.float64], rtol: float, *, is_started: bool = False) -> bool:
        self._norms.clear()
        self._ksp.setInitialGuessNonzero(is_started)
        self._ksp.setTolerances(rtol=rtol)
        with vectors(self._ksp.getOperators()[0], x, rhs) as views:
            return self._converges(lambda: self._ksp.solve(*reversed(views)))

    def _converges(self, step: Callable[[], object]) -> bool:
        ksp = self._ksp
        try:
            step()
        except PETSc.Error as error:
            forget_errors()
            if error.ierr == OUT_OF_MEMORY:
                raise MemoryError from error
            if error.ierr == IN_LIBRARY and "PCApply" in str(error):  # hypre has met numbers that overflow
                ksp.setConvergedReason(PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED)
            if ksp.getConvergedReason() >= 0 and not ksp.getErrorIfNotConverged():
                raise InputError(f"{explain(error)}. Mend or remove that option", "PETSc options") from None
            return False
        return ksp.getConvergedReason() >= 0

    def _watch(self, _: PETSc.KSP, count: int, norm: float) -> None:
        self._progress.say(f"solving: iteration {count}, residual {norm:.1e}")

    def _gives_up(self, ksp: PETSc.KSP, count: int, norm: float) -> int:
        """Whether, at its recent pace, the solve would take twice the iterations that it has left."""
        self._norms.append(norm)
        stalls = self._age > 0 and count > self._fresh + 2 * WORTH[ksp.pc.getType()]
        if self._hasty and len(self._norms) > 2 * PATIENCE:
            pace = min(norm / self._norms[-PATIENCE - 1], 1)
            stalls |= norm * pace ** (2 * (ksp.max_it - count) / PATIENCE) > ksp.rtol * self._norms[0]
        if self.deadline is not None:
            stalls |= self._comm.bcast(time.monotonic() > self.deadline)
        return PETSc.KSP.ConvergedReason.DIVERGED_NULL if stalls else PETSc.KSP.ConvergedReason.ITERATING

    def _misfit(self, system: System) -> ResidualNorms:
        """PETSc's verdict is not enough: `preonly` always succeeds, a recurrence may drift from the truth, and large
        rows hide the residual of small ones.
        """
        defect = system.defect()
        residuals = system.residuals(defect)
        # In a stiff system even the rounded exact solution leaves a residual. A singular one gets no such excuse.
        plain, by_row = (
            residual / max(self._tolerance, min(100 * np.finfo(float).eps * terms, 1e-4))
            for residual, terms in residuals
        )
        mass = system.imbalance(defect) / max(self._tolerance, 5e-8) if plain <= DRIFT else math.inf
        return ResidualNorms(float(residuals[0][0]), plain, by_row, max(plain, by_row, mass))

    def _correct(self, system: System, misfit: ResidualNorms) -> tuple[ResidualNorms, int]:
        """Solve again for the defect, while the residual or the balance of mass falls short. Counts iterations."""
        iterations = 0
        for _ in range(MOST_CORRECTIONS):
            if not 1 < misfit.worst < math.inf:
                break
            before = system.x
            correction = np.zeros(len(system.x))
            going = self._run(system.defect(), correction, max(0.02 / misfit.worst, 1e-8))
            iterations += self._ksp.getIterationNumber()
            system.x = before + correction
            if not (going and (after := self._misfit(system)).worst < misfit.worst):
                system.x = before
                break
            misfit = after
        self._ksp.setTolerances(rtol=self._rtol)
        return misfit, iterations


def explain(error: PETSc.Error) -> str:
    """PETSc's message, without its call stack."""
    lines = [re.sub(r"^\[\d+\] ", "", line).strip() for line in str(error).splitlines()[1:]]
    return ": ".join(line.rstrip(".") for line in lines if line and not re.match(r"\w+\(\) at ", line)) or str(error)


def _tolerance(ksp: PETSc.KSP, database: OptionsDatabase) -> float:
    """The relative true residual that we accept."""
    rtol, atol, _, _ = ksp.getTolerances()
    asked = max(rtol if "ksp_rtol" in database.given() else 1e-8, atol)
    # A preconditioned norm, which only the user can choose, bounds the true residual loosely.
    loose = ksp.getNormType() in (PETSc.KSP.NormType.PRECONDITIONED, PETSc.KSP.NormType.NATURAL)
    return math.sqrt(asked) if loose and ksp.getType() != "preonly" else SLACK * asked
