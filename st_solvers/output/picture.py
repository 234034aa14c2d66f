"""One picture of a solution: snapshots in space, and planes through space-time."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from .. import parallel
from ..driver import Result
from ..mesh import sample
from ..problem import AXES
from .folder import on_first_rank

PIXELS, MOST_LEVELS, BANDS = 161, 121, 24


@dataclass(frozen=True)
class Plane:
    """u on a grid: values[across, up]."""

    title: str
    labels: tuple[str, str]
    across: NDArray[np.float64]
    up: NDArray[np.float64]
    values: NDArray[np.float64]


def draw(result: Result, path: Path) -> None:
    """Sample the solution on all ranks, and draw it on the first."""
    dimension, focus = result.problem.dimension, _focus(result)
    traces = [trace(result, axis, focus) for axis in range(dimension)]
    snapshots = _snapshots(result, focus) if dimension > 1 else []
    on_first_rank(result.slab.comm, path.parent, lambda: _figure(result, snapshots, traces).savefig(path, dpi=130))


def trace(result: Result, axis: int, through: NDArray[np.float64]) -> Plane:
    """The plane of time and one axis, through a point."""
    domain, times = result.slab.domain, result.times
    if len(times) > MOST_LEVELS:
        times = np.linspace(0, times[-1], MOST_LEVELS)
    line = np.linspace(domain.low[axis], domain.high[axis], 3 * PIXELS - 2)
    points = np.tile(through, (len(line), 1))
    points[:, axis] = line
    title = ", ".join(f"{AXES[other]} = {value:.6g}" for other, value in enumerate(through) if other != axis)
    return Plane(title, ("t", AXES[axis]), times, line, sample(result.slab, result.solution, points, times).T)


def paint(axes: Axes, plane: Plane, low: float, high: float) -> Any:
    """Draw a plane in bands of colour between two values. Returns what a colour bar needs."""
    signed = min(-low, high) > 0.2 * (high - low)
    if signed:
        low, high = -max(-low, high), max(-low, high)
    elif high - low <= 1e-6 * abs(high):  # a constant: do not magnify the solver's error
        low, high = low - (abs(low) or 1) / 2, high + (abs(high) or 1) / 2
    bands = MaxNLocator(BANDS).tick_values(low + 1e-6 * (high - low), high - 1e-6 * (high - low))
    values = np.ma.masked_invalid(np.clip(plane.values.T, bands[0], bands[-1]))
    filled = axes.contourf(plane.across, plane.up, values, bands, cmap="RdBu_r" if signed else "viridis")
    axes.set(title=plane.title, xlabel=plane.labels[0], ylabel=plane.labels[1])
    axes.locator_params(nbins=5)
    axes.ticklabel_format(scilimits=(-3, 4))
    return filled


def _focus(result: Result) -> NDArray[np.float64]:
    """Where the planes meet: the centre of the solution's change, rounded to a twentieth of the box."""
    domain, comm = result.slab.domain, result.slab.comm
    change = np.ptp(result.slab.columns(result.solution.dat.data_ro), axis=1)
    whole, extent = parallel.total(comm, change), domain.high - domain.low
    if not whole:
        return domain.low + extent / 2
    centre = np.array([parallel.total(comm, change * column) / whole for column in domain.points.T])
    return domain.low + extent * np.clip(np.round(20 * (centre - domain.low) / extent), 1, 19) / 20


def _snapshots(result: Result, focus: NDArray[np.float64]) -> list[Plane]:
    domain, end = result.slab.domain, result.times[-1]
    start = result.at(0).dat.data_ro
    starts_flat = parallel.largest(domain.comm, start) == parallel.smallest(domain.comm, start)
    times = np.array([0.25, 0.5, 0.75, 1] if starts_flat else [0, 0.25, 0.5, 1]) * end
    x, y = (np.linspace(domain.low[axis], domain.high[axis], PIXELS) for axis in (0, 1))
    points = np.tile(focus, (PIXELS**2, 1))
    points[:, 0], points[:, 1] = np.repeat(x, PIXELS), np.tile(y, PIXELS)
    values = sample(result.slab, result.solution, points, times).T.reshape(-1, PIXELS, PIXELS)
    depth = f", z = {focus[2]:.6g}" if len(focus) == 3 else ""
    return [Plane(f"t = {time:.4g}{depth}", ("x", "y"), x, y, each) for time, each in zip(times, values, strict=True)]


def _figure(result: Result, snapshots: list[Plane], traces: list[Plane]) -> Figure:
    problem, report = result.problem, result.report
    figure = Figure(figsize=(11, 7 if snapshots else 4.2), layout="constrained")
    name = f"{problem.file.stem}: " if problem.file else ""
    figure.suptitle(f"{name}{problem.scheme.method.upper()}, {report['unknowns']:,} unknowns", parse_math=False)
    low, high = report["min"], report["max"]

    if not snapshots:
        left, right = figure.subplots(1, 2)
        figure.colorbar(paint(left, traces[0], low, high), ax=left, label="u", ticks=MaxNLocator(5))
        _profiles(right, traces[0])
        return figure

    above, below = figure.subfigures(2, 1, squeeze=False).flat
    ranges = [(np.nanmin(each.values, initial=high), np.nanmax(each.values, initial=low)) for each in snapshots]
    fades = any(top - bottom < (high - low) / 5 for bottom, top in ranges)  # one scale would then hide it
    for axes, plane, own in zip(above.subplots(1, len(snapshots)), snapshots, ranges, strict=True):
        filled = paint(axes, plane, *(sorted(own) if fades else (low, high)))
        if fades:
            above.colorbar(filled, ax=axes, location="bottom", ticks=MaxNLocator(3), format="%.3g")
        axes.set_box_aspect(np.clip(np.ptp(plane.up) / np.ptp(plane.across), 1 / 4, 4))
        axes.label_outer()
    for axes, plane in zip(below.subplots(1, len(traces)), traces, strict=True):
        filled = paint(axes, plane, low, high)
    below.colorbar(filled, ax=below.axes, label="u", pad=0.02, ticks=MaxNLocator(5))
    return figure


def _profiles(axes: Axes, plane: Plane) -> None:
    colours = ScalarMappable(Normalize(0, 1.15 * plane.across[-1]), "plasma")
    for index in np.unique(np.linspace(0, len(plane.across) - 1, 5).round().astype(int)):
        time = plane.across[index]
        axes.plot(plane.up, plane.values[index], color=colours.to_rgba(time), label=f"t = {time:.4g}")
    axes.set(xlabel="x", ylabel="u")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False, fontsize="small")
