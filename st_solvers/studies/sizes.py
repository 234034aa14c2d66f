"""Copies of a problem on finer meshes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from st_solvers.mesh import Size
from st_solvers.mesh.grid_lines import grid_lines, with_cells
from st_solvers.problem import Box, Problem


def refined(problem: Problem, halvings: int, only: str | None = None) -> Problem:
    """Return a copy of a problem with smaller cells and shorter time steps.

    Parameters
    ----------
    problem : Problem
        A problem whose mesh is a `Box` or a `MeshFile`.
    halvings : int
        How many times to halve the cells and the time steps.
    only : {"space", "time"}, optional
        Which of the two alone to halve.
    """
    factor = 1 if only == "space" else 2**halvings
    # A box is fitted before it is refined, so the meshes are nested, as those from a file are.
    mesh = replace(problem.mesh, refine=problem.mesh.refine + halvings * (only != "time"))
    return _with_layers(replace(problem, mesh=mesh), problem.layers * factor)


def grown(problem: Problem, size: Callable[[int], Size], factor: float) -> Problem:
    """Return a copy of a problem with more unknowns, for a weak scaling study.

    Space and time are refined alike, as far as the mesh allows, and the layers make up the rest.

    Parameters
    ----------
    problem : Problem
        A problem whose mesh is a `Box` or a `MeshFile`.
    size : callable
        A function that returns the `Size` of the problem's spatial mesh after a number of halvings.
    factor : float
        The factor by which the number of unknowns should grow. It is met approximately.
    """
    mesh = problem.mesh
    degree = int(problem.scheme.degree)
    side = factor ** (1 / (size(0).dimension + (problem.time is not None)))
    if isinstance(mesh, Box):
        cells = [round(((degree * count + 1) * side - 1) / degree) for count in mesh.counts]
        mesh = replace(mesh, **with_cells(problem, cells))
        nodes = math.prod(degree * lines.count + 1 for lines in grid_lines(replace(problem, mesh=mesh)))
    else:
        halvings = round(math.log2(side)) if problem.time is None else math.floor(math.log2(side) + 1e-9)
        mesh = replace(mesh, refine=mesh.refine + halvings)
        nodes = size(halvings).nodes
    levels = factor * size(0).nodes * (problem.time_degree * problem.layers + 1) / nodes
    return _with_layers(replace(problem, mesh=mesh), max(round((levels - 1) / problem.time_degree), 1))


def _with_layers(problem: Problem, layers: int) -> Problem:
    """Return the problem with this many layers, graded as before. A slab keeps its length in time."""
    if problem.time is None or layers == problem.layers:
        return problem
    places = np.arange(layers + 1) * problem.layers / layers
    return problem.with_levels(np.interp(places, np.arange(problem.layers + 1), problem.levels()))
