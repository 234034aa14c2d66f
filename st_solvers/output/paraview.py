"""The solution for ParaView: one VTKHDF file, or a ``.pvd`` collection of XML files."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

import firedrake as fd
from mpi4py import MPI

from st_solvers.driver import Result
from st_solvers.output.kept import named, on_one_space
from st_solvers.output.vtk_cells import VtkCells
from st_solvers.output.vtkhdf import VtkHdfFile
from st_solvers.spaces import AdaptedFunction

#: A time, and the functions that have their values then. They share one space.
Step = tuple[float, list[fd.Function]]


def write_series(result: Result, times: Sequence[float], path: Path) -> None:
    """Write each unknown at some times, on the spatial mesh of that time. This is collective: each rank has a part.

    Parameters
    ----------
    result : Result
        The result of a solve.
    times : sequence of float
        The times.
    path : pathlib.Path
        The ``.vtkhdf`` file, or the ``.pvd`` file. The pieces of that go into a folder that is named after its stem.
    """
    functions = on_one_space(result)
    clock = result.problem.clock
    steps = ((clock.time(time), [named(u.at(time), name) for name, u in functions.items()]) for time in times)
    is_adapted = isinstance(functions[result.name], AdaptedFunction)
    _write(steps, path, result.space.comm, is_adapted=is_adapted, moves=result.problem.motion is not None)


def write_adapted_mesh(u: AdaptedFunction, path: Path) -> None:
    """Write u on its adapted space-time mesh, whose last axis is the time since the start. This is collective.

    Parameters
    ----------
    u : AdaptedFunction
        The solution of an adaptive run.
    path : pathlib.Path
        The file, as for `write_series`.
    """
    _write([(0.0, [u.function])], path, u.domain.comm, is_adapted=False, moves=False)


def _write(steps: Iterable[Step], path: Path, comm: MPI.Comm, *, is_adapted: bool, moves: bool) -> None:
    if path.suffix == ".pvd":
        collection = fd.VTKFile(str(path), comm=comm, adaptive=is_adapted)
        for time, functions in steps:
            collection.write(*functions, time=time)
        return
    cells = None
    with VtkHdfFile(path, comm) as file:
        for time, functions in steps:
            if cells is None or is_adapted:
                file.set_cells(cells := VtkCells(functions[0].function_space()))
            elif moves:
                file.move_points(cells.points())
            file.add_step(time, {function.name(): cells.values(function) for function in functions})
