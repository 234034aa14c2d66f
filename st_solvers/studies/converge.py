"""A convergence study: the same problem with the cell size and the time step halved, again and again."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from .. import memory
from ..driver import Result, solve
from ..driver.parts import mesh_source
from ..exceptions import about, blame
from ..problem import Box, Problem

FORMAT = 1


def refined(problem: Problem, halvings: int) -> Problem:
    """The problem with its cells and its time steps halved so many times."""
    factor, mesh, time = 2**halvings, problem.mesh, problem.time
    if isinstance(mesh, Box):
        mesh = replace(mesh, cells=(np.array(mesh.cells) * factor).tolist())
    else:
        mesh = replace(mesh, refine=mesh.refine + halvings)
    if time is not None and time.levels is None:
        time = replace(time, layers=problem.layers * factor)
    elif time is not None:
        places = np.arange(problem.layers * factor + 1) / factor
        time = replace(time, levels=np.interp(places, np.arange(problem.layers + 1), problem.levels()).tolist())
    return replace(problem, mesh=mesh, time=time)


def converge(problem: Problem, levels: int, comm: MPI.Comm) -> Iterator[dict[str, Any]]:
    """The study as it stands after each level: the content of `converge.json`.

    `errors` are against `exact`, or without it against the level before; `orders` are theirs.
    """
    with blame(file=problem.file):
        source = mesh_source(problem, comm)
        for halvings in range(levels):
            with about(f"level {halvings + 1} of --levels {levels}"):
                size = source.size(halvings)
                memory.require_room(problem, size, memory.count_unknowns(problem, size, halvings), comm)

    against = "exact" if any(name == "exact" for _, name, _ in problem.coefficients()) else "previous"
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
    source, target = coarse.slab.nodes.space, fine.slab.nodes.space
    prolongation = fd.assemble(fd.interpolate(fd.TrialFunction(source), target)).petscmat
    difference, prolonged = fine.extruded.copy(deepcopy=True), prolongation.createVecLeft()
    columns = fine.slab.columns(difference.dat.data_ro).copy()
    for index, time in enumerate(fine.slab.times):
        with coarse.at(time).dat.vec_ro as values:
            prolongation.mult(values, prolonged)
        columns[:, index] -= prolonged.array_r
    difference.dat.data_wo[:] = fine.slab.flat(columns)
    return {"l2": float(fd.norm(difference)), "l2_final": float(fd.norm(fine.slab.at(difference, fine.times[-1])))}


def _order(coarse: float | None, fine: float | None) -> float | None:
    return math.log2(coarse / fine) if coarse and fine else None
