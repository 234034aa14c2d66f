"""Products of PETSc's matrices with NumPy arrays that hold each rank's part of a vector."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from scipy.linalg.blas import dasum


@contextmanager
def vectors(matrix: PETSc.Mat, right: NDArray[np.float64], left: NDArray[np.float64]) -> Iterator[list[PETSc.Vec]]:
    """Wrap two arrays as PETSc vectors for the length of a block, without copying them. This is collective.

    Parameters
    ----------
    matrix : PETSc.Mat
        The matrix whose layouts the vectors take.
    right, left : numpy.ndarray
        This rank's contiguous parts of x and of y, in y = matrix x.

    Yields
    ------
    list of PETSc.Vec
        The vectors x and y.
    """
    pairs = zip((right, left), reversed(matrix.sizes), strict=True)
    views = [PETSc.Vec().createWithArray(values, size, comm=matrix.comm) for values, size in pairs]
    yield views
    for view in views:
        view.destroy()


def matvec(matrix: PETSc.Mat, values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return this rank's part of the product of a matrix and a vector. This is collective.

    Parameters
    ----------
    matrix : PETSc.Mat
        The matrix.
    values : numpy.ndarray
        This rank's part of the vector.
    """
    product = np.empty(matrix.local_size[0])
    with vectors(matrix, np.ascontiguousarray(values), product) as views:
        matrix.mult(*views)
    return product


def transposed_matvec(matrix: PETSc.Mat, values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the transpose of a matrix times each rank's array.

    Parameters
    ----------
    matrix : petsc4py.PETSc.Mat
        The matrix.
    values : numpy.ndarray
        This rank's entries of the vector, one for each of its rows.
    """
    product = np.empty(matrix.local_size[1])
    with vectors(matrix, product, np.ascontiguousarray(values)) as views:
        matrix.multTranspose(*reversed(views))
    return product


def absolute_sum(values: NDArray[np.float64]) -> float:
    """Return the sum of the absolute values of this rank's array, without a temporary array if it is contiguous.

    Parameters
    ----------
    values : numpy.ndarray
        The array, in any shape and order.
    """
    return float(dasum(values.ravel("K"))) if values.size else 0.0
