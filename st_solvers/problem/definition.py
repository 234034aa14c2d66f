"""The tables of a problem and the methods that evaluate them, which the checks take before a `Problem` exists."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from st_solvers.problem import petsc, values
from st_solvers.problem.expression import AXES, RESERVED, Expression
from st_solvers.problem.parser import NAME, Tree
from st_solvers.problem.series import Series, require_cover
from st_solvers.problem.spreadsheet import read_series
from st_solvers.problem.tables import (
    Adapt,
    Boundary,
    Box,
    CoefficientInput,
    DefaultNumber,
    Equation,
    MeshFile,
    Number,
    Output,
    PointSource,
    Region,
    Scheme,
    Solver,
    Time,
)
from st_solvers.runtime.exceptions import InputError, error_context, message_prefix

#: The default of ``time.tolerance``.
TOLERANCE = 1e-3
#: What stands for the number of layers before they are chosen.
GUESSED_LAYERS = 64


@dataclass(frozen=True, kw_only=True)
class ProblemDefinition:
    """The tables of a problem, not yet checked, and the methods that evaluate them.

    This is the base class of `Problem`, which describes the fields in full and runs the checks.

    Attributes
    ----------
    mesh : Box, MeshFile or firedrake.MeshGeometry
        The spatial domain.
    time : Time or None
        The time interval and its steps, or None for a steady problem.
    parameters : mapping of str to float or str
        Named numbers and expressions that other expressions can use.
    equation : Equation or None
        The coefficients and the initial value.
    species : mapping of str to Equation, or None
        The equation of each unknown, in place of `equation`.
    region : sequence of Region
        Parts of the domain with coefficients of their own.
    point_source : sequence of PointSource
        Sources at single points.
    boundary : sequence of Boundary
        The boundary conditions.
    scheme : Scheme
        The discretization.
    adapt : Adapt or None
        When to stop adaptive refinement, or None if the mesh is not adapted.
    solver : Solver
        The preset of the linear solver.
    petsc : mapping
        PETSc options by name, without their dash.
    output : Output
        The probes, and the times at which to write fields.
    file : pathlib.Path or None
        The problem file, from whose folder relative paths start.
    """

    mesh: Any
    time: Time | None = None
    parameters: Mapping[str, Number] = field(default_factory=dict)
    equation: Equation | None = None
    species: Mapping[str, Equation] | None = None
    region: Sequence[Region] = ()
    point_source: Sequence[PointSource] = ()
    boundary: Sequence[Boundary] = ()
    scheme: Scheme = field(default_factory=Scheme)
    adapt: Adapt | None = None
    solver: Solver = field(default_factory=Solver)
    petsc: Mapping[str, Any] = field(default_factory=dict)
    output: Output = field(default_factory=Output)
    file: Path | None = None

    @property
    def dimension(self) -> int | None:
        """The number of space dimensions, or None if the mesh is in a file."""
        return len(self.mesh.box) if isinstance(self.mesh, Box) else getattr(self.mesh, "geometric_dimension", None)

    @property
    def equations(self) -> dict[str, Equation]:
        """The equation of each unknown, by its name. That of ``[equation]`` is called "u"."""
        return dict(self.species or {}) if self.equation is None else {"u": self.equation}

    @property
    def unknowns(self) -> tuple[str, ...]:
        """The names by which expressions can use the unknowns. A parameter that is called ``u`` hides that one."""
        return tuple(name for name in self.equations if name not in self.parameters)

    @cached_property
    def needs_newton(self) -> bool:
        """Whether it has species, a storage, a drift or a term that uses an unknown, which Newton's method solves."""
        given = [*self.coefficients(), *self.rates()]
        return self.species is not None or any(
            name == "storage" or self.unknowns_in(value) or self.is_vector(value) for _, name, value in given
        )

    @property
    def end(self) -> float:
        """The final time, or 0 if the problem is steady."""
        if self.time is None:
            return 0.0
        return self.number(self.time.end or 0 if self.time.levels is None else self.time.levels[-1])

    @property
    def layers(self) -> int:
        """The number of time layers, or 0 if the problem is steady. Until they are chosen, it is a guess."""
        if self.time is None:
            return 0
        return int(self.time.layers or GUESSED_LAYERS) if self.time.levels is None else len(self.time.levels) - 1

    @property
    def chooses_steps(self) -> bool:
        """Whether the problem has time, and leaves its layers out."""
        return self.time is not None and self.time.layers is None and self.time.levels is None

    @property
    def tolerance(self) -> float:
        """The error from chosen steps that is allowed, relative to the range of u."""
        return TOLERANCE if self.time is None or self.time.tolerance is None else self.number(self.time.tolerance)

    @property
    def order_in_time(self) -> int:
        """The order of the error from the steps, at all times of a smooth solution."""
        return 1 if self.time_degree == 1 and self.method != "sd" else self.time_degree + 1

    @property
    def is_bound_to_mesh(self) -> bool:
        """Whether a coefficient is UFL, other than a single function or constant, that only its own mesh can take."""
        given = values.scalars([value for *_, value in self.coefficients()])
        return any(getattr(each, "ufl_operands", ()) or type(each).__name__ == "SpatialCoordinate" for each in given)

    @property
    def motion(self) -> Sequence[Number] | None:
        """The expressions that move the domain, or None if it is fixed."""
        return self.mesh.motion if isinstance(self.mesh, Box | MeshFile) else None

    @property
    def method(self) -> str:
        """The scheme. It is ``"auto"`` only where the coefficients are to decide between SUPG and EAFE."""
        if self.scheme.method != "auto":
            return self.scheme.method
        if self.adapt is not None or (self.motion is not None and self.solver.preset not in ("sweep", "waveform")):
            return "sd"
        is_split = self.time is not None and self.scheme.mesh == "simplicial"
        return "eafe" if is_split or self.motion is not None else "auto"

    @property
    def time_degree(self) -> int:
        """The polynomial degree in time. For a steady problem it is the degree in space."""
        degree = int(self.scheme.degree)
        if self.time is None:
            return degree
        return int(self.scheme.time_degree or (degree if self.method in ("eafe", "sd") else max(degree, 2)))

    @property
    def is_tensor_product(self) -> bool:
        """Whether the problem has time layers, and the scheme is one in space times one in time: SUPG or EAFE."""
        return self.time is not None and self.method != "sd" and self.scheme.mesh == "extruded" and not self.adapt

    @property
    def is_causal(self) -> bool:
        """Whether the problem has time layers, and the scheme makes each depend only on earlier ones."""
        if self.time is None or self.method == "sd" or self.scheme.mesh != "extruded":
            return False
        return self.method != "eafe" or self.time_degree > 1 or self.number(self.scheme.epsilon) == 0

    @property
    def may_move(self) -> bool:
        """Whether the matrix may depend on time, through a coefficient or the motion of the domain.

        "Move" means "depend on time" here. Whatever is not a number or an expression, such as a field or a callable, is
        assumed to depend on time.
        """
        if self.needs_newton:
            return True
        names = ("diffusion", "dispersivity", "velocity", "reaction", "coefficient")
        given = values.scalars([value for _, name, value in self.coefficients() if name in names])
        if self.motion is not None:
            given.extend(self.motion)
        return not all(values.is_formula(each) and "t" not in self.expression(each).names for each in given)

    def slabs_of(self, layers: int) -> int:
        """Return the number of slabs in the run.

        Parameters
        ----------
        layers : int
            The number of layers in a slab, which is 0 for a steady problem.
        """
        return -(-self.layers // layers) if layers else 1

    def boundary_entries(self, *types: str) -> list[int]:
        """Return the indices of the boundary entries that have one of some types.

        Parameters
        ----------
        *types : str
            The types, such as ``"robin"``.
        """
        return [index for index, entry in enumerate(self.boundary) if entry.type in types]

    def levels(self) -> NDArray[np.float64]:
        """Return the time levels, from 0 to the final time. A steady problem has the single level 0."""
        if self.time is not None and self.time.levels is not None:
            return np.array([self.number(level) for level in self.time.levels])
        return self.end * (np.arange(self.layers + 1) / max(self.layers, 1))

    @property
    def constants(self) -> dict[str, float]:
        """The value of each parameter that is a number, by name."""
        return self._parameters[0]

    @property
    def formulas(self) -> dict[str, Tree]:
        """The syntax tree of each parameter that depends on the place, the time or an unknown, by name."""
        return self._parameters[1]

    @cached_property
    def _parameters(self) -> tuple[dict[str, float], dict[str, Tree]]:
        constants: dict[str, float] = {}
        formulas: dict[str, Tree] = {}
        variables = (*self._variables(self.dimension, in_time=True), *self.unknowns)
        for name, value in self.parameters.items():
            with error_context(f"parameters.{name}"):
                if not NAME.fullmatch(name) or name in RESERVED:
                    raise InputError("rename it: a name is one word, and not that of a variable or a function")
                if isinstance(value, str):
                    expression = Expression(value, variables, constants, formulas, may_be_vector=True)
                    if expression.constant is None:
                        formulas[name] = expression.tree
                        continue
                    if not math.isfinite(expression.constant):
                        raise InputError(f"{values.shown(value)} is not finite: give a finite number")
                    value = expression.constant
                constants[name] = values.number(value, {})
        return constants, formulas

    def _variables(self, dimension: int | None, *, in_time: bool) -> tuple[str, ...]:
        return (*AXES[:dimension], *(["t"] if in_time and self.time is not None else []))

    def number(self, value: Number) -> float:
        """Return the value of a number or of a constant expression.

        Parameters
        ----------
        value : float or str
            A number, or an expression in ``pi`` and the parameters.
        """
        return values.number(value, *self._parameters) if isinstance(value, str) else values.number(value, {})

    def expression(
        self,
        value: Number,
        *,
        in_time: bool = True,
        in_unknowns: bool = False,
        may_be_vector: bool = False,
        dimension: int | None = None,
    ) -> Expression:
        """Parse a number or a text as an expression in the problem's variables and parameters.

        Parameters
        ----------
        value : float or str
            The number, or the text of the expression.
        in_time : bool, default True
            Whether the expression may use ``t``. In a steady problem it never may.
        in_unknowns : bool, default False
            Whether the expression may use the unknowns.
        may_be_vector : bool, default False
            Whether the expression may use ``grad`` and ``flux``.
        dimension : int, optional
            The number of space dimensions. The default is the problem's, or 3 if that is not known.
        """
        text = value if isinstance(value, str) else repr(self.number(value))
        variables = self._variables(dimension or self.dimension, in_time=in_time) + self.unknowns * in_unknowns
        return Expression(text, variables, *self._parameters, may_be_vector=may_be_vector)

    def series(self, table: Mapping[str, Any]) -> Series:
        """Read a series in time from a CSV file.

        Parameters
        ----------
        table : mapping
            The path under ``"csv"``, and the headings of the columns under ``"column"`` and ``"time"``. The latter
            defaults to ``"t"``.

        Raises
        ------
        InputError
            If the file cannot be read, or the series does not cover the run.
        """
        with message_prefix(table["csv"]):
            series = read_series(self.path(table["csv"]), table.get("time", "t"), table["column"])
            require_cover(series.times, self.end)
        return series

    def coefficients(self, species: str | None = None) -> Iterator[tuple[str, str, CoefficientInput]]:
        """Yield every coefficient that an equation, a region or a boundary condition gives.

        Parameters
        ----------
        species : str, optional
            The name of the unknown whose coefficients are wanted. By default those of all are.

        Yields
        ------
        key : str
            Its place in the problem file, such as ``"region[0].diffusion"``.
        name : str
            The last part of the key, such as ``"diffusion"``.
        value : coefficient
            The coefficient as the user gave it.
        """
        tables: dict[str, object] = {
            self.key_of(name): equation for name, equation in self.equations.items() if species in (None, name)
        }
        for kind in ("region", "boundary"):
            tables |= {f"{kind}[{index}]": entry for index, entry in self.entries(kind, species).items()}
        for key, table in tables.items():
            for name in (*(each.name for each in fields(Equation)), "value", "coefficient"):
                value = getattr(table, name, None)
                is_replaced = isinstance(value, DefaultNumber) and getattr(table, "storage", None) is not None
                if value is not None and not is_replaced:
                    yield f"{key}.{name}", name, value

    def rates(self, species: str | None = None) -> Iterator[tuple[str, str, CoefficientInput]]:
        """Yield the rate of every point source, as `coefficients` yields a coefficient.

        Parameters
        ----------
        species : str, optional
            The name of the unknown whose point sources are wanted. By default those of all are.
        """
        for index, source in self.entries("point_source", species).items():
            yield f"point_source[{index}].rate", "rate", source.rate

    def entries(self, kind: str, species: str | None) -> dict[int, Any]:
        """Return the entries of a list that are for one unknown, by their indices.

        Parameters
        ----------
        kind : {"region", "point_source", "boundary"}
            The list.
        species : str or None
            The name of the unknown, or None for all entries.
        """
        return {
            index: entry
            for index, entry in enumerate(getattr(self, kind))
            if species is None or entry.species is None or species in values.scalars(entry.species)
        }

    def key_of(self, species: str) -> str:
        """Return the key of an unknown's own table, such as ``"equation"`` or ``"species.anion"``.

        Parameters
        ----------
        species : str
            The name of the unknown.
        """
        return "equation" if self.species is None else f"species.{species}"

    def unknowns_in(self, value: CoefficientInput) -> set[str]:
        """Return the names of the unknowns that a coefficient uses.

        Parameters
        ----------
        value : coefficient
            A scalar, a vector or a matrix, as the user gave it.
        """
        names: set[str] = set()
        for item in values.scalars(value):
            if isinstance(item, str):
                names |= self.expression(item, in_unknowns=True, may_be_vector=True).names & set(self.unknowns)
            else:
                names.update(values.further_arguments(item))
        return names

    def is_vector(self, value: CoefficientInput) -> bool:
        """Return whether a coefficient is one expression with ``grad`` or ``flux``.

        Parameters
        ----------
        value : coefficient
            The coefficient as the user gave it.
        """
        return isinstance(value, str) and self.expression(value, in_unknowns=True, may_be_vector=True).is_vector

    def is_potential(self, species: str) -> bool:
        """Return whether an unknown is a species of the capacity 0.

        Parameters
        ----------
        species : str
            The name of the unknown.
        """
        capacity = self.equations[species].capacity
        is_formula = self.species is not None and values.is_formula(capacity)
        return is_formula and self.expression(capacity, in_unknowns=True).constant == 0

    def path(self, name: str | PathLike[str]) -> Path:
        """Return the path of a file that the problem names.

        Parameters
        ----------
        name : str or os.PathLike
            The path as the user gave it. A relative one starts from the folder of the problem file or, without one,
            from the working directory.
        """
        return (self.file.parent if self.file else Path()) / Path(name).expanduser()

    def inputs(self) -> list[Path]:
        """Return the paths of the mesh file and of the data files."""
        given = [value for *_, value in (*self.coefficients(), *self.rates())]
        tables = [item for item in values.scalars(given) if isinstance(item, Mapping)]
        names = [table.get("csv") or table["checkpoint"] for table in tables]
        return list(map(self.path, [self.mesh.file, *names] if isinstance(self.mesh, MeshFile) else names))

    def petsc_options(self) -> dict[str, str | None]:
        """Return the ``petsc`` table as PETSc's database holds it, laid over the options in its ``options_file``."""
        options: dict[str, str | None] = {}
        for name, value in self.petsc.items():
            with error_context(f"petsc.{name}"):
                options.update([petsc.option(name, value)])
        if "options_file" in options:
            with error_context("petsc.options_file"):
                return petsc.read_options(self.path(options.pop("options_file") or "")) | options
        return options
