"""The temporary files that keep a solution after its slabs have been freed."""

from __future__ import annotations

import math
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.driver.discretization import Discretization
from st_solvers.mesh import TimeGrid
from st_solvers.problem import Problem
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.files import nearest
from st_solvers.spaces import SpaceTimeFunction, SpaceTimeSpace

#: What a run in parts keeps of u: all of it, what fields and pictures take, or only what the report does.
StoragePolicy = Literal["whole", "frames", "report"]

MOST_TIMES = 50

#: A picture takes up to so many levels, if that is no more than so many values.
PICTURED_LEVELS = 257
PICTURED_VALUES = 500_000

#: The shares of the run that a picture has snapshots of.
QUARTERS = np.arange(5) / 4


def field_times(problem: Problem, levels: NDArray[np.float64]) -> list[float]:
    """Return the times of the output fields: those that the user asks for, or else spaced levels and the last.

    With ``output.times = "all"`` these are the spaced levels too, because all of u is then stored in another form.

    Parameters
    ----------
    problem : Problem
        The problem.
    levels : numpy.ndarray
        The time levels of the whole run.
    """
    if problem.output.times is not None and not problem.output.has_all_times and len(levels) > 1:
        times = {max(problem.elapsed(time), 0.0) for time in problem.output.times}
        return sorted({min(time, float(levels[-1])) for time in times})  # A run that has failed ends early.
    return _spaced(levels).tolist()


