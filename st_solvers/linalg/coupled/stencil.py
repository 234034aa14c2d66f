"""Matrices on the edges of the spatial mesh, one for each time of a slab."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.linalg.halo import Halo
from st_solvers.runtime import parallel
from st_solvers.spaces import Nodes

Array = NDArray[np.float64]


class Stencil:
    """The pattern of a matrix with an entry for each vertex and for each directed edge. The constructor is collective.

    Parameters
    ----------
    nodes : Nodes
        The vertices.
    rows, neighbours : numpy.ndarray
        For each edge that starts at an own vertex, that vertex and the global number of its other end, in sorted order.

    Attributes
    ----------
    halo : Halo
        The local numbers of the vertices of those edges and of this rank's own cells.
    corners : numpy.ndarray
        The local numbers of the own cells' corners.
    ends : numpy.ndarray
        The local number of each edge's other end.
    starts, columns : numpy.ndarray
        The pattern in CSR form, with global columns.
    on_diagonal, on_edges : numpy.ndarray
        The place in that pattern of each vertex's entry, and of each edge's.
    """

    def __init__(self, nodes: Nodes, rows: NDArray, neighbours: NDArray) -> None:
        comm = nodes.domain.comm
        corners = nodes.space.dof_dset.lgmap.indices.astype(np.int64)[nodes.of_cells[: len(nodes.domain.volumes)]]
        self.nodes = nodes
        self.rows = rows
        self.halo = Halo(comm, nodes.bounds, np.r_[corners.ravel(), neighbours])
        self.corners = self.halo.local(corners.ravel()).reshape(corners.shape)
        self.ends = self.halo.local(neighbours)
        own = np.arange(self.halo.owned)
        all_rows = np.r_[own, rows]
        columns = np.r_[nodes.bounds[comm.rank] + own, neighbours]
        order = np.argsort(all_rows * nodes.bounds[-1] + columns)
        self.columns = columns[order]
        self.starts = np.searchsorted(all_rows[order], np.arange(len(own) + 1))
        self.on_diagonal, self.on_edges = np.split(np.argsort(order), [len(own)])

    def at_ends(self, values: Array) -> Array:
        """Return the values at each edge's other end. This is collective.

        Parameters
        ----------
        values : numpy.ndarray
            The values: [own vertex, …].
        """
        return (values if self.halo.comm.size == 1 else self.halo.extended(values))[self.ends]

    def matrix(self, entries: Array) -> scipy.sparse.csr_array:
        """Return the matrix from the halo's vertices to the own ones, which has some entries on the edges.

        Parameters
        ----------
        entries : numpy.ndarray
            A value for each edge.
        """
        shape = self.halo.owned, len(self.halo.numbers)
        return scipy.sparse.csr_array((entries, self.ends, self._edge_starts), shape)

    @cached_property
    def sums(self) -> scipy.sparse.csr_array:
        """The matrix that adds up the values on each own vertex's edges."""
        count = len(self.rows)
        return scipy.sparse.csr_array((np.ones(count), np.arange(count), self._edge_starts), (self.halo.owned, count))

    @cached_property
    def _edge_starts(self) -> NDArray:
        return self.starts - np.arange(len(self.starts))


@dataclass(frozen=True)
class Coupling:
    """A matrix on a stencil for each time. An array has one column if it is the same at all times.

    Attributes
    ----------
    stencil : Stencil
        The pattern.
    diagonal : numpy.ndarray
        The diagonal: [own vertex, time].
    edges : numpy.ndarray or None
        The other entries, [edge, time], if there are any.
    """

    stencil: Stencil
    diagonal: Array
    edges: Array | None = None

    def __add__(self, other: Coupling) -> Coupling:
        edges = [each for each in (self.edges, other.edges) if each is not None]
        return Coupling(self.stencil, self.diagonal + other.diagonal, sum(edges[1:], edges[0]) if edges else None)

    @property
    def is_constant(self) -> bool:
        """Whether all times have one matrix."""
        return all(each.shape[1] == 1 for each in (self.diagonal, self.edges) if each is not None)

    def with_rows(self, factors: Array | float) -> Coupling:
        """Return the matrices with each row multiplied by a factor.

        Parameters
        ----------
        factors : numpy.ndarray or float
            The factors, [own vertex, time], or one for all.
        """
        if self.edges is None:
            return Coupling(self.stencil, factors * self.diagonal)
        on_edges = factors[self.stencil.rows] if isinstance(factors, np.ndarray) else factors
        return Coupling(self.stencil, factors * self.diagonal, on_edges * self.edges)

    def with_columns(self, factors: Array) -> Coupling:
        """Return the matrices with each column multiplied by a factor. This is collective.

        Parameters
        ----------
        factors : numpy.ndarray
            The factors: [own vertex, time].
        """
        edges = None if self.edges is None else self.edges * self.stencil.at_ends(factors)
        return Coupling(self.stencil, self.diagonal * factors, edges)

    def at(self, times: slice) -> Coupling:
        """Return the matrices of some times.

        Parameters
        ----------
        times : slice
            The indices of the times.
        """
        return Coupling(
            self.stencil,
            columns(self.diagonal, times),
            self.edges if self.edges is None else columns(self.edges, times),
        )

    def times(self, values: Array) -> Array:
        """Return the product of each time's matrix with that time's values. This is collective.

        Parameters
        ----------
        values : numpy.ndarray
            The values: [own vertex, time].
        """
        stencil = self.stencil
        product = self.diagonal * values
        if self.edges is not None and self.edges.shape[1] == 1:
            product += self._constant @ stencil.halo.extended(values)
        elif self.edges is not None:
            product = product + stencil.sums @ (self.edges * stencil.at_ends(values))
        return product

    def entries(self) -> Array:
        """Return the entries in the order of the stencil's CSR pattern: [entry, time]."""
        stencil = self.stencil
        edges = np.zeros((1, 1)) if self.edges is None else self.edges
        entries = np.empty((len(stencil.columns), max(self.diagonal.shape[1], edges.shape[1])))
        entries[stencil.on_diagonal] = self.diagonal
        entries[stencil.on_edges] = edges
        return entries

    @cached_property
    def _constant(self) -> scipy.sparse.csr_array:
        assert self.edges is not None
        return self.stencil.matrix(np.ascontiguousarray(self.edges[:, 0]))


def columns(values: Array, times: slice) -> Array:
    """Return some times of an array, or its one column that stands for all.

    Parameters
    ----------
    values : numpy.ndarray
        The array: [row, time or one for all].
    times : slice
        The indices of the times.
    """
    return values if values.shape[1] == 1 else values[:, times]


def typical(comm: MPI.Comm, sizes: Array) -> float:
    """Return a power of 8 near the geometric mean of the finite positive sizes, or 1. This is collective.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks that have the sizes.
    sizes : numpy.ndarray
        This rank's sizes.
    """
    exponents = np.log2(sizes[np.isfinite(sizes) & (sizes > 0)])
    total, count = parallel.global_sums(comm, [exponents.sum(), len(exponents)])
    return 8.0 ** round(total / max(count, 1) / 3)
