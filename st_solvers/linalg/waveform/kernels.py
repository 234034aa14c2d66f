"""The compiled kernels of waveform multigrid, and the padded time histories that they work on."""

from __future__ import annotations

import ctypes
import math

import numpy as np
from numpy.typing import NDArray

from st_solvers.linalg.histories import aligned_zeros, pointer
from st_solvers.linalg.product import KroneckerProduct
from st_solvers.runtime.compilation import vector_library

FILES = ("histories", "vectors", "waveform/galerkin", "waveform/upwinding", "waveform/cycle")

#: The C type of each precision.
PRECISIONS = {"single": "float", "double": "double"}


class Kernels:
    """The kernels for one precision and one shape of a history. The constructor is collective.

    A history is [stage, layer], with the layers padded to a whole number of the CPU's vectors.

    Parameters
    ----------
    precision : {"single", "double"}
        The precision of the cycle.
    product : KroneckerProduct
        The slab's operator.

    Attributes
    ----------
    library : ctypes.CDLL
        The functions of the C files.
    layers, stages : int
        The number of this time group's layers, and of the stages in each.
    lanes : int
        The number of layers in one of the CPU's vectors.
    padded : int
        The number of layers with the padding.
    """

    def __init__(self, precision: str, product: KroneckerProduct) -> None:
        self.precision = precision
        self.dtype = np.dtype(precision)
        self.layers, self.stages = product.temporal.weights.shape
        macros = {"REAL": PRECISIONS[precision], "REAL_BYTES": self.dtype.itemsize, "STAGES": self.stages}
        self.library = vector_library("st_solvers.linalg", FILES, product.comm, **macros)
        self.lanes: int = self.library.lanes()
        self.padded = self.lanes * math.ceil(self.layers / self.lanes)

    def zeros(self, *shape: int) -> NDArray:
        """Return an aligned array of zeros in the cycle's precision.

        Parameters
        ----------
        *shape : int
            Its shape.
        """
        return aligned_zeros(shape, self.dtype)

    def coefficients(self, values: NDArray[np.float64], rows: NDArray, scale: float = 1.0) -> NDArray:
        """Return some coefficients as histories [row, stage and padded layer], or as [row, 1] if they are constant.

        Parameters
        ----------
        values : numpy.ndarray
            The coefficients: [row, stage of any layer], [row, layer] or [row, 1].
        rows : numpy.ndarray of int
            The rows that are wanted.
        scale : float
            A factor for all of them.
        """
        if values.shape[1] == 1:
            return (scale * values[rows]).astype(self.dtype)
        return self.histories(values, rows, scale)

    def histories(self, values: NDArray[np.float64], rows: NDArray, scale: float = 1.0) -> NDArray:
        """Return some coefficients as histories [row, stage and padded layer], whose padding repeats the last layer.

        Parameters
        ----------
        values : numpy.ndarray
            The coefficients: [row, stage of any layer] or [row, layer].
        rows : numpy.ndarray of int
            The rows that are wanted.
        scale : float
            A factor for all of them.
        """
        stages = values.shape[1] // self.layers
        histories = self.zeros(len(rows), stages * self.padded)
        self._pack(stages, True, rows.astype(np.int32), scale, np.ascontiguousarray(values), histories)
        return histories

    def pack(self, vector: NDArray[np.float64], rows: NDArray[np.int32], histories: NDArray) -> None:
        """Copy some nodes of a vector into consecutive histories.

        Parameters
        ----------
        vector : numpy.ndarray
            The values: [node, stage of any layer].
        rows : numpy.ndarray of int32
            The nodes.
        histories : numpy.ndarray
            The histories to overwrite.
        """
        self._pack(self.stages, False, rows, 1.0, vector, histories)

    def add_unpacked(self, histories: NDArray, rows: NDArray[np.int32], vector: NDArray[np.float64]) -> None:
        """Add consecutive histories to some nodes of a vector.

        Parameters
        ----------
        histories : numpy.ndarray
            The histories.
        rows : numpy.ndarray of int32
            The nodes.
        vector : numpy.ndarray
            The values to add to: [node, stage of any layer].
        """
        self.library.add_unpacked(*self._sizes, len(rows), pointer(rows), pointer(histories), pointer(vector))

    def mean(self, histories: NDArray, weights: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return a weighted sum over time of each of some coefficients.

        Parameters
        ----------
        histories : numpy.ndarray
            The coefficients, as `coefficients` returns them.
        weights : numpy.ndarray
            The weights: [layer, stage].
        """
        if histories.shape[1] == 1:
            return histories[:, 0].astype(float) * weights.sum()
        if histories.shape[1] < self.stages * self.padded:
            weights = weights.sum(axis=1, keepdims=True)
        padded = np.pad(weights.T, [(0, 0), (0, self.padded - self.layers)])
        return (histories @ padded.ravel().astype(self.dtype)).astype(float)

    @property
    def _sizes(self) -> tuple[ctypes.c_long, ctypes.c_long]:
        return ctypes.c_long(self.layers), ctypes.c_long(self.padded)

    def _pack(self, stages: int, repeated: bool, rows: NDArray, scale: float, plain: NDArray, to: NDArray) -> None:
        arrays = pointer(rows), ctypes.c_double(scale), pointer(plain), pointer(to)
        self.library.pack(*self._sizes, stages, repeated, len(rows), *arrays)
