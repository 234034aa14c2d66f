"""The values of a coefficient at sample points of a box, before the box has a mesh."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from numpy.typing import NDArray
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import traverse_unique_terminals
from ufl.utils.stacks import StackDict

from st_solvers.mesh import checkpoint
from st_solvers.problem import CoefficientInput, Problem, values
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError

#: Sampling reads a stored field once more, so a checkpoint of more bytes than this is not sampled.
MOST_BYTES = 2**28

#: A series of stored fields is sampled at no more than this many of them.
MOST_FIELDS = 9


def sample(
    problem: Problem, value: CoefficientInput, points: NDArray[np.float64], times: NDArray[np.float64], comm: MPI.Comm
) -> NDArray[np.float64]:
    """Return the values of a coefficient at some points and times. This is collective.

    A mistake in the coefficient raises nothing here, because the model names it later.

    Parameters
    ----------
    problem : Problem
        The problem.
    value : CoefficientInput
        The coefficient as the user gave it: a scalar, a vector or a matrix.
    points : numpy.ndarray
        The points, which are the same on all ranks: [point, axis].
    times : numpy.ndarray
        The times.
    comm : mpi4py.MPI.Comm
        The ranks that will share the mesh.

    Returns
    -------
    numpy.ndarray
        The values: [component, time, point], with the components in one flat row. An axis along which they do not vary
        may have length 1. They are NaN where they are not known.
    """
    if values.is_list(value):
        parts = [sample(problem, entry, points, times, comm)[0] for entry in values.scalars(value)]
        return np.array(np.broadcast_arrays(*parts))
    if values.is_formula(value):
        expression = problem.expression(value)
        return expression(points, times[:, None] if "t" in expression.names else np.zeros((1, 1)))[None]
    if values.is_stored(value):
        return _stored(problem, value, points, times, comm)
    if isinstance(value, Mapping):
        return problem.series(value)(times)[None, :, None]
    if isinstance(value, fd.Function):
        return _field(value, points)[:, None]
    if values.is_result(value):
        return _unknown()
    try:
        return _symbolic(value, points, problem.clock.start + times)
    except Exception:  # The user's function may raise anything, and UFL cannot evaluate all of its own operators.
        return _unknown()


def _unknown() -> NDArray[np.float64]:
    return np.full((1, 1, 1), np.nan)


def _symbolic(value: CoefficientInput, points: NDArray[np.float64], times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Evaluate UFL, or a callable that makes it, in Python. That is slow for each point, but compiles nothing."""
    d = points.shape[1]
    x = ufl.SpatialCoordinate(ufl.Mesh(fd.VectorElement("CG", ufl.cell.simplex(d), 1)))
    t = fd.Constant(0.0)
    made = value if hasattr(value, "ufl_shape") else value(x, t)
    expression = expand_derivatives(ufl.as_tensor(made) if values.is_list(made) else ufl.as_ufl(made))
    terminals = list(traverse_unique_terminals(expression))
    if any(isinstance(terminal, ufl.Coefficient) for terminal in terminals):
        return _unknown()
    if not any(terminal is x for terminal in terminals):
        points = points[:1]
    if not any(terminal is t for terminal in terminals):
        times = times[:1]
    components = list(np.ndindex(expression.ufl_shape))
    found = np.empty((len(components), len(times), len(points)))
    for step, time in enumerate(times):
        t.assign(time)
        for row, component in enumerate(components):
            found[row, step] = [expression.evaluate(point, {}, component, StackDict()) for point in points.tolist()]
    return found


def _field(function: fd.Function, points: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return a function's values as [component, point].

    An H(div) flow counts as unknown. It stays free of divergence only on its own mesh, so it must not change the cells.
    """
    mesh = function.function_space().mesh()
    if mesh.geometric_dimension != points.shape[1] or function.ufl_element().sobolev_space == ufl.HDiv:
        return _unknown()[0]
    evaluator = fd.PointEvaluator(mesh, points, missing_points_behaviour="ignore")
    return np.reshape(evaluator.evaluate(function), (len(points), -1)).T


def _stored(
    problem: Problem, table: Mapping[str, Any], points: NDArray[np.float64], times: NDArray[np.float64], comm: MPI.Comm
) -> NDArray[np.float64]:
    path = problem.path(table["checkpoint"])
    status = comm.bcast(parallel.run_on_root(comm, lambda: path.stat() if path.is_file() else None))
    if status is None or status.st_size > MOST_BYTES:
        return _unknown()
    given = tuple(problem.clock.time(problem.elapsed(time)) for time in table.get("times", ()))
    times = problem.clock.start + times
    name, index = table["name"], table.get("index")
    known = _known(path, status.st_mtime_ns, name, index, given, points.tobytes(), times.tobytes())
    if parallel.global_any(comm, not known):  # Some of the ranks may have read it without the others.
        try:
            known[:] = [_read(path, name, index, given, points, times, comm)]
        except InputError:
            return _unknown()
    return known[0]


@lru_cache(maxsize=16)
def _known(*inputs: Hashable) -> list[NDArray[np.float64]]:
    """Return the list that holds the samples for some inputs, once this rank has read them."""
    return []


def _read(
    path: Path, name: str, index: int | None, given: tuple, points: NDArray, times: NDArray, comm: MPI.Comm
) -> NDArray[np.float64]:
    """Return a stored field's values. Each rank loads only its own part of the field."""
    with checkpoint.opened(path, comm) as file:
        home = next((mesh for mesh, names in checkpoint.scan(file).items() if name in names), None)
        if home is None:
            return _unknown()
        mesh = file.load_mesh(home)
        history = file.get_timestepping_history(mesh, name)
        indices = [int(each) for each in history.get("index", [])]
        stored_times = np.array(given or checkpoint.times_of(history), dtype=float)
        chosen: list[int | None]
        if index in indices:
            chosen = [index]
        elif index is not None or len(indices) <= 1 or len(stored_times) != len(indices):
            chosen = [indices[-1] if indices else None]
        else:
            spaced = np.linspace(times[0], times[-1], MOST_FIELDS)
            nearest = spaced[abs(spaced - times[:, None]).argmin(axis=1)]
            chosen = [indices[abs(stored_times - time).argmin()] for time in nearest]
        fields = {each: _field(file.load_function(mesh, name, idx=each), points) for each in set(chosen)}
    return np.stack([fields[each] for each in chosen], axis=1)
