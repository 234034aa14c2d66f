"""A slab: the spatial mesh extruded over some time levels."""

from __future__ import annotations

from functools import cached_property

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike, NDArray

from .domain import Domain
from .lagrange import Lagrange, lagrange
from .split import Split

#: The extruded mesh's name, under which a checkpoint has it.
SPACETIME = "spacetime"


def just_before(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """A hair earlier: more than rounding, so that data which jump at these times have their earlier value."""
    return times * (1 - 2.0**-46)


def subdivided(levels: NDArray[np.float64], fractions: ArrayLike) -> NDArray[np.float64]:
    """The times at these fractions of each layer. The fraction 1 is the level itself."""
    return (levels[1:, None] - np.diff(levels)[:, None] * np.subtract(1, fractions)).ravel()


class Slab:
    """The space-time mesh, in the user's units with time as its last coordinate, and its function space.

    Each rank owns whole columns in time. A column has a node at each level and degree − 1 within each
    layer. A steady problem has one level, and its slab is the spatial mesh itself.
    """

    def __init__(self, domain: Domain, levels: NDArray[np.float64], degree: int = 1, *, split: bool = False) -> None:
        self.domain, self.levels, self.degree, self.comm = domain, levels, degree, domain.comm
        self.nodes = domain.nodes(degree)
        self.steps, self.steady = np.diff(levels), len(levels) == 1
        #: The first level that is solved for.
        self.first = 0 if self.steady else 1
        #: The time of each such level, a hair inside the layer below it, so that data may jump at a level.
        self.tops = just_before(levels[self.first :])
        #: The element along time, with its nodes in order.
        self.in_time = Lagrange(np.sort(lagrange(1, degree).nodes, axis=0), degree)
        #: The time of each node of a column.
        self.times: NDArray[np.float64] = np.r_[levels[0], subdivided(levels, self.in_time.nodes[1:, 0])]
        #: The prisms as simplices, if the scheme is to be on those.
        self.split = Split(self) if split and not self.steady else None

    @cached_property
    def mesh(self) -> fd.MeshGeometry:
        """The mesh of prisms."""
        if self.steady:
            return self.domain.mesh
        mesh = fd.ExtrudedMesh(self.domain.mesh, len(self.steps), layer_height=1, name=SPACETIME)
        heights = mesh.coordinates.dat.data_with_halos[:, -1]
        heights[:] = self.levels[np.rint(heights).astype(int)]
        return mesh

    @cached_property
    def space(self) -> fd.FunctionSpace:
        """The continuous functions of the slab's degree, in space and in time."""
        return fd.FunctionSpace(self.mesh, "CG", self.degree)

    @cached_property
    def numbers(self) -> NDArray[np.int32]:
        """Where each node is among a function's values, ghosts included: [spatial node, time]."""
        count, r = self.nodes.space.dof_dset.total_size, self.degree
        if self._is_by_column:
            return np.arange(count * len(self.times), dtype=fd.PETSc.IntType).reshape(count, -1)
        prisms, order = self.space.cell_node_map(), lagrange(1, r).nodes[:, 0].argsort()
        lowest, stride = np.empty((count, r + 1), fd.PETSc.IntType), np.empty(count, fd.PETSc.IntType)
        lowest[self.nodes.of_cells] = prisms.values_with_halo.reshape(*self.nodes.of_cells.shape, r + 1)[..., order]
        stride[self.nodes.of_cells] = prisms.offset[:: r + 1]
        layer, place = np.divmod(np.arange(len(self.times), dtype=fd.PETSc.IntType), r)
        return lowest[:, place] + stride[:, None] * layer

    @property
    def _is_by_column(self) -> bool:
        """Firedrake interleaves the columns of one edge, face or cell, which has several from degree 3."""
        return self.steady or self.degree < 3

    def thinned(self, most: int) -> Slab:
        """Some of the layers, evenly chosen, for a quick look at the data. They keep their times and steps."""
        if len(self.steps) <= most:
            return self
        layers = np.linspace(0, len(self.steps) - 1, most).round().astype(int)
        thin = Slab(self.domain, self.levels[np.r_[0, layers + 1]], self.degree)
        thin.steps = self.steps[layers]
        return thin

    def instants(self, fractions: ArrayLike) -> NDArray[np.float64]:
        """When to evaluate data: a hair before these fractions of each layer, or at the one steady level."""
        return self.tops if self.steady else just_before(subdivided(self.levels, fractions))

    def columns(self, values: NDArray) -> NDArray:
        """This rank's nodal values as [spatial node, time], for reading."""
        if self._is_by_column:
            return values.reshape(-1, len(self.times))
        return values[self.numbers[: len(values) // len(self.times)]]

    def flat(self, columns: NDArray) -> NDArray:
        """The inverse of `columns`."""
        if self._is_by_column:
            return columns.ravel()
        values = np.empty(columns.size, columns.dtype)
        values[self.numbers[: len(columns)]] = columns
        return values

    def at_levels(self, u: fd.Function) -> NDArray[np.float64]:
        """[own spatial node, level], for reading."""
        return self.columns(u.dat.data_ro)[:, :: self.degree]

    def _stencil(self, times: ArrayLike) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """For any times, the nodes of a column around each, and their weights: [time, degree + 1]."""
        position = np.interp(np.ravel(times), self.levels, np.arange(len(self.levels)))
        layer = position.astype(int)
        weights = self.in_time.values((position - layer)[:, None])
        weights[position == layer] = np.eye(self.degree + 1)[0]  # a level's values, to the last digit
        return np.minimum(self.degree * layer[:, None] + np.arange(self.degree + 1), len(self.times) - 1), weights

    def between_levels(self, values: NDArray, nodes: NDArray, times: ArrayLike) -> NDArray[np.float64]:
        """A function's values at some spatial nodes and any times: [node, time]."""
        result = np.zeros((len(nodes), np.size(times)))
        for places, weights in zip(*(each.T for each in self._stencil(times)), strict=True):
            plain = nodes[:, None] * len(self.times) + places
            result += weights * values[plain if self._is_by_column else self.numbers[nodes[:, None], places]]
        return result

    def at(self, u: fd.Function, time: float, out: fd.Function | None = None) -> fd.Function:
        """The trace of u at one time, on the spatial mesh."""
        out = fd.Function(self.nodes.space, name=u.name()) if out is None else out
        out.dat.data_wo[:] = self.between_levels(u.dat.data_ro, np.arange(out.dof_dset.size), time)[:, 0]
        return out
