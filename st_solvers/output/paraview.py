"""The solution for ParaView."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import firedrake as fd

from st_solvers.driver import Result
from st_solvers.mesh import SpaceTimeField


def write_series(result: Result, times: Sequence[float], path: Path) -> None:
    """Write u at each time, on the spatial mesh as it is then. Each rank writes its own part."""
    series = fd.VTKFile(str(path), comm=result.slab.comm, adaptive=isinstance(result.field, SpaceTimeField))
    for time in times:
        series.write(result.field.at(time), time=time)


def write_adapted_mesh(u: SpaceTimeField, path: Path) -> None:
    """Write u on its adapted mesh, whose last axis is time."""
    fd.VTKFile(str(path), comm=u.domain.comm).write(u.function, time=0.0)
