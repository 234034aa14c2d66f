"""A slab's operator as one sparse matrix, in Firedrake's numbering."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import NoReturn

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from st_solvers.linalg.algebra import matvec, transposed_matvec
from st_solvers.linalg.joining import JoinedLayout
from st_solvers.linalg.operator import Block, Layout, Operator, without_rounding
from st_solvers.runtime.kernels import Index
from st_solvers.spaces import ColumnLayout, SpaceTimeSpace


class AssembledOperator(Operator):
    """An operator that has no structure to exploit. It is its own only block, and its matrix is built when needed.

    Parameters
    ----------
    space : SpaceTimeSpace
        The slab's space.
    columns : ColumnLayout
        The numbering of the matrix.
    build : callable
        Returns a new matrix of this time group's layers.
    refuse : callable
        Raises the error for a matrix that is not finite.
    jump : petsc4py.PETSc.Mat, optional
        A spatial matrix to add at the first level, whose values are then unknowns too.
    fixed : numpy.ndarray, optional
        The own spatial nodes whose Dirichlet values are imposed strongly; by default all that have one.
    """

    def __init__(
        self,
        space: SpaceTimeSpace,
        columns: ColumnLayout,
        build: Callable[[], PETSc.Mat],
        refuse: Callable[[], NoReturn],
        jump: PETSc.Mat | None = None,
        fixed: NDArray[np.bool_] | None = None,
    ) -> None:
        super().__init__(space, fixed)
        self._columns = columns
        self._build = build
        self._refuse = refuse
        self._jump = jump
        self._joined = JoinedLayout(space, columns) if space.time_comm.count > 1 else None
        self._local: PETSc.Mat | None = None
        self._sums: NDArray[np.float64] | None = None
        self.holds_bottom = jump is None
        self.window = space.owned
        self.layout: Layout = self._joined or columns
        self.key: Hashable = object()

    def row_sums(self) -> NDArray[np.float64]:
        """Return the operator times 1, free of the rounding in the large entries of a good conductor's rows."""
        if self._sums is None:
            self._matrix()
        assert self._sums is not None
        return self._sums

    def block(self) -> Block:
        """Return the operator itself."""
        return self

    def assemble(self) -> PETSc.Mat:
        """Return the matrix of all time groups, which the caller may change and must destroy."""
        matrix = self._matrix()
        self._local = None
        return self._joined.join(matrix) if self._joined else matrix

    def nodal_matrix(self) -> PETSc.Mat:
        """Return the matrix, which is for nodal values as it stands."""
        return self.assemble()

    def from_below(self, bottom: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return no columns, since the block includes the bottom.

        Parameters
        ----------
        bottom : numpy.ndarray
            A value for each own spatial node. Only their number matters.
        """
        return np.zeros((len(bottom), 0))

    def _apply(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return self._columns.columns(matvec(self._matrix(), self._columns.flat(values)))

    def _apply_transpose(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return self._columns.columns(transposed_matvec(self._matrix(), self._columns.flat(values)))

    def _matrix(self) -> PETSc.Mat:
        """Return the matrix of this time group's layers, which is kept until `assemble` gives it away."""
        if self._local is None:
            with self.space.time_comm.together():
                matrix = self._build()
                sums = matrix.getRowSum()
                if not np.isfinite(sums.sum()):
                    self._refuse()
            self._sums = self._columns.columns(without_rounding(sums.array_r, matrix.getDiagonal().array_r))
            if self._jump is not None:
                self._add_jump(matrix, self._jump)
                self._sums[:, 0] += matvec(self._jump, np.ones(len(self._sums)))
            self.space.add_down(self._sums)
            self._local = matrix
        return self._local

    def _add_jump(self, matrix: PETSc.Mat, jump: PETSc.Mat) -> None:
        starts, columns, masses = jump.getValuesCSR()
        rows = (matrix.getOwnershipRange()[0] + self._columns.numbers[: len(starts) - 1, 0]).astype(Index)
        columns = self.space.nodes.fetch(rows.take, columns)
        if len(rows):
            matrix.setValuesIJV(starts, columns, masses, PETSc.InsertMode.ADD, rowmap=rows)
        matrix.assemble()
