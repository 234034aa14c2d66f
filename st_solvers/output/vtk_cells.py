"""One rank's cells as VTK's Lagrange cells, whose points are evenly spaced."""

from __future__ import annotations

from functools import cache

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh.lagrange import lagrange

#: VTK's numbers of the interval, the triangle and the tetrahedron: of degree 1, and of any degree.
LINEAR_TYPES = (3, 5, 10)
LAGRANGE_TYPES = (68, 69, 71)

#: The corners of the edges and the faces of a simplex in VTK's order, by its dimension.
SIDES: dict[int, list[tuple[int, ...]]] = {
    0: [],
    1: [],
    2: [(0, 1), (1, 2), (2, 0)],
    3: [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3), (0, 1, 3), (2, 3, 1), (0, 3, 2), (0, 2, 1)],
}


@cache
def lattice(dimension: int, degree: int) -> NDArray[np.int_]:
    """Return the points of a cell in VTK's order, as their barycentric coordinates times the degree: [point, corner].

    The corners come first, then the points within each edge and each face, and last those within the cell.

    Parameters
    ----------
    dimension, degree : int
        Those of the cell. A negative degree has no points.
    """
    corners = np.eye(dimension + 1, dtype=int)
    if degree <= 0:
        return np.zeros((int(degree == 0), dimension + 1), int)
    if dimension == 1:
        return np.array([(degree - step, step) for step in (0, degree, *range(1, degree))])
    found = [degree * corners]
    for side in [*SIDES[dimension], tuple(range(dimension + 1))]:
        if len(side) == 2:
            found.append(lattice(1, degree)[2:] @ corners[list(side)])
        else:
            found.append((lattice(len(side) - 1, degree - len(side)) + 1) @ corners[list(side)])
    return np.concatenate(found)


class VtkCells:
    """A rank's own cells, all of positive volume, with points of their own numbers.

    Parameters
    ----------
    space : firedrake.FunctionSpace
        A space of continuous Lagrange elements on simplices.

    Attributes
    ----------
    connectivity : numpy.ndarray
        The points of the cells: [cell, place]. On a periodic mesh, the two sides of a seam have separate points.
    type : int
        VTK's number for the kind of the cells.
    """

    def __init__(self, space: fd.FunctionSpace) -> None:
        self._coordinates = space.mesh().coordinates
        self._nodes = space.cell_node_map().values
        dimension, degree = space.mesh().topological_dimension, space.ufl_element().degree()
        element = lagrange(dimension, degree)
        steps = np.rint(degree * element.barycentric).astype(int)  # Each node stands for the even point next to it.
        self._weights = steps / degree
        self._basis = element.values(self._weights[:, 1:])
        self.type = (LINEAR_TYPES if degree == 1 else LAGRANGE_TYPES)[dimension - 1]

        corners = self._corners()
        keys = self._nodes.astype(np.int64)
        if self._coordinates.function_space().finat_element.is_dg():
            keys = _apart_at_seams(keys, self._weights @ corners)
        _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
        self._cells, self._places = np.divmod(firsts, len(steps))
        points = lattice(dimension, degree)
        mirrored = points[:, [1, 0, *range(2, dimension + 1)]]
        orders = np.array([(each[:, None] == steps).all(axis=-1).argmax(axis=1) for each in (points, mirrored)])
        is_negative = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
        self.connectivity = np.take_along_axis(numbers.reshape(keys.shape), orders[is_negative.astype(int)], axis=1)

    def points(self) -> NDArray[np.float64]:
        """Return where the points are now, with three coordinates each. This is collective."""
        found = np.einsum("pc,pcx->px", self._weights[self._places], self._corners(self._cells))
        return np.pad(found, [(0, 0), (0, 3 - found.shape[1])])

    def values(self, function: fd.Function) -> NDArray[np.float64]:
        """Return the values at the points. This is collective.

        Parameters
        ----------
        function : firedrake.Function
            A function of the space.
        """
        given = function.dat.data_ro_with_halos
        if function.ufl_element().degree() <= 2:  # Its nodes are evenly spaced.
            return given[self._nodes[self._cells, self._places]]
        return (given[self._nodes] @ self._basis.T)[self._cells, self._places]

    def _corners(self, cells: NDArray | slice = slice(None)) -> NDArray[np.float64]:
        points = self._coordinates.dat.data_ro_with_halos
        return points.reshape(-1, self._weights.shape[1] - 1)[self._coordinates.cell_node_map().values[cells]]


def _apart_at_seams(nodes: NDArray[np.int64], places: NDArray[np.float64]) -> NDArray[np.int64]:
    """Return a key for each node of each cell, which two share only if they are at one place."""
    flat = places.reshape(-1, places.shape[-1])
    some = np.zeros((nodes.max(initial=0) + 1, flat.shape[1]))
    some[nodes.ravel()] = flat
    jumps = np.rint(1e6 * (flat - some[nodes.ravel()]) / (np.ptp(flat) if len(flat) else 1)).astype(np.int64)
    return np.unique(np.column_stack([nodes.ravel(), jumps]), axis=0, return_inverse=True)[1].reshape(nodes.shape)
