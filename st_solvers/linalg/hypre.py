"""The direct calls into hypre: copying a matrix to it, and clearing its error flag.

PETSc would copy a matrix through a list of coordinates, which it keeps. That takes three times the memory of the copy,
and a third of BoomerAMG's set-up time.
"""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Callable
from functools import cache

from firedrake.petsc import PETSc
from mpi4py import MPI

from st_solvers.runtime.compilation import petsc_library, record_fallback

#: With fewer unknowns, our own copy gains nothing.
MIN_UNKNOWNS = 10_000

#: The shared library of petsc4py, through which the dynamic linker finds the hypre that PETSc uses.
PETSC_LIBRARY = str(sys.modules[PETSc.Mat.__module__].__file__)


def operator_setter(ksp: PETSc.KSP, matrix: PETSc.Mat, comm: MPI.Comm) -> Callable[[PETSc.Mat], None]:
    """Return a function that makes a matrix the operator of a KSP. Both are collective.

    For hypre and a large AIJ matrix, the function also copies the matrix to hypre's format, for the preconditioner.
    Otherwise, or if ``hypre.c`` does not compile, it leaves that to PETSc.

    Parameters
    ----------
    ksp : PETSc.KSP
        A solver that has read its options.
    matrix : PETSc.Mat
        A matrix of the type and the size of those that the function will get.
    comm : mpi4py.MPI.Comm
        The ranks of the solver.
    """
    compiled = None
    if ksp.pc.getType() == "hypre":
        check_error_clearing(comm)
        if matrix.size[0] >= MIN_UNKNOWNS and matrix.getType() in ("seqaij", "mpiaij"):
            compiled = converter(comm)

    def set_operators(matrix: PETSc.Mat) -> None:
        if compiled is None:
            ksp.setOperators(matrix, matrix)
        elif code := compiled.set_operators(ctypes.c_void_p(ksp.handle), ctypes.c_void_p(matrix.handle)):
            raise PETSc.Error(code)

    return set_operators


def converter(comm: MPI.Comm) -> ctypes.CDLL | None:
    """Return the compiled ``hypre.c``, or None after a warning. This is collective.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks that need it.
    """
    return petsc_library(__package__, "hypre.c", "BoomerAMG's set-up takes more time and memory", comm)


def check_error_clearing(comm: MPI.Comm, library: str = PETSC_LIBRARY) -> None:
    """Warn if `clear_errors` cannot work. All ranks must call this.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks that use hypre.
    library : str
        The shared library in which, or in whose dependencies, to look for hypre.
    """
    if _error_clearer(library) is None:
        message = (
            f"HYPRE_ClearAllErrors was not found through {library}, so after an error in hypre every later solve with "
            "hypre in this process fails too: build PETSc with hypre as a shared library"
        )
        record_fallback("HYPRE_ClearAllErrors", message, comm)


def clear_errors() -> None:
    """Clear hypre's error flag on this rank. hypre keeps it after an error, and would fail in every later call."""
    if clear := _error_clearer(PETSC_LIBRARY):
        clear()


@cache
def _error_clearer(library: str) -> Callable[[], int] | None:
    try:
        return ctypes.CDLL(library).HYPRE_ClearAllErrors
    except (OSError, AttributeError):
        return None