def frame_times(problem: Problem, whole: SpaceTimeSpace, *, asked: bool = True) -> NDArray[np.float64]:
    """Return the sorted times at which pictures and output fields need u.

    Parameters
    ----------
    problem : Problem
        The problem.
    whole : SpaceTimeSpace
        The space of the whole run.
    asked : bool, optional
        Whether to include the times of the output fields.
    """
    levels = whole.grid.levels
    most = int(np.clip(PICTURED_VALUES // whole.nodes.bounds[-1], MOST_TIMES, PICTURED_LEVELS))
    times = np.r_[
        _spaced(whole.grid.times if len(whole.grid.times) <= most else levels, most),
        QUARTERS * levels[-1],
        field_times(problem, levels) if asked else [],
    ]
    return np.unique(times.clip(0, levels[-1]))


def _spaced(levels: NDArray[np.float64], most: int = MOST_TIMES) -> NDArray[np.float64]:
    return np.r_[levels[: -1 : math.ceil((len(levels) - 1) / (most - 1)) or 1], levels[-1]]


class SolutionStore:
    """The values of u at some times of a run, or at all its nodes, in a nameless file for each rank.

    Parameters
    ----------
    discretization : Discretization
        The problem on its own mesh.
    policy : {"whole", "frames", "report"}
        Whether to keep u at all nodes, at the `frame_times`, or only at the end. With ``output.times = "all"``,
        "frames" means all nodes.
    folder : pathlib.Path or None
        The folder of the files. If it is given, only the first time group keeps u. With None, every group does, in
        TMPDIR.
    """

    def __init__(self, discretization: Discretization, policy: StoragePolicy, folder: Path | None) -> None:
        if policy == "frames" and discretization.problem.output.has_all_times:
            policy = "whole"
        whole = discretization.space
        time_comm = discretization.time_comm
        self._whole = whole
        self._time_comm = time_comm
        times = whole.grid.levels[-1:] if policy == "report" else frame_times(discretization.problem, whole)
        self._grid = whole.grid if policy == "whole" else TimeGrid(times)
        self._is_whole = policy == "whole"
        self._is_shared = folder is None
        self._count = len(self._grid.times) if self._is_shared or not time_comm.group else 0
        self._done = 0
        self._folder = Path(tempfile.gettempdir()) if folder is None else folder
        self._hint = "choose another output folder" if folder else "set TMPDIR to another folder, or pass whole=False"
        self._together(time_comm.world, self._reserve)

    @property
    def times(self) -> NDArray[np.float64]:
        """The times at which u is kept."""
        return self._grid.times

    def keep(self, times: NDArray[np.float64]) -> None:
        """Keep u at other times, unless all of it is kept.

        Parameters
        ----------
        times : numpy.ndarray
            The times that the job before a restart has begun to keep.
        """
        if not self._is_whole:
            self._grid = TimeGrid(times)

    def add(self, u: SpaceTimeFunction | None) -> None:
        """Write what is to be kept of the next slab. This is collective over all ranks.

        Parameters
        ----------
        u : SpaceTimeFunction or None
            This time group's part of the slab's solution, if it has one.
        """
        time_comm = self._time_comm
        own = self._chosen(u)
        with time_comm.together():
            failure = None
            for group, count in enumerate(time_comm.gather(len(own))):
                frames = own if group == time_comm.group else np.empty((count * bool(self._count), own.shape[1]))
                if self._is_shared:
                    time_comm.time.Bcast(frames, group)
                elif group and time_comm.group == group:
                    time_comm.time.Send(frames, 0)
                elif group and not time_comm.group:
                    time_comm.time.Recv(frames, group)
                try:
                    self.append(frames)
                except InputError as error:  # The other groups still send, so the error must wait.
                    failure = error
            if failure:
                raise failure

    def append(self, frames: NDArray[np.float64]) -> None:
        """Write u at the next times. This is collective over the ranks of one time group.

        Parameters
        ----------
        frames : numpy.ndarray
            The values: [time, own node].
        """
        if self._count and len(frames):
            self._together(self._time_comm.space, lambda: frames.tofile(self._file))
            self._done += len(frames)

    def frames(self) -> NDArray[np.float64]:
        """Return all values that are kept so far, as a memory-mapped array [time, own node]."""
        shape = self._done, len(self._whole.nodes.points)
        return np.asarray(np.memmap(self._file, float, "r", shape=shape)) if all(shape) else np.empty(shape)

    def function(self, solved: SpaceTimeSpace, top: NDArray[np.float64] | None = None) -> SpaceTimeFunction:
        """Close the file at the end of the run, and return the kept values as a function.

        Parameters
        ----------
        solved : SpaceTimeSpace
            The space of the layers that have been solved.
        top : numpy.ndarray, optional
            If the run has ended early, u at the top of those layers.
        """
        grid = self._grid
        if top is not None and not self._is_whole:
            end = solved.grid.levels[-1]
            if end not in grid.times:
                self.append(top[None])
            grid = TimeGrid(np.r_[grid.times[grid.times < end], end])
        frames = self.frames()
        if self._count:
            self._file.close()
        return SpaceTimeFunction(solved if self._is_whole else solved.on(grid), frames.T)

    def _chosen(self, u: SpaceTimeFunction | None) -> NDArray[np.float64]:
        if u is None:
            return np.empty((0, len(self._whole.nodes.points)))
        times = self._grid.times
        (start, end) = u.grid.levels[[0, -1]]
        if self._is_whole:
            return np.ascontiguousarray(u.values.T[int(not u.grid.is_first) :])
        return np.ascontiguousarray(u.between(times[((times > start) | u.grid.is_first) & (times <= end)]).T)

    def _reserve(self) -> None:
        """Open the file and check the free space, so that a small disk stops the run now and not near its end."""
        if self._count:
            self._file = tempfile.TemporaryFile(buffering=0, dir=nearest(self._folder))  # noqa: SIM115 (until `function`)
            free = os.fstatvfs(self._file.fileno())
            if 8 * self._count * len(self._whole.nodes.points) > free.f_bavail * free.f_frsize:
                raise OSError(0, "there is no room")

    def _together(self, comm: MPI.Comm, action: Callable[[], object]) -> None:
        try:
            parallel.run_on_each(comm, action)
        except OSError as error:
            size = 8e-9 * len(self._grid.times) * self._whole.nodes.bounds[-1]
            where = f"{str(self._folder)!r} ({error.strerror or 'the disk is full'})"
            raise InputError(f"cannot keep {size:.3g} GB of the solution in {where}: {self._hint}") from None
