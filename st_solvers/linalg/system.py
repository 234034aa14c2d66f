"""A block as the KSP sees it: without its given values, for a correction to a guess, and free of the user's units."""

from __future__ import annotations

import math

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.linalg.algebra import matvec
from st_solvers.runtime import parallel


class Eliminated:
    """Takes over a matrix, and serves any load and any given values.

    The row of a given value keeps only a diagonal entry, of the usual size, and its column is eliminated. The rows that
    this changes are kept aside as they were: for the load, and since what an inlet's equation lacks is the mass that
    enters there.
    """

    def __init__(self, matrix: PETSc.Mat, fixed: NDArray[np.bool_], inlets: NDArray[np.bool_], comm: MPI.Comm) -> None:
        self.matrix = matrix
        self.comm = comm
        self.fixed = np.flatnonzero(fixed)
        self.inlets = np.flatnonzero(inlets)
        # A product with numbers that do not cancel finds those rows, much quicker than PETSc picks out columns.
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
        #: The matrix is divided by this: then no threshold in PETSc or hypre sees the units.
        self.unit = diagonal.norm(PETSc.NormType.N1) / matrix.size[0] or 1.0
        matrix.zeroRowsColumns(given, self.unit)
        matrix.scale(1 / self.unit)
        self.norm = matrix.norm(PETSc.NormType.INFINITY)
        sizes = abs(diagonal.array_r / self.unit)
        sizes[fixed | (sizes == 0)] = 1
        #: Roughly, what brings each row to the same size.
        self.scales = (1 / sizes).clip(max=1e37).astype(np.float32)
        for each in (own, given, changed, diagonal):
            each.destroy()

    def rhs(self, load: NDArray[np.float64], values: NDArray[np.float64]) -> NDArray[np.float64]:
        """The load, less what the given ones of `values` make of it, and 0 in their rows."""
        rhs = load.copy()
        given = np.zeros(len(load))
        given[self.fixed] = values[self.fixed]
        rhs[self._changed] -= matvec(self._rows, given)
        rhs[self.fixed] = 0
        return rhs

    def at_inlets(self, solution: NDArray[np.float64]) -> NDArray[np.float64]:
        """The left-hand sides of the inlets' equations."""
        return matvec(self._rows, solution)[self._is_inlet]

    def destroy(self) -> None:
        """Free the matrices now. This is collective."""
        for each in (self.matrix, self._rows):
            each.destroy()


class System:
    """`matrix` x = `rhs`, where `rhs` has norm 1 or is zero.

    The guess holds the given ones of `values`, so their rows have no residual to hide the others' behind. Elsewhere it
    holds 0 or `values`, whichever is the better. With `mass`, the least that the defect of mass is to be compared
    with, that defect is watched too.
    """

    def __init__(
        self, eliminated: Eliminated, load: NDArray[np.float64], values: NDArray[np.float64], mass: float | None = None
    ) -> None:
        self.matrix = eliminated.matrix
        self._eliminated = eliminated
        self._mass = mass
        self.inlets = eliminated.inlets
        self._inlet_load = load[eliminated.inlets]
        self.comm = comm = eliminated.comm
        fixed = eliminated.fixed
        self._guess = values
        plain = eliminated.rhs(load, values)
        defect = plain - eliminated.unit * matvec(self.matrix, values)
        defect[fixed] = 0
        sizes = comm.allreduce(np.array([abs(plain).sum(), abs(defect).sum()]))
        if not sizes[1] < sizes[0]:
            defect = plain
            self._guess = np.zeros_like(values)
            self._guess[fixed] = values[fixed]

        self.rhs = defect
        self.x = np.zeros(len(defect))
        self._size = min(sizes) or 1.0
        #: Whether the values and the load are within the range of the numbers.
        self.is_finite = math.isfinite(self._size)
        self.rhs /= self._size  # in two steps, so that no square overflows
        factor = math.sqrt(comm.allreduce(self.rhs @ self.rhs)) or 1.0
        self.rhs /= factor
        self._size *= factor

    def start_from(self, change: NDArray[np.float64]) -> None:
        """Let x be the best multiple of a likely one."""
        image = matvec(self.matrix, change)
        along, square = self.comm.allreduce(np.array([image @ self.rhs, image @ image]))
        self.x = change * (along / square if square else 0)

    def defect(self) -> NDArray[np.float64]:
        """rhs − matrix x."""
        product = matvec(self.matrix, self.x)
        return np.subtract(self.rhs, product, out=product)

    def residuals(self, defect: NDArray[np.float64]) -> list[tuple[float, float]]:
        """The relative residual and the relative size of its terms: plain, and with each row over its diagonal."""
        scaled = ((v := each * self._eliminated.scales) @ v for each in (defect, self.rhs))
        plain, size, by_row, start = np.sqrt(self.comm.allreduce(np.array([defect @ defect, self.x @ self.x, *scaled])))
        return [(plain, self._eliminated.norm * size), (by_row / (start or 1), size / (start or 1))]

    def imbalance(self, defect: NDArray[np.float64]) -> float:
        """The relative defect of mass, if it is watched, and else 0."""
        if self._mass is None:
            return 0.0
        lost = abs(parallel.global_sum(self.comm, defect)) * self._size
        if lost < 1e-8 * self._mass:  # that is enough to know
            return lost / self._mass
        size = max(self._mass, parallel.global_sum(self.comm, abs(self.entering(self.solution()))))
        return lost / size if size else 0.0

    def entering(self, solution: NDArray[np.float64]) -> NDArray[np.float64]:
        """The mass that enters at each inlet."""
        return self._eliminated.at_inlets(solution) - self._inlet_load

    def solution(self) -> NDArray[np.float64]:
        """The block's unknown, from x."""
        solution = self._guess + self._size / self._eliminated.unit * self.x
        fixed = self._eliminated.fixed
        solution[fixed] = self._guess[fixed]  # the solver leaves them near, not at, their values
        return solution
