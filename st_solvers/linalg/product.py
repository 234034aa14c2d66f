"""A Kronecker operator without its Dirichlet values, as a PETSc matrix that is never assembled."""

from __future__ import annotations

import ctypes

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from st_solvers.linalg.halo import Halo
from st_solvers.linalg.histories import CMatrix, HistoryMatrix, aligned_zeros, pointer
from st_solvers.linalg.kronecker import KroneckerOperator
from st_solvers.runtime import parallel
from st_solvers.runtime.compilation import vector_library


class _COperator(ctypes.Structure):
    """The struct `Operator` of ``product.c``."""

    _fields_ = (
        *((name, CMatrix) for name in ("transport", "mass")),
        *((name, ctypes.c_long) for name in ("nodes", "times")),
        *((name, ctypes.c_void_p) for name in ("weights", "bands", "ghosts", "ends", "work")),
    )


class KroneckerProduct:
    """The context of a PETSc matrix of type "python", which applies M_t ⊗ A_x + A_t ⊗ M_x from its factors.

    A vector is an array [own spatial node, stage of this time group], with time contiguous, and with 0 at the nodes
    whose values are given. The matrix is divided by `unit`. The constructor and all methods are collective over all
    time groups.

    Parameters
    ----------
    operator : KroneckerOperator
        The Jacobian of a slab.

    Attributes
    ----------
    transport, mass : HistoryMatrix
        A_x and M_x, whose columns `halo` numbers.
    is_lumped : bool
        Whether M_x is diagonal.
    free, fixed : numpy.ndarray
        The own nodes whose values are unknown, and the others.
    duration, mean_step : float
        The slab's length in time, and the mean of the diagonal of M_t.
    unit : float
        The mean size of a diagonal entry.
    norm : float
        About the infinity norm of the scaled matrix.
    """

    def __init__(self, operator: KroneckerOperator) -> None:
        spatial = operator.spatial
        self.nodes = spatial.nodes
        self.temporal = operator.temporal
        self.time_comm = operator.space.time_comm
        self.comm = self.time_comm.world
        stages = self.temporal.weights.shape[1]
        macros = {"REAL": "double", "REAL_BYTES": 8, "STAGES": stages}
        self._kernels = vector_library(__package__, ("histories", "vectors", "product"), self.comm, **macros)

        self.halo = Halo(operator.space.comm, self.nodes.bounds, spatial.columns)
        pattern = spatial.starts.astype(np.int32), self.halo.local(spatial.columns)
        self.transport = HistoryMatrix(*pattern, np.ascontiguousarray(spatial.transport.T))
        self.is_lumped = spatial.lumped is not None
        if spatial.lumped is None:
            self.mass = HistoryMatrix(*pattern, np.ascontiguousarray(spatial.mass.T))
        else:
            self.mass = HistoryMatrix.of_diagonal(spatial.lumped.T)
        is_fixed = operator.constrained(slice(-1, None))[:, 0]
        self.free, self.fixed = (np.flatnonzero(flags).astype(np.int32) for flags in (~is_fixed, is_fixed))
        self.shape = self.halo.owned, self.temporal.weights.size

        nodes, times = self.shape
        self._ghosts = np.zeros((len(self.halo.numbers) - nodes, times))
        self._ends = np.zeros((len(self.halo.numbers), 2))
        work = aligned_zeros((3 * times + 16,))
        weights = aligned_zeros((times,))
        weights[:] = self.temporal.weights.ravel()
        self._arrays = weights, _bands(self.temporal.rates), self._ghosts, self._ends, work
        struct = _COperator(self.transport.struct, self.mass.struct, nodes, times, *map(pointer, self._arrays))
        self._struct = ctypes.pointer(struct)

        self.duration, count = parallel.global_sums(self.time_comm.time, [weights.sum(), times])
        self.mean_step = self.duration / count
        sizes = np.zeros(2)
        self._kernels.measure_diagonal(self._struct, len(self.free), pointer(self.free), pointer(sizes))
        total, count = parallel.global_sums(self.comm, [sizes[0], len(self.free) * times])
        self.unit = float(total / count) if total else 1.0
        self.norm = 2 * parallel.global_max(self.comm, sizes[1]) / self.unit

    def create_matrix(self) -> PETSc.Mat:
        """Return a new PETSc matrix with this context."""
        size = self.shape[0] * self.shape[1], None
        return PETSc.Mat().createPython((size, size), self, comm=self.comm).setUp()

    def createVecs(self, matrix: PETSc.Mat) -> tuple[PETSc.Vec, PETSc.Vec]:
        """Return vectors for x and y in y = matrix x. Their memory costs nothing until it is written.

        Parameters
        ----------
        matrix : PETSc.Mat
            The matrix that has this context.
        """
        right, left = (PETSc.Vec().createWithArray(np.zeros(size[0]), size, comm=self.comm) for size in matrix.sizes)
        return right, left

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Set y to the scaled matrix times x.

        Parameters
        ----------
        matrix : PETSc.Mat
            The matrix that has this context.
        x, y : PETSc.Vec
            The factor, and the product.
        """
        product = y.array_w.reshape(self.shape)
        self.add(1 / self.unit, x.array_r.reshape(self.shape), None, product)

    def add(
        self, scale: float, x: NDArray, b: NDArray | None, y: NDArray, bottom: NDArray[np.float64] | None = None
    ) -> None:
        """Set y to b plus a multiple of the unscaled operator times x, with 0 at the fixed nodes.

        Parameters
        ----------
        scale : float
            The multiple.
        x : numpy.ndarray
            The values [own node, stage], which may be other than 0 at the fixed nodes.
        b, y : numpy.ndarray
            Arrays of the same shape. b may be y, or None for 0.
        bottom : numpy.ndarray, optional
            The values at the slab's bottom; by default 0.
        """
        self._multiply(self.free, False, scale, x, b, y, bottom)
        y[self.fixed] = 0

    def at_fixed(self, x: NDArray, bottom: NDArray[np.float64] | None = None) -> NDArray[np.float64]:
        """Return the unscaled operator times x in the rows of the fixed nodes: [such node, stage].

        Parameters
        ----------
        x : numpy.ndarray
            The values: [own node, stage].
        bottom : numpy.ndarray, optional
            The values at the slab's bottom; by default 0.
        """
        product = np.empty((len(self.fixed), self.shape[1]))
        self._multiply(self.fixed, True, 1.0, x, None, product, bottom)
        return product

    def measure(self, scale: float, x: NDArray[np.float64], b: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return this rank's sums of r, |r|, r² and (r over its diagonal entry)², for the r that `add` would give.

        Parameters
        ----------
        scale : float
            The multiple of the unscaled operator.
        x, b : numpy.ndarray
            This rank's parts of the vectors.
        """
        sums = np.zeros(4)
        self._kernels.measure_residual(
            *self._residual_arguments(scale, x, b), ctypes.c_double(self.unit), pointer(sums)
        )
        return sums

    def pack_residual(self, x: NDArray[np.float64], b: NDArray[np.float64], histories: NDArray) -> float:
        """Write b less the scaled matrix times x into the histories of the free nodes, and return its norm.

        Parameters
        ----------
        x, b : numpy.ndarray
            This rank's parts of the vectors.
        histories : numpy.ndarray
            An array [free node, stage, padded layer], in single or double precision.
        """
        square = np.zeros(1)
        layout = int(histories.dtype == np.float32), ctypes.c_long(histories.shape[2]), pointer(histories)
        self._kernels.pack_residual(*self._residual_arguments(-1 / self.unit, x, b), *layout, pointer(square))
        return float(np.sqrt(parallel.global_sums(self.comm, square)[0]))

    def scaled_square(self, x: NDArray[np.float64]) -> float:
        """Return this rank's sum of the squares of a vector's entries, each over its row's scaled diagonal entry.

        Parameters
        ----------
        x : numpy.ndarray
            This rank's part of the vector.
        """
        square = np.zeros(1)
        rows = len(self.free), pointer(self.free)
        self._kernels.scaled_square(self._struct, *rows, ctypes.c_double(self.unit), pointer(x), pointer(square))
        return float(square[0])

    def view(self, matrix: PETSc.Mat, viewer: PETSc.Viewer) -> None:
        """Describe the matrix, for ``-ksp_view``.

        Parameters
        ----------
        matrix : PETSc.Mat
            The matrix that has this context.
        viewer : PETSc.Viewer
            Where to write.
        """
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            viewer.printfASCII(f"  matrix-free M_t x A_x + A_t x M_x, on {self.nodes.bounds[-1]} spatial nodes\n")

    def _multiply(
        self,
        rows: NDArray,
        packed: bool,
        scale: float,
        x: NDArray,
        b: NDArray | None,
        y: NDArray,
        bottom: NDArray | None,
    ) -> None:
        self._exchange(x, bottom)
        arrays = pointer(x), pointer(b), pointer(y)
        self._kernels.multiply(self._struct, len(rows), pointer(rows), packed, ctypes.c_double(scale), *arrays)

    def _residual_arguments(self, scale: float, x: NDArray, b: NDArray) -> tuple[object, ...]:
        self._exchange(x.reshape(self.shape), None)
        return self._struct, len(self.free), pointer(self.free), ctypes.c_double(scale), pointer(x), pointer(b)

    def _exchange(self, x: NDArray, bottom: NDArray | None) -> None:
        """Fetch what the kernels need of x from the neighbours in space and in time."""
        own, ghosts = np.split(self._ends, [len(x)])
        own[:, 0] = 0 if bottom is None else bottom
        if self.time_comm.count > 1:
            below = self.time_comm.send_up(x[:, -1])
            above = self.time_comm.send_down(x[:, 0])
            own[:, 0] = own[:, 0] if below is None else below
            own[:, 1] = 0 if above is None else above
        self.halo.update(own, ghosts)
        self.halo.update(x, self._ghosts)


def _bands(rates: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return A_t as [stages + offset from the diagonal, time], from `TimeMatrices.rates`."""
    layers, stages, _ = rates.shape
    bands = aligned_zeros((2 * stages + 1, layers, stages))
    for stage in range(stages):
        bands[stages - 1 - stage :][: stages + 2, :, stage] = rates[:, stage].T
    return bands
