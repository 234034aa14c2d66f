"""Hands hypre its copy of a matrix.

PETSc would make that through a list of coordinates, which it keeps: three times the copy's memory, and a third of
BoomerAMG's set-up time.
"""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from firedrake.petsc import PETSc
from mpi4py import MPI

from st_solvers.runtime.compilation import petsc_library

#: With fewer unknowns nothing is to be gained.
FEWEST = 10_000


def hand_over(ksp: PETSc.KSP, matrix: PETSc.Mat, comm: MPI.Comm) -> Callable[[PETSc.Mat], None]:
    """A function that gives the KSP matrices like this one. Where our C does not compile, it leaves all to PETSc."""
    is_plain = ksp.pc.getType() != "hypre" or matrix.size[0] < FEWEST or matrix.getType() not in ("seqaij", "mpiaij")
    if is_plain or not hasattr(compiled := converter(comm), "set_operators"):
        return lambda matrix: ksp.setOperators(matrix, matrix)

    def set_operators(matrix: PETSc.Mat) -> None:
        if code := compiled.set_operators(ctypes.c_void_p(ksp.handle), ctypes.c_void_p(matrix.handle)):
            raise PETSc.Error(code)

    return set_operators


def converter(comm: MPI.Comm) -> Any:
    """hypre.c, compiled."""
    return petsc_library(__package__, "hypre.c", comm)


def forget_errors() -> None:
    """hypre keeps an error's flag, and would fail in every later call."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL(sys.modules[PETSc.Mat.__module__].__file__).HYPRE_ClearAllErrors()
