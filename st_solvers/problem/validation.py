"""The checks of a problem that do not need its mesh to be built."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from st_solvers.problem import values
from st_solvers.problem.clock import UNITS
from st_solvers.problem.combinations import check_adapt, check_geometry, check_method, check_motion, check_newton
from st_solvers.problem.definition import ProblemDefinition
from st_solvers.problem.entries import check_entries
from st_solvers.problem.mesh_checks import check_dimension, check_mesh
from st_solvers.problem.mesh_tables import Box
from st_solvers.problem.output_checks import check_output
from st_solvers.problem.tables import (
    HIGHEST_DEGREE,
    LISTS,
    MESHES,
    METHODS,
    PRESETS,
    REPAIRS,
    TABLES,
    Time,
)
from st_solvers.problem.unknowns import check_species, check_unknowns
from st_solvers.runtime.exceptions import InputError, error_context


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
        check_dimension(problem.mesh)
    check_species(problem)
    _ = problem.constants  # Evaluating the parameters checks them.
    dimension = dimension or problem.dimension
    check_mesh(problem, dimension)
    if problem.time is not None:
        _check_clock(problem, problem.time)
        _check_time(problem, problem.time)
    check_entries(problem, dimension)
    _check_scheme(problem, dimension)
    check_unknowns(problem)
    check_newton(problem)
    check_motion(problem, dimension)
    check_adapt(problem, dimension)
    check_geometry(problem, is_periodic=bool(problem.periodic))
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
    check_output(problem, dimension)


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


def _check_clock(problem: ProblemDefinition, time: Time) -> None:
    with error_context("time.unit"):
        if time.unit is not None:
            values.choice(time.unit, UNITS)
    with error_context("time.start"):
        clock = problem.clock
    if clock.date and not clock.unit:
        hint = f'say what t counts from the date in time.start, as in unit = "d". Choose from: {", ".join(UNITS)}'
        raise InputError(f"it is missing: {hint}", "time.unit")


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
            levels = [problem.elapsed(level) for level in values.listing(time.levels, "[0, t1, t2, …]")]
            if len(levels) < 2 or levels[0] != 0:
                start = time.start or 0
                raise InputError(f"they must start at {start} and go on: write [{start}, t1, t2, …], or set time.start")
            for (before, after), step in zip(pairwise(time.levels), np.diff(levels), strict=True):
                if step <= 0:
                    raise InputError(f"{after} comes after {before}: make them increase")
        return
    if time.end is None:
        raise InputError("it is missing: give end, or levels; or leave [time] out for a steady problem", "time.end")
    with error_context("time.end"):
        if problem.duration <= 0:
            later = f"a time after time.start, {time.start}, and not a duration" if time.start else "a positive time"
            raise InputError(f"it is {time.end}: give {later}")
        if problem.clock.date and problem.duration > 5000 * (UNITS["y"] / UNITS[str(time.unit)]):
            raise InputError("dates reach 5000 years at most: check time.unit, or leave time.start out")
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
