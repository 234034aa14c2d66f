"""From a block of an operator to the system that a KSP solves, and from its solution back to the slab's arrays."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from st_solvers.linalg.assembled_system import AssembledSystem, Eliminated
from st_solvers.linalg.kronecker import KroneckerOperator
from st_solvers.linalg.matrix_free_system import MatrixFreeSystem
from st_solvers.linalg.operator import Block, Operator
from st_solvers.linalg.product import KroneckerProduct
from st_solvers.linalg.system import System
from st_solvers.runtime import parallel


class BlockMatrix(ABC):
    """A block's matrix without its Dirichlet values, on the ranks of all time groups. All its methods are collective.

    It serves every block with the same key.

    Parameters
    ----------
    block : Block
        The block: a whole slab, or one layer of a sweep.
    operator : Operator
        The Jacobian that it is a block of.
    """

    def __init__(self, block: Block, operator: Operator) -> None:
        self._key = block.key
        self._comm = operator.space.time_comm.world
        self._on_boundary = np.flatnonzero(operator.space.nodes.dirichlet_entry >= 0)

    def serves(self, block: Block) -> bool:
        """Return whether a block has this matrix on every rank.

        Parameters
        ----------
        block : Block
            The block that is to be solved next.
        """
        return not parallel.global_any(self._comm, self._key != block.key)

    @abstractmethod
    def linear_system(
        self, block: Block, operator: Operator, load: NDArray, update: NDArray, mass: float | None
    ) -> System:
        """Return a block's rows of the system J update = load.

        Parameters
        ----------
        block : Block
            The block.
        operator : Operator
            The Jacobian J that it is a block of.
        load, update : numpy.ndarray
            Arrays [own spatial node, time] of the whole slab. The update is known where it is constrained, and below
            the block. The level below the block is the guess for all its other values.
        mass : float or None
            If the defect of mass is to be watched, the least that it is compared with.
        """

    @abstractmethod
    def store(self, system: System, block: Block, update: NDArray[np.float64]) -> NDArray[np.float64]:
        """Write a solution into the update, and return what is left of the residual: [Dirichlet node, block's time].

        Parameters
        ----------
        system : System
            What `linear_system` has returned, once it is solved.
        block : Block
            The block.
        update : numpy.ndarray
            The array [own spatial node, time] of the whole slab.
        """

    @abstractmethod
    def destroy(self) -> None:
        """Free the matrix now."""


class AssembledMatrix(BlockMatrix):
    """A block as a sparse matrix. It takes the arguments of `BlockMatrix`."""

    def __init__(self, block: Block, operator: Operator) -> None:
        super().__init__(block, operator)
        self._is_free = ~operator.constrained(block.window)
        constrained = block.layout.flat(~self._is_free)
        dirichlet_rows = block.layout.flat(operator.constrained(block.window, at_bottom=False))
        self._eliminated = Eliminated(block.assemble(), constrained, dirichlet_rows, self._comm)

    def linear_system(
        self, block: Block, operator: Operator, load: NDArray, update: NDArray, mass: float | None
    ) -> System:
        """Return a block's rows of the system, in the block's layout."""
        window = block.window
        bottom = update[:, max(window.start - 1, 0)]
        load = np.array(load[:, window])
        if not operator.space.time_comm.has_below:
            below = block.from_below(bottom)
            load[:, : below.shape[1]] += below
        guess = np.array(update[:, window])
        np.copyto(guess, bottom[:, None], where=self._is_free)
        return AssembledSystem(self._eliminated, block.layout.flat(load), block.layout.flat(guess), mass)

    def store(self, system: System, block: Block, update: NDArray[np.float64]) -> NDArray[np.float64]:
        """Write a solution into the update, and return what is left of the residual at the Dirichlet nodes."""
        assert isinstance(system, AssembledSystem)
        np.copyto(update[:, block.window], block.layout.columns(system.solution()), where=self._is_free)
        rest = np.zeros(len(system.x))
        rest[system.inlets] = system.inflow()
        return block.layout.columns(rest)[self._on_boundary]

    def destroy(self) -> None:
        """Free the matrix now."""
        self._eliminated.destroy()
        PETSc.garbage_cleanup(self._comm)  # On several ranks, dropped handles hold on to their objects.


class ShellMatrix(BlockMatrix):
    """All layers of a Kronecker operator, applied from its factors. It takes the arguments of `BlockMatrix`."""

    def __init__(self, block: Block, operator: Operator) -> None:
        super().__init__(block, operator)
        assert isinstance(operator, KroneckerOperator)
        self._product = KroneckerProduct(operator)
        self._matrix = self._product.create_matrix()

    def linear_system(
        self, block: Block, operator: Operator, load: NDArray, update: NDArray, mass: float | None
    ) -> System:
        """Return the system of all layers, node by node."""
        return MatrixFreeSystem(self._product, self._matrix, load, update, mass)

    def store(self, system: System, block: Block, update: NDArray[np.float64]) -> NDArray[np.float64]:
        """Write a solution into the update, and return what is left of the residual at the Dirichlet nodes."""
        assert isinstance(system, MatrixFreeSystem)
        system.store(update)
        rest = np.zeros((len(self._on_boundary), self._product.shape[1]))
        rest[np.searchsorted(self._on_boundary, self._product.fixed)] = system.inflow()
        return rest

    def destroy(self) -> None:
        """Free the matrix now."""
        self._matrix.destroy()
        PETSc.garbage_cleanup(self._comm)
