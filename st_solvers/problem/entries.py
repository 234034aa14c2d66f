"""Checks of the tables that hold coefficients: the equation, regions, boundaries and point sources."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np

from st_solvers.problem import values
from st_solvers.problem.definition import ProblemDefinition
from st_solvers.problem.expression import AXES
from st_solvers.problem.mesh_tables import Box
from st_solvers.problem.tables import BOUNDARY_TYPES, Boundary, CoefficientInput, Region
from st_solvers.problem.vectors import vector_terms
from st_solvers.runtime.exceptions import InputError, error_context, suggest

#: The sign that each of these coefficients must have.
SIGNS = {"capacity": "positive"} | dict.fromkeys(("diffusion", "dispersivity", "coefficient"), "0 or positive")

#: The required and the optional keys of a table that names a CSV file or a checkpoint.
DATA_KEYS = {
    "csv": (("csv", "column"), ("time", "dayfirst", "decimal")),
    "checkpoint": (("checkpoint", "name"), ("index", "times")),
}


def sides(dimension: int) -> list[str]:
    """Return the names of a box's sides, such as ``"xmin"``.

    Parameters
    ----------
    dimension : int
        The number of space dimensions.
    """
    return [axis + end for axis in AXES[:dimension] for end in ("min", "max")]


def joined_sides(problem: ProblemDefinition) -> list[str]:
    """Return the names of the sides along the axes that ``mesh.periodic`` lists.

    Parameters
    ----------
    problem : ProblemDefinition
        The problem.
    """
    return [AXES[axis] + end for axis in problem.joined_axes for end in ("min", "max")]


def on_periodic_side(name: str | int) -> str:
    """Return the message for a boundary entry on a side that is joined to another.

    Parameters
    ----------
    name : str or int
        What the entry calls the side.
    """
    return f"{name!r} is a periodic side, which is no boundary: remove it here, or take it out of mesh.periodic"


def check_entries(problem: ProblemDefinition, dimension: int | None) -> None:
    """Check the equation, the regions, the boundary conditions and the point sources, and raise at the first mistake.

    Parameters
    ----------
    problem : ProblemDefinition
        The problem.
    dimension : int or None
        The number of space dimensions. If it is None, entries of any dimension pass.
    """
    for key, name, value in problem.coefficients():
        with error_context(key):
            if not (key.startswith("species") and name == "capacity" and problem.is_potential(key.split(".")[1])):
                _check_coefficient(problem, name, value, dimension)
    for index, region in enumerate(problem.region):
        if region.on is None and region.where is None:
            raise InputError('say which cells it holds in, with on = "NAME" or where = "x < 0.5"', f"region[{index}]")
        _check_selection(problem, region, f"region[{index}]", dimension)
    for index, entry in enumerate(problem.boundary):
        _check_selection(problem, entry, f"boundary[{index}]", dimension)
        _check_boundary(problem, entry, f"boundary[{index}]")
    for index, source in enumerate(problem.point_source):
        with error_context(f"point_source[{index}].rate"):
            if values.is_symbolic(source.rate) or values.is_stored(source.rate):
                raise InputError("it is a field: give a number, an expression or a CSV series")
            _check_scalar(problem, "rate", source.rate, dimension)


def _check_coefficient(problem: ProblemDefinition, name: str, value: CoefficientInput, dimension: int | None) -> None:
    if name == "velocity" and isinstance(value, str) and not value.startswith("[") and problem.is_vector(value):
        tree = problem.expression(value, in_unknowns=True, may_be_vector=True, dimension=dimension).tree
        vector_terms(tree, problem.unknowns)
    elif name == "velocity":
        is_whole = values.is_symbolic(value) or values.is_stored(value) or dimension in (1, None)
        if not values.is_list(value) and (is_whole or value == 0):
            value = [value] * (dimension or 1)
        form = f"[{', '.join('β' + axis for axis in AXES[:dimension])}], one entry for each space dimension"
        for component in values.listing(value, form, dimension):
            _check_scalar(problem, name, component, dimension)
    elif name == "dispersivity":
        for length in values.listing(value, "[longitudinal, transverse]", 2):
            _check_scalar(problem, name, length, dimension)
    elif name == "diffusion" and values.is_list(value):
        _check_tensor(problem, value, dimension)
    else:
        _check_scalar(problem, name, value, dimension)


def _check_tensor(problem: ProblemDefinition, rows: Any, dimension: int | None) -> None:
    size = dimension or max(len(rows), 1)
    form = f"one scalar, or a matrix as {size} row(s) of {size}, as in {np.eye(size, dtype=int).tolist()}"
    entries = [entry for row in values.listing(rows, form, size) for entry in values.listing(row, form, size)]
    constants = [_check_scalar(problem, "entry", entry, dimension) for entry in entries]
    if None in constants:
        return  # A tensor that varies is checked on the mesh.
    matrix = np.array(constants, dtype=float).reshape(size, size)
    if abs(matrix - matrix.T).max() > 1e-9 * abs(matrix).max():
        raise InputError("the tensor is not symmetric: give mirrored entries the same value")
    eigenvalues = np.linalg.eigvalsh(matrix)
    if eigenvalues[0] <= 1e-14 * eigenvalues[-1]:
        lowest = f"its least eigenvalue is {eigenvalues[0]:.3g}"
        raise InputError(f"the tensor is not positive definite ({lowest}): make its diagonal larger")


def _check_scalar(
    problem: ProblemDefinition, name: str, value: CoefficientInput, dimension: int | None
) -> float | None:
    """Check a scalar coefficient, and return its value if it is a constant."""
    if values.is_symbolic(value):
        for argument in values.further_arguments(value):
            if argument not in problem.unknowns:
                hint = suggest(argument, problem.unknowns) if problem.unknowns else "Rename the parameter u"
                raise InputError(f"after x and t, its argument {argument!r} names no unknown. {hint}")
        return None
    if isinstance(value, Mapping):
        _check_data_file(problem, name, value)
        return None
    expression = problem.expression(value, in_unknowns=True, dimension=dimension)
    if name == "capacity" and "t" in expression.names:
        raise InputError("it depends on t: give storage in its place, which is the conserved amount s(u, x, t)")
    if (constant := expression.constant) is None:
        return None
    if not math.isfinite(constant):
        raise InputError(f"{values.shown(value)} is not finite: give a finite number")
    if name in SIGNS and (constant < 0 or (constant == 0 and SIGNS[name] == "positive")):
        raise InputError(f"it is {'negative' if constant < 0 else 'zero'} ({constant:g}): make it {SIGNS[name]}")
    return constant


def _check_data_file(problem: ProblemDefinition, name: str, table: Mapping[str, Any]) -> None:
    kind = next((kind for kind in DATA_KEYS if kind in table), None)
    if kind is None:
        forms = '{ csv = "inlet.csv", time = "t", column = "conc" } or { checkpoint = "flow.h5", name = "velocity" }'
        raise InputError(f"{values.shown(table)} names no file: write {forms}")
    required, optional = DATA_KEYS[kind]
    for key in table:
        if key not in required + optional:
            raise InputError(f"unknown key {key!r}. {suggest(key, required + optional)}")
    for key in (*required, *table.keys() & {"time"}):
        if not isinstance(table.get(key), str | PathLike):
            raise InputError(f'{key} is missing, or is not text: write {key} = "…"')

    if kind == "checkpoint":
        if not isinstance(table.get("index", 0), Integral):
            raise InputError("index is not a whole number: give the idx that the field was saved with, or -1")
        for time in values.listing(table.get("times", []), "times = [t1, t2, …]"):
            problem.elapsed(time)
        values.existing(problem.path(table[kind]))
    elif name in ("capacity", "initial", "exact") or problem.time is None:
        where = "a steady problem" if problem.time is None else name
        raise InputError(f"{where} takes no series in time: give a number or an expression")
    elif not isinstance(table.get("dayfirst", True), bool) or table.get("decimal", ".") not in (".", ","):
        raise InputError('dayfirst is true or false, and decimal is "." or ",": write one of these')
    else:
        problem.series(table)


def _check_selection(problem: ProblemDefinition, entry: Boundary | Region, key: str, dimension: int | None) -> None:
    kind = key.partition("[")[0]
    with error_context(f"{key}.on"):
        if not (names := values.places(entry.on)):
            raise InputError("the list is empty: name a part of the mesh")
        known = ["all", *sides(dimension or 3)] if kind == "boundary" else ["all"]
        for name in names:
            if isinstance(name, bool) or not isinstance(name, str | Integral):
                raise InputError(f"{values.shown(name)} is no name: give a name in quotes, or a whole number")
            if isinstance(problem.mesh, Box) and values.side_name(name) not in known:
                hint = suggest(name, known) if kind == "boundary" else 'On a box, choose cells by where = "x < 0.5"'
                raise InputError(f"the mesh has no {kind} {values.shown(name)}. {hint}")
            if isinstance(problem.mesh, Box) and values.side_name(name) in joined_sides(problem):
                raise InputError(on_periodic_side(name))
    with error_context(f"{key}.where"):
        where = entry.where
        if where is not None and not (
            isinstance(where, str) and problem.expression(where, in_time=False, dimension=dimension).is_condition
        ):
            raise InputError(f'{values.shown(where)} is not a condition: write one such as "x < 0.5"')


def _check_boundary(problem: ProblemDefinition, entry: Boundary, key: str) -> None:
    with error_context(f"{key}.type"):
        if entry.type == "neumann":
            raise InputError('write "flux" for a given total inward flux, or "outflow" for K∇u·n = 0')
        values.choice(entry.type, BOUNDARY_TYPES)
    if entry.type == "robin" and entry.coefficient is None:
        raise InputError("it is missing: robin is K∇u·n = coefficient · (value − u)", f"{key}.coefficient")
    if entry.type != "robin" and entry.coefficient is not None:
        raise InputError('only type = "robin" has one: remove it, or change the type', f"{key}.coefficient")
    if entry.type == "outflow" and not (
        values.is_formula(entry.value) and problem.expression(entry.value, in_unknowns=True).constant == 0
    ):
        raise InputError('outflow has none: remove it, or use type = "flux" or "dirichlet"', f"{key}.value")
