"""Quadrilaterals, hexahedra, prisms and pyramids, cut into simplices on the same vertices."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

#: The faces of a solid with this many corners, in Gmsh's numbering.
FACES = {
    5: [[0, 1, 2, 3], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
    6: [[0, 1, 2], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    8: [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]],
}


def cut(nodes: NDArray, dimension: int, points: NDArray) -> NDArray:
    """Cut elements of one shape into simplices.

    In three dimensions, every face and every solid is cut from its corner with the lowest number, so that neighbours
    agree. In the plane, a quadrilateral is cut along its Delaunay diagonal.

    Parameters
    ----------
    nodes : numpy.ndarray
        The numbers of the corners in Gmsh's order, with a row for each element.
    dimension : int
        The dimension of the elements.
    points : numpy.ndarray
        The coordinates, with a row for each node.

    Returns
    -------
    numpy.ndarray
        The numbers of the corners, with a row for each simplex.
    """
    if nodes.shape[1] == dimension + 1:
        return nodes
    if dimension == 2:
        first = _delaunay_corner(points[nodes]) if points.shape[1] == 2 else nodes.argmin(axis=1)
        turned = np.take_along_axis(nodes, (first[:, None] + np.arange(4)) % 4, axis=1)
        return np.concatenate([turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]])

    apex = nodes.min(axis=1)
    tetrahedra = []
    for face in FACES[nodes.shape[1]]:
        away = (nodes[:, face] != apex[:, None]).all(axis=1)
        triangles = cut(nodes[away][:, face], 2, points)
        tetrahedra.append(np.column_stack([np.tile(apex[away], len(face) - 2), triangles]))
    return np.concatenate(tetrahedra)


def _delaunay_corner(corners: NDArray) -> NDArray[np.intp]:
    """Return for each quadrilateral the corner, 0 or 1, whose diagonal splits the larger pair of opposite angles."""
    z = corners[..., 0] + 1j * corners[..., 1]
    sides = np.roll(z, -1, axis=1) - z
    turns = np.angle(sides * np.roll(sides, 1, axis=1).conj())
    turns *= np.sign(turns.sum(axis=1, keepdims=True))
    return (turns[:, 0] + turns[:, 2] > np.pi + 1e-6).astype(np.intp)
