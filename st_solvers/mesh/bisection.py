"""A lookup table that speeds up PETSc's bisection of tetrahedra. ``bisection.c`` explains how."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager

from firedrake.petsc import PETSc
from mpi4py import MPI

from st_solvers.runtime.compilation import petsc_library


def extension(comm: MPI.Comm) -> ctypes.CDLL | None:
    """Return the compiled ``bisection.c``, or None after a warning. This is collective.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks that need it.
    """
    return petsc_library(__package__, "bisection.c", "adaptivity refines tetrahedra more slowly", comm)


@contextmanager
def fast_bisection(transform: PETSc.DMPlexTransform, dimension: int, comm: MPI.Comm) -> Iterator[bool]:
    """Speed up a transform that is set up and applied within the block. This is collective.

    PETSc makes the same mesh with and without the table. Only one transform can have it at a time.

    Parameters
    ----------
    transform : PETSc.DMPlexTransform
        A transform of the type ``refine_sbr`` that has not been set up.
    dimension : int
        The dimension of its mesh. Only tetrahedra need the table.
    comm : mpi4py.MPI.Comm
        The ranks of its mesh.

    Yields
    ------
    bool
        Whether the table is in use.
    """
    compiled = extension(comm) if dimension == 3 else None
    if compiled is None:
        yield False
        return
    handle = ctypes.c_void_p(transform.handle)
    if code := compiled.install_table(handle):
        raise PETSc.Error(code)
    try:
        yield True
    finally:
        compiled.remove_table(handle)
