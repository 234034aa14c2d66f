"""A problem's mesh with larger or with smaller cells, for a solve that is compared with the problem's own."""

from __future__ import annotations

import ctypes
import math
from dataclasses import replace
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np

from st_solvers.mesh import coarsening
from st_solvers.mesh.assembly import part_of
from st_solvers.mesh.building import MeshSource
from st_solvers.mesh.grid_lines import with_cells
from st_solvers.mesh.part import Part
from st_solvers.mesh.reading import Cells
from st_solvers.mesh.topology import Topology
from st_solvers.problem import Box, MeshFile, Problem
from st_solvers.runtime import neighbours

#: An axis of a box with fewer cells is not coarsened.
FEWEST_CELLS = 6
#: A coarser mesh must have at most this share of the vertices.
COARSE_ENOUGH = 0.62
#: One rank coarsens the cells of as many ranks as have about so many together.
BATCH = 250_000


class Resized(NamedTuple):
    """Another mesh of a problem's domain.

    Attributes
    ----------
    mesh : Box, MeshFile or firedrake.MeshGeometry
        What the problem is to have as its `mesh`.
    source : MeshSource
        The source that builds it.
    ratio : float
        The size of its cells, over that of the problem's own.
    """

    mesh: Box | MeshFile | fd.MeshGeometry
    source: MeshSource
    ratio: float


def finer(problem: Problem, source: MeshSource) -> Resized:
    """Return the mesh with every cell halved. This is collective.

    Parameters
    ----------
    problem : Problem
        The problem.
    source : MeshSource
        The source of its own mesh.
    """
    if isinstance(problem.mesh, Box):
        return _of_box(problem, source, 0.5, refine=problem.mesh.refine + 1, diagonal=source.diagonal)
    if isinstance(problem.mesh, MeshFile):
        mesh = replace(problem.mesh, refine=problem.mesh.refine + 1)
        return Resized(mesh, source.of_cells(problem, source.cells, source.halvings + 1), 0.5)
    return Resized(problem.mesh, source.of_cells(problem, _own_cells(problem, source), 1), 0.5)


def coarser(problem: Problem, source: MeshSource) -> Resized | None:
    """Return the mesh with cells of about twice the size, or None if it cannot be made so coarse. This is collective.

    Parameters
    ----------
    problem : Problem
        The problem.
    source : MeshSource
        The source of its own mesh.
    """
    mesh = problem.mesh
    size = source.size()
    if isinstance(mesh, Box):
        changes = {"refine": mesh.refine - 1} if mesh.refine else _coarser_grid(problem)
        ratio = max(np.divide(mesh.counts, replace(mesh, **changes).counts))
        found = _of_box(problem, source, ratio, diagonal=source.diagonal, **changes)
    elif isinstance(mesh, MeshFile) and source.halvings:
        found = Resized(
            replace(mesh, refine=mesh.refine - 1), source.of_cells(problem, source.cells, source.halvings - 1), 2
        )
    elif problem.motion is None and (code := coarsening.kernel(size.dimension, source.comm)):
        given = source.of_cells(problem, _coarsened(problem, source, code), 0)
        found = Resized(mesh, given, (size.cells / given.size().cells) ** (1 / size.dimension))
    else:
        return None
    is_nested = isinstance(mesh, Box | MeshFile) and mesh.refine
    return found if is_nested or found.source.size().vertices <= COARSE_ENOUGH * size.vertices else None


def _of_box(problem: Problem, source: MeshSource, ratio: float, **changes: Any) -> Resized:
    mesh = replace(problem.mesh, **changes)
    return Resized(mesh, MeshSource(replace(problem, mesh=mesh), source.comm), ratio)


def _coarser_grid(problem: Problem) -> dict[str, Any]:
    """Return the keys that give a box every other one of its grid lines."""
    counts = problem.mesh.counts
    return with_cells(problem, [count if count < FEWEST_CELLS else math.ceil(count / 2) for count in counts])


def _own_cells(problem: Problem, source: MeshSource) -> Cells:
    """Return the cells of a mesh, with their corners in an order that does not depend on the ranks."""
    domain = source.domain(problem)
    return Cells(Part.of(part_of(domain).as_simplices())[0], is_shared_out=True, is_periodic=domain.is_periodic)


def _coarsened(problem: Problem, source: MeshSource, code: ctypes.CDLL) -> Cells:
    """Coarsen the cells of each batch of ranks on the first of them. Only what batches share must stay as it is."""
    domain = source.domain(problem)
    comm = source.comm
    ranks = max(BATCH * comm.size // source.size().cells, 1)
    received = neighbours.exchange(comm, {comm.rank - comm.rank % ranks: part_of(domain)})
    part = Part.joined([Part.empty(domain.dimension), *received.values()])
    topology = Topology(part.cells, comm)
    shared = topology.vertices[topology.shared[0][0]]
    if len(part.cells):
        conditions = [problem.expression(each.where, in_time=False) for each in problem.boundary if each.where]
        part = Part.of(coarsening.coarsened(part.as_simplices(), conditions, code, shared))[0]
    return Cells(part, is_shared_out=False, is_periodic=domain.is_periodic)
