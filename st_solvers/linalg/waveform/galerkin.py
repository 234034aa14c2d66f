"""The coarse operators PᵀAP, at all times at once."""

from __future__ import annotations

import ctypes
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from st_solvers.linalg.halo import Halo
from st_solvers.linalg.histories import HistoryMatrix, pointer
from st_solvers.linalg.waveform.kernels import Kernels
from st_solvers.runtime import neighbours


class Interpolation(NamedTuple):
    """This rank's rows of an interpolation matrix P.

    Attributes
    ----------
    starts, columns, weights : numpy.ndarray
        The rows in CSR form, with the global numbers of the coarse nodes.
    bounds : numpy.ndarray
        Rank p owns the coarse nodes from ``bounds[p]`` up to ``bounds[p + 1]``.
    """

    starts: NDArray
    columns: NDArray
    weights: NDArray[np.float64]
    bounds: NDArray


class Galerkin:
    """The map from the matrices of one level to those of the next coarser. All its methods are collective.

    The coarse pattern is symmetric, and has a diagonal.

    Parameters
    ----------
    fine : HistoryMatrix
        A matrix with the pattern of the fine level.
    halo : Halo
        The fine level's nodes.
    interpolation : Interpolation
        P.
    kernels : Kernels
        The compiled kernels.

    Attributes
    ----------
    halo : Halo
        The coarse level's nodes.
    prolongation : HistoryMatrix
        P, with rows for the fine ghosts too, and with local columns.
    """

    def __init__(self, fine: HistoryMatrix, halo: Halo, interpolation: Interpolation, kernels: Kernels) -> None:
        self._kernels = kernels
        comm = halo.comm
        starts, columns, weights = _with_ghost_rows(interpolation, halo)

        def numbered(coarse: Halo) -> scipy.sparse.csr_array:
            return scipy.sparse.csr_array(
                (weights, coarse.local(columns), starts), (len(starts) - 1, len(coarse.numbers))
            )

        # A rank's fine rows give shares of other ranks' coarse rows, whose owners must learn of those entries.
        coarse = Halo(comm, interpolation.bounds, columns)
        reach = HistoryMatrix.of_sparse(numbered(coarse), kernels.dtype).pattern(len(coarse.numbers))
        shares = reach[: halo.owned].T.tocsr() @ (fine.pattern(len(halo.numbers)) @ reach)
        shares = (shares + shares.T + scipy.sparse.eye_array(shares.shape[0], dtype=np.float32)).tocoo()
        pairs = coarse.numbers[np.array(shares.coords)]
        received = coarse.to_owners(shares.row, pairs)
        if comm.size > 1:
            pairs = np.hstack([pairs, *received])
            coarse = Halo(comm, interpolation.bounds, pairs[1])
        self.halo = coarse
        size = len(coarse.numbers)
        ones = np.ones(pairs.shape[1], np.float32)
        pattern = scipy.sparse.csr_array((ones, tuple(map(coarse.local, pairs))), (size, size))
        pattern.sort_indices()
        self._shares = HistoryMatrix.of_sparse(pattern, kernels.dtype)

        matrix = numbered(coarse)
        self.prolongation = HistoryMatrix.of_sparse(matrix, kernels.dtype)
        self._restriction = matrix[: halo.owned].T.tocsr().astype(kernels.dtype)

    def __call__(self, fine: HistoryMatrix) -> HistoryMatrix:
        """Return this rank's rows of PᵀAP, for a matrix A on the fine pattern."""
        halo = self.halo
        values = self._kernels.zeros(len(self._shares.columns), fine.values.shape[1])
        shares = HistoryMatrix(self._shares.starts, self._shares.columns, values)
        matrices = HistoryMatrix.of_sparse(self._restriction, values.dtype), fine, self.prolongation, shares
        places = np.empty(len(halo.numbers), np.int32)
        structs = (ctypes.byref(matrix.struct) for matrix in matrices)
        self._kernels.library.triple_product(len(places), *structs, pointer(places))
        count = shares.starts[halo.owned]
        own = HistoryMatrix(shares.starts[: halo.owned + 1], shares.columns[:count], values[:count])
        for found, more in own.receive(halo, shares.rows[count:], shares.columns[count:], values[count:]):
            values[found] += more
        return own

    def lumped(self, mass: NDArray) -> HistoryMatrix:
        """Return the lumped coarse mass.

        Parameters
        ----------
        mass : numpy.ndarray
            M P 1 on the fine level: [own node, layer or one for all].
        """
        coarse = self._kernels.zeros(len(self.halo.numbers), mass.shape[1])
        coarse[:] = self._restriction @ mass
        self.halo.accumulate(coarse)
        return HistoryMatrix.of_diagonal(coarse[: self.halo.owned])


def _with_ghost_rows(interpolation: Interpolation, halo: Halo) -> tuple[NDArray, NDArray, NDArray[np.float64]]:
    """Return the CSR arrays of P for the own nodes and the ghosts of the fine level."""
    starts, columns, weights, bounds = interpolation
    own = scipy.sparse.csr_array((weights, columns, starts), (halo.owned, bounds[-1]))
    sent = {rank: own[nodes] for rank, nodes in halo.shared.items()}
    received = neighbours.exchange(halo.comm, sent, halo.ghosts).values()
    whole = scipy.sparse.vstack([own, *received], format="csr") if received else own
    return whole.indptr, whole.indices, whole.data
