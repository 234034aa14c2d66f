"""The interpolation matrices of the hierarchy: from degree 1 to a higher degree, and BoomerAMG's."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.sparse
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.linalg.waveform.galerkin import Interpolation
from st_solvers.runtime.compilation import petsc_library, required
from st_solvers.runtime.kernels import Index
from st_solvers.spaces import Nodes, nodes_of


def consecutive(comm: MPI.Comm, chosen: NDArray, size: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Number some nodes over all ranks. Return each own node's new number or −1, and the ranks' bounds.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks, which must all make this call.
    chosen : numpy.ndarray of int
        The own nodes that get a number, in their new order.
    size : int
        The number of own nodes.
    """
    bounds = np.cumsum([0, *comm.allgather(len(chosen))])
    numbers = np.full(size, -1)
    numbers[chosen] = np.arange(*bounds[comm.rank :][:2])
    return numbers, bounds


def from_vertices(nodes: Nodes, free: NDArray) -> Interpolation:
    """Return the interpolation from the free vertices to the free nodes of a higher degree. This is collective.

    Parameters
    ----------
    nodes : Nodes
        The spatial nodes.
    free : numpy.ndarray of int
        The own nodes whose values are unknown.
    """
    vertices = nodes_of(nodes.domain, 1)
    corners, weights = (each[free] for each in nodes.between_vertices)
    numbers, bounds = consecutive(nodes.domain.comm, np.sort(corners[weights > 1 - 1e-9]), len(vertices.points))
    columns = vertices.with_ghosts(numbers).astype(np.int64)[corners]
    is_used = (weights > 1e-9) & (columns >= 0)
    return Interpolation(np.r_[0, is_used.sum(axis=1).cumsum()], columns[is_used], weights[is_used], bounds)


def extension(comm: MPI.Comm) -> ctypes.CDLL:
    """Return the compiled ``interpolations.c``, or raise `MissingExtension`. This is collective.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks that need it.
    """
    name = "interpolations.c"
    return required(name, petsc_library(__package__, name, "there is no waveform multigrid", comm))


class BoomerAMG:
    """BoomerAMG on a spatial matrix, of which only the interpolations are used. All its methods are collective.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks of one time group.
    prefix : str or None
        The prefix of the options ``pc_hypre_boomeramg_*``, which are read now.
    """

    def __init__(self, comm: MPI.Comm, prefix: str | None) -> None:
        self._comm = comm
        self.pc = PETSc.PC().create(comm)
        self.pc.setOptionsPrefix(prefix)
        self.pc.setType("hypre")
        with _hidden(PETSc.Options(prefix), "pc_type"):
            self.pc.setFromOptions()

    def interpolations(self, rows: scipy.sparse.csr_array) -> list[Interpolation]:
        """Return the interpolations for a matrix, from the finest to the coarsest.

        Parameters
        ----------
        rows : scipy.sparse.csr_array
            This rank's rows of the matrix, with sorted global columns.
        """
        comm = self._comm
        library = extension(comm)
        if rows.shape[1] <= 1:
            return []
        size = rows.shape[0], None
        arrays = rows.indptr.astype(Index), rows.indices.astype(Index), rows.data
        matrix = PETSc.Mat().createAIJ((size, size), csr=arrays, comm=comm)
        self.pc.setOperators(matrix)
        self.pc.setUp()
        holder = PETSc.PC().create(comm)
        holder.setType("mg")
        if code := library.move_interpolations(ctypes.c_void_p(self.pc.handle), ctypes.c_void_p(holder.handle)):
            raise PETSc.Error(code)
        found = []
        for level in range(holder.getMGLevels() - 1, 0, -1):
            interpolation = holder.getMGInterpolation(level)
            starts, columns, weights = interpolation.getValuesCSR()
            found.append(Interpolation(starts, columns, weights, interpolation.getOwnershipRangesColumn()))
            interpolation.destroy()
        holder.destroy()
        matrix.destroy()
        return found

    def destroy(self) -> None:
        """Free hypre's hierarchy now."""
        self.pc.destroy()


@contextmanager
def _hidden(options: PETSc.Options, name: str) -> Iterator[None]:
    """Take an option that has been read out of the database, for the length of a block."""
    if name not in options:
        yield
        return
    value = options.getString(name)
    del options[name]
    try:
        yield
    finally:
        options[name] = value
        options.getString(name)  # It counts as read again.
