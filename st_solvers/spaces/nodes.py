"""The nodes of the continuous elements of one degree on the spatial mesh."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyop2 import op2

from st_solvers.mesh import Domain
from st_solvers.mesh.lagrange import Lagrange, lagrange
from st_solvers.runtime import neighbours
from st_solvers.spaces import quadrature


class Nodes:
    """The nodes of continuous elements on a mesh of simplices. At degree 1 they are the vertices.

    Arrays are over this rank's own nodes, unless they say otherwise. The constructor is collective.

    Parameters
    ----------
    domain : Domain
        The mesh.
    degree : int
        The polynomial degree.
    """

    def __init__(self, domain: Domain, degree: int) -> None:
        self.domain = domain
        self.degree = degree
        self.space = fd.FunctionSpace(domain.mesh, "CG", degree)
        self.element: Lagrange = lagrange(domain.dimension, degree)
        #: The same basis functions, each in one cell alone.
        self.broken = fd.BrokenElement(self.space.ufl_element())
        #: The nodes of each cell, ghosts included.
        self.of_cells: NDArray[np.int32] = self.space.cell_node_map().values_with_halo
        #: Rank p owns the global numbers from bounds[p] up to bounds[p + 1].
        self.bounds: NDArray[np.int64] = np.cumsum([0, *domain.comm.allgather(self.space.dof_dset.size)])
        if domain.is_periodic:
            _ = self.points  # They take all ranks, and the first look at them may be one rank's alone.

    @cached_property
    def points(self) -> NDArray[np.float64]:
        """The coordinates: [node, axis]. One that all corners of an edge or a facet share is exact on it.

        A node on a periodic seam has those on the lower side.
        """
        points = np.empty((self.space.dof_dset.total_size, self.domain.dimension))
        for node, places in enumerate(self.in_cells()):
            points[self.of_cells[:, node]] = places
        if self.domain.is_periodic:
            images = np.stack(list(self.in_cells()), axis=1)
            for axis in range(self.domain.dimension):
                points[:, axis] = self._least(images[..., axis])
                images[images[..., axis] > points[self.of_cells, axis] + 1e-10 * self.domain.length] = np.inf
        return points[: self.space.dof_dset.size]

    def in_cells(self) -> Iterator[NDArray[np.float64]]:
        """Yield the coordinates of one node of the element after another, in all cells: [cell, axis]."""
        corners = self.domain.corners
        for weights in self.element.barycentric:
            nearest = weights.argmax()
            yield corners[:, nearest] + weights @ (corners - corners[:, [nearest]])

    def _least(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the least of the values [cell, node] that all ranks give each own node and each ghost."""
        least = fd.Function(self.space).dat
        local = least.data_with_halos
        local[:] = np.inf
        np.minimum.at(local, self.of_cells, values)
        least.local_to_global_begin(op2.MIN)
        least.local_to_global_end(op2.MIN)
        return least.data_ro_with_halos

    @cached_property
    def between_vertices(self) -> tuple[NDArray, NDArray[np.float64]]:
        """For each node, the vertices of a cell that it is in, and its barycentric coordinates there."""
        first = np.unique(self.of_cells, return_index=True)[1][: self.space.dof_dset.size]
        cells, local = np.divmod(first, self.of_cells.shape[1])
        return nodes_of(self.domain, 1).of_cells[cells], self.element.barycentric[local]

    def places(self, chosen: NDArray | slice, times: ArrayLike) -> NDArray[np.float64]:
        """Return where some nodes are, as [node, time, axis]. On a fixed domain one time stands for all.

        Parameters
        ----------
        chosen : numpy.ndarray or slice
            The nodes that are wanted, among this rank's own.
        times : array_like
            The times.
        """
        start = self.points[chosen, None]
        if not self.domain.motion:
            return start
        corners, weights = (each[chosen] for each in self.between_vertices)
        needed, which = np.unique(corners, return_inverse=True)
        shifts = self.domain.motion.displacements(needed, times)
        return start + np.einsum("nc,ncta->nta", weights, shifts[which.reshape(corners.shape)])

    @cached_property
    def rule(self) -> quadrature.Rule:
        """The quadrature rule with equal weights on the nodes, which it moves slightly into the cell."""
        return quadrature.lumping(self.domain.dimension, self.domain.noise, self.element.nodes)

    @cached_property
    def dirichlet_entry(self) -> NDArray[np.intp]:
        """For each node, the last Dirichlet entry that holds there, or −1."""
        facets = self.domain.facets
        entry = np.full(self.space.dof_dset.size, -1)
        for index in facets.dirichlet:
            entry[self.on_facets(facets.entry == index) > 0] = index
        return entry

    def add_up(self, nodes: NDArray, shares: NDArray | float) -> NDArray[np.float64]:
        """Return the sum at each own node of the shares that all ranks give it. This is collective.

        Parameters
        ----------
        nodes : numpy.ndarray of int
            The local numbers of the nodes that this rank gives a share to. They may repeat, and may be ghosts.
        shares : numpy.ndarray or float
            The shares, which are broadcast to the shape of `nodes`.
        """
        sums = self.space.dof_dset.layout_vec.duplicate()
        sums.setValues(self.space.dof_dset.lgmap.indices[nodes].ravel(), np.broadcast_to(shares, nodes.shape), True)
        sums.assemble()
        result = sums.array_r.copy()
        sums.destroy()
        return result

    def with_ghosts(self, values: NDArray) -> NDArray[np.float64]:
        """Return the values at this rank's own nodes and its ghosts, in an array that the next call reuses.

        Parameters
        ----------
        values : numpy.ndarray
            The values at the own nodes. Every rank must call this.
        """
        self._buffer.dat.data_wo[:] = values
        return self._buffer.dat.data_ro_with_halos

    @cached_property
    def _buffer(self) -> fd.Function:
        return fd.Function(self.space)

    def around_vertices(self, chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return which own nodes lie where the linear basis function of a chosen vertex is not 0.

        Parameters
        ----------
        chosen : numpy.ndarray
            A flag for each own vertex. Every rank must call this.
        """
        if self.degree == 1:
            return chosen
        corners, weights = self.between_vertices
        return (nodes_of(self.domain, 1).with_ghosts(chosen)[corners] * weights).any(axis=1)

    def fetch(self, values: Callable[[NDArray], NDArray], numbers: NDArray) -> NDArray:
        """Return values at any nodes, each from the rank that owns it. This is collective.

        Parameters
        ----------
        values : callable
            A function from the local numbers of some own nodes to the values there.
        numbers : numpy.ndarray of int
            The global numbers of the nodes that this rank wants.
        """
        return neighbours.fetch(self.domain.comm, self.bounds, values, numbers)

    def on_facets(self, chosen: NDArray[np.bool_], amounts: NDArray | None = None) -> NDArray[np.float64]:
        """Return for each own node a sum over the chosen facets that it lies on. This is collective.

        Parameters
        ----------
        chosen : numpy.ndarray of bool
            Which of the domain's `facets` count.
        amounts : numpy.ndarray, optional
            What each facet gives each of its nodes: [facet, node]. By default that is its whole area.
        """
        facets = self.domain.facets
        chosen = chosen & facets.own
        nodes = self.of_cells[facets.cells[chosen, None], self.element.on_facets[facets.local[chosen]]]
        if amounts is None:
            amounts = facets.lumps * self.domain.dimension if self.degree == 1 else facets.areas[:, None]
        return self.add_up(nodes, amounts[chosen])

    def on_cells(self, chosen: NDArray[np.bool_] | slice) -> NDArray[np.float64]:
        """Return each own node's volume, when some cells share theirs equally among their nodes. This is collective.

        Parameters
        ----------
        chosen : numpy.ndarray of bool or slice
            Which of this rank's own cells count.
        """
        volumes = self.domain.volumes
        shares = self.domain.lumps if self.degree == 1 else volumes[:, None] / self.of_cells.shape[1]
        return self.add_up(self.of_cells[: len(volumes)][chosen], shares[chosen])


def nodes_of(domain: Domain, degree: int) -> Nodes:
    """Return the nodes of a degree on a domain. The first call for each degree makes them, and is collective.

    Parameters
    ----------
    domain : Domain
        The mesh.
    degree : int
        The polynomial degree.
    """
    if degree not in domain.nodes_by_degree:
        domain.nodes_by_degree[degree] = Nodes(domain, degree)
    return domain.nodes_by_degree[degree]
