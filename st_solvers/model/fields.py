"""Fields from other meshes and from checkpoints, carried over to ours."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh import Domain, TimeGrid, checkpoint
from st_solvers.model.variables import INPUT, Variables
from st_solvers.problem import MeshFile, Problem
from st_solvers.problem.clock import Clock
from st_solvers.problem.series import Series, require_cover
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError, suggest
from st_solvers.spaces import SpaceTimeFunction
from st_solvers.spaces.stored import has_all, read_solution, stored_names

#: A field reaches this share of a cell beyond its mesh: two meshes cut a curved wall differently.
REACH = 0.1


def broken(mesh: fd.MeshGeometry, degree: int, shape: tuple[int, ...] = ()) -> fd.Function:
    """Return a new function of discontinuous polynomials, whose nodes are inside the cells.

    Parameters
    ----------
    mesh : firedrake.MeshGeometry
        A mesh of simplices.
    degree : int
        The polynomial degree.
    shape : tuple of int
        The shape of a value. By default it is a scalar.
    """
    element = fd.FiniteElement("DG", mesh.ufl_cell(), degree, variant="spectral")
    return fd.Function(fd.FunctionSpace(mesh, fd.TensorElement(element, shape=shape) if shape else element))


def _places(domain: Domain, degree: int) -> NDArray[np.float64]:
    nodes = broken(domain.mesh, degree, (domain.dimension,)).interpolate(domain.mesh.coordinates)
    return nodes.dat.data_ro.reshape(-1, domain.dimension)


def on_spacetime(series: Series, domain: Domain, degree: int) -> fd.Function:
    """Return a measured series as a discontinuous function on space-time simplices.

    Parameters
    ----------
    series : Series
        The values in time.
    domain : Domain
        A mesh whose last axis is time.
    degree : int
        The polynomial degree.
    """
    function = broken(domain.mesh, degree)
    function.dat.data_wo[:] = series(_places(domain, degree)[:, -1])
    return function


class Transfer:
    """The interpolation from a function space on any mesh into discontinuous polynomials on ours.

    Their nodes are inside the cells. So on the same mesh, or a refinement of it, nothing changes: an H(div) flow stays
    free of divergence. The constructor and each call are collective.

    Parameters
    ----------
    source : firedrake.FunctionSpace
        The space of the functions to transfer, on a mesh of space alone.
    domain : Domain
        The mesh to transfer them to.
    scale : float
        The factor that converts the source mesh's coordinates to the domain's.
    least : int
        The least degree of the target, which otherwise has that of the source.

    Attributes
    ----------
    target : firedrake.Function
        A function on the domain that can hold the values. A call does not fill it.
    """

    def __init__(self, source: fd.FunctionSpace, domain: Domain, scale: float = 1.0, least: int = 0) -> None:
        mesh = source.mesh()
        self._source = source
        self._comm = domain.comm
        if mesh.geometric_dimension != domain.spatial:
            raise InputError(f"its mesh has {mesh.geometric_dimension} dimension(s), not {domain.spatial}: use another")
        degree = int(np.max(source.ufl_element().embedded_superdegree))
        self.target = broken(domain.mesh, max(degree, least), source.value_shape)
        #: The coordinates of the target's own nodes: [node, axis].
        self.places = _places(domain, max(degree, least))
        self._points = self.places[:, : domain.spatial]
        self._evaluator = fd.PointEvaluator(
            mesh, self._points / scale, redundant=False, tolerance=REACH, missing_points_behaviour="ignore"
        )

    def __call__(self, function: fd.Function) -> NDArray[np.float64]:
        """Return the values of a function of the source space at this rank's nodes of `target`."""
        values = self._evaluator.evaluate(function).reshape(self.target.dat.data_ro.shape)
        missing = ~np.isfinite(values).all(axis=tuple(range(1, values.ndim)))
        if place := parallel.first_place(self._comm, missing[:, None], self._points, np.zeros(1)):
            hint = "its mesh must cover the problem's, in the same units, and its values must be finite"
            raise InputError(f"the field has no value near {place}: {hint}")
        return values

    def as_linear_map(self) -> Callable[[NDArray[np.float64]], NDArray[np.float64]]:
        """Return the transfer of a scalar, from this rank's nodal values to its values of `target`.

        That is far quicker than a call where there are many functions, but checks nothing. Making it and using it are
        collective.
        """
        points = self._evaluator.vom
        located = fd.FunctionSpace(points, "DG", 0)
        ordered = fd.FunctionSpace(points.input_ordering, "DG", 0)
        evaluation = fd.assemble(fd.interpolate(fd.TrialFunction(self._source), located), mat_type="aij").petscmat
        ordering = fd.assemble(fd.interpolate(fd.TrialFunction(located), ordered), mat_type="aij").petscmat
        nodal, at_points = evaluation.createVecs()
        result = ordering.createVecLeft()

        def apply(values: NDArray[np.float64]) -> NDArray[np.float64]:
            nodal.array_w[:] = values
            evaluation.mult(nodal, at_points)
            ordering.mult(at_points, result)
            return result.array_r.copy()

        return apply


