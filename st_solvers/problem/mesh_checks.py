"""The checks of the ``[mesh]`` table that do not need the mesh to be built."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np

from st_solvers.problem import values
from st_solvers.problem.definition import ProblemDefinition
from st_solvers.problem.entries import sides
from st_solvers.problem.expression import AXES
from st_solvers.problem.mesh_tables import COORDINATES, Box, MeshFile
from st_solvers.problem.spacing import SMALLEST
from st_solvers.runtime.exceptions import InputError, error_context

BOX = "one [low, high] for each of 1, 2 or 3 dimensions, as in [[0, 1], [0, 2]]"
NODES = "a list of increasing coordinates for each of 1, 2 or 3 dimensions, as in [[0, 0.1, 1], [0, 1, 2]]"


def check_mesh(problem: ProblemDefinition, dimension: int | None) -> None:
    """Check the ``[mesh]`` table, and raise an `InputError` for its first mistake.

    Parameters
    ----------
    problem : ProblemDefinition
        The problem.
    dimension : int or None
        The number of space dimensions, if it is known.
    """
    mesh = problem.mesh
    if not isinstance(mesh, Box | MeshFile):
        if not hasattr(mesh, "topology_dm"):
            raise InputError("give a st_solvers.Box, a st_solvers.MeshFile or a Firedrake mesh", "mesh")
        return
    with error_context("mesh.refine"):
        if values.count(mesh.refine, least=0) > 30:
            raise InputError(f"{mesh.refine} refinements would overflow any index: each halves the cells' size")
    _check_geometry(problem, mesh, dimension or 0)
    if isinstance(mesh, Box):
        _check_box(problem, mesh)
        _check_ends(problem, mesh)
        return
    with error_context("mesh.file"):
        if not isinstance(mesh.file, str | PathLike):
            raise InputError(f"{values.shown(mesh.file)} is not a path: give the file's name, in quotes")
        values.existing(problem.path(mesh.file))
    with error_context("mesh.scale"):
        if problem.number(mesh.scale) <= 0:
            raise InputError(f"it is {mesh.scale}: give a positive factor, such as 1e-3 for millimetres")


def check_dimension(mesh: Box) -> None:
    """Check as much of a box as it takes to know its dimension.

    Parameters
    ----------
    mesh : Box
        The box.
    """
    for name in ("box", "cells", "first_cell"):
        if mesh.nodes is not None and getattr(mesh, name) is not None:
            raise InputError("it does not go with mesh.nodes: remove one of the two", f"mesh.{name}")
        if mesh.nodes is None and name != "first_cell" and getattr(mesh, name) is None:
            raise InputError(f"it is missing: add '{name} = …' to that table, or give nodes", f"mesh.{name}")
    key, given, form = ("box", mesh.box, BOX) if mesh.nodes is None else ("nodes", mesh.nodes, NODES)
    with error_context(f"mesh.{key}"):
        values.listing(given, form)
        for nodes in mesh.listed:
            if len(values.listing(nodes, form)) < 2:
                raise InputError(f"an axis has fewer than two nodes: write {form}")
        if len(mesh.ends) not in (1, 2, 3):
            raise InputError(f"it has {len(mesh.ends)} dimensions: write {form}")


def _check_geometry(problem: ProblemDefinition, mesh: Box | MeshFile, dimension: int) -> None:
    with error_context("mesh.coordinates"):
        power, most = COORDINATES[values.choice(mesh.coordinates, COORDINATES)]
        if dimension > most:
            axes = "x, the radius, and at most y, the axis" if power == 1 else "only x, the radius"
            hint = 'give the cross-section through the axis, with "cylindrical"; or leave this key out'
            raise InputError(f"a {mesh.coordinates} mesh has {axes}, but this has {dimension} dimensions: {hint}")
    with error_context("mesh.periodic"):
        for axis in () if isinstance(mesh.periodic, bool) else values.scalars(mesh.periodic):
            if power == 1 and axis == "z":
                raise InputError(f'the axis of a {mesh.coordinates} mesh is called y: write periodic = ["y"]')
            values.choice(axis.lower() if isinstance(axis, str) else axis, AXES[: dimension or 3])
        if power and 0 in problem.joined_axes:
            raise InputError(f"x is the radius of a {mesh.coordinates} mesh, and cannot be periodic: remove it")


def _check_ends(problem: ProblemDefinition, mesh: Box) -> None:
    """Check that the radius is not negative, and that there are enough cells between periodic sides."""
    if mesh.coordinates != "cartesian" and (low := problem.number(mesh.ends[0][0])) < 0:
        raise InputError(negative_radius(low), "mesh.box" if mesh.nodes is None else "mesh.nodes")
    for axis in problem.joined_axes:
        if mesh.counts[axis] < 3:
            cause = f"the periodic axis {AXES[axis]} has {mesh.counts[axis]} cell(s)"
            raise InputError(f"{cause}: give it at least 3", "mesh.cells" if mesh.nodes is None else "mesh.nodes")


def negative_radius(low: float) -> str:
    """Return the message for a round body whose mesh reaches below x = 0.

    Parameters
    ----------
    low : float
        The mesh's least x.
    """
    return f"x is the radius, which cannot be negative, but it starts at {low:g}: mesh only the part with x ≥ 0"


def _check_nodes(problem: ProblemDefinition, axis: int) -> None:
    nodes = problem.grid_nodes(axis)
    assert nodes is not None
    for index in np.flatnonzero(np.diff(nodes) < max(0.999 * SMALLEST * np.ptp(nodes), 1e-300)):
        before, after = nodes[index : index + 2].tolist()
        hint = "make them increase" if after <= before else f"keep them {SMALLEST:g} of the axis' length apart"
        raise InputError(f"along {AXES[axis]}, {after} comes after {before}: {hint}")


def _check_cells(problem: ProblemDefinition, mesh: Box) -> None:
    with error_context("mesh.box"):
        for interval in mesh.ends:
            low, high = map(problem.number, values.listing(interval, BOX, 2))
            if low >= high:
                raise InputError(f"{list(interval)} is empty: put the lower bound first")
    with error_context("mesh.cells"):
        if values.is_list(mesh.cells):
            for count in values.listing(mesh.cells, "one count, or one for each dimension", len(mesh.ends)):
                values.count(count)
        else:
            values.count(mesh.cells)
    with error_context("mesh.first_cell"):
        if not isinstance(mesh.first_cell, Mapping | None):
            raise InputError(f"{values.shown(mesh.first_cell)} names no side: write it as {{ xmin = 1e-6 }}")
        for side in mesh.first_cell or ():
            values.choice(str(side).lower(), sides(len(mesh.ends)))
        for axis in range(len(mesh.ends)):
            problem.grid_nodes(axis)


def _check_box(problem: ProblemDefinition, mesh: Box) -> None:
    if mesh.nodes is None:
        _check_cells(problem, mesh)
    with error_context("mesh.nodes"):
        for axis in range(len(mesh.listed)):
            _check_nodes(problem, axis)
    if not _is_diagonal(mesh.diagonal, len(mesh.ends)):
        hint = f'write "auto", or 1 or -1 for each dimension, as in {[1, -1, 1][: len(mesh.ends)]}'
        raise InputError(f"{values.shown(mesh.diagonal)} is not a diagonal of this box: {hint}", "mesh.diagonal")
    if not isinstance(mesh.fit, bool):
        raise InputError(f"{values.shown(mesh.fit)} is neither true nor false: write one, without quotes", "mesh.fit")


def _is_diagonal(value: Any, dimension: int) -> bool:
    if not values.is_list(value):
        return isinstance(value, str) and value == "auto"
    are_signs = all(isinstance(sign, Real) and not isinstance(sign, bool) and sign in (1, -1) for sign in value)
    return are_signs and len(value) == dimension
