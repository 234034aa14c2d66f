"""Which errors of PETSc are failed solves, and which are the fault of an option."""

from __future__ import annotations

import re
from collections.abc import Callable

from firedrake.petsc import PETSc

from st_solvers.linalg.hypre import clear_errors
from st_solvers.runtime.exceptions import InputError

#: PETSc's codes for a lack of memory, a zero pivot in LU or Cholesky, and an error in an external library.
OUT_OF_MEMORY = 55
ZERO_PIVOTS = (71, 81)
IN_LIBRARY = 76


def succeeds(ksp: PETSc.KSP, step: Callable[[], object]) -> bool:
    """Run a step of a KSP, and return whether it has succeeded. This is collective.

    Parameters
    ----------
    ksp : PETSc.KSP
        The solver.
    step : callable
        What it is to do: read its options, set up, or solve.

    Raises
    ------
    InputError
        If an option has caused an error.
    MemoryError
        If PETSc has run out of memory.
    """
    try:
        step()
    except PETSc.Error as raised:
        clear_errors()
        cause = raised.__cause__  # There is one if the error has come through a preconditioner in Python.
        if isinstance(cause, ImportError | AttributeError):  # An option names a class that does not exist.
            raise InputError(f"{cause}. Mend or remove the option that names it", "PETSc options") from None
        if cause and not isinstance(cause, PETSc.Error):
            raise cause from None
        error = cause or raised
        if error.ierr == OUT_OF_MEMORY:
            raise MemoryError from error
        if _preconditioner_failed(ksp.pc, error):
            ksp.setConvergedReason(PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED)
        if ksp.getConvergedReason() >= 0 and not ksp.getErrorIfNotConverged():
            raise InputError(f"{explain(error)}. Mend or remove that option", "PETSc options") from None
        return False
    return ksp.getConvergedReason() >= 0


def explain(error: PETSc.Error) -> str:
    """Return the message of a PETSc error on one line, without its call stack.

    Parameters
    ----------
    error : PETSc.Error
        The error.
    """
    lines = [re.sub(r"^\[\d+\] ", "", line).strip() for line in str(error).splitlines()[1:]]
    return ": ".join(line.rstrip(".") for line in lines if line and not re.match(r"\w+\(\) at ", line)) or str(error)


def _preconditioner_failed(pc: PETSc.PC, error: PETSc.Error) -> bool:
    """Return whether an error is a numerical failure of the preconditioner, and not the fault of an option."""
    if pc.getFailedReason() != PETSc.PC.FailedReason.NOERROR:
        return True
    # PETSc records no reason if it raises an error for a zero pivot, or if hypre meets numbers that overflow.
    # hypre's error has the code of any library's, so only its call stack tells where it arose.
    return error.ierr in ZERO_PIVOTS or (error.ierr == IN_LIBRARY and "PCApply" in str(error))
