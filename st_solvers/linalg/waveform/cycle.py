"""The V-cycle of waveform multigrid, with its messages in space and in time."""

from __future__ import annotations

import ctypes

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.linalg.halo import TAG
from st_solvers.linalg.histories import CMatrix, pointer
from st_solvers.linalg.product import KroneckerProduct
from st_solvers.linalg.waveform.hierarchy import Factors
from st_solvers.linalg.waveform.kernels import Kernels
from st_solvers.runtime import parallel

#: With time groups, a sweep is cut into so many blocks of nodes for each group, but none of fewer nodes than that.
BLOCKS_PER_GROUP = 2
SMALLEST_BLOCK = 256

#: The nodes within so many edges of a cut in space are smoothed twice. There the smoother is only Jacobi's and the
#: coarse nodes are irregular, which would take half as many iterations again.
SEAM = 3


class _CLevel(ctypes.Structure):
    """The struct `Level` of ``cycle.c``."""

    _fields_ = (
        *((name, CMatrix) for name in ("transport", "mass", "pivots")),
        *((name, ctypes.c_long) for name in ("layers", "chunks", "two_sided")),
        *((name, ctypes.c_void_p) for name in ("weights", "rates", "x", "b", "bottom", "work")),
    )


class Level:
    """The vectors of one level, and the struct that the kernels take.

    Parameters
    ----------
    factors : Factors
        The level's matrices in space.
    weights, rates : numpy.ndarray
        M_t and A_t, as histories.
    kernels : Kernels
        The compiled kernels.
    time : mpi4py.MPI.Comm
        The ranks that hold the same nodes, one from each time group.
    """

    def __init__(self, factors: Factors, weights: NDArray, rates: NDArray, kernels: Kernels, time: MPI.Comm) -> None:
        self.factors = factors
        self.halo = factors.halo
        count = len(self.halo.numbers)
        self.x, self.b = (kernels.zeros(count, kernels.stages, kernels.padded) for _ in range(2))
        self.bottom = kernels.zeros(count)
        everything = np.arange(self.halo.owned)
        orders = [everything, everything[::-1]]
        if self.halo.comm.size > 1:
            seam = _seam(factors, time)
            orders += [seam, seam[::-1]]
        #: The sweeps of the smoother. Each is cut into blocks of nodes, after which the tops go to the group above.
        self.sweeps = [_blocks(order, time.size) for order in orders]
        self._arrays = weights, rates, self.x, self.b, self.bottom, kernels.zeros(3, kernels.stages, kernels.padded)
        sizes = kernels.layers, kernels.padded // kernels.lanes, rates[kernels.stages + 1].any()
        matrices = factors.transport.struct, factors.mass.struct, (factors.pivots or factors.transport).struct
        self.struct = ctypes.pointer(_CLevel(*matrices, *map(int, sizes), *map(pointer, self._arrays)))

    def update_ghosts(self, *, bottom: bool) -> None:
        """Copy the owners' histories to the ghosts. This is collective.

        Parameters
        ----------
        bottom : bool
            Whether to copy the values below the first layer too.
        """
        owned = self.halo.owned
        self.halo.update(self.x[:owned], self.x[owned:])
        if bottom:
            self.halo.update(self.bottom[:owned], self.bottom[owned:])


