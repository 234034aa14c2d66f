"""Where Firedrake keeps the values of a slab's nodes."""

from __future__ import annotations

from functools import cached_property

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh import SpaceTimeMesh
from st_solvers.mesh.lagrange import lagrange
from st_solvers.runtime.kernels import Index
from st_solvers.spaces.nodes import Nodes


class ColumnLayout:
    """Firedrake's numbering of a slab, and its relation to our arrays, which are [spatial node, time].

    Parameters
    ----------
    nodes : Nodes
        The spatial nodes.
    mesh : SpaceTimeMesh
        The slab.
    """

    def __init__(self, nodes: Nodes, mesh: SpaceTimeMesh) -> None:
        self._nodes = nodes
        self._mesh = mesh
        self._count = len(mesh.grid.times)
        # Firedrake interleaves the columns of one edge, face or cell, which has several from degree 3.
        self._is_by_column = self._count == 1 or nodes.degree < 3

    @cached_property
    def function_space(self) -> fd.FunctionSpace:
        """The continuous functions of the slab's degrees in space and in time."""
        mesh = self._mesh.firedrake
        in_time = {"vfamily": "CG", "vdegree": self._mesh.grid.degree} if mesh.extruded else {}
        return fd.FunctionSpace(mesh, "CG", self._nodes.degree, **in_time)

    @cached_property
    def numbers(self) -> NDArray[np.int32]:
        """Where each node is among a function's values, ghosts included: [spatial node, time]."""
        count = self._nodes.space.dof_dset.total_size
        if self._is_by_column:
            return np.arange(count * self._count, dtype=Index).reshape(count, self._count)
        r = self._mesh.grid.degree
        cells = self._nodes.of_cells
        prisms = self.function_space.cell_node_map()
        order = lagrange(1, r).nodes[:, 0].argsort()
        lowest = np.empty((count, r + 1), Index)
        stride = np.empty(count, Index)
        lowest[cells] = prisms.values_with_halo.reshape(*cells.shape, r + 1)[..., order]
        stride[cells] = prisms.offset[:: r + 1]
        layer, place = np.divmod(np.arange(self._count, dtype=Index), r)
        return lowest[:, place] + stride[:, None] * layer

    def columns(self, values: NDArray) -> NDArray:
        """Return this rank's values of a Firedrake function as [spatial node, time], for reading.

        Parameters
        ----------
        values : numpy.ndarray
            This rank's own values, in Firedrake's order. The result may be a view of them.
        """
        if self._is_by_column:
            return values.reshape(-1, self._count)
        return values[self.numbers[: len(values) // self._count]]

    def flat(self, columns: NDArray) -> NDArray:
        """Return this rank's values in Firedrake's order.

        Parameters
        ----------
        columns : numpy.ndarray
            The values: [own spatial node, time].
        """
        if self._is_by_column:
            return columns.ravel()
        values = np.empty(columns.size, columns.dtype)
        values[self.numbers[: len(columns)]] = columns
        return values

    def function(self, columns: NDArray[np.float64]) -> fd.Function:
        """Return a new Firedrake function, named "u", that has some values.

        Parameters
        ----------
        columns : numpy.ndarray
            The values: [own spatial node, time].
        """
        u = fd.Function(self.function_space, name="u")
        u.dat.data_wo[:] = self.flat(columns)
        return u
