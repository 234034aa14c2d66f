"""The picture of an adaptive run: its last mesh, and its rounds."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from st_solvers.mesh import Domain
from st_solvers.mesh.slicing import Slicer
from st_solvers.output.convergence import plot_rounds
from st_solvers.output.labels import Labels
from st_solvers.output.picture import Drawing, titled_figure
from st_solvers.output.planes import View
from st_solvers.output.time_axis import on_time_axis, set_time_axis
from st_solvers.problem import AXES

#: Edges are drawn between the points of a raster this fine, so that a mesh of any size makes a bounded picture.
RASTER = 1500


class MeshEdges(NamedTuple):
    """The edges of a mesh of two dimensions, or the lines in which a plane cuts the faces of one of three.

    Attributes
    ----------
    title : str
        The panel's title.
    labels : tuple of str
        The names of the horizontal and the vertical axis.
    lines : numpy.ndarray
        The ends of the lines, indexed by line, end and axis.
    """

    title: str
    labels: tuple[str, ...]
    lines: NDArray[np.float64]


def adaptation(view: View, rounds: Sequence[dict[str, Any]], title: str) -> Drawing:
    """Sample the last mesh of an adaptive run, and return a function that draws it beside the error of each round.

    This is collective. A mesh of three dimensions is cut through the view's point, and half way through the run.

    Parameters
    ----------
    view : View
        The solution, and the point that the planes pass through.
    rounds : sequence of dict
        The ``rounds`` of the report.
    title : str
        The figure's title.
    """
    domain = view.u.nodes.domain
    names = AXES[: domain.spatial] + (("t",) if domain.has_time else ())
    dimension = domain.dimension
    through = np.r_[view.through, view.grid.levels[-1] / 2]
    words = view.labels
    planes = []
    for pair in sorted(combinations(range(dimension), 2), key=lambda pair: names[pair[1]] != "t"):
        axes = pair[::-1] if names[pair[1]] == "t" else pair
        cut = [axis for axis in range(dimension) if axis not in axes]
        lines = _edges_in_plane(domain, [*axes, *cut], through[cut])
        where = "".join(
            " at " + (words.moment(through[axis]) if names[axis] == "t" else words.place(names[axis], through[axis]))
            for axis in cut
        )
        planes.append(MeshEdges(f"the mesh{where}", tuple(names[axis] for axis in axes), lines))

    def draw() -> Figure:
        figure = titled_figure(title, 5.4 if dimension == 2 else 9.6)
        *panels, last = figure.subplots(dimension - 1, 2).flat
        for axes, plane in zip(panels, planes, strict=True):
            _draw_edges(axes, plane, words)
        plot_rounds(last, rounds)
        return figure

    return draw


def _edges_in_plane(domain: Domain, axes: list[int], place: NDArray[np.float64]) -> NDArray[np.float64]:
    """Gather on the first rank the edges in the plane of the first two axes. Any third axis is fixed at `place`."""
    low = domain.low[axes]
    extent = (domain.high - domain.low)[axes]
    corners = (domain.corners[: len(domain.centres)][..., axes] - low) / extent
    sides = [[0, 1], [0, 2], [1, 2]]
    if len(place):
        cut = Slicer(corners, 1)(float((place[0] - low[2]) / extent[2]))
        is_on_a_face = (cut.barycentric[:, sides].sum(axis=2) == 0).any(axis=-1)
        lines = cut.corners[:, sides][is_on_a_face]
    else:
        lines = corners[:, sides].reshape(-1, 2, 2)
    shape = RASTER + 1, RASTER + 1
    ends = np.sort(np.ravel_multi_index(np.rint(RASTER * lines).astype(int).T, shape, mode="clip"), axis=0)
    codes = domain.comm.reduce(np.unique(ends[0] * shape[0] ** 2 + ends[1]), np.union1d)
    pixels = np.column_stack(np.unravel_index(np.zeros(0, int) if codes is None else codes, 2 * shape))
    return low[:2] + extent[:2] * pixels.reshape(-1, 2, 2) / RASTER


def _draw_edges(axes: Axes, plane: MeshEdges, words: Labels) -> None:
    if plane.labels[0] == "t":
        plane.lines[..., 0] = on_time_axis(plane.lines[..., 0], words)
    extent = np.ptp(plane.lines.reshape(-1, 2), axis=0) if len(plane.lines) else np.ones(2)
    widths = np.clip(25 * (np.ptp(plane.lines, axis=1) / extent).max(axis=1), 0.12, 0.5)
    axes.add_collection(LineCollection(list(plane.lines), linewidths=widths, colors="#1d3557"))
    axes.margins(0)
    axes.autoscale_view()
    axes.set(title=plane.title, xlabel=words.label(plane.labels[0]), ylabel=words.label(plane.labels[1]))
    axes.locator_params(nbins=5)
    axes.ticklabel_format(scilimits=(-3, 4))
    if plane.labels[0] == "t":
        set_time_axis(axes, words)
    else:
        axes.set_box_aspect(np.clip(extent[1] / extent[0], 1 / 5, 2))
