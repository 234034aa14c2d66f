"""Checks of the features that a method, nonlinear terms, a moving domain and adaptivity cannot be combined with."""

from __future__ import annotations

from collections.abc import Mapping

from st_solvers.problem import values
from st_solvers.problem.definition import ProblemDefinition
from st_solvers.problem.expression import AXES
from st_solvers.problem.parser import NAME
from st_solvers.runtime.exceptions import InputError, error_context


def check_method(problem: ProblemDefinition) -> None:
    """Raise an `InputError` if SUPG, or a degree in time of its own, is asked for on cells that do not have it.

    Parameters
    ----------
    problem : ProblemDefinition
        The problem.
    """
    scheme = problem.scheme
    cells = {
        "[adapt]": problem.adapt is not None,
        "mesh.motion": problem.motion is not None,
        'scheme.mesh = "simplicial"': problem.time is not None and scheme.mesh == "simplicial",
    }
    for what in filter(cells.get, cells):
        if scheme.method == "supg":
            raise InputError(f'"supg" is not supported with {what}: leave it out, or use "sd"', "scheme.method")
        _refuse(
            "scheme.time_degree",
            {f"{what}, where it is scheme.degree: leave it out": problem.time_degree != scheme.degree},
        )


def check_newton(problem: ProblemDefinition) -> None:
    """Raise an `InputError` for a setting that nonlinear terms and species do not have.

    Parameters
    ----------
    problem : ProblemDefinition
        The problem. One linear equation passes.
    """
    if not problem.needs_newton:
        return
    scheme = problem.scheme
    unsupported = {
        "adapt": problem.adapt is not None,
        "mesh.motion": problem.motion is not None,
        "scheme.mesh": problem.time is not None and scheme.mesh == "simplicial",
        "scheme.epsilon": problem.number(scheme.epsilon) > 0,
        "scheme.repair": scheme.repair != "stable",
        "scheme.method": scheme.method == "sd",
        "scheme.degree": scheme.degree > 1,
        "solver.preset": problem.solver.preset == "air",
    }
    what = "[species]" if problem.species else "nonlinear terms, storage or grad"
    for key in filter(unsupported.get, unsupported):
        value = getattr(getattr(problem, key.partition(".")[0]), key.partition(".")[2], None)
        setting = "it" if key in ("adapt", "mesh.motion") else values.shown(value)
        raise InputError(f"{setting} is not supported with {what}: leave it out", key)


def refuse_newton(problem: ProblemDefinition, what: str) -> None:
    """Raise an `InputError` for a feature that needs one linear equation, unless the problem is one.

    Parameters
    ----------
    problem : ProblemDefinition
        The problem.
    what : str
        The feature, as the message names it.
    """
    if problem.needs_newton:
        raise InputError(f"{what} needs one linear equation, without [species], nonlinear terms, storage or grad")


def check_motion(problem: ProblemDefinition, dimension: int | None) -> None:
    """Check ``mesh.motion`` and what it is combined with, and raise an `InputError` for the first mistake.

    Parameters
    ----------
    problem : ProblemDefinition
        The problem. One on a fixed domain passes.
    dimension : int or None
        The number of space dimensions. If it is None, a motion of any dimension passes.
    """
    if problem.motion is None:
        return
    scheme = problem.scheme
    is_eafe = problem.method == "eafe"
    _refuse(
        "mesh.motion",
        {
            "a steady problem: add [time], or remove it": problem.time is None,
            "[adapt]: remove one of the two": problem.adapt is not None,
            "3 + 1 dimensions: only domains of one and two dimensions move": dimension == 3,
            'scheme.mesh = "simplicial": use "extruded"': scheme.mesh == "simplicial",
            f'EAFE of degree {scheme.degree}: use degree 1, or scheme.method = "sd"': is_eafe and scheme.degree > 1,
            "scheme.epsilon: leave that out": is_eafe and problem.number(scheme.epsilon) > 0,
        },
    )
    with error_context("mesh.motion"):
        example = ", ".join(f'"{axis} * (1 + t)"' for axis in AXES[: dimension or 2])
        for formula in values.listing(problem.motion, f"one expression for each dimension, [{example}]", dimension):
            problem.expression(formula, dimension=dimension)
            if isinstance(formula, str) and (names := problem.formulas.keys() & set(NAME.findall(formula))):
                raise InputError(f"the parameter {min(names)} is not a number: write its expression out here")
    for key, name, value in problem.coefficients():
        if name != "initial" and any(map(values.is_stored, values.scalars(value))):
            raise InputError("a field from a checkpoint is not supported with mesh.motion: give an expression", key)


