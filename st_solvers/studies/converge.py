"""A convergence study: the same problem with the cell size and the time step halved, again and again."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from .. import memory, parallel
from ..algebra import times
from ..driver import Result
from ..driver.parts import mesh_source, team_of
from ..driver.record import Keep
from ..driver.run import run
from ..exceptions import about, blame
from ..problem import Problem
from .sizes import refined

FORMAT = 1


def converge(problem: Problem, levels: int, comm: MPI.Comm, time_ranks: int = 1) -> Iterator[dict[str, Any]]:
    """The study as it stands after each level: the content of `converge.json`.

    `errors` are against `exact`, or without it against the level before; `orders` are theirs.
    """
    with blame(file=problem.file):
        team = team_of(problem, comm, time_ranks)
        source = mesh_source(problem, comm)
        for halvings in range(levels):
            with about(f"level {halvings + 1} of --levels {levels}"):
                size, fine = source.size(halvings), refined(problem, halvings)
                memory.require_room(fine, size, memory.slab_layers(fine, size, team), team)

    against = "exact" if any(name == "exact" for _, name, _ in problem.coefficients()) else "previous"
    study: dict[str, Any] = {"format": FORMAT, "against": against, "levels": [], "errors": [], "orders": []}
    coarse = None
    for halvings in range(levels):
        keep: Keep = "report" if against == "exact" else "whole"
        result = run(refined(problem, halvings), keep, comm=comm, time_ranks=time_ranks)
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
    mass = fd.assemble(fd.TrialFunction(target) * fd.TestFunction(target) * fd.dx, mat_type="aij").petscmat
    slab, r = fine.slab, fine.slab.degree

    def products(first: int, last: int) -> NDArray[np.float64]:
        """The inner products in space of the differences at these nodes of the columns."""
        below = coarse.field.between(slab.times[first : last + 1]).T
        gaps = fine.field.values.T[first : last + 1] - [times(prolongation, values) for values in below]
        return gaps @ np.transpose([times(mass, gap) for gap in gaps])

    whole = sum(step * (slab.in_time.mass * products(r * k, r * k + r)).sum() for k, step in enumerate(slab.steps))
    final = products(len(slab.times) - 1, len(slab.times) - 1)
    squares = {"l2": final if slab.steady else whole, "l2_final": final}
    return {name: math.sqrt(abs(parallel.total(slab.comm, square))) for name, square in squares.items()}


def _order(coarse: float | None, fine: float | None) -> float | None:
    return math.log2(coarse / fine) if coarse and fine else None
