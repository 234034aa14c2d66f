"""Sparse matrices in space whose entries are time histories, in the form that the C kernels take."""

from __future__ import annotations

import ctypes
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse
from numpy.typing import DTypeLike, NDArray

from st_solvers.linalg.halo import Halo

#: Arrays start at a multiple of so many bytes, so that no vector lies in two lines of the cache.
ALIGNMENT = 64


class CMatrix(ctypes.Structure):
    """The struct `Matrix` of ``histories.c``."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("starts", "columns", "diagonal", "values")),
        ("length", ctypes.c_long),
    )


@dataclass(frozen=True, eq=False)
class HistoryMatrix:
    """This rank's rows of a matrix in CSR form, with local columns. All arrays are contiguous.

    Attributes
    ----------
    starts, columns : numpy.ndarray of int32
        Where each row starts, and each entry's column.
    values : numpy.ndarray
        The entries: [entry, time or one for all].
    """

    starts: NDArray[np.int32]
    columns: NDArray[np.int32]
    values: NDArray

    @classmethod
    def of_diagonal(cls, values: NDArray) -> HistoryMatrix:
        """Return a diagonal matrix.

        Parameters
        ----------
        values : numpy.ndarray
            The diagonal: [row, time or one for all].
        """
        starts = np.arange(len(values) + 1, dtype=np.int32)
        return cls(starts, starts[:-1], np.ascontiguousarray(values))

    @classmethod
    def of_sparse(cls, matrix: scipy.sparse.csr_array, dtype: np.dtype) -> HistoryMatrix:
        """Return a matrix that does not change in time.

        Parameters
        ----------
        matrix : scipy.sparse.csr_array
            The matrix.
        dtype : numpy.dtype
            The type that its entries are to have.
        """
        return cls(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data.astype(dtype)[:, None])

    @property
    def varies(self) -> bool:
        """Whether the entries change in time."""
        return self.values.shape[1] > 1

    @cached_property
    def rows(self) -> NDArray[np.int32]:
        """The row of each entry."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))

    @cached_property
    def diagonal(self) -> NDArray[np.int32]:
        """The place of each row's diagonal entry, which the pattern must have."""
        return np.flatnonzero(self.columns == self.rows).astype(np.int32)

    @cached_property
    def struct(self) -> CMatrix:
        """The matrix for a kernel. It points into this object's arrays."""
        arrays = self.starts, self.columns, self.diagonal, self.values
        return CMatrix(*(array.ctypes.data for array in arrays), self.values.shape[1])

    def pattern(self, width: int) -> scipy.sparse.csr_array:
        """Return the matrix with 1 for every entry.

        Parameters
        ----------
        width : int
            The number of columns.
        """
        ones = np.ones(len(self.columns), np.float32)
        return scipy.sparse.csr_array((ones, self.columns, self.starts), (len(self.starts) - 1, width))

    def receive(self, halo: Halo, rows: NDArray, columns: NDArray, values: NDArray) -> list[tuple[NDArray, NDArray]]:
        """Send entries to the owners of their rows, and return those that arrive. This is collective.

        Parameters
        ----------
        halo : Halo
            The numbering of the rows and the columns.
        rows, columns : numpy.ndarray of int
            Where each entry is. The rows are ghosts, and their owners' patterns must have these entries.
        values : numpy.ndarray
            The entries: [entry, time or one for all].

        Returns
        -------
        list of tuple of numpy.ndarray
            For each rank that has sent some, their places in this matrix and their values.
        """
        if halo.comm.size == 1:
            return []
        pairs = halo.to_owners(rows, halo.numbers[np.array([rows, columns])])
        parts = halo.to_owners(rows, values.T)
        width = np.int64(len(halo.numbers))
        keys = self.rows * width + self.columns
        order = np.argsort(keys, kind="stable")
        places = [np.searchsorted(keys, halo.local(i) * width + halo.local(j), sorter=order) for i, j in pairs]
        return [(order[found], part.T) for found, part in zip(places, parts, strict=True)]


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = float) -> NDArray:
    """Return an array of zeros that starts with a line of the cache.

    Parameters
    ----------
    shape : tuple of int
        Its shape.
    dtype : numpy.dtype
        Its type.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + ALIGNMENT, np.uint8)
    return memory[-memory.ctypes.data % ALIGNMENT :][:size].view(dtype).reshape(shape)


def pointer(array: NDArray | None) -> ctypes.c_void_p:
    """Return the address of a contiguous array for a kernel, or NULL for None. The caller must keep the array alive.

    Parameters
    ----------
    array : numpy.ndarray or None
        The array.
    """
    assert array is None or array.flags.c_contiguous
    return ctypes.c_void_p(None if array is None else array.ctypes.data)
