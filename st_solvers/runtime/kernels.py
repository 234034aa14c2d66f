"""C files as PyOP2 kernels, and arrays as their arguments."""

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

#: The types of arrays that go in `whole`.
POINTERS = """
typedef const PetscInt *Indices;
typedef const double *Values;
typedef PetscInt *NewIndices;
typedef double *NewValues;
"""


@cache
def kernel(package: str, name: str, head: str, *files: str) -> op2.Kernel:
    """The function `name` of some C: `head`, followed by these files of the package."""
    sources = [resources.files(package).joinpath(f"{file}.c").read_text(encoding="utf-8") for file in files]
    return op2.Kernel("\n".join([head, *sources]), name)


class View(op2.Dat):
    """A Dat that serves one parloop. It is in no reference cycle, which would hold on to its array."""

    split = property(lambda self: (self,))

    def increment_dat_version(self) -> None:
        """Count nothing. PyOP2 would keep the count in a Vec, and allocate another of the same size to make it."""


class Links(op2.Map):
    """A Map that serves one parloop, and is in no cycle either."""

    split = flattened_maps = property(lambda self: (self,))


def dat(values: NDArray, comm: MPI.Comm, over: op2.Set | None = None) -> op2.Dat:
    """A view of a contiguous array, with one element for each vector along its last axis."""
    rows = values.reshape(-1, values.shape[-1])
    return View((op2.Set(len(rows), comm=comm) if over is None else over) ** rows.shape[1], rows, rows.dtype)


def constants(values: NDArray, comm: MPI.Comm) -> op2.Global:
    """A few numbers to read."""
    return op2.Global(values.shape, values, values.dtype, comm=comm)(op2.READ)


def whole(read: list[NDArray], written: list[NDArray]) -> Iterator[op2.PassthroughArg]:
    """Pointers to contiguous arrays, which the caller keeps alive. No PyOP2 map can say that rows differ in length."""
    for prefix, arrays in (("", read), ("New", written)):
        for array in arrays:
            assert array.flags.c_contiguous and array.dtype in (Index, float)
            kind = prefix + ("Indices" if array.dtype == Index else "Values")
            yield op2.PassthroughArg(op2.OpaqueType(kind), array.ctypes.data)


def csr_arrays(rows: int, entries: int, comm: MPI.Comm) -> tuple[NDArray, NDArray, NDArray[np.float64]]:
    """Room for a rank's part of a matrix: the rows' starts, the columns and the values."""
    if global_any(comm, entries > np.iinfo(Index).max):
        raise InputError("a rank's matrix entries overflow PETSc's indices: use more ranks, or fewer cells or layers")
    return np.zeros(rows + 1, Index), np.empty(entries, Index), np.empty(entries)


def csr_matrix(csr: tuple[NDArray, ...], comm: MPI.Comm, foreign: tuple[NDArray, ...] | None = None) -> PETSc.Mat:
    """The square matrix in those arrays. With other ranks' columns apart in `foreign`, they are never copied."""
    size = len(csr[0]) - 1, None
    if foreign is None or comm.size == 1:
        return PETSc.Mat().createAIJWithArrays((size, size), csr, comm=comm)
    block = scipy.sparse.csr_array(foreign[::-1], (size[0], foreign[1].max(initial=0) + 1)).sorted_indices()
    foreign = foreign[0], block.indices.astype(Index), block.data
    return PETSc.Mat().createAIJWithArrays((size, size), (csr, foreign), comm=comm)
