"""The solution as a time series for ParaView."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import firedrake as fd

from ..driver import Result

MOST_TIMES = 50


def field_times(result: Result) -> list[float]:
    """The times that the user asks for; or else evenly spaced levels, and the last."""
    problem, levels = result.problem, result.times.tolist()
    if problem.output.times is not None and not result.slab.steady:
        return sorted({problem.number(time) for time in problem.output.times})
    stride = math.ceil((len(levels) - 1) / (MOST_TIMES - 1)) or 1
    return [*levels[:-1:stride], levels[-1]]


def write_series(result: Result, times: Sequence[float], path: Path) -> None:
    """Write u on the spatial mesh at each time. Each rank writes its own part."""
    series = fd.VTKFile(str(path), comm=result.slab.comm)
    trace = fd.Function(result.slab.nodes.space, name="u")
    for time in times:
        series.write(result.slab.at(result.extruded, time, trace), time=time)
