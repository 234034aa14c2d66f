"""The linear system of a slab whose matrix is never assembled."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from st_solvers.linalg.algebra import absolute_sum
from st_solvers.linalg.histories import aligned_zeros
from st_solvers.linalg.product import KroneckerProduct
from st_solvers.linalg.system import System
from st_solvers.runtime import parallel

#: The solver's arrays have time contiguous, and the slab's have space contiguous. They are copied in tiles of about so
#: many values, which stay in the cache.
TILE = 32_768


class MatrixFreeSystem(System):
    """The scaled system ``matrix x = rhs`` for the correction to a guess, on all layers of a slab.

    The guess holds the given values. Elsewhere it is either 0 or the slab's bottom at all times, whichever leaves the
    smaller residual. It is not kept as a vector. The constructor is collective.

    Parameters
    ----------
    product : KroneckerProduct
        The operator.
    matrix : PETSc.Mat
        The matrix whose context it is.
    load, update : numpy.ndarray
        The arrays [own spatial node, time] of J update = load. The update is read at the bottom and at the fixed
        nodes.
    mass : float, optional
        The least mass that the defect of mass is compared with. Without it, that defect is not watched.
    """

    def __init__(
        self, product: KroneckerProduct, matrix: PETSc.Mat, load: NDArray, update: NDArray, mass: float | None
    ) -> None:
        self._product = product
        fixed = product.fixed
        bottom = np.array(update[:, 0])
        self._given = update[fixed, 1:]
        guess = aligned_zeros(product.shape)
        guess[fixed] = self._given
        rhs = aligned_zeros(product.shape)
        for tile in _tiles(product.shape):
            rhs[tile] = load[tile, 1:]
        self._inflow = product.at_fixed(guess, bottom) - rhs[fixed]
        product.add(-1, guess, rhs, rhs, bottom)

        self._level = bottom
        self._level[fixed] = 0
        guess[:] = self._level[:, None]
        sizes = parallel.global_sums(product.comm, [absolute_sum(rhs), product.measure(-1, guess, rhs)[1]])
        if sizes[1] < sizes[0]:
            product.add(-1, guess, rhs, rhs)
            self._inflow += product.at_fixed(guess)
        else:
            self._level[:] = 0
        guess[:] = 0
        super().__init__(matrix, product.comm, rhs.ravel(), guess.ravel(), min(sizes), product.norm, mass)

    def inflow(self) -> NDArray[np.float64]:
        """Return the mass that enters at each own fixed node: [such node, stage]. This is collective."""
        product = self._product
        return self._inflow + self.size / product.unit * product.at_fixed(self.x.reshape(product.shape))

    def store(self, update: NDArray[np.float64]) -> None:
        """Write the guess plus the correction into the update, in the user's units.

        Parameters
        ----------
        update : numpy.ndarray
            The array [own spatial node, time] that the constructor was given.
        """
        product = self._product
        x = self.x.reshape(product.shape)
        for tile in _tiles(product.shape):
            update[tile, 1:] = self.size / product.unit * x[tile] + self._level[tile, None]
        update[product.fixed, 1:] = self._given

    def _defect_sums(self) -> Sequence[float]:
        return self._product.measure(-1 / self._product.unit, self.x, self.rhs)[[0, 2, 3]].tolist()

    def _scaled_square(self, values: NDArray[np.float64]) -> float:
        return self._product.scaled_square(values)


def _tiles(shape: tuple[int, int]) -> list[slice]:
    nodes = max(TILE // shape[1], 64)
    return [slice(first, first + nodes) for first in range(0, shape[0], nodes)]
