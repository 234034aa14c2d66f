"""The tables of a problem file, one class each. A field's name is the key's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, TypeAlias

import numpy as np

#: A number, or an expression in `pi` and the parameters.
Number: TypeAlias = float | str

#: A number, an expression, or a table that names a CSV file or a checkpoint; in Python also UFL or
#: a `Function` on the spatial mesh, or a callable that makes UFL from the spatial coordinate and the time.
Coefficient: TypeAlias = Any

METHODS = ("eafe", "sd")
HIGHEST_DEGREE = 4
MESHES = ("extruded", "simplicial")
REPAIRS = ("stable", "strict", "none")
PRESETS = ("auto", "amg", "air", "ilu", "sweep", "direct")
BOUNDARY_TYPES = ("dirichlet", "flux", "outflow", "robin")


class Default(str):
    """A word that the user has not chosen."""


@dataclass(frozen=True)
class Box:
    """A box, with one `[low, high]` for each dimension, of cells cut along the diagonal (1, …, 1).

    `motion` has an expression for each dimension: where the point that starts at x, y is at time t.
    """

    box: Sequence[Sequence[Number]]
    cells: int | Sequence[int]
    refine: int = 0
    motion: Sequence[Number] | None = field(default=None, kw_only=True)

    @property
    def counts(self) -> list[int]:
        """The cells along each axis, after refinement."""
        cells = np.broadcast_to(np.array(self.cells, dtype=object), len(self.box))
        return [int(count) << self.refine for count in cells]


@dataclass(frozen=True)
class MeshFile:
    """A Gmsh file or a Firedrake checkpoint, with its coordinates scaled and its cells halved `refine` times."""

    file: str | PathLike[str]
    scale: Number = 1
    refine: int = 0
    motion: Sequence[Number] | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Time:
    """The interval from 0 to `end` in equal layers, or the increasing `levels` from 0.

    `slab_layers` of them are solved at once; by default all, or as many as fit in memory.
    """

    end: Number | None = None
    layers: int | None = None
    levels: Sequence[Number] | None = field(default=None, kw_only=True)
    slab_layers: int | None = field(default=None, kw_only=True)


@dataclass(frozen=True, kw_only=True)
class Equation:
    """c u_t + div(βu − K∇u) + γu = f: capacity c, velocity β, diffusion K, reaction γ and source f."""

    capacity: Coefficient = 1
    diffusion: Coefficient
    velocity: Coefficient = 0
    reaction: Coefficient = 0
    source: Coefficient = 0
    initial: Coefficient = 0
    exact: Coefficient = None


@dataclass(frozen=True, kw_only=True)
class Region:
    """Coefficients that replace the equation's in those cells of `on` whose centre meets `where`."""

    on: str | int | Sequence[str | int] | None = None
    where: str | None = None
    capacity: Coefficient = None
    diffusion: Coefficient = None
    velocity: Coefficient = None
    reaction: Coefficient = None
    source: Coefficient = None
    initial: Coefficient = None
    exact: Coefficient = None


@dataclass(frozen=True, kw_only=True)
class PointSource:
    """A well or a release, which adds `rate` to the mass in unit time."""

    at: Sequence[Number]
    rate: Coefficient


@dataclass(frozen=True, kw_only=True)
class Boundary:
    """A condition on those facets of `on` whose centre meets `where`."""

    on: str | int | Sequence[str | int] = "all"
    where: str | None = None
    type: str
    value: Coefficient = 0
    coefficient: Coefficient = None


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """The discretization. `epsilon` and `repair` are EAFE's, and `theta` is SD's.

    With `Adapt` the defaults are "sd" and "simplicial".
    """

    method: str = Default("eafe")
    degree: int = 1
    mesh: str = Default("extruded")
    epsilon: Number = 0
    theta: Number | None = None
    repair: str = "stable"


@dataclass(frozen=True, kw_only=True)
class Adapt:
    """Refine until the estimated error, relative to u, is below `tolerance`; but never beyond `max_unknowns`."""

    tolerance: Number | None = None
    max_unknowns: Number | None = None


@dataclass(frozen=True)
class Solver:
    """The PETSc options that hold where the user gives none."""

    preset: str = "auto"


@dataclass(frozen=True, kw_only=True)
class Output:
    """The points [x, …, t] at which to report u, without t if steady, and the times at which to write fields."""

    probes: Sequence[Sequence[Number]] = ()
    times: Sequence[Number] | None = None


#: The class of each table but the mesh's, and of each list of tables.
TABLES: dict[str, Any] = {
    "time": Time,
    "equation": Equation,
    "scheme": Scheme,
    "adapt": Adapt,
    "solver": Solver,
    "output": Output,
}
LISTS: dict[str, Any] = {"region": Region, "point_source": PointSource, "boundary": Boundary}
