"""The linear system of an assembled matrix, from which the Dirichlet values are eliminated."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.linalg.algebra import matvec
from st_solvers.linalg.system import System, square
from st_solvers.runtime import parallel


class Eliminated:
    """A matrix with its constrained unknowns eliminated, which serves any load and any values of those unknowns.

    A constrained row keeps only a diagonal entry of the mean size, and its column is zeroed. The rows that this changes
    are also kept as they were. They are needed for the load, and because the residual of a Dirichlet row is the mass
    that enters there. The constructor is collective.

    Parameters
    ----------
    matrix : PETSc.Mat
        The matrix, which this object takes over and changes in place.
    fixed : numpy.ndarray of bool
        Which of this rank's rows are constrained.
    inlets : numpy.ndarray of bool
        Which of those are Dirichlet rows, at which the inflow of mass is wanted.
    comm : mpi4py.MPI.Comm
        The ranks of the matrix.

    Attributes
    ----------
    fixed, inlets : numpy.ndarray of int
        The local numbers of those rows.
    unit : float
        The mean size of a diagonal entry. The matrix is divided by it, so that no threshold in PETSc or hypre depends
        on the user's units.
    norm : float
        The infinity norm of the scaled matrix.
    scales : numpy.ndarray
        For each row, roughly the factor that brings its diagonal entry to 1.
    """

    def __init__(self, matrix: PETSc.Mat, fixed: NDArray[np.bool_], inlets: NDArray[np.bool_], comm: MPI.Comm) -> None:
        self.matrix = matrix
        self.comm = comm
        self.fixed = np.flatnonzero(fixed)
        self.inlets = np.flatnonzero(inlets)
        # A product with random numbers, which do not cancel, finds the rows that have an entry in a constrained column.
        # That is much quicker than to have PETSc extract those columns.
        probe = np.zeros(len(fixed))
        probe[self.fixed] = np.random.default_rng(comm.rank).uniform(1, 2, len(self.fixed))
        self._changed = np.flatnonzero(fixed | (matvec(matrix, probe) != 0))
        self._is_inlet = inlets[self._changed]
        first, last = matrix.getOwnershipRange()
        own = PETSc.IS().createStride(last - first, first, 1, comm=comm)
        given, changed = (
            PETSc.IS().createGeneral((first + rows).astype(PETSc.IntType), comm=comm)
            for rows in (self.fixed, self._changed)
        )
        self._rows = matrix.createSubMatrix(changed, own)
        diagonal = matrix.getDiagonal()
        self.unit = diagonal.norm(PETSc.NormType.N1) / matrix.size[0] or 1.0
        matrix.zeroRowsColumns(given, self.unit)
        matrix.scale(1 / self.unit)
        self.norm = matrix.norm(PETSc.NormType.INFINITY)
        sizes = abs(diagonal.array_r / self.unit)
        sizes[fixed | (sizes == 0)] = 1
        self.scales = (1 / sizes).clip(max=1e37).astype(np.float32)
        for each in (own, given, changed, diagonal):
            each.destroy()

    def rhs(self, load: NDArray[np.float64], values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the load less the terms of the constrained unknowns, with 0 in their rows. This is collective.

        Parameters
        ----------
        load : numpy.ndarray
            This rank's part of the load vector.
        values : numpy.ndarray
            This rank's part of a vector that holds the constrained values. Its other entries are ignored.
        """
        rhs = load.copy()
        given = np.zeros(len(load))
        given[self.fixed] = values[self.fixed]
        rhs[self._changed] -= matvec(self._rows, given)
        rhs[self.fixed] = 0
        return rhs

    def at_inlets(self, solution: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the left-hand sides of the original equations in this rank's Dirichlet rows. This is collective.

        Parameters
        ----------
        solution : numpy.ndarray
            This rank's part of the solution, with its constrained values.
        """
        return matvec(self._rows, solution)[self._is_inlet]

    def destroy(self) -> None:
        """Free the matrices now. This is collective."""
        for each in (self.matrix, self._rows):
            each.destroy()


class AssembledSystem(System):
    """The system of an assembled matrix. Where the guess is free, it is 0 or `values`, whichever fits better.

    Parameters
    ----------
    eliminated : Eliminated
        The matrix.
    load : numpy.ndarray
        This rank's part of the load vector.
    values : numpy.ndarray
        This rank's part of a vector with the constrained values, and a guess at the others.
    mass : float, optional
        The least mass that the defect of mass is compared with. Without it, that defect is not watched.

    Attributes
    ----------
    inlets : numpy.ndarray of int
        The local numbers of the Dirichlet rows.
    """

    def __init__(
        self, eliminated: Eliminated, load: NDArray[np.float64], values: NDArray[np.float64], mass: float | None = None
    ) -> None:
        self._eliminated = eliminated
        self.inlets = eliminated.inlets
        self._inlet_load = load[eliminated.inlets]
        comm = eliminated.comm
        fixed = eliminated.fixed
        self._guess = values
        plain = eliminated.rhs(load, values)
        defect = plain - eliminated.unit * matvec(eliminated.matrix, values)
        defect[fixed] = 0
        sizes = parallel.global_sums(comm, [abs(plain).sum(), abs(defect).sum()])
        if not sizes[1] < sizes[0]:
            defect = plain
            self._guess = np.zeros_like(values)
            self._guess[fixed] = values[fixed]
        super().__init__(eliminated.matrix, comm, defect, np.zeros(len(defect)), min(sizes), eliminated.norm, mass)

    def inflow(self) -> NDArray[np.float64]:
        """Return the mass that enters at each of this rank's Dirichlet rows."""
        return self._eliminated.at_inlets(self.solution()) - self._inlet_load

    def solution(self) -> NDArray[np.float64]:
        """Return this rank's part of the solution in the user's units, which is the guess plus the correction."""
        solution = self._guess + self.size / self._eliminated.unit * self.x
        fixed = self._eliminated.fixed
        solution[fixed] = self._guess[fixed]  # The solver leaves them only near their values.
        return solution

    def _scaled_square(self, values: NDArray[np.float64]) -> float:
        return square(values * self._eliminated.scales)
