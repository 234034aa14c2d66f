"""One KSP's solve, judged by its true residual."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from firedrake.petsc import PETSc

from ..exceptions import InputError
from ..progress import Progress
from .options import Database
from .scaling import Scaled

REASONS = {
    number: name
    for name, number in vars(PETSc.KSP.ConvergedReason).items()
    if name.startswith(("CONVERGED_", "DIVERGED_"))
}
OUT_OF_MEMORY = 55  # PETSc's error code

#: A residual that we compute may be this many times the tolerance.
SLACK = 5
MOST_CORRECTIONS = 4


@dataclass(frozen=True)
class Outcome:
    """How a solve went. `residual` is the true one, relative to the right-hand side."""

    preset: str
    converged: bool
    iterations: int
    residual: float
    reason: str
    ksp_type: str
    pc_type: str
    options: dict[str, str]


def attempt(system: Scaled, preset: str, database: Database, progress: Progress) -> Outcome:
    """Solve for `system.x`, with the options that are in the database."""
    ksp = PETSc.KSP().create(comm=system.matrix.comm)
    ksp.setOptionsPrefix(database.prefix or None)
    ksp.setOperators(system.matrix)
    ksp.setMonitor(lambda _, count, norm: progress.say(f"solving: iteration {count}, residual {norm:.1e}"))
    system.x.zeroEntries()

    def converges(step: Callable[[], object]) -> bool:
        try:
            step()
        except PETSc.Error as error:
            if error.ierr == OUT_OF_MEMORY:
                raise MemoryError from error
            if ksp.getConvergedReason() >= 0 and not ksp.getErrorIfNotConverged():
                raise InputError(f"{explain(error)}. Mend or remove that option", "PETSc options") from None
            return False
        return ksp.getConvergedReason() >= 0

    try:
        with progress.phase("setup", f"setting up the solver ({preset})"):
            going = converges(ksp.setFromOptions) and converges(ksp.setUp)
        with progress.phase("solve", "solving"):
            going = going and converges(lambda: ksp.solve(system.rhs, system.x))
            iterations, reason = ksp.getIterationNumber(), REASONS.get(ksp.getConvergedReason(), "DIVERGED")
            if going:
                tolerance = _tolerance(ksp, database)
                iterations += _correct(ksp, system, tolerance, converges)
                if not all(excess <= 1 for excess in _excess(system, tolerance)):
                    going, reason = False, "DIVERGED_TRUE_RESIDUAL"
        residual = system.defect().norm()
        return Outcome(
            preset, going, iterations, residual, reason, ksp.getType(), ksp.pc.getType(), database.in_effect()
        )
    finally:
        ksp.destroy()


def explain(error: PETSc.Error) -> str:
    """PETSc's message, without its call stack."""
    lines = [re.sub(r"^\[\d+\] ", "", line).strip() for line in str(error).splitlines()[1:]]
    return ": ".join(line.rstrip(".") for line in lines if line and not re.match(r"\w+\(\) at ", line)) or str(error)


def _tolerance(ksp: PETSc.KSP, database: Database) -> float:
    """The relative true residual that we accept."""
    rtol, atol, _, _ = ksp.getTolerances()
    asked = max(rtol if "ksp_rtol" in database.given() else 1e-8, atol)
    # A preconditioned norm, which only the user can choose, bounds the true residual loosely.
    loose = ksp.getNormType() in (PETSc.KSP.NormType.PRECONDITIONED, PETSc.KSP.NormType.NATURAL)
    return math.sqrt(asked) if loose and ksp.getType() != "preonly" else SLACK * asked


def _excess(system: Scaled, tolerance: float) -> tuple[float, float]:
    """How many times too large the residual is: as it stands, and with every row of the same size.

    PETSc's verdict is not enough: `preonly` always succeeds, a recurrence may drift from the truth,
    and large rows hide the residual of small ones.
    """
    # In a stiff system even the rounded exact solution leaves a residual. A singular one gets no such excuse.
    plain, by_row = (
        residual / max(tolerance, min(100 * np.finfo(float).eps * terms, 1e-4))
        for residual, terms in system.residuals()
    )
    return plain, by_row


def _correct(ksp: PETSc.KSP, system: Scaled, tolerance: float, converges: Callable[[Callable], bool]) -> int:
    """Solve again for the defect, while small rows or the balance of mass fall short. Returns the iterations."""

    def shortfall() -> float:
        plain, by_row = _excess(system, tolerance)
        return max(by_row, system.imbalance() / max(tolerance, 5e-8)) if plain <= 1 else math.inf

    iterations, excess = 0, shortfall()
    for _ in range(MOST_CORRECTIONS):
        if not 1 < excess < math.inf:
            break
        before, correction = system.x.copy(), system.x.duplicate()
        ksp.setTolerances(rtol=max(0.02 / excess, 1e-8))
        going = converges(partial(ksp.solve, system.defect(), correction))
        iterations += ksp.getIterationNumber()
        system.x.axpy(1, correction)
        if not (going and (excess_after := shortfall()) < excess):
            before.copy(system.x)
            break
        excess = excess_after
    return iterations
