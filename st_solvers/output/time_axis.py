"""The horizontal axis of a panel as one of times or of dates."""

from __future__ import annotations

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray

from st_solvers.output.labels import Labels
from st_solvers.problem.clock import UNITS

#: The axis counts from the start if that is later than so many times the length of the run.
LATE = 100


def on_time_axis(elapsed: ArrayLike, labels: Labels) -> NDArray[np.float64]:
    """Return where some times lie on an axis that `set_time_axis` labels.

    Parameters
    ----------
    elapsed : array_like
        The times since the start.
    labels : Labels
        The run's labels.
    """
    clock = labels.clock
    if clock.date and clock.unit:
        return dates.date2num(clock.date.replace(tzinfo=None)) + np.multiply(elapsed, UNITS[clock.unit] / UNITS["d"])
    return np.add(elapsed, 0 if _is_late(labels) else clock.start)


def set_time_axis(axes: Axes, labels: Labels) -> None:
    """Label the horizontal axis of a panel. Call this after all else that sets its ticks.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        The panel.
    labels : Labels
        The run's labels.
    """
    clock = labels.clock
    if clock.date:
        locator = dates.AutoDateLocator(minticks=2, maxticks=5)
        locator.maxticks[dates.YEARLY] = 7  # A year's label is short.
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        axes.set_xlabel("date")
    elif _is_late(labels):
        sign = "−" if clock.start > 0 else "+"
        axes.set_xlabel(f"t {sign} {clock.value(0).lstrip('-')}{labels.label('t')[1:]}")
    else:
        axes.set_xlabel(labels.label("t"))


def _is_late(labels: Labels) -> bool:
    return abs(labels.clock.start) > LATE * labels.duration
