"""The problem: all that the user asks, checked when it is made."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

from ..exceptions import InputError, blame
from . import petsc, values
from .expression import AXES, RESERVED, Expression
from .parser import NAME
from .tables import Boundary, Box, Coefficient, Equation, Number, Output, Scheme, Solver, Time
from .validation import validate

FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A problem file as an object. `mesh` is a `Box`, or a Firedrake mesh of the spatial domain."""

    mesh: Any
    time: Time
    parameters: Mapping[str, Number] = field(default_factory=dict)
    equation: Equation
    boundary: Sequence[Boundary] = ()
    scheme: Scheme = field(default_factory=Scheme)
    solver: Solver = field(default_factory=Solver)
    petsc: Mapping[str, Any] = field(default_factory=dict)
    output: Output = field(default_factory=Output)
    file: Path | None = None

    def __post_init__(self) -> None:
        with blame(file=self.file):
            validate(self)

    @property
    def dimension(self) -> int:
        """The number of space dimensions."""
        return len(self.mesh.box) if isinstance(self.mesh, Box) else self.mesh.geometric_dimension

    @property
    def constants(self) -> dict[str, float]:
        """The parameters' values. Each may use those before it."""
        constants: dict[str, float] = {}
        for name, value in self.parameters.items():
            with blame(f"parameters.{name}"):
                if not NAME.fullmatch(name) or name in RESERVED:
                    raise InputError("rename it: a name is one word, and not that of a variable or a function")
                constants[name] = values.number(value, constants)
        return constants

    def number(self, value: Number) -> float:
        """The value of a number or of a constant expression."""
        return values.number(value, self.constants if isinstance(value, str) else {})

    def expression(self, value: Number, *, in_time: bool = True) -> Expression:
        """A number or a text, parsed as an expression of this problem."""
        text = value if isinstance(value, str) else repr(self.number(value))
        return Expression(text, AXES[: self.dimension] + ("t",) * in_time, self.constants)

    def scalars(self) -> Iterator[tuple[str, Coefficient]]:
        """Every scalar coefficient that is given, with its key."""
        for key, table in [("equation", self.equation), *((f"boundary[{i}]", b) for i, b in enumerate(self.boundary))]:
            for name in ("capacity", "diffusion", "reaction", "source", "initial", "exact", "value", "coefficient"):
                if (value := getattr(table, name, None)) is not None:
                    yield f"{key}.{name}", value

    def path(self, name: str | PathLike[str]) -> Path:
        """A file that the problem names: relative to the problem file, or else to the working directory."""
        return (self.file.parent if self.file else Path()) / Path(name).expanduser()

    def petsc_options(self) -> dict[str, str | None]:
        """The `petsc` table as PETSc's database holds it, over the options in its `options_file`."""
        options: dict[str, str | None] = {}
        for name, value in self.petsc.items():
            with blame(f"petsc.{name}"):
                options.update([petsc.option(name, value)])
        if "options_file" in options:
            with blame("petsc.options_file"):
                return petsc.read_options(self.path(options.pop("options_file") or "")) | options
        return options

    def idle_settings(self) -> list[str]:
        """A warning for each setting that has no effect: often the sign of a mistyped override."""
        tables = self.as_tables()
        words = {word for text in _texts(tables) for word in NAME.findall(text)}
        idle = [f"parameters.{name} is used by no expression" for name in self.parameters if name not in words]
        for name, method in (("epsilon", "eafe"), ("repair", "eafe"), ("theta", "sd")):
            if self.scheme.method != method and getattr(self.scheme, name) != getattr(Scheme, name):
                idle.append(f'scheme.{name} has no effect: it belongs to method = "{method}"')
        return idle

    def as_tables(self) -> dict[str, Any]:
        """Plain data in the layout of a problem file. Firedrake objects are only named."""
        return {"format": FORMAT} | {key: table for key, table in _plain(self).items() if key != "file"}


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        given = {f.name: getattr(value, f.name) for f in fields(value)}
        return {key: _plain(item) for key, item in given.items() if item is not None}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if values.is_list(value):
        return [_plain(item) for item in value]
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    return f"<{type(value).__name__}>"


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
