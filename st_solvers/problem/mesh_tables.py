"""The two forms of the ``[mesh]`` table. A field has the name of its key in the file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, TypeAlias

import numpy as np

from st_solvers.problem.values import is_list

#: A number, or an expression in `pi` and the parameters.
Number: TypeAlias = float | str

#: For each system of coordinates, the power of the radius x in its integrals, and its most dimensions.
COORDINATES = {"cartesian": (0, 3), "cylindrical": (1, 2), "spherical": (2, 1)}


@dataclass(frozen=True)
class Box:
    """An interval, a rectangle or a box, as the ``[mesh]`` table gives it.

    Give `box` and `cells`, or else `nodes`. The grid's cells are cut into simplices. The sides are called ``xmin``,
    ``xmax``, ``ymin``, ``ymax``, ``zmin`` and ``zmax``.

    Parameters
    ----------
    box : sequence of pairs of float or str
        One ``[low, high]`` for each of 1, 2 or 3 dimensions. A bound may be an expression in ``pi`` and the parameters.
    cells : int or sequence of int
        The number of cells along every axis, or one number for each axis.
    refine : int, default 0
        The number of uniform refinements in space. Each halves the size of the cells.
    motion : sequence of float or str, optional
        For a moving domain in one or two dimensions, one expression for each dimension. Together they give the position
        at time ``t`` of the point that starts at ``x``, ``y``.
    diagonal : "auto" or sequence of int, default "auto"
        The diagonal along which the cells are cut: 1 or -1 for each dimension, such as ``[1, -1]``. ``"auto"`` follows
        the diffusion tensor, or else the flow. If neither has a prevailing slant, it is (1, …, 1).
    fit : bool, default True
        Whether to put a grid line on each plane, normal to an axis, at which a region or a boundary condition ends, or
        the capacity or the diffusion jumps. That may add cells. `refine` halves the fitted grid.
    nodes : sequence of sequences of float or str, optional
        In place of `box` and `cells`, the increasing coordinates of the grid lines along each axis.
    first_cell : mapping of str to float or str, optional
        The size of the cells at some sides, such as ``{"xmin": 1e-6}``. From there they grow by a constant factor.
    coordinates : {"cartesian", "cylindrical", "spherical"}, default "cartesian"
        In a round body x is the radius, and a cylinder's y is its axis. Masses, fluxes and rates are then those of the
        whole body.
    periodic : sequence of str, optional
        The axes, such as ``["x"]``, whose opposite sides are joined.
    """

    box: Sequence[Sequence[Number]] | None = None
    cells: int | Sequence[int] | None = None
    refine: int = 0
    motion: Sequence[Number] | None = field(default=None, kw_only=True)
    diagonal: str | Sequence[int] = field(default="auto", kw_only=True)
    fit: bool = field(default=True, kw_only=True)
    nodes: Sequence[Sequence[Number]] | None = field(default=None, kw_only=True)
    first_cell: Mapping[str, Number] | None = field(default=None, kw_only=True)
    coordinates: str = field(default="cartesian", kw_only=True)
    periodic: bool | Sequence[str] = field(default=False, kw_only=True)

    @property
    def listed(self) -> Sequence[Any]:
        """The `nodes` as a list for each axis, even if those of an interval are given as one flat list."""
        if self.nodes is None:
            return []
        nodes: Any = self.nodes
        return nodes if any(map(is_list, nodes)) else [nodes]

    @property
    def ends(self) -> Sequence[Sequence[Number]]:
        """The two ends of each axis."""
        return [[axis[0], axis[-1]] for axis in self.listed] if self.box is None else self.box

    @property
    def counts(self) -> list[int]:
        """The number of cells along each axis after refinement, without any that `fit` adds."""
        given = [len(axis) - 1 for axis in self.listed] or self.cells
        cells = np.broadcast_to(np.array(given, dtype=object), len(self.ends))
        return [int(count) << self.refine for count in cells]


@dataclass(frozen=True)
class MeshFile:
    """A spatial mesh in a file, as the ``[mesh]`` table gives it.

    Parameters
    ----------
    file : str or os.PathLike
        A Gmsh mesh or a Firedrake checkpoint. A relative path starts from the folder of the problem file or, without
        one, from the working directory.
    scale : float or str, default 1
        A positive factor that multiplies the coordinates, such as ``1e-3`` for a mesh in millimetres.
    refine : int, default 0
        The number of uniform refinements in space. Each halves the size of the cells.
    motion : sequence of float or str, optional
        For a moving domain in one or two dimensions, one expression for each dimension. Together they give the position
        at time ``t`` of the point that starts at ``x``, ``y``.
    coordinates : {"cartesian", "cylindrical", "spherical"}, default "cartesian"
        In a round body x is the radius, and a cylinder's y is its axis. Masses, fluxes and rates are then those of the
        whole body.
    periodic : bool or sequence of str, default False
        True joins the periodic pairs of a Gmsh file. Axes, such as ``["x"]``, join the opposite sides of the mesh's
        bounding box, whose vertices must match.
    """

    file: str | PathLike[str]
    scale: Number = 1
    refine: int = 0
    motion: Sequence[Number] | None = field(default=None, kw_only=True)
    coordinates: str = field(default="cartesian", kw_only=True)
    periodic: bool | Sequence[str] = field(default=False, kw_only=True)
