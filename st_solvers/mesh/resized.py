"""A problem's mesh with larger or with smaller cells, for a solve that is compared with the problem's own."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import firedrake as fd
import numpy as np

from st_solvers.mesh import coarsening
from st_solvers.mesh.building import MeshSource, Size
from st_solvers.mesh.first import first_mesh
from st_solvers.mesh.gmsh import Simplices
from st_solvers.mesh.plex import with_groups
from st_solvers.problem import Box, MeshFile, Problem

#: An axis of a box with fewer cells is not coarsened.
FEWEST_CELLS = 6
#: A coarser mesh must have at most this share of the vertices.
COARSE_ENOUGH = 0.62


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


class _GivenSource(MeshSource):
    """The source of a mesh whose cells the first rank has, to be refined a number of times."""

    def __init__(
        self, problem: Problem, home: MeshSource, whole: Simplices | None, dimension: int, halvings: int
    ) -> None:
        super().__init__(problem, home.comm, is_read=False)
        self.names = home.names
        self._halvings = halvings
        self._take(with_groups(whole, dimension, home.comm)[0])

    def size(self, finer: int = 0) -> Size:
        return Size.of(self._entities, self._halvings, int(self._problem.scheme.degree))

    def _build(self, finer: int = 0) -> fd.MeshGeometry:
        return self._refined(self._halvings)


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
        return _of_kind(problem, source, 0.5, refine=problem.mesh.refine + 1, diagonal=source.diagonal)
    if isinstance(problem.mesh, MeshFile) and problem.motion is not None:
        return _of_kind(problem, source, 0.5, refine=problem.mesh.refine + 1)
    domain = source.domain(problem)
    return Resized(
        problem.mesh, _GivenSource(problem, source, first_mesh(domain, np.zeros(1)), domain.dimension, 1), 0.5
    )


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
    same = {"diagonal": source.diagonal} if isinstance(mesh, Box) else {}
    is_own = not isinstance(source, _GivenSource)
    if is_own and isinstance(mesh, Box | MeshFile) and mesh.refine:
        return _of_kind(problem, source, 2, refine=mesh.refine - 1, **same)
    size = source.size()
    if isinstance(mesh, Box):
        cells = [count if count < FEWEST_CELLS else math.ceil(count / 2) for count in mesh.counts]
        found = _of_kind(problem, source, max(np.divide(mesh.counts, cells)), cells=cells, **same)
    else:
        if problem.motion is not None or not (code := coarsening.kernel(size.dimension, source.comm)):
            return None
        conditions = [problem.expression(each.where, in_time=False) for each in problem.boundary if each.where]
        whole = first_mesh(source.domain(problem), np.zeros(1))
        given = _GivenSource(
            problem, source, whole and coarsening.coarsened(whole, conditions, code), size.dimension, 0
        )
        found = Resized(mesh, given, (size.cells / given.size().cells) ** (1 / size.dimension))
    return found if found.source.size().vertices <= COARSE_ENOUGH * size.vertices else None


def _of_kind(problem: Problem, source: MeshSource, ratio: float, **changes: object) -> Resized:
    mesh = replace(problem.mesh, **changes)
    return Resized(mesh, MeshSource(replace(problem, mesh=mesh), source.comm), ratio)
