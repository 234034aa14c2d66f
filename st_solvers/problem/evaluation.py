"""The tables of a problem, and the values of the numbers, times and expressions in them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from st_solvers.problem import values
from st_solvers.problem.clock import Clock, Elapsed
from st_solvers.problem.dates import as_date
from st_solvers.problem.expression import AXES, RESERVED, Expression
from st_solvers.problem.mesh_tables import Box, Number
from st_solvers.problem.parser import NAME, Tree
from st_solvers.problem.readings import read_series
from st_solvers.problem.series import Series, require_cover
from st_solvers.problem.spacing import graded_lines
from st_solvers.problem.tables import (
    Adapt,
    Boundary,
    Equation,
    Instant,
    Output,
    PointSource,
    Region,
    Scheme,
    Solver,
    Time,
)
from st_solvers.runtime.exceptions import InputError, error_context, message_prefix

#: What stands for the number of layers before they are chosen.
GUESSED_LAYERS = 64


@dataclass(frozen=True, kw_only=True)
class ProblemTables:
    """The tables of a problem, not yet checked, and the values of its numbers, times and expressions.

    This is a base class of `Problem`, which describes the fields in full and runs the checks.

    Attributes
    ----------
    mesh : Box, MeshFile or firedrake.MeshGeometry
        The spatial domain.
    time : Time or None
        The time interval and its steps, or None for a steady problem.
    parameters : mapping of str to float, str or date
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
    parameters: Mapping[str, Instant] = field(default_factory=dict)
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
        return len(self.mesh.ends) if isinstance(self.mesh, Box) else getattr(self.mesh, "geometric_dimension", None)

    @property
    def equations(self) -> dict[str, Equation]:
        """The equation of each unknown, by its name. That of ``[equation]`` is called "u"."""
        return dict(self.species or {}) if self.equation is None else {"u": self.equation}

    @property
    def unknowns(self) -> tuple[str, ...]:
        """The names by which expressions can use the unknowns. A parameter that is called ``u`` hides that one."""
        return tuple(name for name in self.equations if name not in self.parameters)

    @cached_property
    def clock(self) -> Clock:
        """The start of the run, and the unit of time."""
        if self.time is None or self.time.start is None or self._calendar.date:
            return self._calendar
        return Clock(self.number(self.time.start), unit=self.time.unit)

    @cached_property
    def _calendar(self) -> Clock:
        """The clock without a start that is a number, which may need the parameters. These may need the date."""
        with error_context("time.start"):
            return Clock(date=as_date(self.time.start), unit=self.time.unit) if self.time else Clock()

    def elapsed(self, time: Instant) -> float:
        """Return how long after the start a time is.

        Parameters
        ----------
        time : float, str or date
            A value of t, an expression for one, or a date.
        """
        if isinstance(time, str) and self.clock.start and not as_date(time):
            self.number(time)  # This checks it.
            return float(Expression(f"({time}) - t", ("t",), self.constants, clock=self.clock)(np.zeros(0)))
        return self.clock.elapsed(time if isinstance(time, Elapsed) else as_date(time) or self.number(time))

    @property
    def duration(self) -> float:
        """The length of the run, or 0 if the problem is steady."""
        if self.time is None:
            return 0.0
        return self.elapsed(self.time.end or 0 if self.time.levels is None else self.time.levels[-1])

    @property
    def layers(self) -> int:
        """The number of time layers, or 0 if the problem is steady. Until they are chosen, it is a guess."""
        if self.time is None:
            return 0
        return int(self.time.layers or GUESSED_LAYERS) if self.time.levels is None else len(self.time.levels) - 1

    def levels(self) -> NDArray[np.float64]:
        """Return the time levels, as times since the start. A steady problem has the single level 0."""
        if self.time is not None and self.time.levels is not None:
            return np.array([self.elapsed(level) for level in self.time.levels])
        return self.duration * (np.arange(self.layers + 1) / max(self.layers, 1))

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
                if not isinstance(value, str) and (date := as_date(value)):
                    value = self._calendar.elapsed(date)
                elif isinstance(value, str):
                    options: dict[str, Any] = {"may_be_vector": True, "clock": self._calendar}
                    expression = Expression(value, variables, constants, formulas, **options)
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

    def number(self, value: Instant) -> float:
        """Return the value of a number or of a constant expression.

        Parameters
        ----------
        value : float or str
            A number, or an expression in ``pi`` and the parameters.
        """
        if isinstance(value, str):
            return values.number(value, *self._parameters, self._calendar)
        return values.number(value, {})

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
        return Expression(text, variables, *self._parameters, may_be_vector=may_be_vector, clock=self.clock)

    def series(self, table: Mapping[str, Any]) -> Series:
        """Read a series in time from a CSV file.

        Parameters
        ----------
        table : mapping
            The path under ``"csv"``, and the headings of the columns under ``"column"`` and ``"time"``. The latter
            defaults to ``"t"``. It may also have ``"dayfirst"`` and ``"decimal"``.

        Raises
        ------
        InputError
            If the file cannot be read, or the series does not cover the run.
        """
        with message_prefix(table["csv"]):
            options = {key: table.get(key) for key in ("dayfirst", "decimal")}
            series = read_series(
                self.path(table["csv"]), table.get("time", "t"), table["column"], self.clock, **options
            )
            require_cover(series.times, self.duration, self.clock)
        return series

    def grid_nodes(self, axis: int) -> NDArray[np.float64] | None:
        """Return the grid lines that ``mesh.nodes`` or ``mesh.first_cell`` give, or None if the axis is uniform.

        Parameters
        ----------
        axis : int
            An axis of the box.
        """
        box = self.mesh
        if box.nodes is not None:
            return np.array([self.number(node) for node in box.listed[axis]])
        given = {side.lower(): self.number(size) for side, size in (box.first_cell or {}).items()}
        first, last = (given.get(AXES[axis] + end) for end in ("min", "max"))
        if first is None and last is None:
            return None
        low, high = map(self.number, box.ends[axis])
        return graded_lines(low, high, box.counts[axis] >> box.refine, first, last)

    def path(self, name: str | PathLike[str]) -> Path:
        """Return the path of a file that the problem names.

        Parameters
        ----------
        name : str or os.PathLike
            The path as the user gave it. A relative one starts from the folder of the problem file or, without one,
            from the working directory.
        """
        return (self.file.parent if self.file else Path()) / Path(name).expanduser()
