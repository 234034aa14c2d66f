"""The mesh that adaptivity starts from, as lists on the first rank. It is the same on any number of ranks."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh import split
from st_solvers.mesh.domain import Domain
from st_solvers.mesh.gmsh import Simplices
from st_solvers.mesh.reference import facet_corners


def first_mesh(domain: Domain, heights: NDArray[np.float64]) -> Simplices | None:
    """Gather the domain's cells and groups on the first rank, and return None on the others. This is collective.

    Parameters
    ----------
    domain : Domain
        The spatial mesh.
    heights : numpy.ndarray
        The time coordinate of each level. With several levels, the result holds the prisms between them, cut into
        simplices.
    """
    facets = domain.facets
    comm = domain.comm
    d = domain.dimension
    cells, own_points = domain.numbered_vertices()
    sides = cells[facets.cells[:, None], facet_corners(d)[facets.local]]
    own = cells[: len(domain.centres)]
    regions = {number: domain.in_groups([number]) for number in domain.regions.names}
    boundaries = {number: sides[facets.in_groups([number]) & facets.own] for number in domain.boundaries.names}
    direction = split.direction(domain)
    parts = comm.gather((own_points, own, regions, boundaries))
    if not parts:
        return None

    # Number the vertices along that direction, so that the sorted vertices of a simplex are its path.
    points = np.concatenate([part[0] for part in parts])
    order = np.lexsort([*points.T, (points * direction).sum(axis=1)])
    places = np.argsort(order)

    def paths(simplices: list[NDArray]) -> tuple[NDArray, NDArray]:
        return np.unique(np.sort(places[np.concatenate(simplices)], axis=1), axis=0, return_index=True)

    cells, which = paths([part[1] for part in parts])
    inside = {number: np.concatenate([part[2][number] for part in parts])[which] for number in regions}
    boundaries = {number: paths([part[3][number] for part in parts])[0] for number in boundaries}
    points = points[order]
    count = len(heights)
    if count > 1:
        points = split.columns(points, heights)
        cells = split.pieces(cells, count)
        inside = {number: np.repeat(flags, (count - 1) * (d + 1)) for number, flags in inside.items()}
        boundaries = {number: split.pieces(rows, count) for number, rows in boundaries.items()}
    return Simplices(points, cells, {number: np.flatnonzero(flags) for number, flags in inside.items()}, boundaries, [])