def check_adapt(problem: ProblemDefinition, dimension: int | None) -> None:
    """Check ``[adapt]`` and what it is combined with, and raise an `InputError` for the first mistake.

    Parameters
    ----------
    problem : ProblemDefinition
        The problem. One that is not adaptive passes.
    dimension : int or None
        The number of space dimensions. If it is None, the limits on the dimension are not checked.
    """
    if (adapt := problem.adapt) is None:
        return
    if adapt.tolerance is None and adapt.max_unknowns is None:
        raise InputError("say when to stop: give tolerance, max_unknowns or both", "adapt")
    with error_context("adapt.tolerance"):
        if adapt.tolerance is not None and not 0 <= problem.number(adapt.tolerance) < 1:
            raise InputError(f"it is {adapt.tolerance}: give a share of u from 0 to below 1, such as 0.05 for 5 %")
    with error_context("adapt.max_unknowns"):
        if adapt.max_unknowns is not None and ((most := problem.number(adapt.max_unknowns)) < 1 or most % 1):
            raise InputError(f"{values.shown(adapt.max_unknowns)} is not a count: give a whole number from 1")
    scheme = problem.scheme
    time = problem.time
    point_sources = "[[point_source]], near which the estimate has no bound: spread that as a narrow source"
    _refuse("adapt", {point_sources: len(problem.point_source) > 0})
    if time is None:
        _refuse("adapt", {"a steady problem in one dimension: remove it, and take more cells": dimension == 1})
        return
    _refuse(
        "adapt",
        {
            "3 + 1 dimensions, in which Firedrake has no simplices: remove it": dimension == 3,
            'scheme.mesh = "extruded": leave that out, so that the cells are simplices': scheme.mesh == "extruded",
            "time.slab_layers: leave that out; max_unknowns bounds the memory": time.slab_layers is not None,
            'solver.preset = "sweep": an adapted mesh has no layers, so use "auto"': problem.solver.preset == "sweep",
            "scheme.epsilon: leave that out; it is chosen cell by cell": scheme.method == "eafe"
            and problem.number(scheme.epsilon) > 0,
        },
    )


def check_geometry(problem: ProblemDefinition, *, is_periodic: bool) -> None:
    """Raise an `InputError` if a round or a periodic mesh is combined with cells that do not have it.

    Parameters
    ----------
    problem : ProblemDefinition
        The problem.
    is_periodic : bool
        Whether its mesh has joined sides.
    """
    unsupported = {
        "[adapt]: remove one of the two": problem.adapt is not None,
        "mesh.motion: remove one of the two": problem.motion is not None,
        'scheme.mesh = "simplicial": use "extruded"': problem.time is not None and problem.scheme.mesh == "simplicial",
    }
    for key, applies in (("mesh.coordinates", problem.coordinates != "cartesian"), ("mesh.periodic", is_periodic)):
        _refuse(key, unsupported if applies else {})


def refuse_adapt(problem: ProblemDefinition, what: str) -> None:
    """Raise an `InputError` if the problem is adaptive, for a feature that needs a fixed mesh.

    Parameters
    ----------
    problem : ProblemDefinition
        The problem.
    what : str
        The feature, as the message names it.
    """
    _refuse("adapt", {f"{what}, which needs a mesh that is known beforehand: remove it": problem.adapt is not None})


def _refuse(key: str, unsupported: Mapping[str, bool]) -> None:
    for what, applies in unsupported.items():
        if applies:
            raise InputError(f"it is not supported with {what}", key)
