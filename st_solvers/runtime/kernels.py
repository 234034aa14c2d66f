"""C files as PyOP2 kernels, and NumPy arrays as their arguments."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from importlib import resources

import numpy as np
import scipy.sparse
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray
from pyop2 import op2

from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.parallel import global_any

Index = PETSc.IntType

#: The C types of the arguments that `whole` passes. A kernel that takes them needs these declarations.
POINTERS = """
typedef const PetscInt *Indices;
typedef const double *Values;
typedef PetscInt *NewIndices;
typedef double *NewValues;
"""


@cache
def kernel(package: str, name: str, head: str, *files: str, tail: str = "") -> op2.Kernel:
    """Return a PyOP2 kernel made of a package's C files.

    Parameters
    ----------
    package : str
        The package that holds the files.
    name : str
        The C function that the kernel calls.
    head : str
        The C code that goes before the files, such as macros and tables.
    *files : str
        The names of the files without ".c", in order.
    tail : str, optional
        The C code that goes after the files.
    """
    sources = [resources.files(package).joinpath(f"{file}.c").read_text(encoding="utf-8") for file in files]
    return op2.Kernel("\n".join([head, *sources, tail]), name)


class UnversionedDat(op2.Dat):
    """A Dat for one parloop, which does not count its changes. It takes the arguments of `op2.Dat`."""

    def increment_dat_version(self) -> None:
        """Do nothing. PyOP2 would keep the version in a Vec, and allocate another of the same size to make it."""


def dat(values: NDArray, comm: MPI.Comm, over: op2.Set | None = None) -> op2.Dat:
    """Wrap an array as a Dat for one parloop, without copying it.

    Parameters
    ----------
    values : numpy.ndarray
        A contiguous array. Each vector along its last axis is the value of one element.
    comm : mpi4py.MPI.Comm
        The ranks that run the parloop.
    over : pyop2.op2.Set, optional
        The set of the elements. By default a new one is made.
    """
    rows = values.reshape(-1, values.shape[-1])
    elements = op2.Set(len(rows), comm=comm) if over is None else over
    return UnversionedDat(elements ** rows.shape[1], rows, rows.dtype)


def constants(values: NDArray, comm: MPI.Comm) -> op2.Global:
    """Return a parloop's argument for a few numbers that the kernel only reads.

    Parameters
    ----------
    values : numpy.ndarray
        The numbers, which are the same for all elements.
    comm : mpi4py.MPI.Comm
        The ranks that run the parloop.
    """
    return op2.Global(values.shape, values, values.dtype, comm=comm)(op2.READ)


def whole(read: list[NDArray], written: list[NDArray]) -> Iterator[op2.PassthroughArg]:
    """Yield a parloop's arguments for arrays that the kernel gets whole, as pointers.

    This serves rows of different lengths, which no PyOP2 map can describe. The arrays must be contiguous, hold PETSc's
    indices or doubles, and be kept alive by the caller.

    Parameters
    ----------
    read : list of numpy.ndarray
        The arrays that the kernel reads, as ``Indices`` or ``Values``.
    written : list of numpy.ndarray
        The arrays that it writes, as ``NewIndices`` or ``NewValues``.

    Yields
    ------
    pyop2.op2.PassthroughArg
        One argument for each array, with those that are read first.
    """
    for prefix, arrays in [("", read), ("New", written)]:
        for array in arrays:
            assert array.flags.c_contiguous and array.dtype in (Index, float)
            kind = prefix + ("Indices" if array.dtype == Index else "Values")
            yield op2.PassthroughArg(op2.OpaqueType(kind), array.ctypes.data)


def csr_arrays(rows: int, entries: int, comm: MPI.Comm) -> tuple[NDArray, NDArray, NDArray[np.float64]]:
    """Allocate this rank's part of a matrix in CSR format. This is collective.

    Parameters
    ----------
    rows, entries : int
        The numbers of this rank's rows and nonzeros.
    comm : mpi4py.MPI.Comm
        The ranks of the matrix.

    Returns
    -------
    starts, columns, values : numpy.ndarray
        The row pointers, which are zero, and the columns and the values, which are not initialized.

    Raises
    ------
    InputError
        If any rank has more entries than PETSc's indices can count.
    """
    if global_any(comm, entries > np.iinfo(Index).max):
        raise InputError("a rank's matrix entries overflow PETSc's indices: use more ranks, or fewer cells or layers")
    return np.zeros(rows + 1, Index), np.empty(entries, Index), np.empty(entries)


def csr_matrix(csr: tuple[NDArray, ...], comm: MPI.Comm, foreign: tuple[NDArray, ...] | None = None) -> PETSc.Mat:
    """Return the square AIJ matrix that some CSR arrays describe. This is collective.

    Parameters
    ----------
    csr : tuple of numpy.ndarray
        The row pointers, the columns and the values of this rank's rows.
    comm : mpi4py.MPI.Comm
        The ranks of the matrix.
    foreign : tuple of numpy.ndarray, optional
        The same for the entries in other ranks' columns, with global numbers. Then `csr` holds only this rank's
        columns, with local numbers, and PETSc uses its arrays without copying them.
    """
    size = len(csr[0]) - 1, None
    if foreign is None or comm.size == 1:
        return PETSc.Mat().createAIJWithArrays((size, size), csr, comm=comm)
    block = scipy.sparse.csr_array(foreign[::-1], (size[0], foreign[1].max(initial=0) + 1)).sorted_indices()
    foreign = foreign[0], block.indices.astype(Index), block.data
    return PETSc.Mat().createAIJWithArrays((size, size), (csr, foreign), comm=comm)
