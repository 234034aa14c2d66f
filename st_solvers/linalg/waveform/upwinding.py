"""What keeps Gauss–Seidel stable on a scheme that treats a flow centrally."""

from __future__ import annotations

import ctypes

import numpy as np
from numpy.typing import NDArray

from st_solvers.linalg.halo import Halo
from st_solvers.linalg.histories import HistoryMatrix, pointer
from st_solvers.linalg.waveform.kernels import Kernels

#: The smoother adds this share of upwinding's diagonal to that of A_x. With much less it amplifies waves from layer to
#: layer, and with more it is slow.
PIVOT_SHARE = 0.8


def add_upwinding(matrix: HistoryMatrix, halo: Halo, kernels: Kernels) -> None:
    """Add the least diffusion that lets no flow make an entry off the diagonal positive, in place. This is collective.

    The interpolation is built for the mean flow, so at other times PᵀAP is a central scheme.

    Parameters
    ----------
    matrix : HistoryMatrix
        A coarse A_x, with a symmetric pattern.
    halo : Halo
        Its nodes.
    kernels : Kernels
        The compiled kernels.
    """
    arrays = _mirrors(matrix, halo)
    kernels.library.add_upwinding(halo.owned, ctypes.byref(matrix.struct), *map(pointer, arrays))


def stable_pivots(matrix: HistoryMatrix, halo: Halo, kernels: Kernels) -> HistoryMatrix:
    """Return the diagonal that the smoother is to take for a matrix that must stay as it is. This is collective.

    Parameters
    ----------
    matrix : HistoryMatrix
        The finest A_x, with a symmetric pattern.
    halo : Halo
        Its nodes.
    kernels : Kernels
        The compiled kernels.
    """
    arrays = _mirrors(matrix, halo)
    pivots = kernels.zeros(halo.owned, matrix.values.shape[1])
    arguments = *map(pointer, arrays), ctypes.c_double(PIVOT_SHARE), pointer(pivots)
    kernels.library.upwind_diagonal(halo.owned, ctypes.byref(matrix.struct), *arguments)
    return HistoryMatrix.of_diagonal(pivots)


def _mirrors(matrix: HistoryMatrix, halo: Halo) -> tuple[NDArray[np.int32], NDArray]:
    """Return where each entry's transpose is, and the transposes that other ranks hold, as upwinding.c takes them."""
    mirrors = np.empty(len(matrix.columns), np.int32)
    local = np.flatnonzero(matrix.columns < halo.owned)
    mirrors[local] = local[np.argsort(matrix.columns[local], kind="stable")]
    assert np.array_equal(matrix.columns[mirrors[local]], matrix.rows[local])
    across = np.flatnonzero(matrix.columns >= halo.owned)
    foreign = [matrix.values[:0]]
    for places, values in matrix.receive(halo, matrix.columns[across], matrix.rows[across], matrix.values[across]):
        mirrors[places] = -1 - sum(map(len, foreign)) - np.arange(len(places))
        foreign.append(values)
    return mirrors, np.ascontiguousarray(np.concatenate(foreign))
