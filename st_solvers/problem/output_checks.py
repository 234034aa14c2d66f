"""The checks of the ``[output]`` table, and of the places of point sources."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from st_solvers.problem import values
from st_solvers.problem.definition import ProblemDefinition
from st_solvers.problem.expression import AXES
from st_solvers.problem.mesh_tables import Box
from st_solvers.runtime.exceptions import InputError, error_context

LONGEST_LABEL = 100

#: The labels that plainly name one of the units of time.
SPELLINGS = {"s": "s|sec|second", "min": "min|minute", "h": "h|hr|hour", "d": "d|day", "y": "y|yr|year"}


def check_output(problem: ProblemDefinition, dimension: int | None) -> None:
    """Check the labels, and that all places and times lie within the known bounds. Raise at the first mistake.

    Parameters
    ----------
    problem : ProblemDefinition
        The problem.
    dimension : int or None
        The number of space dimensions. If it is None, places of any dimension pass.
    """
    output = problem.output
    if not isinstance(output.estimate, bool):
        raise InputError(f"it is {values.shown(output.estimate)}: give true or false", "output.estimate")
    if output.paraview is not None:
        with error_context("output.paraview"):
            values.choice(output.paraview, ("vtkhdf", "pvd"))
    space = AXES[:dimension]
    time = () if problem.time is None else ("t",)
    form = f"a list of points, [[{', '.join(space + time)}], …]"
    with error_context("output.probes"):
        for index, probe in enumerate(values.listing(output.probes, form)):
            with error_context(f"output.probes[{index}]"):
                _require_inside(problem, dimension and space + time, probe, form, has_time=bool(time))
    place = f"[{', '.join(space)}]"
    for index, source in enumerate(problem.point_source):
        with error_context(f"point_source[{index}].at"):
            _require_inside(problem, dimension and space, source.at, place)
    with error_context("output.times"):
        if output.times is not None and time and not output.has_all_times:
            if not len(values.listing(output.times, '[t1, t2, …], or "all"')):
                raise InputError("the list is empty: give a time, or use --no-fields")
            for each in output.times:
                _require_inside(problem, time, [each], "", has_time=True)
    with error_context("output.points"):
        for name, at in _table(output.points, f"{{ well = {place} }}").items():
            _require_label(name)
            if name in ("t", "date") or re.fullmatch(r".*\([-+.\de ]+\)", name):
                raise InputError(f"{name!r} could be taken for another column of probes.csv: rename it")
            with error_context(f"output.points.{name}"):
                _require_inside(problem, dimension and space, at if values.is_list(at) else [at], place)
    with error_context("output.name"):
        if isinstance(output.name, str) and len(problem.equations) == 1:
            _require_label(output.name)
        else:
            example = f'{{ {next(iter(problem.equations))} = "temperature" }}'
            _check_labels(_table(output.name, example), list(problem.equations))
    with error_context("output.units"):
        keys = dict.fromkeys([*problem.equations, "u", *AXES, "t", "mass"])
        _check_labels(_table(output.units, '{ u = "K", x = "mm", t = "s" }'), keys)
        if problem.clock.unit and (label := (output.units or {}).get("t")):
            _require_same_unit(label, problem.clock.unit)


def _table(given: Any, example: str) -> Mapping[Any, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{values.shown(given)} is not a table: write it as {example}")
    return given or {}


def _check_labels(labels: Mapping[Any, Any], keys: Collection[str]) -> None:
    for key, label in labels.items():
        values.choice(key, keys)
        if label != "":
            _require_label(label)


def _require_label(label: Any) -> None:
    if not (isinstance(label, str) and label.strip() and len(label) <= LONGEST_LABEL) or re.search(r"[\0-\x1f]", label):
        raise InputError(f"{values.shown(label)} is no label: give one line of 1 to {LONGEST_LABEL} characters")


def _require_same_unit(label: str, unit: str) -> None:
    if any(re.fullmatch(f"({words})s?", label.strip().lower()) for key, words in SPELLINGS.items() if key != unit):
        hint = "a label converts nothing, so leave it out, or change time.unit and the coefficients"
        raise InputError(f't = "{label}" contradicts time.unit = "{unit}": {hint}')


def _require_inside(
    problem: ProblemDefinition, axes: Sequence[str] | int | None, point: Any, form: str, *, has_time: bool = False
) -> None:
    """Check a point's length and its bounds. Without its axes, check only that it consists of numbers."""
    names = axes if isinstance(axes, Sequence) else ()
    given = list(values.listing(point, form, len(names) or None))
    if has_time and given:
        time = problem.elapsed(given.pop())
        if not -1e-12 <= time / problem.duration <= 1 + 1e-12:
            at, start, end = (problem.clock.value(each, 15) for each in (time, 0, problem.duration))
            raise InputError(f"t = {at} is outside the domain: keep it between {start} and {end}")
    ends = problem.mesh.ends if isinstance(problem.mesh, Box) and problem.motion is None else ()
    for axis, value, bounds in zip(names, list(map(problem.number, given)), ends, strict=False):
        low, high = map(problem.number, bounds)
        slack = 1e-12 * (high - low)
        if not low - slack <= value <= high + slack:
            raise InputError(f"{axis} = {value} is outside the domain: keep it between {low} and {high}")
