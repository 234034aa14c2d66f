"""The solution as VTK files, for ParaView."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import firedrake as fd

from st_solvers.driver import Result
from st_solvers.output.kept import named, on_one_space
from st_solvers.spaces import AdaptedFunction


def write_series(result: Result, times: Sequence[float], path: Path) -> None:
    """Write each unknown at some times, on the spatial mesh of that time. This is collective: each rank has a part.

    Parameters
    ----------
    result : Result
        The result of a solve.
    times : sequence of float
        The times.
    path : pathlib.Path
        The ``.pvd`` file. The pieces go into a folder beside it, named after its stem.
    """
    functions = on_one_space(result)
    series = fd.VTKFile(str(path), comm=result.space.comm, adaptive=isinstance(functions[result.name], AdaptedFunction))
    for time in times:
        series.write(*(named(u.at(time), name) for name, u in functions.items()), time=time)


def write_adapted_mesh(u: AdaptedFunction, path: Path) -> None:
    """Write u on its adapted space-time mesh, whose last axis is time. This is collective.

    Parameters
    ----------
    u : AdaptedFunction
        The solution of an adaptive run.
    path : pathlib.Path
        The ``.pvd`` file. The pieces go into a folder beside it, named after its stem.
    """
    fd.VTKFile(str(path), comm=u.domain.comm).write(u.function, time=0.0)
