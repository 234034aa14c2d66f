"""A convergence study: the same problem with the cell size and the time step halved, again and again."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import firedrake as fd
from mpi4py import MPI

from .. import memory
from ..driver import Result, solve
from ..exceptions import blame
from ..problem import Problem
from ..problem.values import is_list

FORMAT = 1


def refined(problem: Problem, halvings: int) -> Problem:
    """The problem on a finer mesh of its box."""
    factor, cells = 2**halvings, problem.mesh.cells
    mesh = replace(problem.mesh, cells=[count * factor for count in cells] if is_list(cells) else cells * factor)
    return replace(problem, mesh=mesh, time=replace(problem.time, layers=problem.time.layers * factor))


def converge(problem: Problem, levels: int, comm: MPI.Comm) -> Iterator[dict[str, Any]]:
    """The study as it stands after each level: the content of `converge.json`.

    `errors` are against `exact`, or without it against the level before; `orders` are theirs.
    """
    for halvings in range(levels):
        with blame(f"level {halvings + 1} of --levels {levels}", problem.file):
            memory.require_room(refined(problem, halvings), comm)

    against = "previous" if problem.equation.exact is None else "exact"
    study: dict[str, Any] = {"format": FORMAT, "against": against, "levels": [], "errors": [], "orders": []}
    coarse = None
    for halvings in range(levels):
        result = solve(refined(problem, halvings), comm=comm)
        errors = result.report["errors"] if against == "exact" else differences(coarse, result)
        before = study["errors"][-1] if study["errors"] else {}
        study["levels"].append(result.report)
        study["errors"].append(errors)
        study["orders"].append({name: _order(before.get(name), error) for name, error in errors.items()})
        coarse = result
        yield study


def differences(coarse: Result | None, fine: Result) -> dict[str, float | None]:
    """Norms of the difference of two solutions. The meshes are nested, so the finer holds both exactly."""
    if coarse is None:
        return dict.fromkeys(("l2", "l2_final"))
    source, target = coarse.slab.domain.space, fine.slab.domain.space
    prolongation = fd.assemble(fd.interpolate(fd.TrialFunction(source), target)).petscmat
    difference, prolonged = fine.solution.copy(deepcopy=True), prolongation.createVecLeft()
    columns = fine.slab.columns(difference.dat.data)
    for level, time in enumerate(fine.times):
        with coarse.at(time).dat.vec_ro as values:
            prolongation.mult(values, prolonged)
        columns[:, level] -= prolonged.array_r
    return {"l2": float(fd.norm(difference)), "l2_final": float(fd.norm(fine.slab.at(difference, fine.times[-1])))}


def _order(coarse: float | None, fine: float | None) -> float | None:
    return math.log2(coarse / fine) if coarse and fine else None
