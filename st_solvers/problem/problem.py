"""The problem: all that the user asks, checked when it is made."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from numbers import Integral, Real
from os import PathLike
from typing import Any

from st_solvers.problem import values
from st_solvers.problem.definition import ProblemDefinition
from st_solvers.problem.parser import NAME
from st_solvers.problem.tables import (
    Default,
    Number,
    Scheme,
)
from st_solvers.problem.validation import validate
from st_solvers.runtime.exceptions import InputError, error_context, suggest

FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Problem(ProblemDefinition):
    """A problem file as an object. `mesh` is a `Box`, a `MeshFile` or a Firedrake mesh of the spatial domain."""

    def __post_init__(self) -> None:
        if isinstance(scheme := self.scheme, Scheme):
            adapts = self.adapt is not None
            usual = {"method": "sd" if adapts else "eafe", "mesh": "simplicial" if adapts and self.time else "extruded"}
            unset: dict[str, Any] = {
                name: Default(word) for name, word in usual.items() if isinstance(getattr(scheme, name), Default)
            }
            object.__setattr__(self, "scheme", replace(scheme, **unset))
        with error_context(file=self.file):
            validate(self)

    def with_parameters(self, overrides: Mapping[str, Number]) -> Problem:
        """The same problem with other values for some parameters. Those that are defined by them follow."""
        if not isinstance(overrides, Mapping):
            raise InputError('give a dictionary of names and values, such as {"speed": 0.7}', "parameters")
        for name in overrides:
            if name not in self.parameters:
                hint = suggest(name, self.parameters) if self.parameters else "Define it in [parameters]"
                raise InputError(f"the problem has no such parameter. {hint}", f"parameters.{name}", self.file)
        return replace(self, parameters={**self.parameters, **overrides})

    def parameters_in(self, *parts: Any) -> dict[str, float]:
        """The values of the parameters that some tables or values of this problem name."""
        words = {word for text in _texts(_plain(list(parts))) for word in NAME.findall(text)}
        return {name: value for name, value in self.constants.items() if name in words}

    def idle_settings(self) -> list[str]:
        """A warning for each setting that has no effect: often the sign of a mistyped override."""
        tables = self.as_tables()
        words = {word for text in _texts(tables) for word in NAME.findall(text)}
        idle = [f"parameters.{name} is used by no expression" for name in self.parameters if name not in words]
        for name, method in (("epsilon", "eafe"), ("repair", "eafe"), ("theta", "sd")):
            if self.scheme.method != method and getattr(self.scheme, name) != getattr(Scheme, name):
                idle.append(f'scheme.{name} has no effect: it belongs to method = "{method}"')
        scheme = self.scheme
        if (
            self.time
            and scheme.epsilon != 0
            and (scheme.method, scheme.mesh) == ("eafe", "extruded")
            and scheme.degree > 1
        ):
            idle.append("scheme.epsilon has no effect: from degree 2, EAFE on prisms collocates in time")
        if self.time is None:
            unused = [key for key, name, value in self.coefficients() if name == "initial" and _plain(value) != 0]
            unused += ['solver.preset = "sweep"'] * (self.solver.preset == "sweep")
            unused += ["output.times"] * (self.output.times is not None)
            unused += ["scheme.epsilon"] * (scheme.epsilon != Scheme.epsilon)
            unused += ["scheme.mesh"] * (scheme.mesh != Scheme.mesh and self.adapt is None)
            idle += [f"{key} has no effect: without [time] the problem is steady" for key in unused]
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
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, str | PathLike):
        return str(value)
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    return f"<{type(value).__name__}>"


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
