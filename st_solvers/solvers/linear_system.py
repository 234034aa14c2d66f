"""From a block of an operator to the system that a KSP solves."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from st_solvers.linalg.operator import Block, Operator
from st_solvers.linalg.system import Eliminated, System
from st_solvers.runtime import parallel


class BlockMatrix:
    """A block's matrix without its Dirichlet values, on the ranks of all time groups.

    It serves every block with the same key.

    Parameters
    ----------
    block : Block
        The block to assemble: a whole slab, or one layer of a sweep.
    operator : Operator
        The Jacobian that it is a block of.
    """

    def __init__(self, block: Block, operator: Operator) -> None:
        space = operator.space
        #: Which of a block's values are unknowns: [own spatial node, time].
        self.is_free = ~operator.constrained(block.window)
        constrained = block.layout.flat(~self.is_free)
        dirichlet_rows = block.layout.flat(operator.constrained(block.window, at_bottom=False))
        self._key = block.key
        self._eliminated = Eliminated(block.assemble(), constrained, dirichlet_rows, space.time_comm.world)

    def serves(self, block: Block) -> bool:
        """Return whether a block has this matrix on every rank. This is collective.

        Parameters
        ----------
        block : Block
            The block that is to be solved next.
        """
        return not parallel.global_any(self._eliminated.comm, self._key != block.key)

    def linear_system(
        self, block: Block, operator: Operator, residual: NDArray, update: NDArray, mass: float | None
    ) -> System:
        """Return a block's rows of the system J update = −residual.

        Parameters
        ----------
        block : Block
            The block.
        operator : Operator
            The Jacobian J that it is a block of.
        residual, update : numpy.ndarray
            Arrays [own spatial node, time] of the whole slab. The update is known where it is constrained, and below
            the block. The level below the block is the guess for all its other values.
        mass : float or None
            If the defect of mass is to be watched, the least that it is compared with.
        """
        space = operator.space
        window = block.window
        bottom = update[:, max(window.start - 1, 0)]
        load = np.negative(residual[:, window])
        if not space.time_comm.has_below:
            below = block.from_below(bottom)
            load[:, : below.shape[1]] += below
        guess = np.array(update[:, window])
        np.copyto(guess, bottom[:, None], where=self.is_free)
        return System(self._eliminated, block.layout.flat(load), block.layout.flat(guess), mass)

    def destroy(self) -> None:
        """Free the matrix now. This is collective."""
        self._eliminated.destroy()
        PETSc.garbage_cleanup(self._eliminated.comm)  # On several ranks, dropped handles hold on to their objects.
