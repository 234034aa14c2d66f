"""The tables of a problem file, one class each. A field has the name of its key in the file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, TypeAlias

from st_solvers.problem.mesh_tables import Number

#: A value of t as a `Number`, or a date: a `datetime.date`, a `datetime.datetime`, or text in ISO 8601.
Instant: TypeAlias = Number | date

#: A number, an expression, or a table that names a CSV file or a checkpoint. In Python it may also be UFL, a
#: `Function`, the `Result` of an earlier solve, or a callable that makes UFL from the spatial coordinate and the time.
CoefficientInput: TypeAlias = Any

METHODS = ("auto", "supg", "eafe", "sd")
HIGHEST_DEGREE = 4
MESHES = ("extruded", "simplicial")
REPAIRS = ("stable", "strict", "none")
PRESETS = ("auto", "waveform", "amg", "air", "ilu", "sweep", "direct")
BOUNDARY_TYPES = ("dirichlet", "flux", "outflow", "robin")


class Default(str):
    """A default word. Its type tells it from the same word chosen by the user, since other defaults depend on that."""


class DefaultNumber(int):
    """A default number, whose type tells it from the same number chosen by the user."""


@dataclass(frozen=True)
class Time:
    """The time interval and its steps, as the ``[time]`` table gives them.

    A layer is one time step of the space-time mesh. Give ``end`` alone, and the steps are chosen; or ``end`` and
    ``layers``; or ``levels``.

    Parameters
    ----------
    end : float, str or date, optional
        The final time. It may be an expression in ``pi`` and the parameters, or a date if `start` is one.
    layers : int, optional
        The number of equal layers.
    tolerance : float or str, default 1e-3
        For chosen steps, the error from them that is allowed, relative to the range of u.
    levels : sequence of float, str or date, optional
        The times between the layers, increasing from the start to the final time.
    slab_layers : int, optional
        The number of layers that are solved at once. The default is all of them, or as many as fit in memory.
    start : float, str or date, default 0
        The time of the initial value. If it is a date, t is 0 then, and all other times may be dates too.
    unit : {"s", "min", "h", "d", "y"}, optional
        The unit of t, which a date needs. A year has 365.25 days.
    """

    end: Instant | None = None
    layers: int | None = None
    tolerance: Number | None = field(default=None, kw_only=True)
    levels: Sequence[Instant] | None = field(default=None, kw_only=True)
    slab_layers: int | None = field(default=None, kw_only=True)
    start: Instant | None = field(default=None, kw_only=True)
    unit: str | None = field(default=None, kw_only=True)


@dataclass(frozen=True, kw_only=True)
class Equation:
    """The coefficients of c u_t + div(βu − K∇u) + γu = f, as ``[equation]`` or a ``[species.NAME]`` gives them.

    Use any consistent units. A *coefficient* is a number, or an expression in ``x``, ``y``, ``z``, ``t``, ``pi``, the
    parameters and the unknowns, such as ``"sin(pi * x)"`` or ``"1 + u^2"``. A dictionary takes it from a file:
    ``{"csv": "inlet.csv", "column": "conc"}`` is a series in time, and ``{"checkpoint": "flow.h5", "name":
    "velocity"}`` is a field that Firedrake has saved.

    In Python a coefficient may also be UFL on the spatial mesh, a Firedrake ``Function``, the ``Result`` of an earlier
    solve, or a callable. The callable gets the spatial coordinate, which is a vector, and the time, and returns UFL.
    Any further arguments get the unknowns that they are named after, as in ``lambda x, t, u: 1 + u**2``.

    Parameters
    ----------
    capacity : coefficient, default 1
        The capacity c. It must be positive, and must not depend on time. If it depends on u, it is ds/du, and s is
        conserved. A species with the capacity 0 is a potential, whose equation holds at every time.
    storage : coefficient, optional
        The storage s, in place of `capacity`. It must increase with u, and ∂s/∂t then stands for c u_t.
    diffusion : coefficient or matrix of coefficients
        The diffusion K. It is a scalar that is 0 or positive, or a symmetric positive definite matrix as a list of
        rows.
    dispersivity : pair of coefficients, optional
        The longitudinal and the transverse dispersivity. They add α_T ‖β‖ I + (α_L − α_T) ββᵀ/‖β‖ to K.
    velocity : sequence of coefficients or str, default 0
        The velocity β, with one entry for each space dimension. It may also be one vector-valued field, or one
        expression such as ``"-2 * grad(phi)"`` or ``"flux(h)"``.
    reaction : coefficient, default 0
        The reaction rate γ. A positive rate makes u decay. A negative one needs short time steps.
    source : coefficient, default 0
        The source f, for each unit of volume and of time.
    initial : coefficient, default 0
        The value of u at t = 0, on the boundary too. For a potential or a steady problem, it is Newton's first guess.
    exact : coefficient, optional
        The exact solution, if it is known. The report then has ``errors``.
    """

    capacity: CoefficientInput = field(default=DefaultNumber(1))
    storage: CoefficientInput = None
    diffusion: CoefficientInput
    dispersivity: CoefficientInput = None
    velocity: CoefficientInput = 0
    reaction: CoefficientInput = 0
    source: CoefficientInput = 0
    initial: CoefficientInput = 0
    exact: CoefficientInput = None


@dataclass(frozen=True, kw_only=True)
class Region:
    """Coefficients that replace the equation's in a part of the domain, as a ``[[region]]`` entry gives them.

    Give ``on``, ``where`` or both. In each cell, a coefficient comes from the last region that gives it there, or else
    from the ``Equation``, which describes the forms that a coefficient can take. A region that selects no cell is an
    error.

    Parameters
    ----------
    on : str, int or a sequence of these, optional
        The names or numbers of the mesh's groups of cells. The default is the whole mesh.
    where : str, optional
        A condition on ``x``, ``y`` and ``z``, such as ``"x > 0.5"``. The region has only those cells of ``on`` whose
        centre meets it.
    species : str or sequence of str, optional
        The species that the entry is for. It is required where there are several.
    capacity : coefficient, optional
        The capacity c in the region.
    storage : coefficient, optional
        The storage s in the region.
    diffusion : coefficient or matrix of coefficients, optional
        The diffusion K in the region.
    dispersivity : pair of coefficients, optional
        The longitudinal and the transverse dispersivity in the region.
    velocity : sequence of coefficients, optional
        The velocity β in the region.
    reaction : coefficient, optional
        The reaction rate γ in the region.
    source : coefficient, optional
        The source f in the region.
    initial : coefficient, optional
        The value of u in the region at t = 0.
    exact : coefficient, optional
        The exact solution in the region.
    """

    on: str | int | Sequence[str | int] | None = None
    where: str | None = None
    species: str | Sequence[str] | None = None
    capacity: CoefficientInput = None
    storage: CoefficientInput = None
    diffusion: CoefficientInput = None
    dispersivity: CoefficientInput = None
    velocity: CoefficientInput = None
    reaction: CoefficientInput = None
    source: CoefficientInput = None
    initial: CoefficientInput = None
    exact: CoefficientInput = None


@dataclass(frozen=True, kw_only=True)
class PointSource:
    """A source at one point, such as a well or a release, as a ``[[point_source]]`` entry gives it.

    Parameters
    ----------
    at : sequence of float or str
        The point, with one coordinate for each space dimension.
    rate : float, str or dict
        The mass that is added in unit time. It is a number, an expression or a series from a CSV file, but not a field.
    species : str or sequence of str, optional
        The species that the entry is for. It is required where there are several.
    """

    at: Sequence[Number]
    rate: CoefficientInput
    species: str | Sequence[str] | None = None


@dataclass(frozen=True, kw_only=True)
class Boundary:
    """A boundary condition, as a ``[[boundary]]`` entry gives it.

    With n the outward normal, ``"dirichlet"`` sets u = value, and ``"flux"`` sets the total inward flux for each unit
    of area, (K∇u − βu)·n = value. ``"outflow"`` sets K∇u·n = 0, so that the flow carries u out, and ``"robin"`` sets
    K∇u·n = coefficient · (value − u).

    A facet that no entry selects is a closed wall, with a total flux of 0. Where two entries select the same facet, the
    later one holds. An entry that selects no facet is an error. At a vertex that facets share, a Dirichlet value
    overrides the other types.

    Parameters
    ----------
    on : str, int or a sequence of these, default "all"
        The parts of the boundary: ``"all"``, a side of the bounding box from ``"xmin"`` to ``"zmax"``, or the name or
        number of a group or marker of the mesh.
    where : str, optional
        A condition on ``x``, ``y`` and ``z``, such as ``"y < 0.5"``. The entry holds only on those facets of ``on``
        whose centre meets it.
    type : {"dirichlet", "flux", "outflow", "robin"}
        The kind of condition.
    value : coefficient, default 0
        The value in the condition, in any form that ``Equation`` describes. ``"outflow"`` has none.
    coefficient : coefficient, optional
        The transfer coefficient, which is 0 or positive. ``"robin"`` requires it, and the other types have none.
    species : str or sequence of str, optional
        The species that the entry is for. It is required where there are several.
    """

    on: str | int | Sequence[str | int] = "all"
    where: str | None = None
    type: str
    value: CoefficientInput = 0
    coefficient: CoefficientInput = None
    species: str | Sequence[str] | None = None


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """The discretization, as the ``[scheme]`` table gives it.

    Parameters
    ----------
    method : {"auto", "supg", "eafe", "sd"}, optional
        ``"supg"`` is streamline upwinding in space with Radau collocation in time. ``"eafe"`` and ``"sd"`` are the
        paper's edge-averaged finite elements and streamline diffusion. ``"auto"`` takes SUPG or EAFE, whichever suits
        the problem. It is the default, except that `epsilon`, `repair` or simplicial cells select ``"eafe"``, and
        ``Adapt`` selects ``"sd"``.
    degree : int, default 1
        The polynomial degree in space, from 1 to 4.
    time_degree : int, optional
        The polynomial degree in time, from 1 to 4. The default is `degree` for ``"eafe"`` and ``"sd"``, and else the
        larger of `degree` and 2. It can differ from `degree` only on the prisms of a fixed domain.
    limiter : bool, default True
        Whether to keep all that is reported within the bounds that the data imply. The limiter conserves mass.
    mesh : {"extruded", "simplicial"}, optional
        The space-time cells: prisms, or simplices in 1 + 1 and 2 + 1 dimensions. The default is ``"extruded"``, or
        ``"simplicial"`` if the problem has ``Adapt`` and is not steady.
    epsilon : float or str, default 0
        EAFE's diffusion in time, 0 or positive, for time scaled to (0, 1). On prisms it acts only at degree 1. On
        simplices, 0 stands for the least value that is safe.
    theta : float or str, optional
        The weight of SD's stabilization, 0 or positive. By default it is chosen locally.
    repair : {"stable", "strict", "none"}, default "stable"
        How EAFE treats meshes that are not Delaunay and, from degree 2, steep cells.
    """

    method: str = Default("auto")
    degree: int = 1
    time_degree: int | None = None
    limiter: bool = True
    mesh: str = Default("extruded")
    epsilon: Number = field(default=DefaultNumber(0))
    theta: Number | None = None
    repair: str = Default("stable")


@dataclass(frozen=True, kw_only=True)
class Adapt:
    """The criteria that stop adaptive refinement in space and time, as the ``[adapt]`` table gives them.

    Give one of them, or both. The problem's mesh and layers are the first mesh. Take it coarse, because cells are never
    merged.

    Parameters
    ----------
    tolerance : float or str, optional
        Refinement stops when the estimated error is at most this fraction of u, such as 0.05 for 5 %.
    max_unknowns : int or str, optional
        No mesh has more unknowns than this. The default is a million, or four times those of the first mesh.
    """

    tolerance: Number | None = None
    max_unknowns: Number | None = None


@dataclass(frozen=True)
class Solver:
    """The choice of linear solver, as the ``[solver]`` table gives it.

    Parameters
    ----------
    preset : {"auto", "waveform", "amg", "air", "ilu", "sweep", "direct"}, default "auto"
        A named set of PETSc options, which hold wherever the user gives none. ``"auto"`` chooses one for the problem.
        ``"sweep"`` solves one layer after another, and needs SUPG or EAFE on prisms, without ``epsilon``.
    """

    preset: str = "auto"


@dataclass(frozen=True, kw_only=True)
class Output:
    """The places and times at which the solution is reported, as the ``[output]`` table gives them.

    Parameters
    ----------
    probes : sequence of sequences of float or str, optional
        The points ``[x, …, t]`` at which to report u. In a steady problem they have no ``t``.
    times : "all" or sequence of float or str, optional
        The times at which to write fields. Between two levels, u is a polynomial of the scheme's degree. The default is
        at most 50 evenly spaced levels, with the last among them. ``"all"`` takes every level, and has ``solution.h5``
        hold all of u even if the run takes several slabs or time groups.
    estimate : bool, default True
        Whether to estimate the error, and to give each probe an error bar.
    points : mapping of str to sequence of float or str, optional
        Named places, such as ``{"well": [250, 30]}``. Each gets its course in time, its final value and its peak.
    name : str or mapping of str to str, optional
        What pictures and tables call u, or each species.
    units : mapping of str to str, optional
        The units in their labels, under the keys ``u`` or a species' name, ``x``, ``y``, ``z``, ``t`` and ``mass``.
        They convert nothing.
    paraview : {"vtkhdf", "pvd"}, optional
        The format of the fields for ParaView. The default is one VTKHDF file. ``"pvd"`` gives XML files, one for each
        time and rank, which programs read that do not know VTKHDF.
    """

    probes: Sequence[Sequence[Instant]] = ()
    times: str | Sequence[Instant] | None = None
    estimate: bool = True
    points: Mapping[str, Sequence[Number]] | None = None
    name: str | Mapping[str, str] | None = None
    units: Mapping[str, str] | None = None
    paraview: str | None = None

    @property
    def has_all_times(self) -> bool:
        """Whether `times` is ``"all"``."""
        return isinstance(self.times, str) and self.times == "all"


#: The class of each table except `[mesh]`, by its key.
TABLES: dict[str, Any] = {
    "time": Time,
    "equation": Equation,
    "scheme": Scheme,
    "adapt": Adapt,
    "solver": Solver,
    "output": Output,
}

#: The class of the entries in each list of tables, by its key.
LISTS: dict[str, Any] = {"region": Region, "point_source": PointSource, "boundary": Boundary}
