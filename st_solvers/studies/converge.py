"""A convergence study: the same problem with the cell size and the time step halved, again and again."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

from st_solvers.driver import Result, indices, memory
from st_solvers.driver.coupled.discretization import most_layers
from st_solvers.driver.discretize import mesh_source, time_communicator
from st_solvers.driver.driver import run, settled
from st_solvers.driver.store import StoragePolicy
from st_solvers.linalg.algebra import matvec
from st_solvers.mesh import Size
from st_solvers.output.convergence import figures_of
from st_solvers.problem import Adapt, Problem
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import error_context, message_prefix
from st_solvers.runtime.time_communicator import TimeCommunicator
from st_solvers.spaces import SpaceTimeFunction
from st_solvers.spaces.measures import body_dx
from st_solvers.spaces.quadrature import gauss
from st_solvers.studies.sizes import refined

FORMAT = 1


def converge(
    problem: Problem, levels: int, comm: MPI.Comm, time_ranks: int = 1, only: str | None = None
) -> Iterator[dict[str, Any]]:
    """Yield the content of `converge.json` as it stands after each level. This is collective.

    Its `errors` are against `exact`, or else against the level before, and `orders` are their rates. An adaptive
    problem's levels are uniform and have estimates, and its own run comes last. With species, each has its
    own `against`, `errors` and `orders` under `species`.

    Parameters
    ----------
    problem : Problem
        The problem on its coarsest level.
    levels : int
        The number of levels, including the coarsest.
    comm : mpi4py.MPI.Comm
        All ranks of the run.
    time_ranks : int, optional
        The number of groups of ranks that divide the time.
    only : {"space", "time"}, optional
        What alone to refine; by default both.
    """
    problem = settled(problem.without_estimate(), comm, time_ranks)
    with error_context(file=problem.file):
        time_comm = time_communicator(problem, comm, time_ranks)
        source = mesh_source(problem, comm)
        problems = []
        for halvings in range(levels):
            with message_prefix(f"level {halvings + 1} of --levels {levels}"):
                size = source.size(halvings * (only != "time"))
                fine = refined(problem, halvings, only)
                _require_room(fine, size, time_comm)
                problems.append(_unadapted(fine, size, time_comm) if problem.adapt else fine)

    series = {name: _empty_series(problem, name) for name in problem.equations}
    whole = {"against": None, "errors": None, "orders": None, "species": series} if problem.species else series["u"]
    study: dict[str, Any] = {"format": FORMAT, "against": whole["against"], "only": only, "levels": [], **whole}
    policy: StoragePolicy = "whole" if any(each["against"] == "previous" for each in series.values()) else "report"
    coarse: dict[str, Result] = {}
    for fine in problems:
        result = run(fine, policy, comm=comm, time_ranks=time_ranks)
        study["levels"].append(result.report)
        for name, part in result.parts.items():
            own = series[name]
            errors = differences(coarse.get(name), part) if own["against"] == "previous" else figures_of(part.report)
            before = own["errors"][-1] if own["errors"] else {}
            own["errors"].append(errors)
            own["orders"].append({norm: _order(before.get(norm), error) for norm, error in errors.items()})
        coarse = result.parts
        yield study
    if problem.adapt:
        yield study | {"adapted": run(problem, "report", comm=comm).report}


def _empty_series(problem: Problem, species: str) -> dict[str, Any]:
    is_known = any(name == "exact" for _, name, _ in problem.coefficients(species))
    return {"against": "exact" if is_known else "estimate" if problem.adapt else "previous", "errors": [], "orders": []}


def _require_room(problem: Problem, size: Size, time_comm: TimeCommunicator) -> None:
    if problem.needs_newton:
        indices.require_indices(problem, size, min(problem.layers, 1))
        most_layers(problem, size, time_comm)
    else:
        memory.require_room(problem, size, memory.slab_layers(problem, size, time_comm), time_comm)


def _unadapted(problem: Problem, size: Size, time_comm: TimeCommunicator) -> Problem:
    """Return the adaptive problem with no room for a second round, so that it estimates but does not refine."""
    memory.require_room(problem, size, problem.layers, time_comm)
    return replace(problem, adapt=Adapt(max_unknowns=indices.count_unknowns(problem, size, problem.layers)))


def differences(coarse: Result | None, fine: Result) -> dict[str, float | None]:
    """Return the L² norms of the difference of two solutions, over the run and at its end. This is collective.

    Parameters
    ----------
    coarse : Result or None
        The result of the level before. Without one, both norms are None.
    fine : Result
        The result of this level. Both results must hold u at all times.
    """
    if coarse is None:
        return dict.fromkeys(("l2", "l2_final"))
    assert isinstance(coarse.function, SpaceTimeFunction)
    assert isinstance(fine.function, SpaceTimeFunction)
    squares = (_moving_squares if fine.space.domain.motion else _nested_squares)(coarse.function, fine.function)
    whole, final = (math.sqrt(abs(parallel.global_sum(fine.space.comm, square))) for square in squares)
    return {"l2": final if fine.space.grid.steady else whole, "l2_final": final}


def _nested_squares(coarse: SpaceTimeFunction, fine: SpaceTimeFunction) -> tuple[ArrayLike, ArrayLike]:
    """Return this rank's share of the squared L² difference, over the run and at its end.

    The finer mesh holds both solutions exactly.
    """
    source = coarse.nodes.space
    target = fine.nodes.space
    prolongation = fd.assemble(fd.interpolate(fd.TrialFunction(source), target)).petscmat
    dx = body_dx(fine.domain, gauss(fine.domain.dimension, 2 * fine.nodes.degree + fine.domain.body.power))
    mass = fd.assemble(fd.TrialFunction(target) * fd.TestFunction(target) * dx, mat_type="aij").petscmat
    grid = fine.grid
    r = fine.grid.degree

    def products(first: int, last: int) -> NDArray[np.float64]:
        """Return the inner products in space of the differences at these nodes of the columns."""
        below = coarse.between(grid.times[first : last + 1]).T
        gaps = fine.values.T[first : last + 1] - [matvec(prolongation, values) for values in below]
        return gaps @ np.transpose([matvec(mass, gap) for gap in gaps])

    whole = sum(step * (grid.in_time.mass * products(r * k, r * k + r)).sum() for k, step in enumerate(grid.steps))
    return whole, products(len(grid.times) - 1, len(grid.times) - 1)


def _moving_squares(coarse: SpaceTimeFunction, fine: SpaceTimeFunction) -> tuple[ArrayLike, ArrayLike]:
    """Return this rank's share of the squared L² difference on moving meshes, over the run and at its end.

    Only their overlap counts. Each mesh has straight cells, so they do not stay nested.
    """
    line = fine.grid
    gap = fd.Function(fine.nodes.space)
    squares = []
    norm = gap**2 * fd.TestFunction(fd.FunctionSpace(fine.domain.mesh, "DG", 0)) * fd.dx
    for time, values in zip(line.times, fine.values.T, strict=True):
        fine.domain.move_to(time)
        places = fine.nodes.places(slice(None), time)[:, 0]
        below = coarse.at(time)
        options = {"redundant": False, "tolerance": 0.5, "missing_points_behaviour": "ignore"}
        gap.dat.data_wo[:] = np.nan_to_num(
            values - fd.PointEvaluator(coarse.domain.mesh, places, **options).evaluate(below)
        )
        squares.append(fd.assemble(norm).dat.data_ro.sum())
    layers = np.lib.stride_tricks.sliding_window_view(squares, line.degree + 1)[:: line.degree]
    return line.steps @ layers @ line.in_time.mass.sum(axis=1), squares[-1]


def _order(coarse: float | None, fine: float | None) -> float | None:
    return math.log2(coarse / fine) if coarse and fine else None
