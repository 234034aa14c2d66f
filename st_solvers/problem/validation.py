"""The checks of a problem that do not need its mesh to be built."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np

from st_solvers.problem import values
from st_solvers.problem.combinations import check_adapt, check_method, check_motion, check_newton
from st_solvers.problem.definition import ProblemDefinition
from st_solvers.problem.entries import check_entries
from st_solvers.problem.expression import AXES
from st_solvers.problem.tables import (
    HIGHEST_DEGREE,
    LISTS,
    MESHES,
    METHODS,
    PRESETS,
    REPAIRS,
    TABLES,
    Box,
    MeshFile,
    Time,
)
from st_solvers.problem.unknowns import check_species, check_unknowns
from st_solvers.runtime.exceptions import InputError, error_context

BOX = "one [low, high] for each of 1, 2 or 3 dimensions, as in [[0, 1], [0, 2]]"


def validate(problem: ProblemDefinition, dimension: int | None = None) -> None:
    """Check a problem, and raise an `InputError` for its first mistake.

    Parameters
    ----------
    problem : ProblemDefinition
        The problem.
    dimension : int, optional
        The number of space dimensions. Pass it for a mesh in a file, once that has been read.
    """
    _check_types(problem)
    if isinstance(problem.mesh, Box):  # The parameters need its dimension.
        _check_dimension(problem.mesh)
    check_species(problem)
    _ = problem.constants  # Evaluating the parameters checks them.
    _check_mesh(problem)
    dimension = dimension or problem.dimension
    if problem.time is not None:
        _check_time(problem, problem.time)
    check_entries(problem, dimension)
    _check_scheme(problem, dimension)
    check_unknowns(problem)
    check_newton(problem)
    check_motion(problem, dimension)
    check_adapt(problem, dimension)
    if problem.chooses_steps and problem.adapt is not None:
        raise InputError("it is missing: [adapt] starts from a mesh of so many layers, such as 8", "time.layers")
    with error_context("solver.preset"):
        values.choice(problem.solver.preset, PRESETS)
        if problem.solver.preset == "sweep" and problem.time is not None and not problem.is_causal:
            cause = (
                "in this scheme a layer feels the next one; only SUPG, and EAFE on prisms without epsilon, can be swept"
            )
            raise InputError(f'{cause}. Use "auto", and a small time.slab_layers to save memory')
        if problem.solver.preset == "waveform" and problem.time is not None and not problem.is_tensor_product:
            cause = "it serves only SUPG and EAFE on prisms, and not SD, simplices or [adapt]"
            raise InputError(f'{cause}. Use "auto", or leave scheme.method and scheme.mesh out')
    problem.petsc_options()
    if not isinstance(problem.output.estimate, bool):
        raise InputError(f"it is {values.shown(problem.output.estimate)}: give true or false", "output.estimate")
    _check_points(problem, dimension)


def _check_types(problem: ProblemDefinition) -> None:
    for key, kind in TABLES.items():
        table = getattr(problem, key)
        if table is None and key in ("time", "adapt", "equation"):
            continue
        if not isinstance(table, kind):
            raise InputError(f"give a st_solvers.{kind.__name__}", key)
    for key in ("parameters", "petsc"):
        if not isinstance(getattr(problem, key), Mapping):
            raise InputError(f"give a table, [{key}], of names and values", key)
    for key, kind in LISTS.items():
        entries = getattr(problem, key)
        if not values.is_list(entries) or not all(isinstance(entry, kind) for entry in entries):
            raise InputError(f"give a list of st_solvers.{kind.__name__}", key)


def _check_mesh(problem: ProblemDefinition) -> None:
    mesh = problem.mesh
    if not isinstance(mesh, Box | MeshFile):
        if not hasattr(mesh, "topology_dm"):
            raise InputError("give a st_solvers.Box, a st_solvers.MeshFile or a Firedrake mesh", "mesh")
        return
    with error_context("mesh.refine"):
        if values.count(mesh.refine, least=0) > 30:
            raise InputError(f"{mesh.refine} refinements would overflow any index: each halves the cells' size")
    if isinstance(mesh, Box):
        _check_box(problem, mesh)
        return
    with error_context("mesh.file"):
        if not isinstance(mesh.file, str | PathLike):
            raise InputError(f"{values.shown(mesh.file)} is not a path: give the file's name, in quotes")
        values.existing(problem.path(mesh.file))
    with error_context("mesh.scale"):
        if problem.number(mesh.scale) <= 0:
            raise InputError(f"it is {mesh.scale}: give a positive factor, such as 1e-3 for millimetres")


def _check_dimension(mesh: Box) -> None:
    with error_context("mesh.box"):
        if len(values.listing(mesh.box, BOX)) not in (1, 2, 3):
            raise InputError(f"it has {len(mesh.box)} dimensions: write {BOX}")


def _check_box(problem: ProblemDefinition, mesh: Box) -> None:
    with error_context("mesh.box"):
        for interval in mesh.box:
            low, high = map(problem.number, values.listing(interval, BOX, 2))
            if low >= high:
                raise InputError(f"{list(interval)} is empty: put the lower bound first")
    with error_context("mesh.cells"):
        if values.is_list(mesh.cells):
            for count in values.listing(mesh.cells, "one count, or one for each dimension", len(mesh.box)):
                values.count(count)
        else:
            values.count(mesh.cells)
    if not _is_diagonal(mesh.diagonal, len(mesh.box)):
        hint = f'write "auto", or 1 or -1 for each dimension, as in {[1, -1, 1][: len(mesh.box)]}'
        raise InputError(f"{values.shown(mesh.diagonal)} is not a diagonal of this box: {hint}", "mesh.diagonal")
    if not isinstance(mesh.fit, bool):
        raise InputError(f"{values.shown(mesh.fit)} is neither true nor false: write one, without quotes", "mesh.fit")


def _is_diagonal(value: Any, dimension: int) -> bool:
    if not values.is_list(value):
        return isinstance(value, str) and value == "auto"
    are_signs = all(isinstance(sign, Real) and not isinstance(sign, bool) and sign in (1, -1) for sign in value)
    return are_signs and len(value) == dimension


def _check_time(problem: ProblemDefinition, time: Time) -> None:
    with error_context("time.tolerance"):
        if not 1e-7 <= problem.tolerance < 1:
            raise InputError(
                f"it is {time.tolerance}: give a share of the range of u from 1e-7 to below 1, such as 1e-3"
            )
    if time.slab_layers is not None:
        with error_context("time.slab_layers"):
            values.count(time.slab_layers)
    if time.levels is not None:
        with error_context("time.levels"):
            if time.end is not None or time.layers is not None:
                raise InputError("it stands in place of end and layers: remove those, or this")
            levels = [problem.number(level) for level in values.listing(time.levels, "[0, t1, t2, …]")]
            if len(levels) < 2 or levels[0] != 0:
                raise InputError("they must start at 0 and go on: write [0, t1, t2, …]")
            for before, after in pairwise(levels):
                if after <= before:
                    raise InputError(f"{after} comes after {before}: make them increase")
        return
    if time.end is None:
        raise InputError("it is missing: give end, or levels; or leave [time] out for a steady problem", "time.end")
    with error_context("time.end"):
        if problem.end <= 0:
            raise InputError(f"it is {time.end}: give a positive time")
    with error_context("time.layers"):
        values.count(problem.layers if time.layers is None else time.layers)


def _check_scheme(problem: ProblemDefinition, dimension: int | None) -> None:
    scheme = problem.scheme
    with error_context("scheme.method"):
        values.choice(scheme.method, METHODS)
    for name, degree in (
        ("degree", scheme.degree),
        ("time_degree", 1 if scheme.time_degree is None else scheme.time_degree),
    ):
        with error_context(f"scheme.{name}"):
            if values.count(degree) > HIGHEST_DEGREE:
                raise InputError(f"degree {degree} is not supported: use 1 to {HIGHEST_DEGREE}")
    if not isinstance(scheme.limiter, bool | np.bool_):
        raise InputError(f"it is {values.shown(scheme.limiter)}: give true or false", "scheme.limiter")
    with error_context("scheme.mesh"):
        values.choice(scheme.mesh, MESHES)
        if scheme.mesh == "simplicial" and problem.time is not None and dimension == 3 and problem.adapt is None:
            raise InputError('Firedrake has no simplices in 3 + 1 dimensions: use "extruded"')
    with error_context("scheme.repair"):
        values.choice(scheme.repair, REPAIRS)
    for name, value in (("epsilon", scheme.epsilon), ("theta", 0 if scheme.theta is None else scheme.theta)):
        with error_context(f"scheme.{name}"):
            if problem.number(value) < 0:
                raise InputError(f"it is negative ({value}): make it 0 or positive")
    check_method(problem)


def _check_points(problem: ProblemDefinition, dimension: int | None) -> None:
    """Check the length of probes, point sources and output times, and that they lie within the known bounds."""
    space = AXES[:dimension]
    time = () if problem.time is None else ("t",)
    bounds = {"t": (0.0, problem.end)}
    if isinstance(problem.mesh, Box) and problem.motion is None:
        for axis, (low, high) in zip(space, problem.mesh.box, strict=True):
            bounds[axis] = (problem.number(low), problem.number(high))

    def require_inside(axes: Sequence[str], point: Any, form: str) -> None:
        coordinates = list(map(problem.number, values.listing(point, form, len(axes) if dimension else None)))
        if not dimension:
            return
        for axis, value in zip(axes, coordinates, strict=True):
            low, high = bounds.get(axis, (value, value))
            slack = 1e-12 * (high - low)
            if not low - slack <= value <= high + slack:
                raise InputError(f"{axis} = {value} is outside the domain: keep it between {low} and {high}")

    form = f"a list of points, [[{', '.join(space + time)}], …]"
    with error_context("output.probes"):
        for index, probe in enumerate(values.listing(problem.output.probes, form)):
            with error_context(f"output.probes[{index}]"):
                require_inside(space + time, probe, form)
    for index, source in enumerate(problem.point_source):
        with error_context(f"point_source[{index}].at"):
            require_inside(space, source.at, f"[{', '.join(space)}]")
    with error_context("output.times"):
        if problem.output.times is not None and time and not problem.output.has_all_times:
            if not len(values.listing(problem.output.times, '[t1, t2, …], or "all"')):
                raise InputError("the list is empty: give a time, or use --no-fields")
            for each in problem.output.times:
                require_inside(time, [each], "")