class VCycle:
    """A V-cycle whose smoother is symmetric Gauss–Seidel over the nodes, and exact in time at each node.

    Between the ranks in space the smoother is Jacobi's. The time groups form a pipeline: a group smooths a block of
    nodes once the group below has sent that block's last values. So the cycle is the same for any number of groups, and
    the lower groups never wait within it.

    Parameters
    ----------
    product : KroneckerProduct
        The slab's operator.
    hierarchy : list of Factors
        The levels, from the finest.
    kernels : Kernels
        The compiled kernels.
    sweeps : int
        The number of symmetric sweeps before each coarse correction, and after it.
    damping : float
        The share of each node's correction that is applied.
    """

    def __init__(
        self, product: KroneckerProduct, hierarchy: list[Factors], kernels: Kernels, sweeps: int, damping: float
    ) -> None:
        self._product = product
        self._time_comm = product.time_comm
        self.kernels = kernels
        self._sweeps = sweeps
        self._damping = ctypes.c_double(damping)
        weights, rates, _ = product.temporal
        weights = kernels.histories(weights.reshape(1, -1), np.zeros(1), 1 / product.mean_step)
        rates = rates.reshape(len(rates), -1).T
        rates = kernels.histories(rates, np.arange(len(rates)))
        self.levels = [Level(factors, weights, rates, kernels, self._time_comm.time) for factors in hierarchy]
        self._sent: list[MPI.Request] = []
        self._events = {name: PETSc.Log.Event(f"Waveform{name}") for name in ("Smooth", "Restrict", "Prolong")}

    def set_rhs(self, rhs: NDArray[np.float64]) -> None:
        """Make a vector the right-hand side of the next cycle.

        Parameters
        ----------
        rhs : numpy.ndarray
            This rank's part of the vector.
        """
        self.kernels.pack(rhs, self._product.free, self.levels[0].b)

    def set_residual(self, x: NDArray[np.float64], b: NDArray[np.float64]) -> float:
        """Make b − A x the right-hand side of the next cycle, and return its norm. This is collective.

        Parameters
        ----------
        x, b : numpy.ndarray
            This rank's parts of the vectors.
        """
        return self._product.pack_residual(x, b, self.levels[0].b)

    def add_correction(self, x: NDArray[np.float64]) -> None:
        """Run one cycle from 0, and add its result to a vector. This is collective.

        Parameters
        ----------
        x : numpy.ndarray
            This rank's part of the vector.
        """
        self._descend(0)
        self.kernels.add_unpacked(self.levels[0].x, self._product.free, x)
        MPI.Request.Waitall(self._sent)
        self._sent.clear()

    def _descend(self, index: int) -> None:
        library = self.kernels.library
        level = self.levels[index]
        level.x.fill(0)
        level.bottom.fill(0)
        self._smooth(level)
        if index + 1 < len(self.levels):
            coarse = self.levels[index + 1]
            assert coarse.factors.prolongation
            prolongation = ctypes.byref(coarse.factors.prolongation.struct)
            with self._events["Restrict"]:
                coarse.b.fill(0)
                library.restrict_residual(level.struct, level.halo.owned, prolongation, pointer(coarse.b))
                coarse.halo.accumulate(coarse.b)
            self._descend(index + 1)
            with self._events["Prolong"]:
                library.prolong(level.struct, level.halo.owned, prolongation, coarse.struct)
                level.update_ghosts(bottom=self._time_comm.has_below)
        self._smooth(level)

    def _smooth(self, level: Level) -> None:
        time_comm = self._time_comm
        with self._events["Smooth"]:
            for blocks in level.sweeps * self._sweeps:
                for nodes in blocks:
                    if time_comm.has_below:
                        bottom = np.empty(len(nodes), level.bottom.dtype)
                        time_comm.time.Recv(bottom, time_comm.group - 1, TAG)
                        level.bottom[nodes] = bottom
                    self.kernels.library.smooth(level.struct, len(nodes), pointer(nodes), self._damping)
                    if time_comm.has_above:
                        tops = level.x[nodes, -1, self.kernels.layers - 1]
                        self._sent.append(time_comm.time.Isend(tops, time_comm.group + 1, TAG))
                level.update_ghosts(bottom=time_comm.has_below)


def _seam(factors: Factors, time: MPI.Comm) -> NDArray[np.intp]:
    """Return the own nodes that are at most `SEAM` edges away from another rank's, in any time group."""
    halo = factors.halo
    graph = factors.transport.pattern(len(halo.numbers))
    is_near = np.arange(len(halo.numbers)) >= halo.owned
    for _ in range(SEAM):
        is_near[: halo.owned] = graph @ is_near > 0
    return np.flatnonzero(parallel.global_sums(time, is_near[: halo.owned]))


def _blocks(order: NDArray, groups: int) -> list[NDArray[np.int32]]:
    count = min(BLOCKS_PER_GROUP * groups, len(order) // SMALLEST_BLOCK) if groups > 1 else 1
    return np.array_split(np.ascontiguousarray(order, np.int32), max(count, 1))
