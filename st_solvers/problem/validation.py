"""All that can be checked of a problem without building its mesh."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Integral
from typing import TYPE_CHECKING

from ..exceptions import InputError, blame, suggest
from . import values
from .expression import AXES
from .tables import (
    BOUNDARY_TYPES,
    METHODS,
    PRESETS,
    REPAIRS,
    Boundary,
    Box,
    Coefficient,
    Equation,
    Output,
    Scheme,
    Solver,
    Time,
)

if TYPE_CHECKING:
    from .model import Problem

#: The coefficients that have a sign, and the sign.
SIGNS = {"capacity": "positive", "diffusion": "0 or positive", "coefficient": "0 or positive"}


def sides(dimension: int) -> list[str]:
    """The names of a box's sides."""
    return [axis + end for axis in AXES[:dimension] for end in ("min", "max")]


def validate(problem: Problem) -> None:
    """Raise an `InputError` for the first mistake."""
    _kinds(problem)
    _ = problem.constants
    _mesh(problem)
    with blame("time.end"):
        if problem.number(problem.time.end) <= 0:
            raise InputError(f"it is {problem.time.end}: give a positive time")
    with blame("time.layers"):
        values.count(problem.time.layers)
    for key, value in problem.scalars():
        with blame(key):
            _scalar(problem, value, key.rpartition(".")[2])
    with blame("equation.velocity"):
        _velocity(problem)
    for index, entry in enumerate(problem.boundary):
        _boundary(problem, entry, f"boundary[{index}]")
    _scheme(problem)
    with blame("solver.preset"):
        values.choice(problem.solver.preset, PRESETS, unsupported=["sweep"])
    problem.petsc_options()
    _output(problem)


def _kinds(problem: Problem) -> None:
    kinds = {"time": Time, "equation": Equation, "scheme": Scheme, "solver": Solver, "output": Output}
    for key, kind in kinds.items():
        if not isinstance(getattr(problem, key), kind):
            raise InputError(f"give a st_solvers.{kind.__name__}", key)
    for key in ("parameters", "petsc"):
        if not isinstance(getattr(problem, key), Mapping):
            raise InputError(f"give a table, [{key}], of names and values", key)
    if not values.is_list(problem.boundary) or not all(isinstance(entry, Boundary) for entry in problem.boundary):
        raise InputError("give a list of st_solvers.Boundary", "boundary")


def _mesh(problem: Problem) -> None:
    mesh = problem.mesh
    if not isinstance(mesh, Box):
        if not hasattr(mesh, "topology_dm"):
            raise InputError("give a st_solvers.Box or a Firedrake mesh", "mesh")
        return
    with blame("mesh.box"):
        form = "one [low, high] for each of 1, 2 or 3 dimensions, as in [[0, 1], [0, 2]]"
        if len(values.listing(mesh.box, form)) not in (1, 2, 3):
            raise InputError(f"it has {len(mesh.box)} dimensions: write {form}")
        for interval in mesh.box:
            low, high = map(problem.number, values.listing(interval, form, 2))
            if low >= high:
                raise InputError(f"{list(interval)} is empty: put the lower bound first")
    with blame("mesh.cells"):
        if values.is_list(mesh.cells):
            for count in values.listing(mesh.cells, "one count, or one for each dimension", len(mesh.box)):
                values.count(count)
        else:
            values.count(mesh.cells)


def _scalar(problem: Problem, value: Coefficient, name: str) -> None:
    if values.is_symbolic(value):
        return
    if isinstance(value, Mapping):
        raise InputError("data from files is not supported in this version: give a number or an expression")
    if values.is_list(value) and name == "diffusion":
        raise InputError("a tensor is not supported in this version: give one number or expression")
    constant = problem.expression(value, in_time=name != "capacity").tree
    if not isinstance(constant, float):
        return
    if not math.isfinite(constant):
        raise InputError(f"{values.shown(value)} is not finite: give a finite number")
    if name in SIGNS and (constant < 0 or (constant == 0 and SIGNS[name] == "positive")):
        raise InputError(f"it is {'negative' if constant < 0 else 'zero'} ({constant:g}): make it {SIGNS[name]}")


