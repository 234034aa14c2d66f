"""What a solve returns."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from st_solvers.diagnostics.history import History
from st_solvers.problem import Problem
from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.time_communicator import TimeCommunicator
from st_solvers.spaces import AdaptedFunction, SpaceTimeFunction, SpaceTimeSpace


class Result:
    """A solution with its report and its history. It can stand for a coefficient of another problem.

    Attributes
    ----------
    problem : Problem
        The problem, with the values of the parameters that it was solved for.
    report : dict
        The content of ``report.json``.
    history : History
        The arrays ``mass``, ``probes`` by place and ``fluxes`` by name, at the `times`.
    space : SpaceTimeSpace
        Internal: the space of the whole run.
    function : SpaceTimeFunction or AdaptedFunction
        Internal: u at all nodes of that space, or at some times alone.
    time_comm : TimeCommunicator
        Internal: the ranks of the run, in their time groups.
    """

    def __init__(
        self,
        problem: Problem,
        report: dict[str, Any],
        history: History,
        space: SpaceTimeSpace,
        function: SpaceTimeFunction | AdaptedFunction,
        time_comm: TimeCommunicator,
    ) -> None:
        self.problem = problem
        self.report = report
        self.history = history
        self.space = space
        self.function = function
        self.time_comm = time_comm

    def __repr__(self) -> str:
        return (
            f"<Result of {self.report['unknowns']:,} unknowns, u from {self.report['min']:g} to {self.report['max']:g}>"
        )

    @property
    def is_one_piece(self) -> bool:
        """Whether each rank has solved for all layers at once."""
        return self.report["slabs"] == self.report["time_ranks"] == 1

    @property
    def is_whole(self) -> bool:
        """Whether u is kept at all times, and not only at the output times."""
        return self.function.grid is self.space.grid

    @property
    def times(self) -> NDArray[np.float64]:
        """The time levels; on an adapted mesh, the times of the history."""
        return self.space.grid.levels.copy()

    @cached_property
    def solution(self) -> fd.Function:
        """The solution on the space-time mesh, whose last coordinate is time; if steady, on the spatial mesh."""
        self._require_whole()
        return self.function.to_firedrake()

    @cached_property
    def extruded(self) -> fd.Function:
        """The solution on the extruded mesh. On simplices, it is the function on prisms that meets it at its nodes."""
        self._require_whole()
        return self.function.extruded()

    def at(self, time: float) -> fd.Function:
        """Return the solution at one time, as a Firedrake function on the spatial mesh of that time.

        Parameters
        ----------
        time : float
            Any time of the run. With ``whole=False``, a run of several slabs or time groups has only its output times.

        Returns
        -------
        firedrake.Function
            A new function. On a moving domain or an adapted mesh, it has a mesh of its own.
        """
        end = self.space.grid.levels[-1]
        if end and not -1e-12 <= time / end <= 1 + 1e-12:
            raise InputError(f"t = {time} is outside the run: keep it between 0 and {end}")
        if not self.is_whole:
            time = self.function.grid.level_at(time, "add it to output.times, or solve without whole=False")
        return self.function.snapshot(float(np.clip(time, 0, end)))

    def _require_whole(self) -> None:
        if not self.is_whole:
            raise InputError("with whole=False only the output times are kept: use `at`, or solve without it")
