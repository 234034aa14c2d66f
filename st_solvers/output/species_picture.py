"""Pictures of several species together. Each has a block of panels, with a scale of its own."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from matplotlib.figure import Figure
from numpy.typing import NDArray

from st_solvers.output import picture
from st_solvers.output.picture import WIDTH, Drawing, aspect_of, draw_lines, draw_panels, three_planes, titled_figure
from st_solvers.output.planes import View

#: A function that draws one species into an empty subfigure.
Block = Callable[[Any], None]


def overview(views: Sequence[View], title: str, times: NDArray | None = None) -> Drawing:
    """Sample snapshots of each unknown, and return a function that draws them. This is collective.

    Parameters
    ----------
    views : sequence of View
        The unknowns. One alone gets the fuller picture of `picture.overview`.
    title : str
        The figure's title.
    times : numpy.ndarray, optional
        The times of the snapshots. By default there are four, or five in one dimension.
    """
    first = views[0]
    steady = first.grid.steady
    if len(views) == 1:
        return picture.overview(first, title, times)
    if steady and first.domain.dimension == 3:
        return slices(views, title)
    abreast = (2 if len(views) in (2, 4) else 3) if steady else 1
    blocks: dict[str, Block] = {}
    if first.domain.dimension == 1:
        for view in views:
            profiles = view.trace(0, first.at_shares() if times is None else times)
            blocks[_heading(view)] = partial(
                draw_lines, view=view, trace=None if steady else view.trace(0), profiles=profiles
            )
        return partial(_figure, title, blocks, abreast, 3)

    if times is None:  # The start is shown unless all species are constant there.
        times = min((view.times() for view in views), key=min)
    snapshots = [view.slices(0, 1, times) for view in views]
    aspect = aspect_of(snapshots[0][0])
    abreast = min(abreast, 2 if aspect < 0.6 else 3)
    columns = min(len(times), 2 if aspect < 0.4 else 4)
    for view, planes in zip(views, snapshots, strict=True):
        blocks[_heading(view)] = partial(draw_panels, planes=planes, columns=columns, view=view, may_rescale=True)
    row = 1.1 + min(3.5, (WIDTH / abreast - 2) / columns * aspect)
    return partial(_figure, title, blocks, abreast, 0.4 + row * -(-len(times) // columns))


def slices(views: Sequence[View], title: str, times: NDArray | None = None) -> Drawing:
    """Sample each unknown on the three planes through a point, and return a function that draws them.

    This is collective.

    Parameters
    ----------
    views : sequence of View
        The unknowns, on a 3D domain.
    title : str
        The figure's title.
    times : numpy.ndarray, optional
        The times, each of which gets a row of panels. The default is the end of the run.
    """
    if len(views) == 1:
        return picture.slices(views[0], title, times)
    blocks: dict[str, Block] = {
        _heading(view): partial(draw_panels, planes=three_planes(view, times), columns=3, view=view, shared=False)
        for view in views
    }
    return partial(_figure, title, blocks, 1, 0.4 + 3.2 * (1 if times is None else len(times)))


def _figure(title: str, blocks: dict[str, Block], abreast: int, height: float) -> Figure:
    """Return a figure with some blocks abreast, each of a height in inches, under the name of its species."""
    rows = -(-len(blocks) // abreast)
    figure = titled_figure(title, 0.5 + rows * height)
    places = figure.subfigures(rows, abreast, squeeze=False).flat
    for (name, draw), place in zip(blocks.items(), places, strict=False):
        place.suptitle(name, fontweight="bold", parse_math=False)
        draw(place)
    return figure


def _heading(view: View) -> str:
    called = view.labels.name(view.name)
    return view.name if called == view.name else f"{called} ({view.name})"
