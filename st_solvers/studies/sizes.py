"""The same problem on a finer mesh."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from st_solvers.mesh import Size
from st_solvers.problem import Box, Problem, Time


def refined(problem: Problem, halvings: int) -> Problem:
    """The problem with its cells and its time steps halved so many times."""
    factor = 2**halvings
    mesh = problem.mesh
    if isinstance(mesh, Box):
        mesh = replace(mesh, cells=(np.array(mesh.cells) * factor).tolist())
    else:
        mesh = replace(mesh, refine=mesh.refine + halvings)
    return replace(problem, mesh=mesh, time=_time(problem, problem.layers * factor))


def grown(problem: Problem, size: Callable[[int], Size], factor: float) -> Problem:
    """The problem with about so many times the unknowns. `size` is that of its mesh, after so many halvings.

    Space and time grow alike, as far as the mesh can, and the layers make up the rest.
    """
    mesh = problem.mesh
    degree = int(problem.scheme.degree)
    side = factor ** (1 / (size(0).dimension + (problem.time is not None)))
    if isinstance(mesh, Box):
        cells = [round(((degree * count + 1) * side - 1) / degree) for count in mesh.counts]
        mesh = replace(mesh, cells=cells, refine=0)
        nodes = math.prod(degree * count + 1 for count in cells)
    else:
        halvings = round(math.log2(side)) if problem.time is None else math.floor(math.log2(side) + 1e-9)
        mesh = replace(mesh, refine=mesh.refine + halvings)
        nodes = size(halvings).nodes
    levels = factor * size(0).nodes * (degree * problem.layers + 1) / nodes
    return replace(problem, mesh=mesh, time=_time(problem, max(round((levels - 1) / degree), 1)))


def _time(problem: Problem, layers: int) -> Time | None:
    """So many layers, graded as the problem's are. A slab keeps its length in time."""
    if (time := problem.time) is None:
        return None
    if time.slab_layers is not None:
        time = replace(time, slab_layers=math.ceil(int(time.slab_layers) * layers / problem.layers))
    if time.levels is None:
        return replace(time, layers=layers)
    places = np.arange(layers + 1) * problem.layers / layers
    return replace(time, levels=np.interp(places, np.arange(problem.layers + 1), problem.levels()).tolist())
