"""The tables of a problem and the methods that evaluate them, which the checks take before a `Problem` exists."""

from __future__ import annotations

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
from st_solvers.problem.parser import NAME
from st_solvers.problem.series import Series, require_cover
from st_solvers.problem.spreadsheet import read_series
from st_solvers.problem.tables import (
    Adapt,
    Boundary,
    Box,
    CoefficientInput,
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
        Named numbers that expressions can use.
    equation : Equation
        The coefficients and the initial value.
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
    equation: Equation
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
    def end(self) -> float:
        """The final time, or 0 if the problem is steady."""
        if self.time is None:
            return 0.0
        return self.number(self.time.end or 0 if self.time.levels is None else self.time.levels[-1])

    @property
    def layers(self) -> int:
        """The number of time layers, or 0 if the problem is steady."""
        if self.time is None:
            return 0
        return int(self.time.layers or 0) if self.time.levels is None else len(self.time.levels) - 1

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
        names = ("diffusion", "velocity", "reaction", "coefficient")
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

    @cached_property
    def constants(self) -> dict[str, float]:
        """The value of each parameter, by name."""
        constants: dict[str, float] = {}
        for name, value in self.parameters.items():
            with error_context(f"parameters.{name}"):
                if not NAME.fullmatch(name) or name in RESERVED:
                    raise InputError("rename it: a name is one word, and not that of a variable or a function")
                constants[name] = values.number(value, constants)
        return constants

    def number(self, value: Number) -> float:
        """Return the value of a number or of a constant expression.

        Parameters
        ----------
        value : float or str
            A number, or an expression in ``pi`` and the parameters.
        """
        return values.number(value, self.constants if isinstance(value, str) else {})

    def expression(self, value: Number, *, in_time: bool = True, dimension: int | None = None) -> Expression:
        """Parse a number or a text as an expression in the problem's variables and parameters.

        Parameters
        ----------
        value : float or str
            The number, or the text of the expression.
        in_time : bool, default True
            Whether the expression may use ``t``. In a steady problem it never may.
        dimension : int, optional
            The number of space dimensions. The default is the problem's, or 3 if that is not known.
        """
        text = value if isinstance(value, str) else repr(self.number(value))
        variables: tuple[str, ...] = AXES[: dimension or self.dimension]
        if in_time and self.time is not None:
            variables += ("t",)
        return Expression(text, variables, self.constants)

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

    def coefficients(self) -> Iterator[tuple[str, str, CoefficientInput]]:
        """Yield every coefficient that the equation, a region or a boundary condition gives.

        Yields
        ------
        key : str
            Its place in the problem file, such as ``"region[0].diffusion"``.
        name : str
            The last part of the key, such as ``"diffusion"``.
        value : coefficient
            The coefficient as the user gave it.
        """
        tables: dict[str, object] = {"equation": self.equation}
        for kind in ("region", "boundary"):
            tables |= {f"{kind}[{index}]": entry for index, entry in enumerate(getattr(self, kind))}
        for key, table in tables.items():
            for name in (*(each.name for each in fields(Equation)), "value", "coefficient"):
                if (value := getattr(table, name, None)) is not None:
                    yield f"{key}.{name}", name, value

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
        given = [*(value for *_, value in self.coefficients()), *(source.rate for source in self.point_source)]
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
