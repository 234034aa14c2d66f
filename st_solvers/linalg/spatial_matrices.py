"""The spatial factors M_x and A_x of a tensor-product operator."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from st_solvers.linalg.algebra import matvec, transposed_matvec
from st_solvers.linalg.operator import without_rounding
from st_solvers.runtime import parallel
from st_solvers.runtime.kernels import Index, csr_matrix
from st_solvers.spaces import Nodes


@dataclass(frozen=True, eq=False)
class SpatialMatrices:
    """This rank's rows of the mass matrix M_x and of the transport matrix A_x, on one CSR pattern.

    Attributes
    ----------
    nodes : Nodes
        The spatial nodes.
    starts, columns : numpy.ndarray
        The pattern: where each row starts, and each entry's global column.
    mass : numpy.ndarray
        M_x: [layer or one for all, entry]. On a moving mesh it is that of the layer's bottom, and what it gains in the
        layer is on the diagonal of A_x.
    transport : numpy.ndarray
        A_x, with reaction and boundary terms: [stage or one for all, entry].
    """

    nodes: Nodes
    starts: NDArray
    columns: NDArray
    mass: NDArray[np.float64]
    transport: NDArray[np.float64]

    @property
    def varies_in_time(self) -> bool:
        """Whether each stage has an A_x of its own."""
        return len(self.transport) > 1

    @cached_property
    def diagonal(self) -> NDArray[np.intp]:
        """The place of each row's diagonal entry."""
        first = self.nodes.bounds[self.nodes.domain.comm.rank]
        return np.flatnonzero(self.columns == first + np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts)))

    def matrix(self, entries: NDArray[np.float64]) -> PETSc.Mat:
        """Return a new matrix on the pattern. This is collective.

        Parameters
        ----------
        entries : numpy.ndarray
            The value of each of this rank's entries. They are copied.
        """
        csr = self.starts.astype(Index), self.columns.astype(Index), entries.copy()
        return csr_matrix(csr, self.nodes.domain.comm)

    def mass_times(self, u: NDArray[np.float64], layer: int) -> NDArray[np.float64]:
        """Return M_x u for one layer. This is collective.

        Parameters
        ----------
        u : numpy.ndarray
            The value at each own node.
        layer : int
            The index of the layer, which matters only on a moving mesh.
        """
        if self.lumped is not None:
            return self.lumped[layer % len(self.mass)] * u
        return matvec(self._consistent, u) if len(self.mass) == 1 else self.times(self.mass[[layer]], u[:, None])[:, 0]

    def times(self, entries: NDArray[np.float64], u: NDArray[np.float64], *, transpose: bool = False) -> NDArray:
        """Return the products of some matrices with the columns of u: [own node, time]. This is collective.

        Parameters
        ----------
        entries : numpy.ndarray
            The matrices on the pattern: [matrix, entry]. Each in turn serves an equal share of the times.
        u : numpy.ndarray
            The values: [own node, time].
        transpose : bool
            Whether to multiply by the transposes.
        """
        product = np.empty(u.shape, order="F")
        multiply = transposed_matvec if transpose else matvec
        for values, times in zip(entries, np.arange(u.shape[1]).reshape(len(entries), -1), strict=True):
            matrix = self.matrix(values)
            for time in times:
                product[:, time] = multiply(matrix, u[:, time])
            matrix.destroy()
        return product

    @cached_property
    def transport_sums(self) -> NDArray[np.float64]:
        """The row sums of A_x: [stage or one for all, own node]."""
        sums = np.add.reduceat(self.transport, self.starts[:-1], axis=1)
        return without_rounding(sums, self.transport[:, self.diagonal])

    @cached_property
    def lumped(self) -> NDArray[np.float64] | None:
        """The diagonal of M_x as [layer or one for all, own node], if it has no other entries. This is collective."""
        diagonal = self.mass[:, self.diagonal]
        has_others = np.count_nonzero(self.mass[0]) > np.count_nonzero(diagonal[0])
        return None if parallel.global_any(self.nodes.domain.comm, has_others) else diagonal

    @cached_property
    def _consistent(self) -> PETSc.Mat:
        return self.matrix(self.mass[0])
