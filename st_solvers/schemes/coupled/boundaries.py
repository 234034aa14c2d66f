"""What the transport of a species needs to know of the boundary, the wells and the materials near each cell."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh import WALL
from st_solvers.model.nonlinear.species import Species
from st_solvers.model.point_sources import fed_nodes

#: A capacity jumps if that of a cell differs from the mean at one of its corners by this factor.
CONTRAST = 1.25


def open_entries(species: Species) -> list[int]:
    """Return the indices of a species' boundary entries across which the flow carries it.

    Parameters
    ----------
    species : Species
        The species.
    """
    return [index for index, condition in species.model.conditions.items() if condition.open]


def open_normals(species: Species) -> NDArray[np.float64]:
    """Return ∫ n φ dS over the open facets of each own cell, for each corner: [cell, corner, axis].

    Parameters
    ----------
    species : Species
        The species.
    """
    domain = species.model.domain
    facets = domain.facets
    chosen = facets.own & np.isin(facets.entry, open_entries(species))
    normals = np.zeros(domain.slopes.shape)
    corners = species.nodes.element.on_facets[facets.local[chosen]]
    shares = facets.lumps[chosen] / facets.areas[chosen, None]
    np.add.at(normals, (facets.cells[chosen, None], corners), _areas(species)[chosen, None] * shares[..., None])
    return normals


def wall_normals(species: Species) -> NDArray[np.float64]:
    """Return, for each own cell, the normal of a wall that it touches, or 0. This is collective.

    A wall is a facet that the flow cannot carry the species through.

    Parameters
    ----------
    species : Species
        The species. If a flux carries it, it leaves with that where it has no entry.
    """
    domain = species.model.domain
    facets = domain.facets
    nodes = species.nodes
    corners = nodes.of_cells[: len(domain.volumes)]
    passes = [*species.model.problem.boundary_entries("outflow"), *([WALL] if species.carriers else [])]
    is_wall = facets.outer & ~np.isin(facets.entry, passes)
    sums = [
        nodes.with_ghosts(nodes.on_facets(is_wall, each[:, None]))[corners].sum(axis=1) for each in _areas(species).T
    ]
    normals = np.column_stack(sums)
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    return normals / np.where(lengths > 0, lengths, 1)


def touches_well(species: Species, owners: Sequence[Species]) -> NDArray[np.float64]:
    """Return 1 for each own cell that has a corner among the `wells`, and else 0. This is collective.

    Parameters
    ----------
    species : Species
        The species on whose mesh to look.
    owners : sequence of Species
        Those whose point sources count.
    """
    corners = species.nodes.of_cells[: len(species.model.domain.volumes)]
    return species.nodes.with_ghosts(wells(species, owners))[corners].any(axis=1).astype(float)


def wells(species: Species, owners: Sequence[Species]) -> NDArray[np.bool_]:
    """Return which own vertices have a share of a point source. This is collective.

    Parameters
    ----------
    species : Species
        The species on whose mesh to look.
    owners : sequence of Species
        Those whose point sources count.
    """
    nodes = species.nodes
    flags = np.zeros(len(nodes.points), dtype=bool)
    for problem in (each.model.problem for each in owners if len(each.model.problem.point_source)):
        flags |= fed_nodes(problem, nodes)
    return flags


def smooth_cells(species: Species) -> NDArray[np.float64]:
    """Return 1 for each own cell that touches no jump of the storage or of the reaction, and else 0.

    The terms at a vertex are means over its cells, so a consistent mass would ring at such a jump. This is collective.

    Parameters
    ----------
    species : Species
        The species.
    """
    model = species.model
    nodes = species.nodes
    corners = nodes.of_cells[: len(model.domain.volumes)]
    is_smooth = ~nodes.with_ghosts(species.is_between_materials)[corners].any(axis=1)
    if species.is_stored and model.variables.varies_in_space(model.capacity):
        means = model.integrals.cell_means(model.capacity, np.zeros(1))
        around = nodes.with_ghosts(species.data.volumes(means[:, 0]) / nodes.on_cells(slice(None)))[corners]
        is_smooth &= (abs(np.log(around / means)) < np.log(CONTRAST)).all(axis=1)
    return is_smooth.astype(float)


def _areas(species: Species) -> NDArray[np.float64]:
    """Return the outward normal of each own facet, times its area: [facet, axis]. It is 0 on ghosts."""
    domain = species.model.domain
    facets = domain.facets
    own = facets.own
    on_facets = species.nodes.element.on_facets[facets.local[own]]
    inward = -np.take_along_axis(domain.slopes[facets.cells[own]], on_facets[..., None], axis=1).sum(axis=1)
    areas = np.zeros((len(own), domain.dimension))
    areas[own] = -inward * (facets.areas[own] / np.linalg.norm(inward, axis=1))[:, None]
    return areas