class StoredRun:
    """A stored solution of ours at any time, at the nodes of a function on the domain. All of it is collective.

    Parameters
    ----------
    u : SpaceTimeFunction
        The solution, on its own mesh.
    transfer : Transfer
        The transfer from that mesh.

    Attributes
    ----------
    times : numpy.ndarray
        The solution's time levels. Between two of them it is a polynomial in time.
    degree : int
        The degree of that polynomial.
    """

    def __init__(self, u: SpaceTimeFunction, transfer: Transfer) -> None:
        transfer(u.at(0.0))  # This refuses a mesh that does not cover the domain.
        self._u = u
        self._transfer = transfer.as_linear_map()
        self.times = u.grid.levels
        self.degree = u.grid.degree

    def __call__(self, time: float) -> NDArray[np.float64]:
        """Return this rank's values at one time."""
        return self._transfer(self._u.between(time)[:, 0])

    def at_own_times(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the value of each of this rank's nodes at a time of its own.

        Parameters
        ----------
        times : numpy.ndarray
            The time of each node.
        """
        places, weights = self._u.grid.stencil(times)
        found = np.zeros(len(times))
        for index, values in enumerate(self._u.values.T):
            found += (weights * (places == index)).sum(axis=1) * self._transfer(values)
        return found


def carried(function: fd.Function, domain: Domain, variables: Variables) -> fd.Function:
    """Return a copy on our mesh of a user's function on another. It is made again for each solve.

    Parameters
    ----------
    function : firedrake.Function
        The user's function.
    domain : Domain
        The mesh of the copy.
    variables : Variables
        The model's variables, each of whose updates refills the copy.
    """
    transfer = Transfer(function.function_space(), domain)

    def copy(_: Problem) -> None:
        transfer.target.dat.data_wo[:] = transfer(function)

    copy(variables.problem)
    variables.on_update(copy)
    variables.declare(transfer.target, [INPUT])
    return transfer.target


def stored(table: Mapping[str, Any], domain: Domain, variables: Variables, *, in_time: bool) -> fd.Function:
    """Return a field in a checkpoint as a function on the domain. This is collective.

    The "u", or a species, of one of our own runs gives all its levels, and not only those of the output times.

    Parameters
    ----------
    table : mapping
        The user's table, with the keys "checkpoint" and "name", and perhaps "index" or "times".
    domain : Domain
        The mesh to carry the field to.
    variables : Variables
        The model's variables, which refill the function for each time if the field is a series.
    in_time : bool
        Whether the field may follow the time. If not, a series needs an index.
    """
    problem = variables.problem
    path = problem.path(table["checkpoint"])
    name = table["name"]
    is_own = isinstance(problem.mesh, MeshFile) and path.samefile(problem.path(problem.mesh.file))
    scale = problem.number(problem.mesh.scale) if is_own else 1.0
    with checkpoint.opened(path, domain.comm) as file:
        checkpoint.require_fixed(file, None if "index" in table else "add index = -1 to take that")
        notes = checkpoint.notes(file)
        is_run = name in stored_names(notes) and len(notes.get("levels", ())) > 1
        if is_run and in_time and "index" not in table and "times" not in table:
            return _earlier_run(_all_levels(file, notes, name, problem), domain, variables, scale)
        homes = _homes(checkpoint.catalogue(file))
        if name not in homes:  # The user may have added it to a checkpoint of ours.
            homes = _homes(checkpoint.scan(file))
        if name not in homes:
            internal = {other for each in stored_names(notes).values() for other in (each.overview, each.blocks)}
            offered = [each for each in homes if not ("species" in notes and each in internal)]
            raise InputError(f"it has no field {name!r}. {suggest(name, offered)}")
        mesh = file.load_mesh(homes[name])
        indices, times = _chosen(file.get_timestepping_history(mesh, name), table, problem, in_time)
        transfer = None
        frames = []
        for index in indices:
            function = file.load_function(mesh, name, idx=index)
            least = int(problem.scheme.degree) if domain.has_time and times is not None else 0
            transfer = transfer or Transfer(function.function_space(), domain, scale, least)
            frames.append(transfer(function))
    assert transfer is not None
    if domain.has_time and times is not None:
        shares = Series(times, np.eye(len(times)))(transfer.places[:, -1])
        frames = [np.einsum("nt,tn...->n...", shares, np.array(frames))]
    elif times is not None:
        return variables.tabulate(transfer.target, Series(times, np.array(frames)))
    transfer.target.dat.data_wo[:] = frames[0]
    return transfer.target


def _all_levels(file: fd.CheckpointFile, notes: dict[str, Any], name: str, problem: Problem) -> SpaceTimeFunction:
    """Return an unknown in a checkpoint of ours in a problem's time, unless it lacks some level that is needed."""
    offset, rate = Clock.of(notes.get("clock", {})).seen_from(problem.clock)
    levels = (np.array(notes["levels"]) - offset) / rate
    end = problem.duration
    require_cover(levels, end, problem.clock)
    u = read_solution(file, notes, name)
    u = SpaceTimeFunction(u.space.on(TimeGrid((u.grid.levels - offset) / rate, u.grid.degree)), u.values)
    if not has_all(notes):
        needed = levels[
            max(int(np.searchsorted(levels, 1e-9 * end)) - 1, 0) : np.searchsorted(levels, (1 - 1e-9) * end) + 1
        ]
        kept = u.grid.levels
        above = np.searchsorted(kept, needed - 1e-12 * levels[-1]).clip(max=len(kept) - 1)
        is_kept = abs(kept[above] - needed) <= 1e-12 * levels[-1]
        if not is_kept.all():
            raise InputError(
                f"its run took several slabs or time groups, and stored only {is_kept.sum()} of the {len(needed)} "
                'time levels that are needed: solve that again with [output] times = "all", or choose one by index'
            )
    return u


def _earlier_run(u: SpaceTimeFunction, domain: Domain, variables: Variables, scale: float) -> fd.Function:
    least = max(int(variables.problem.scheme.degree), u.grid.degree) if domain.has_time else 0
    transfer = Transfer(u.nodes.space, domain, scale, least)
    run = StoredRun(u, transfer)
    if not domain.has_time:
        return variables.tabulate(transfer.target, run)
    transfer.target.dat.data_wo[:] = run.at_own_times(transfer.places[:, -1])
    return transfer.target


def _homes(catalogue: Mapping[str, list[str]]) -> dict[str, str]:
    return {function: mesh for mesh, functions in catalogue.items() for function in functions}


def _chosen(history: dict, table: Mapping[str, Any], problem: Problem, in_time: bool) -> tuple[list, NDArray | None]:
    """Return the indices to load, and their times if there are several."""
    indices = [int(index) for index in history.get("index", [])]
    if not indices and ("index" in table or "times" in table):
        raise InputError("the field is no series: remove index and times")
    if "index" in table:
        if table["index"] not in [*indices, -1]:
            raise InputError(f"it has no index {table['index']}: give one of {indices[0]} to {indices[-1]}, or -1")
        return [indices[-1] if table["index"] == -1 else table["index"]], None
    if len(indices) <= 1:
        return [indices[0] if indices else None], None
    if not in_time:
        raise InputError(
            f"it is a series of {len(indices)} fields, and one is needed: add index = 0, or -1 for the last"
        )

    known = table.get("times", checkpoint.times_of(history))
    times = np.array([problem.elapsed(time) for time in known])
    if len(times) != len(indices) or (np.diff(times) < 0).any():
        hint = 'save them with timestepping_info={"time": t}, or add times = […], or choose one by index'
        raise InputError(f"its {len(indices)} fields need as many increasing times: {hint}")
    require_cover(times, problem.duration, problem.clock)
    needed = slice(
        max(int(np.searchsorted(times, 0, side="right")) - 1, 0), np.searchsorted(times, problem.duration) + 1
    )
    return indices[needed], times[needed]
