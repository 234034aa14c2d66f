"""The solution as a time series for ParaView."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import firedrake as fd

from ..driver import Result


def write_series(result: Result, times: Sequence[float], path: Path) -> None:
    """Write u on the spatial mesh at each time. Each rank writes its own part."""
    series = fd.VTKFile(str(path), comm=result.slab.comm)
    trace = fd.Function(result.slab.nodes.space, name="u")
    for time in times:
        series.write(result.field.at(time, trace), time=time)
