"""The conversion of a file's elements to one mesh of simplices, with its groups of cells and of facets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh.gmsh.cutting import cut
from st_solvers.mesh.gmsh.formats import Block, Contents
from st_solvers.runtime.exceptions import InputError

ENTITIES = ("Point", "Curve", "Surface", "Volume")


@dataclass(frozen=True)
class Simplices:
    """A mesh of simplices as arrays.

    Parameters
    ----------
    points : numpy.ndarray
        The coordinates, with a row for each vertex and a column for each dimension.
    cells : numpy.ndarray
        The indices of the vertices, with a row for each cell.
    regions : dict of int to numpy.ndarray
        The indices of the cells in each physical group.
    boundaries : dict of int to numpy.ndarray
        The facets of each physical group, each as a row of vertex indices. A corner that no cell has is −1.
    warnings : list of str
        What the user should know about the file or its conversion.
    numbers : numpy.ndarray
        The number of each vertex: its row among the file's points, or that which all ranks know it by.
    """

    points: NDArray[np.float64]
    cells: NDArray[np.int64]
    regions: dict[int, NDArray[np.int64]]
    boundaries: dict[int, NDArray[np.int64]]
    warnings: list[str]
    numbers: NDArray[np.int64]


def simplices(contents: Contents) -> Simplices:
    """Build a mesh of simplices from the elements of the highest dimension, without the points that they do not use.

    Parameters
    ----------
    contents : Contents
        The contents of a mesh file.

    Raises
    ------
    InputError
        If there are no cells, if a cell has no volume, or if a mesh of one or two dimensions does not lie along the x
        axis or in a plane of constant z.
    """
    dimension = max((block.dimension for block in contents.blocks), default=0)
    if dimension == 0:
        raise InputError("it has no cells: mesh it, and put the domain in a physical group or set Mesh.SaveAll = 1")
    cell_blocks = [block for block in contents.blocks if block.dimension == dimension]
    used = np.unique(np.concatenate([block.nodes.ravel() for block in cell_blocks]))
    points = _drop_constant_coordinates(contents.points[used], dimension)

    # With its points numbered along the diagonal, a grid of hexahedra is cut as a box is, and has no obtuse angle.
    order = np.argsort(points.sum(axis=1), kind="stable")
    points = points[order]
    number = np.full(len(contents.points), -1)
    number[used[order]] = np.arange(len(used))

    def cut_blocks(block_dimension: int) -> list[Block]:
        blocks = (block for block in contents.blocks if block.dimension == block_dimension)
        return [
            block._replace(nodes=np.sort(cut(number[block.nodes], block_dimension, points), axis=1)) for block in blocks
        ]

    # Format 2.2 repeats an element for each of its groups.
    blocks = cut_blocks(dimension)
    cells, rows = np.unique(np.concatenate([block.nodes for block in blocks]), axis=0, return_inverse=True)
    by_block = np.split(rows.ravel(), np.cumsum([len(block.nodes) for block in blocks[:-1]], dtype=int))
    regions = _by_group([block._replace(nodes=part) for block, part in zip(blocks, by_block, strict=True)])
    _require_volume(points[cells])

    warnings = []
    if any(block.nodes.shape[1] > dimension + 1 for block in cell_blocks):
        shapes = "quadrilaterals are cut into triangles" if dimension == 2 else "cells are cut into tetrahedra"
        warnings.append(
            f"the mesh's {shapes}, on the same vertices; in Gmsh, Mesh.RecombineAll = 0 may give better ones"
        )
    if duplicates := len(points) - len(np.unique(np.round((points - points[0]) / np.ptp(points, axis=0), 10), axis=0)):
        hint = "if they should be joined, use Coherence or BooleanFragments in Gmsh"
        warnings.append(f"{duplicates} vertices of the mesh lie on others, so parts touch across a closed wall; {hint}")
    return Simplices(points, cells, regions, _by_group(cut_blocks(dimension - 1)), warnings, used[order])


def _by_group(blocks: list[Block]) -> dict[int, NDArray[np.int64]]:
    parts: dict[int, list[NDArray]] = {}
    for block in blocks:
        for group in block.groups:
            parts.setdefault(group, []).append(block.nodes)
    return {group: np.unique(np.concatenate(parts[group]), axis=0) for group in sorted(parts)}


def _drop_constant_coordinates(points: NDArray, dimension: int) -> NDArray[np.float64]:
    """Return the first `dimension` coordinates, and refuse points whose other coordinates are not constant."""
    if not np.isfinite(points).all():
        raise InputError("a coordinate is not finite: make the mesh again")
    extent = np.ptp(points, axis=0)
    if (extent[dimension:] > 1e-9 * extent.max()).any():
        where = "along the x axis" if dimension == 1 else "in a plane of constant z"
        raise InputError(
            f"its cells have dimension {dimension}, but do not lie {where}. Move them there; or, if they only bound "
            f"the domain, add a Physical {ENTITIES[dimension + 1]} (or Mesh.SaveAll = 1) and run gmsh -{dimension + 1}"
        )
    return points[:, :dimension]


def _require_volume(corners: NDArray) -> None:
    edges = corners[:, 1:] - corners[:, :1]
    flat = abs(np.linalg.det(edges)) <= 1e-14 * np.linalg.norm(edges, axis=2).prod(axis=1)
    if flat.any():
        place = ", ".join(f"{value:.6g}" for value in corners[flat][0].mean(axis=0))
        raise InputError(f"{flat.sum()} cell(s) have no volume, one at ({place}): mesh it again with Mesh.Optimize = 1")
