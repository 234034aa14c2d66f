"""The system as the KSP sees it: for a correction to a first guess, and free of the user's units."""

from __future__ import annotations

import firedrake as fd
from firedrake.petsc import PETSc

from ..schemes import System


class Scaled:
    """`matrix` x = `rhs`, where `rhs` has norm 1 or is zero. Uses up the system's matrix and right-hand side.

    The guess holds the given values, so their rows have no residual to hide the others' behind. With both
    sides scaled to 1, no threshold in PETSc or hypre sees the units.
    """

    def __init__(self, system: System) -> None:
        self._system, self.matrix, self.rhs = system, system.matrix, system.rhs
        self.x = self.rhs.duplicate()
        self._guess = min(system.guesses(), key=lambda guess: self._defect_of(guess).norm(PETSc.NormType.N1))
        self._defect_of(self._guess).copy(self.rhs)
        self.matrix.scale(1 / system.diagonal)
        self._unit = 1 / system.diagonal
        for norm in (PETSc.NormType.INFINITY, PETSc.NormType.N2):  # in two steps, so that no square overflows
            factor = self.rhs.norm(norm) or 1.0
            self.rhs.scale(1 / factor)
            self._unit *= factor

    def defect(self) -> PETSc.Vec:
        """rhs − matrix x."""
        defect = self.rhs.duplicate()
        self.matrix.mult(self.x, defect)
        defect.aypx(-1, self.rhs)
        return defect

    def residuals(self) -> list[tuple[float, float]]:
        """The relative residual and the relative size of its terms: plain, and with each row over its diagonal."""
        defect, size = self.defect(), self.x.norm()
        plain = defect.norm(), self.matrix.norm(PETSc.NormType.INFINITY) * size
        rows = self.matrix.getDiagonal()
        rows.array[rows.array_r == 0] = 1
        defect.pointwiseDivide(defect, rows)
        rows.pointwiseDivide(self.rhs, rows)
        start = rows.norm() or 1.0
        return [plain, (defect.norm() / start, size / start)]

    def imbalance(self) -> float:
        """The relative defect of mass, if the scheme conserves it, and else 0."""
        return self._system.mass(self.solution())["balance"] if self._system.equations.conserves else 0.0

    def solution(self) -> fd.Function:
        """The system's unknown, from x."""
        w, fixed = self._guess.copy(deepcopy=True), self._system.fixed
        with w.dat.vec as values:
            values.axpy(self._unit, self.x)
        w.dat.data[fixed] = self._guess.dat.data_ro[fixed]  # the solver leaves them near, not at, their values
        return w

    def _defect_of(self, guess: fd.Function) -> PETSc.Vec:
        with guess.dat.vec_ro as values:
            self.matrix.mult(values, self.x)
        self.x.aypx(-1, self.rhs)
        return self.x
