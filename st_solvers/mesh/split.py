"""A slab's prisms, cut into space-time simplices."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import firedrake as fd
import numpy as np
import scipy.sparse
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from scipy.spatial import KDTree

from st_solvers.mesh.domain import Domain
from st_solvers.mesh.facets import BOTTOM, TOP, Outline
from st_solvers.mesh.lagrange import fiat_element
from st_solvers.mesh.names import Names
from st_solvers.mesh.plex import shared_out
from st_solvers.mesh.reference import facet_corners, opposite_corners, vertices

if TYPE_CHECKING:
    from st_solvers.mesh.slab import Slab


class Split:
    """`domain` is the mesh of simplices, in the user's units with time as its last coordinate.

    A simplex stays on its prism's rank. Both meshes have the same lattice of nodes, so a function on the
    prisms stands for one on the simplices: the one that meets it at their nodes.
    """

    def __init__(self, slab: Slab) -> None:
        self._slab = slab
        base = slab.domain
        self.domain = Domain(_cut(slab), Names())
        self.domain.noise = base.noise  # lengths and durations cannot be compared
        self.space = self.domain.nodes(slab.degree).space

        # The centre of a piece tells its prism: in space it counts one of the cell's corners twice.
        corners = self.domain.corners
        d = base.dimension
        own = base.corners[: len(base.centres)]
        centres = (own.sum(axis=1, keepdims=True) + own).reshape(-1, d) / (d + 2)
        self._cells = KDTree(centres).query(corners[..., :d].mean(axis=1))[1] // (d + 1)
        self._layers = np.searchsorted(slab.levels, corners[..., d].min(axis=1))
        #: For each corner of each simplex, the corner of the spatial cell below it, and whether it is on top.
        self._below = (corners[:, :, None, :d] == own[self._cells, None]).all(axis=-1).argmax(axis=-1)
        self._raised = corners[..., d] > slab.levels[self._layers, None]
        self.domain.facets = self._facets()  # type: ignore[assignment]

    def carried(self, u: fd.Function) -> fd.Function:
        """The function on the simplices that one in the slab's space stands for."""
        result = fd.Function(self.space, name=u.name())
        with u.dat.vec_ro as source, result.dat.vec_wo as target:
            self.interpolation.mult(source, target)
        return result

    @cached_property
    def interpolation(self) -> PETSc.Mat:
        """The matrix of `carried`. Up to degree 2 the nodes coincide, and it is a permutation."""
        source = self._slab.space
        local = self.weights(source, self.space)
        shape = local.shape[0], source.dim()
        rows = scipy.sparse.csr_array((local.data, source.dof_dset.lgmap.indices[local.indices], local.indptr), shape)
        rows.sort_indices()
        csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        sizes = (shape[0], None), (source.dof_dset.size, None)
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=self._slab.comm)

    def weights(self, source: fd.FunctionSpace, target: fd.FunctionSpace) -> scipy.sparse.csr_array:
        """The basis on the prisms at the nodes on the simplices: [own node, node or ghost]."""
        d = self._slab.domain.dimension
        count = target.dof_dset.size
        nodes = target.cell_node_map().values
        simplex, node = np.divmod(np.unique(nodes, return_index=True)[1][:count], nodes.shape[1])

        # Simplices lie in their prisms in few ways.
        codes = (2 * self._below + self._raised) @ (2 * d + 2) ** np.arange(d + 2)
        _, examples, ways = np.unique(codes, return_index=True, return_inverse=True)
        corners = np.concatenate([vertices(d)[self._below[examples]], self._raised[examples, :, None]], axis=-1)
        points = np.array([next(iter(each.get_point_dict())) for each in fiat_element(target).dual_basis()])
        points = np.column_stack([1 - points.sum(axis=1), points]) @ corners
        prisms = source.cell_node_map()
        table = np.zeros((0, len(points), prisms.arity))
        if count:
            table = fiat_element(source).tabulate(0, points.reshape(-1, d + 1))[(0,) * (d + 1)]
            table = table.T.reshape(*points.shape[:2], -1)
        values = np.where(abs(table - np.rint(table)) < 1e-12, np.rint(table), table)[ways[simplex], node]

        columns = prisms.values[self._cells[simplex]] + self._layers[simplex, None] * prisms.offset
        rows, places = np.nonzero(values)
        shape = count, source.dof_dset.total_size
        return scipy.sparse.csr_array((values[rows, places], (rows, columns[rows, places])), shape)

    def _facets(self) -> Outline:
        """A facet on the side has the entry of the spatial facet below it."""
        base = self._slab.domain
        d = self._slab.domain.dimension
        facets = Outline(self.domain)
        opposite = np.zeros((len(base.corners), d + 1), dtype=int)
        opposite[base.facets.cells, opposite_corners(d)[base.facets.local]] = base.facets.entry
        corners = facets.cells[:, None], facet_corners(d + 1)[facets.local]
        lacking = (self._below[corners][..., None] != np.arange(d + 1)).all(axis=1).argmax(axis=1)
        raised = self._raised[corners]
        side = opposite[self._cells[facets.cells], lacking]
        facets.entry = np.select([raised.all(axis=1), raised.any(axis=1)], [TOP, side], BOTTOM)
        facets.dirichlet = [BOTTOM, *base.facets.dirichlet]
        return facets


def pieces(paths: NDArray, count: int) -> NDArray:
    """The simplices over [simplex, vertex of its path] through so many levels, whose vertices are numbered by column.

    Piece k of a prism runs along the path to its vertex k, up in time, and on to the path's end.
    """
    size = paths.shape[1]
    places = [[*range(k + 1), *range(k, size)] for k in range(size)]
    levels = np.arange(count - 1)[:, None, None] + (np.arange(size + 1) > np.arange(size)[:, None])
    return (count * paths[:, None, places] + levels).reshape(-1, size + 1)


def columns(points: NDArray[np.float64], levels: NDArray[np.float64]) -> NDArray[np.float64]:
    """Those vertices."""
    return np.column_stack([np.repeat(points, len(levels), axis=0), np.tile(levels, len(points))])


def direction(base: Domain) -> NDArray[np.float64]:
    """Paths run along it, so that neighbours cut their common side alike.

    The one with the shortest paths cuts a grid's cubes along one diagonal.
    """
    corners = base.corners[: len(base.centres)]
    angles = 0.1234 + np.pi / 8 * np.arange(8)  # no edge of a grid is square to these
    directions = (
        np.column_stack([np.cos(angles), np.sin(angles)]) if base.dimension == 2 else np.ones((1, base.dimension))
    )
    orders = [np.argsort((corners * each).sum(axis=-1), axis=1) for each in directions]
    steps = (np.diff(np.take_along_axis(corners, order[..., None], axis=1), axis=1) for order in orders)
    lengths = base.comm.allreduce(np.array([np.square(each).sum() for each in steps]))
    return directions[np.flatnonzero(lengths <= (1 + 1e-9) * lengths.min())[0]]


def _cut(slab: Slab) -> fd.MeshGeometry:
    base = slab.domain
    comm = slab.comm
    count = len(slab.levels)
    order = np.argsort((base.corners[: len(base.centres)] * direction(base)).sum(axis=-1), axis=1)
    numbers = base.vertices.space.dof_dset.lgmap.indices[base.vertices.of_cells[: len(order)]]
    paths = comm.gather(np.take_along_axis(numbers, order, axis=1))
    points = comm.gather(base.vertices.points)
    whole = paths and (pieces(np.concatenate(paths), count), columns(np.concatenate(points), slab.levels))
    return shared_out(whole, base.dimension + 1, order.size * (count - 1), comm)
