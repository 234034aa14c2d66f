"""What a solver needs of a slab's Jacobian."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from typing import Protocol

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from st_solvers.spaces import SpaceTimeSpace


class Layout(Protocol):
    """The order in which an assembled matrix has its unknowns."""

    def flat(self, columns: NDArray) -> NDArray:
        """Return this rank's part of a vector.

        Parameters
        ----------
        columns : numpy.ndarray
            The values: [own spatial node, time].
        """

    def columns(self, values: NDArray) -> NDArray:
        """Return a vector's values as [own spatial node, time].

        Parameters
        ----------
        values : numpy.ndarray
            This rank's part of the vector.
        """


class Block(Protocol):
    """A diagonal block of an operator: the equations of some layers, to be solved once the values below are known.

    Attributes
    ----------
    window : slice
        The times that it is solved for.
    layout : Layout
        The order of its matrix.
    key : Hashable
        Two blocks with equal keys have the same matrix.
    """

    window: slice
    layout: Layout
    key: Hashable

    def assemble(self) -> PETSc.Mat:
        """Return a new matrix, which the caller may change and must destroy."""

    def from_below(self, bottom: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return what the values below the window add to the right-hand side of its first times: [own node, time].

        Parameters
        ----------
        bottom : numpy.ndarray
            The value at each own spatial node, at the level just below the block.
        """


class Operator(ABC):
    """A linear operator on a space-time space, which need not be assembled.

    It has a row for every node, those with Dirichlet values included. Arrays are [own spatial node, time], and every
    method is collective over all time groups of the space.

    Parameters
    ----------
    space : SpaceTimeSpace
        The space of a slab that it serves. It also serves others with the same steps.
    fixed : numpy.ndarray, optional
        The own spatial nodes whose Dirichlet values are imposed strongly; by default all that have one.
    """

    #: Whether the values at the slab's first level are given, and so are no unknowns.
    holds_bottom = True

    def __init__(self, space: SpaceTimeSpace, fixed: NDArray[np.bool_] | None = None) -> None:
        self.space = space
        self._fixed = fixed

    @property
    def parts(self) -> int:
        """The number of pieces that the ranks cut space into, in the matrix of all layers."""
        return self.space.comm.size

    def constrained(self, window: slice = slice(None), *, at_bottom: bool = True) -> NDArray[np.bool_]:
        """Return which values are no unknowns, as [own spatial node, time in the window].

        Parameters
        ----------
        window : slice, optional
            The indices of the times that are wanted. By default these are all.
        at_bottom : bool
            Whether to count the first level, if the operator holds it.
        """
        return self.space.constrained(window, at_bottom=at_bottom and self.holds_bottom, fixed=self._fixed)

    def apply(self, values: NDArray[np.float64], *, transpose: bool = False) -> NDArray[np.float64]:
        """Return the operator, or its transpose, times a function's values.

        Parameters
        ----------
        values : numpy.ndarray
            The values, which are not changed: [own spatial node, time].
        transpose : bool
            Whether to apply the transpose.
        """
        values = values.copy(order="F")
        self.space.copy_up(values)
        product = self._apply_transpose(values) if transpose else self._apply(values)
        self.space.add_down(product)
        return product

    def as_shell(self) -> PETSc.Mat:
        """Return a matrix-free PETSc matrix with `mult` and `multTranspose`, for the vectors of the space."""
        vector = self.space.create_vector()
        shell = PETSc.Mat().createPython((vector.sizes, vector.sizes), _Shell(self), comm=vector.comm)
        vector.destroy()
        return shell.setUp()

    @abstractmethod
    def row_sums(self) -> NDArray[np.float64]:
        """Return the operator times 1, free of the rounding in the large entries of a good conductor's rows."""

    @abstractmethod
    def block(self) -> Block:
        """Return the block of all layers."""

    def time_blocks(self) -> Iterator[Block]:
        """Yield the blocks of a forward sweep, from the earliest. An operator that is not causal has only one."""
        yield self.block()

    @abstractmethod
    def nodal_matrix(self) -> PETSc.Mat:
        """Return the block of all layers for the nodal values of a Firedrake function, with one time group."""

    @abstractmethod
    def _apply(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the share of this time group's layers in the operator's product with some values."""

    @abstractmethod
    def _apply_transpose(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the share of this time group's layers in the transpose's product with some values."""


class _Shell:
    """The context of a PETSc matrix of type "python"."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec, transpose: bool = False) -> None:
        space = self._operator.space
        values = np.zeros(space.shape)
        values[:, space.owned] = x.array_r.reshape(values[:, space.owned].shape)
        y.array_w[:] = self._operator.apply(values, transpose=transpose)[:, space.owned].ravel()

    def multTranspose(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.mult(matrix, x, y, transpose=True)


def without_rounding(sums: NDArray[np.float64], diagonal: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return a matrix's row sums, with 0 for those that are only rounding errors.

    Parameters
    ----------
    sums : numpy.ndarray
        The computed sum of each row.
    diagonal : numpy.ndarray
        The diagonal entry of each row, which sets the size of its rounding error.
    """
    return np.where(abs(sums) < 64 * np.finfo(float).eps * abs(diagonal), 0, sums)
