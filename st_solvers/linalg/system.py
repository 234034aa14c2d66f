"""The linear system that the KSP sees: without Dirichlet values, for the correction to a guess, and free of units."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.linalg.algebra import matvec
from st_solvers.runtime import parallel


class Residuals(NamedTuple):
    """The size of a residual, relative to the right-hand side.

    Attributes
    ----------
    plain : tuple of float
        Its norm, and that of the terms whose rounding limits it.
    by_row : tuple of float
        The same with each row divided by its diagonal entry.
    total : float
        The sum of its entries.
    """

    plain: tuple[float, float]
    by_row: tuple[float, float]
    total: float


class System(ABC):
    """The scaled system ``matrix x = rhs`` for the correction to a guess. Its constructor and methods are collective.

    The guess holds the constrained values, so their rows have no residual that could hide that of the others.

    Parameters
    ----------
    matrix : PETSc.Mat
        The matrix, divided by the mean size of its diagonal entries.
    comm : mpi4py.MPI.Comm
        Its ranks.
    defect : numpy.ndarray
        This rank's part of the residual of the guess. It is scaled in place, and becomes `rhs`.
    x : numpy.ndarray
        This rank's part of a vector of zeros. It holds the scaled correction, which a solver overwrites.
    size : float
        The sum over all ranks of the absolute values of the defect.
    norm : float
        The infinity norm of the matrix.
    mass : float or None
        The least mass that the defect of mass is compared with. Without it, that defect is not watched.

    Attributes
    ----------
    rhs : numpy.ndarray
        This rank's part of the right-hand side, which has the norm 1 or is zero.
    size : float
        What the defect has been divided by.
    is_finite : bool
        Whether the values and the load are within the range of floating-point numbers.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        comm: MPI.Comm,
        defect: NDArray,
        x: NDArray,
        size: float,
        norm: float,
        mass: float | None,
    ) -> None:
        self.matrix = matrix
        self.comm = comm
        self.rhs = defect
        self.x = x
        self._norm = norm
        self._mass = mass
        self.size = size or 1.0
        self.is_finite = math.isfinite(self.size)
        self.rhs /= self.size  # Scale in two steps, so that no square overflows.
        factor = math.sqrt(comm.allreduce(square(self.rhs))) or 1.0
        self.rhs /= factor
        self.size *= factor

    def start_from(self, change: NDArray[np.float64]) -> None:
        """Set x to the multiple of a vector that leaves the smallest residual.

        Parameters
        ----------
        change : numpy.ndarray
            This rank's part of a likely correction, at any scale.
        """
        image = matvec(self.matrix, change)
        along, length = parallel.global_sums(self.comm, [image @ self.rhs, image @ image])
        self.x = change * (along / length if length else 0)

    def defect(self) -> NDArray[np.float64]:
        """Return this rank's part of the residual, rhs − matrix x."""
        product = matvec(self.matrix, self.x)
        return np.subtract(self.rhs, product, out=product)

    def residuals(self) -> Residuals:
        """Return the norms of the residual."""
        sums = [*self._defect_sums(), square(self.x), self._rhs_square]
        total, *squares = parallel.global_sums(self.comm, sums)
        plain, by_row, size, start = np.sqrt(squares)
        return Residuals((plain, self._norm * size), (by_row / (start or 1), size / (start or 1)), total)

    def imbalance(self, total: float) -> float:
        """Return the relative defect of mass, or 0 if it is not watched.

        Parameters
        ----------
        total : float
            The sum of the residual's entries.
        """
        if self._mass is None:
            return 0.0
        lost = abs(total) * self.size
        if lost < 1e-8 * self._mass:  # The defect is negligible, so the inflow need not be computed.
            return lost / self._mass
        size = max(self._mass, parallel.global_sum(self.comm, abs(self.inflow())))
        return lost / size if size else 0.0

    @abstractmethod
    def inflow(self) -> NDArray[np.float64]:
        """Return the mass that enters at each of this rank's Dirichlet rows, with the present correction."""

    @cached_property
    def _rhs_square(self) -> float:
        return self._scaled_square(self.rhs)

    def _defect_sums(self) -> Sequence[float]:
        """Return this rank's sums of the residual's entries, of their squares, and of their scaled squares."""
        defect = self.defect()
        return defect.sum(), square(defect), self._scaled_square(defect)

    @abstractmethod
    def _scaled_square(self, values: NDArray[np.float64]) -> float:
        """Return this rank's sum of the squares of a vector's entries, each over its row's diagonal entry."""


def square(values: NDArray[np.float64]) -> float:
    """Return the sum of the squares of some numbers.

    Parameters
    ----------
    values : numpy.ndarray
        The numbers, as a flat array.
    """
    return float(values @ values)
