"""A problem, which is checked when it is created."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from datetime import date
from numbers import Integral, Real
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from st_solvers.problem import values
from st_solvers.problem.clock import Elapsed
from st_solvers.problem.definition import ProblemDefinition
from st_solvers.problem.expression import names_in
from st_solvers.problem.mesh_tables import Box, MeshFile, Number
from st_solvers.problem.parser import NAME
from st_solvers.problem.tables import (
    Default,
    DefaultNumber,
    Equation,
    Scheme,
    Time,
)
from st_solvers.problem.validation import validate
from st_solvers.runtime.exceptions import InputError, error_context, suggest

FORMAT = 1

#: The keys of a mesh that `as_tables` leaves out while they have these values.
OMITTED_DEFAULTS = (("diagonal", "auto"), ("fit", "True"), ("coordinates", "cartesian"), ("periodic", "False"))


@dataclass(frozen=True, kw_only=True)
class Problem(ProblemDefinition):
    """A convection-diffusion-reaction problem, with the scheme, the solver and the output that it asks for.

    It holds the tables of a problem file as objects, under the same keys. It is frozen: make a changed copy with
    ``dataclasses.replace`` or ``with_parameters``. Creating one checks everything that can be checked without building
    the mesh.

    Parameters
    ----------
    mesh : Box, MeshFile or firedrake.MeshGeometry
        The spatial domain. A Firedrake mesh must have straight intervals, triangles or tetrahedra, and the solve runs
        on its communicator.
    time : Time, optional
        The time interval and its steps. Without it the problem is steady.
    parameters : mapping of str to float, str or date, optional
        Named values that expressions can use. Each is a number, or an expression in ``x``, ``y``, ``z``, ``t``, ``pi``,
        the unknowns and the parameters before it.
    equation : Equation, optional
        The coefficients and the initial value of the one unknown, ``u``.
    species : mapping of str to Equation, optional
        The equation of each of several unknowns, by its name. Give either this or `equation`.
    region : sequence of Region, optional
        Parts of the domain with coefficients of their own. A later entry overrides an earlier one.
    point_source : sequence of PointSource, optional
        Sources at single points.
    boundary : sequence of Boundary, optional
        The boundary conditions. A later entry overrides an earlier one, and a facet with none is a closed wall.
    scheme : Scheme, optional
        The discretization. The default is of second order, conserves mass, and keeps the bounds of the data.
    adapt : Adapt, optional
        When to stop adaptive refinement. Without it the mesh is not adapted.
    solver : Solver, optional
        The preset of the linear solver.
    petsc : mapping, optional
        PETSc options by name, without their dash, such as ``{"ksp_rtol": 1e-10}``. ``True`` sets a flag. They override
        the preset.
    output : Output, optional
        The probes, and the times at which to write fields.
    file : pathlib.Path, optional
        The problem file, which ``load`` sets. Error messages name it, and relative paths start from its folder.

    Raises
    ------
    InputError
        If a value is wrong, or a combination is not supported. The message names the key and says what to change.
    """

    def __post_init__(self) -> None:
        if isinstance(scheme := self.scheme, Scheme):
            is_adaptive = self.adapt is not None
            is_plain = isinstance(scheme.epsilon, DefaultNumber) and isinstance(scheme.repair, Default)
            is_plain &= isinstance(scheme.mesh, Default) or str(scheme.mesh) != "simplicial"
            defaults = {
                "method": "sd" if is_adaptive else "auto" if is_plain else "eafe",
                "mesh": "simplicial" if is_adaptive and self.time else "extruded",
            }
            unset: dict[str, Any] = {
                name: Default(word) for name, word in defaults.items() if isinstance(getattr(scheme, name), Default)
            }
            object.__setattr__(self, "scheme", replace(scheme, **unset))
        with error_context(file=self.file):
            validate(self)

    def with_parameters(self, overrides: Mapping[str, Number]) -> Problem:
        """Return a copy of the problem with other values for some parameters.

        Parameters
        ----------
        overrides : mapping of str to float or str
            The new values, by name. Parameters that are defined in terms of these change with them.

        Raises
        ------
        InputError
            If the problem has no parameter of such a name, or the new values make it invalid.
        """
        if not isinstance(overrides, Mapping):
            raise InputError('give a dictionary of names and values, such as {"speed": 0.7}', "parameters")
        for name in overrides:
            if name not in self.parameters:
                hint = suggest(name, self.parameters) if self.parameters else "Define it in [parameters]"
                raise InputError(f"the problem has no such parameter. {hint}", f"parameters.{name}", self.file)
        return replace(self, parameters={**self.parameters, **overrides})

    def with_levels(self, levels: ArrayLike, *, keeps_slabs: bool = False) -> Problem:
        """Return a copy of the problem with other time levels.

        Parameters
        ----------
        levels : array_like
            The levels, as times since the start, up to the end of the run.
        keeps_slabs : bool
            Whether a slab keeps its number of layers. By default it keeps its share of the run.
        """
        assert self.time
        times = np.asarray(levels, dtype=float)
        layers = len(times) - 1
        slab_layers = self.time.slab_layers
        if slab_layers and not (keeps_slabs or self.chooses_steps):
            slab_layers = math.ceil(slab_layers * layers / self.layers)
        time = Time(slab_layers=slab_layers, start=self.time.start, unit=self.time.unit)
        if abs(times - np.linspace(0, times[-1], layers + 1)).max() <= 1e-14 * times[-1]:
            return replace(self, time=replace(time, end=Elapsed(times[-1]), layers=layers))
        return replace(self, time=replace(time, levels=list(map(Elapsed, times))))

    def without_estimate(self) -> Problem:
        """Return a copy of the problem whose error is not estimated."""
        return replace(self, output=replace(self.output, estimate=False))

    def parameters_in(self, *parts: Any) -> dict[str, float]:
        """Return the values of the parameters that some parts of the problem mention, by name.

        Parameters
        ----------
        *parts : object
            Tables or single values of this problem, such as its mesh.
        """
        words = {word for text in _strings_in(_as_plain_data(list(parts))) for word in NAME.findall(text)}
        words = words.union(*(names_in(self.formulas[name]) for name in words & self.formulas.keys()))
        return {name: value for name, value in self.constants.items() if name in words}

    def idle_settings(self) -> list[str]:
        """Return a warning for each setting that has no effect, which is often the sign of a mistyped override."""
        tables = self.as_tables()
        words = {word for text in _strings_in(tables) for word in NAME.findall(text)}
        idle = [f"parameters.{name} is used by no expression" for name in self.parameters if name not in words]
        for name, method in (("epsilon", "eafe"), ("repair", "eafe"), ("theta", "sd")):
            if self.method != method and getattr(self.scheme, name) != getattr(Scheme, name):
                idle.append(f'scheme.{name} has no effect: it belongs to method = "{method}"')
        scheme = self.scheme
        if scheme.epsilon != 0 and self.method == "eafe" and self.is_causal and self.time_degree > 1:
            idle.append("scheme.epsilon has no effect: from degree 2, EAFE on prisms collocates in time")
        if self.time is not None and self.time.tolerance is not None and not self.chooses_steps:
            idle.append(
                "time.tolerance has no effect: leave out time.layers or time.levels, so that the steps are chosen"
            )
        if self.time is None:
            starts = [(key, value) for key, name, value in self.coefficients() if name == "initial"]
            unused = [key for key, value in starts if _as_plain_data(value) != 0 and not self.needs_newton]
            if self.solver.preset in ("sweep", "waveform"):
                unused.append(f'solver.preset = "{self.solver.preset}"')
            if self.output.times is not None:
                unused.append("output.times")
            if scheme.epsilon != Scheme.epsilon:
                unused.append("scheme.epsilon")
            if scheme.time_degree is not None:
                unused.append("scheme.time_degree")
            if scheme.mesh != Scheme.mesh and self.adapt is None:
                unused.append("scheme.mesh")
            idle += [f"{key} has no effect: without [time] the problem is steady" for key in unused]
        return idle

    def as_tables(self) -> dict[str, Any]:
        """Return the problem as plain data in the layout of a problem file. Firedrake objects are only named."""
        tables = {key: table for key, table in _as_plain_data(self).items() if key != "file"}
        for key in ("end", "levels"):
            if isinstance(values.scalars(given := getattr(self.time, key, None))[0], Elapsed):
                tables["time"][key] = (self.clock.start + np.array(given)).tolist()
        return {"format": FORMAT} | tables


def _as_plain_data(value: Any) -> Any:
    if is_dataclass(value):
        given = {f.name: getattr(value, f.name) for f in fields(value)}
        if isinstance(value, Equation) and value.storage is not None:
            del given["capacity"]
        if isinstance(value, Box | MeshFile):  # Checkpoints and studies that lack these keys must still match.
            given = {key: item for key, item in given.items() if (key, str(item)) not in OMITTED_DEFAULTS}
        return {key: _as_plain_data(item) for key, item in given.items() if item is not None}
    if isinstance(value, Mapping):
        return {key: _as_plain_data(item) for key, item in value.items()}
    if values.is_list(value):
        return [_as_plain_data(item) for item in value]
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, str | PathLike | np.datetime64):
        return str(value)
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    return f"<{type(value).__name__}>"


def _strings_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings_in(item)
