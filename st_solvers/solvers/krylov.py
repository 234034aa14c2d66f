"""One KSP solve, judged by its true residual."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc

from ..exceptions import InputError
from ..progress import Progress
from .options import Database

REASONS = {
    number: name
    for name, number in vars(PETSc.KSP.ConvergedReason).items()
    if name.startswith(("CONVERGED_", "DIVERGED_"))
}
OUT_OF_MEMORY = 55  # PETSc's error code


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


def attempt(
    matrix: PETSc.Mat, rhs: PETSc.Vec, x: PETSc.Vec, preset: str, database: Database, progress: Progress
) -> Outcome:
    """Solve with the options that are in the database. `rhs` has norm 1, or is zero."""
    ksp = PETSc.KSP().create(comm=matrix.comm)
    ksp.setOptionsPrefix(database.prefix or None)
    ksp.setOperators(matrix)
    ksp.setMonitor(lambda _, count, norm: progress.say(f"solving: iteration {count}, residual {norm:.1e}"))
    x.zeroEntries()
    try:
        try:
            with progress.phase("setup", f"setting up the solver ({preset})"):
                ksp.setFromOptions()
                ksp.setUp()
            with progress.phase("solve", "solving"):
                ksp.solve(rhs, x)
        except PETSc.Error as error:
            if error.ierr == OUT_OF_MEMORY:
                raise MemoryError from error
            if ksp.getConvergedReason() >= 0 and not ksp.getErrorIfNotConverged():
                raise InputError(f"{explain(error)}. Mend or remove that option", "PETSc options") from None
        return _judge(ksp, rhs, x, preset, database)
    finally:
        ksp.destroy()


def explain(error: PETSc.Error) -> str:
    """PETSc's message, without its call stack."""
    lines = [re.sub(r"^\[\d+\] ", "", line).strip() for line in str(error).splitlines()[1:]]
    return ": ".join(line.rstrip(".") for line in lines if line and not re.match(r"\w+\(\) at ", line)) or str(error)


def _judge(ksp: PETSc.KSP, rhs: PETSc.Vec, x: PETSc.Vec, preset: str, database: Database) -> Outcome:
    """PETSc's verdict is not enough: `preonly` always succeeds, and a recurrence may drift from the truth."""
    matrix, _ = ksp.getOperators()
    defect = rhs.duplicate()
    matrix.mult(x, defect)
    defect.axpy(-1, rhs)
    residual = defect.norm()

    rtol, atol, _, _ = ksp.getTolerances()
    asked = max(rtol if "ksp_rtol" in database.given() else 1e-8, atol)
    # A preconditioned norm, which only the user can choose, bounds the true residual loosely.
    loose = ksp.getNormType() in (PETSc.KSP.NormType.PRECONDITIONED, PETSc.KSP.NormType.NATURAL)
    allowed = math.sqrt(asked) if loose and ksp.getType() != "preonly" else 10 * asked
    # In a stiff system even the rounded exact solution leaves this much. A singular one gets no such excuse.
    rounding = min(100 * np.finfo(float).eps * matrix.norm(PETSc.NormType.INFINITY) * x.norm(), 1e-4)

    reason = REASONS.get(ksp.getConvergedReason(), str(ksp.getConvergedReason()))
    converged = ksp.getConvergedReason() > 0
    if converged and not residual <= max(allowed, rounding):
        converged, reason = False, "DIVERGED_TRUE_RESIDUAL"
    iterations = ksp.getIterationNumber()
    return Outcome(
        preset, converged, iterations, residual, reason, ksp.getType(), ksp.pc.getType(), database.in_effect()
    )