def _velocity(problem: Problem) -> None:
    velocity, dimension = problem.equation.velocity, problem.dimension
    if not values.is_list(velocity) and (dimension == 1 or values.is_symbolic(velocity) or velocity == 0):
        velocity = [velocity] * dimension
    form = f"[{', '.join('β' + axis for axis in AXES[:dimension])}], one entry for each space dimension"
    for component in values.listing(velocity, form, dimension):
        _scalar(problem, component, "velocity")


def _boundary(problem: Problem, entry: Boundary, key: str) -> None:
    with blame(f"{key}.type"):
        values.choice(entry.type, BOUNDARY_TYPES)
    with blame(f"{key}.on"):
        known = ["all", *sides(problem.dimension)]
        if not entry.places:
            raise InputError(f"the list is empty. Choose from: {', '.join(known)}")
        for name in entry.places:
            is_marker = isinstance(name, Integral) and not isinstance(name, bool) and not isinstance(problem.mesh, Box)
            if not is_marker and name not in known:
                raise InputError(f"the mesh has no boundary {values.shown(name)}. {suggest(name, known)}")
    with blame(f"{key}.where"):
        where = entry.where
        if where is not None and not (isinstance(where, str) and problem.expression(where, in_time=False).is_condition):
            raise InputError(f'{values.shown(where)} is not a condition: write one such as "x < 0.5"')
    if entry.type == "robin" and entry.coefficient is None:
        raise InputError("it is missing: robin is K∇u·n = coefficient · (value − u)", f"{key}.coefficient")
    if entry.type != "robin" and entry.coefficient is not None:
        raise InputError('only type = "robin" has one: remove it, or change the type', f"{key}.coefficient")
    if entry.type == "outflow" and (values.is_symbolic(entry.value) or problem.expression(entry.value).tree != 0):
        raise InputError('outflow has none: remove it, or use type = "flux" or "dirichlet"', f"{key}.value")


def _scheme(problem: Problem) -> None:
    scheme = problem.scheme
    with blame("scheme.method"):
        values.choice(scheme.method, METHODS)
    with blame("scheme.degree"):
        if values.count(scheme.degree) != 1:
            raise InputError(f"degree {scheme.degree} is not supported in this version: use 1")
    with blame("scheme.mesh"):
        values.choice(scheme.mesh, ["extruded"], unsupported=["simplicial"])
    with blame("scheme.repair"):
        values.choice(scheme.repair, REPAIRS)
    for name, value in (("epsilon", scheme.epsilon), ("theta", 0 if scheme.theta is None else scheme.theta)):
        with blame(f"scheme.{name}"):
            if problem.number(value) < 0:
                raise InputError(f"it is negative ({value}): make it 0 or positive")


def _output(problem: Problem) -> None:
    end = problem.number(problem.time.end)
    axes = AXES[: problem.dimension]
    bounds = {"t": (0.0, end)}
    if isinstance(problem.mesh, Box):
        for axis, (low, high) in zip(axes, problem.mesh.box, strict=True):
            bounds[axis] = (problem.number(low), problem.number(high))

    def within(axis: str, given: float | str) -> None:
        value = problem.number(given)
        low, high = bounds.get(axis, (value, value))
        slack = 1e-12 * (high - low)
        if not low - slack <= value <= high + slack:
            raise InputError(f"{axis} = {value} is outside the domain: keep it between {low} and {high}")

    point = f"[{', '.join(axes)}, t]"
    with blame("output.probes"):
        for index, probe in enumerate(values.listing(problem.output.probes, f"[{point}, …]")):
            with blame(f"output.probes[{index}]"):
                coordinates = values.listing(probe, f"a list of points, [{point}, …]", len(axes) + 1)
                for axis, value in zip((*axes, "t"), coordinates, strict=True):
                    within(axis, value)
    with blame("output.times"):
        if problem.output.times is not None:
            for time in values.listing(problem.output.times, "[t1, t2, …]"):
                within("t", time)
