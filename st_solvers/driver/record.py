"""What stays of a solution when its slabs are done with. It waits on disk."""

from __future__ import annotations

import math
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..exceptions import InputError
from ..mesh import Field, Slab, Timeline
from ..problem import Problem

MOST_TIMES = 50

#: A picture takes up to so many levels, if that is no more than so many values.
PICTURED_LEVELS, PICTURED_VALUES = 257, 500_000

#: The shares of the run that a picture has snapshots of.
QUARTERS = np.arange(5) / 4


def field_times(problem: Problem, levels: NDArray[np.float64]) -> list[float]:
    """The times that the user asks for; or else evenly spaced levels, and the last."""
    if problem.output.times is not None and len(levels) > 1:
        return sorted({problem.number(time) for time in problem.output.times})
    return _spaced(levels).tolist()


def frame_times(problem: Problem, whole: Slab, *, asked: bool = True) -> NDArray[np.float64]:
    """The times that pictures take, and those that are `asked` for."""
    levels, most = whole.levels, int(np.clip(PICTURED_VALUES // whole.nodes.bounds[-1], MOST_TIMES, PICTURED_LEVELS))
    times = np.r_[_spaced(levels, most), QUARTERS * levels[-1], field_times(problem, levels) if asked else []]
    return np.unique(times.clip(0, levels[-1]))


def _spaced(levels: NDArray[np.float64], most: int = MOST_TIMES) -> NDArray[np.float64]:
    return np.r_[levels[: -1 : math.ceil((len(levels) - 1) / (most - 1)) or 1], levels[-1]]


class Record:
    """u at some `times` of a run, or at all its nodes. Each rank has a nameless file in `folder`, or in TMPDIR."""

    def __init__(self, whole: Slab, times: NDArray[np.float64] | None, folder: Path | None) -> None:
        self._whole, self._timeline = whole, whole if times is None else Timeline(times)
        self._shape, self._done = (len(self._timeline.times), len(whole.nodes.points)), 0
        self._folder = Path(tempfile.gettempdir()) if folder is None else folder
        self._mend = "choose another output folder" if folder else "set TMPDIR to another folder, or pass whole=False"
        self._together(self._reserve)

    def add(self, u: Field) -> None:
        """Take what is to be kept of the next slab."""
        times, first = self._timeline.times, self._done
        self._done = int(np.searchsorted(times, u.timeline.levels[-1], side="right"))
        if self._timeline is self._whole:
            self._together(lambda: u.values.T[int(first > 0) :].tofile(self._file))
        else:
            self._together(lambda: np.ascontiguousarray(u.between(times[first : self._done]).T).tofile(self._file))

    def field(self) -> Field:
        """All that was kept. It is read as it is needed."""
        with self._file:
            values = np.memmap(self._file, float, "r", shape=self._shape) if all(self._shape) else np.empty(self._shape)
        return Field(self._whole.nodes, self._timeline, np.asarray(values).T)

    def _reserve(self) -> None:
        """A disk that is too small should stop the run now, not near its end."""
        nearest = next(path for path in [self._folder, *self._folder.absolute().parents] if path.exists())
        self._file = tempfile.TemporaryFile(dir=nearest)  # noqa: SIM115 (it is open until `field`)
        free = os.fstatvfs(self._file.fileno())
        if 8 * math.prod(self._shape) > free.f_bavail * free.f_frsize:
            raise OSError(0, "there is no room")

    def _together(self, action: Callable[[], object]) -> None:
        cause = None
        try:
            action()
        except OSError as error:
            cause = error.strerror or "the disk is full"
        for cause in filter(None, self._whole.comm.allgather(cause)):  # noqa: B020
            size = 8e-9 * self._shape[0] * self._whole.nodes.bounds[-1]
            raise InputError(
                f"cannot keep {size:.3g} GB of the solution in {str(self._folder)!r} ({cause}): {self._mend}"
            )
