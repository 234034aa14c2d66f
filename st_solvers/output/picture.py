"""Pictures of a solution: snapshots in space, and planes through space-time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from st_solvers.output.planes import Plane, View
from st_solvers.output.time_axis import on_time_axis, set_time_axis

BANDS = 24
WIDTH = 11

#: Ripples about 0 and about the extremes, up to this share of the range, would show as blotches.
RIPPLE = 0.005

#: A spike, as at a point source, gets colours that go as this power of u, so that its surroundings show.
SPIKE_POWER = 0.4

#: A function that draws a picture on one rank. The sampling, which is collective, has been done before.
Drawing = Callable[[], Figure]


def overview(view: View, title: str, times: NDArray | None = None) -> Drawing:
    """Sample snapshots and the plane of time and each axis, and return a function that draws them. This is collective.

    Parameters
    ----------
    view : View
        The solution, and the point that the planes pass through.
    title : str
        The figure's title.
    times : numpy.ndarray, optional
        The times of the snapshots. By default there are four, or five in one dimension.
    """
    dimension = view.domain.dimension
    steady = view.grid.steady
    if dimension == 1:
        profiles = view.trace(0, view.at_shares() if times is None else times)
        return partial(_line_figure, view, title, None if steady else view.trace(0), profiles)
    if steady and dimension == 3:
        return slices(view, title)
    snapshots = view.slices(0, 1, view.times() if times is None else times)
    return partial(
        _snapshot_figure, view, title, snapshots, [] if steady else [view.trace(axis) for axis in range(dimension)]
    )


def slices(view: View, title: str, times: NDArray | None = None) -> Drawing:
    """Sample the three planes through a point of a 3D domain, and return a function that draws them.

    This is collective.

    Parameters
    ----------
    view : View
        The solution, and the point that the planes pass through.
    title : str
        The figure's title.
    times : numpy.ndarray, optional
        The times, each of which gets a row of panels. The default is the end of the run.
    """
    planes = three_planes(view, times)

    def draw() -> Figure:
        figure = titled_figure(title, 0.6 + 3.2 * (len(planes) // 3))
        draw_panels(figure, planes, 3, view, shared=False)
        return figure

    return draw


def three_planes(view: View, times: NDArray | None = None) -> list[Plane]:
    """Return the three planes through a point of a 3D domain, for one time after another. This is collective.

    Parameters
    ----------
    view : View
        The solution, and the point that the planes pass through.
    times : numpy.ndarray, optional
        The times. The default is the end of the run.
    """
    times = view.grid.levels[-1:] if times is None else times
    planes = [view.slices(*axes, times) for axes in combinations(range(3), 2)]
    return [plane for row in zip(*planes, strict=True) for plane in row]


def paint(axes: Axes, plane: Plane, low: float, high: float, *, has_spike: bool = False) -> Any:
    """Draw a plane in bands of colour, and return the contour set, from which a colour bar can be made.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        The axes to draw on.
    plane : Plane
        The values.
    low, high : float
        The range of the colours. If it reaches well to both sides of zero, it is made symmetric.
    has_spike : bool
        Whether the bands are to be narrower towards `low`.
    """
    signed = min(-low, high) > 0.2 * (high - low)
    if signed:
        high = max(-low, high)
        low = -high
    elif high - low <= 1e-9 * abs(high):  # u is constant, so do not magnify the solver's error.
        low = low - (abs(low) or 1) / 2
        high = high + (abs(high) or 1) / 2
    bands = MaxNLocator(BANDS).tick_values(low + RIPPLE * (high - low), high - RIPPLE * (high - low))
    norm = None
    if has_spike and not signed:
        norm = PowerNorm(SPIKE_POWER, bands[0], bands[-1])
        bands = bands[0] + np.ptp(bands) * np.linspace(0, 1, BANDS + 1) ** (1 / SPIKE_POWER)
    values = np.ma.masked_invalid(np.clip(plane.values.T, bands[0], bands[-1]))
    if not signed:
        values[(-RIPPLE * (high - low) < values) & (values <= 0) & (low < 0 < high)] = 1e-9 * (high - low)
    is_in_time = plane.labels[0] == "t"
    across = on_time_axis(plane.across, plane.words) if is_in_time else plane.across
    filled = axes.contourf(across, plane.up, values, bands, norm=norm, cmap="RdBu_r" if signed else "viridis")
    axes.set(title=plane.title, xlabel=plane.words.label(plane.labels[0]), ylabel=plane.words.label(plane.labels[1]))
    axes.locator_params(nbins=4 if is_in_time else 3, min_n_ticks=3)
    axes.ticklabel_format(scilimits=(-3, 4))
    for scale, set_scale in zip(plane.scales, (axes.set_xscale, axes.set_yscale), strict=True):
        if scale == "log":
            set_scale(scale)
    if is_in_time:
        set_time_axis(axes, plane.words)
    return filled


def titled_figure(title: str, height: float, width: float = WIDTH) -> Figure:
    """Return an empty figure with a title.

    Parameters
    ----------
    title : str
        The figure's title.
    height, width : float
        Its size in inches.
    """
    figure = Figure(figsize=(width, height), layout="constrained")
    # The empty line keeps the title clear of panels of a fixed aspect, which outgrow their room.
    figure.suptitle(title + "\n", parse_math=False, linespacing=0.7)
    return figure


def aspect_of(plane: Plane) -> float:
    """Return the height of a plane's panel over its width.

    Parameters
    ----------
    plane : Plane
        A plane in space.
    """
    if "log" in plane.scales:
        return 2 / 3
    return float(np.clip(np.ptp(plane.up) / np.ptp(plane.across), 1 / 5, 2))


def _snapshot_figure(view: View, title: str, snapshots: list[Plane], traces: list[Plane]) -> Figure:
    aspect = aspect_of(snapshots[0])
    if not traces:
        width = min(WIDTH, 2 + 5.5 / aspect)
        figure = titled_figure(title, 1.2 + (width - 2) * aspect, width)
        draw_panels(figure, snapshots, 1, view)
        return figure
    columns = min(len(snapshots), 2 if aspect < 0.6 else 4)
    rows = -(-len(snapshots) // columns)
    heights = [rows * (1.1 + min(3.5, (WIDTH - 2) / columns * aspect)), 3.2]
    figure = titled_figure(title, 0.4 + sum(heights))
    above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=heights).flat
    has_spike = _has_spike(snapshots, view.low, view.high)
    draw_panels(above, snapshots, columns, view, may_rescale=True)
    draw_panels(below, traces, len(traces), view, has_spike=has_spike)
    return figure


def draw_panels(
    figure: Any,
    planes: Sequence[Plane],
    columns: int,
    view: View,
    may_rescale: bool = False,
    shared: bool = True,
    *,
    has_spike: bool = False,
) -> None:
    """Draw planes in a grid, with their colour bars.

    Parameters
    ----------
    figure : matplotlib.figure.FigureBase
        An empty figure or subfigure.
    planes : sequence of Plane
        The planes, row by row.
    columns : int
        The number of panels in a row.
    view : View
        The solution that they are of.
    may_rescale : bool
        Whether each panel gets a colour bar of its own if a common scale would hide one that has faded.
    shared : bool
        Whether the common scale is that of the whole run, or of these planes.
    has_spike : bool
        Whether to take the colours for a spike even if these planes show none.
    """
    low = view.low
    high = view.high
    ranges = [sorted((np.nanmin(each.values, initial=high), np.nanmax(each.values, initial=low))) for each in planes]
    if not shared:  # The scale is that of these planes, and not that of the whole run.
        low = np.min(ranges)
        high = np.max(ranges)
    fades = may_rescale and any(1e-6 < (top - bottom) / (high - low or 1) < 0.1 for bottom, top in ranges)
    has_spike = not fades and (has_spike or _has_spike(planes, low, high))
    for index, (plane, own) in enumerate(zip(planes, ranges, strict=True)):
        axes = figure.add_subplot(-(-len(planes) // columns), columns, index + 1)
        filled = paint(axes, plane, *(own if fades else (low, high)), has_spike=has_spike)
        if plane.labels[0] != "t":
            axes.set_box_aspect(aspect_of(plane))
        if may_rescale:
            axes.label_outer()
        if fades:
            figure.colorbar(
                filled,
                ax=axes,
                location="bottom" if columns > 2 else "right",
                ticks=MaxNLocator(3),
                label=view.labels.label(view.name),
            )
    if not fades:
        ticks = _uneven_ticks(filled.levels) if isinstance(filled.norm, PowerNorm) else MaxNLocator(5)
        figure.colorbar(filled, ax=figure.axes, label=view.labels.label(view.name), pad=0.02, shrink=0.8, ticks=ticks)


def _uneven_ticks(bands: NDArray[np.float64]) -> list[float]:
    """Return round values that are spread along a colour bar of uneven bands."""
    rises = [float(f"{rise:.1g}") for rise in bands[:-1:5] - bands[0]]
    return [bands[0] + rise for rise in rises]


def _has_spike(planes: Sequence[Plane], low: float, high: float) -> bool:
    """Return whether the upper four fifths of the range cover little of the planes, and little of where u has risen.

    For a Gaussian hill the second share is 0.4, and so it keeps its even bands.
    """
    upper, risen = (
        np.mean([np.mean(each.values > low + share * (high - low)) for each in planes]) for share in (0.2, 0.02)
    )
    return bool(0 < upper < min(0.03, 0.15 * risen))


def _line_figure(view: View, title: str, trace: Plane | None, profiles: Plane) -> Figure:
    figure = titled_figure(title, 4.2, WIDTH if trace else 6.4)
    draw_lines(figure, view, trace, profiles)
    return figure


def draw_lines(figure: Any, view: View, trace: Plane | None, profiles: Plane) -> None:
    """Draw a solution in one dimension: its profiles, beside the plane of space and time.

    Parameters
    ----------
    figure : matplotlib.figure.FigureBase
        An empty figure or subfigure.
    view : View
        The solution.
    trace : Plane or None
        The plane of space and time, unless the problem is steady.
    profiles : Plane
        The same plane at a few times.
    """
    if trace:
        left, axes = figure.subplots(1, 2)
        figure.colorbar(
            paint(left, trace, view.low, view.high), ax=left, label=view.labels.label(view.name), ticks=MaxNLocator(5)
        )
    else:
        axes = figure.subplots()
    colours = colormaps["plasma"](np.linspace(0, 0.85, len(profiles.across)))
    for time, values, colour in zip(profiles.across, profiles.values, colours, strict=True):
        axes.plot(profiles.up, values, color=colour, label=view.labels.moment(time))
    axes.ticklabel_format(scilimits=(-3, 4))
    axes.set(xlabel=view.labels.label("x"), ylabel=view.labels.label(view.name))
    if profiles.scales[1] == "log":
        axes.set_xscale("log")
    axes.grid(alpha=0.3)
    if trace:
        axes.legend(frameon=False, fontsize="small")
