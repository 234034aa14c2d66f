"""What a solve returns."""

from __future__ import annotations

import copy
import math
from datetime import datetime
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from st_solvers.diagnostics.history import History
from st_solvers.mesh.spacetime import with_start
from st_solvers.problem import Problem
from st_solvers.problem.tables import Instant
from st_solvers.runtime.exceptions import InputError, suggest
from st_solvers.runtime.time_communicator import TimeCommunicator
from st_solvers.spaces import AdaptedFunction, SpaceTimeFunction, SpaceTimeSpace


class Result:
    """A solution with its report and its history. It can stand for a coefficient of another problem.

    Parameters
    ----------
    history : History
        Internal: the series in time.
    function : SpaceTimeFunction or AdaptedFunction
        Internal: the solution.

    Attributes
    ----------
    problem : Problem
        The problem, with the values of the parameters that it was solved for.
    report : dict
        The content of ``report.json``.
    name : str
        The name of the unknown.
    species : dict of str to Result
        In a problem with ``[species]``, the result of each, which is like that of a single equation. Unless there is
        only one, the whole result has no solution and no history of its own.
    samples : numpy.ndarray or None
        Internal: u at the points and the times by which its error is estimated.
    steps_taken : numpy.ndarray
        Internal: the `times`, and those at which Newton's method has cut a layer into shorter steps.
    is_one_piece : bool
        Internal: whether all of u is small enough to be stored as one function.
    space : SpaceTimeSpace
        Internal: the space of the whole run.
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
        *,
        name: str = "u",
        is_one_piece: bool | None = None,
    ) -> None:
        self.problem = problem
        self.report = report
        self.space = space
        self.time_comm = time_comm
        self.name = name
        self.samples: NDArray[np.float64] | None = None
        self.steps_taken = space.grid.levels
        self.species: dict[str, Result] = {}
        self.is_one_piece = report["slabs"] == report["time_ranks"] == 1 if is_one_piece is None else is_one_piece
        self._history = history
        self._function = function

    @classmethod
    def of_species(cls, report: dict[str, Any], species: dict[str, Result]) -> Result:
        """Internal: return the result of a problem with ``[species]``.

        Parameters
        ----------
        report : dict
            The whole report.
        species : dict of str to Result
            The result of each species.
        """
        whole = copy.copy(next(iter(species.values())))
        whole.report = report
        whole.species = species
        return whole

    def __repr__(self) -> str:
        ranges = (f"{name} from {each.report['min']:g} to {each.report['max']:g}" for name, each in self.parts.items())
        return f"<Result of {self.report['unknowns']:,} unknowns, {', '.join(ranges)}>"

    @property
    def parts(self) -> dict[str, Result]:
        """Internal: the result of each unknown, by its name."""
        return self.species or {self.name: self}

    @property
    def history(self) -> History:
        """The arrays ``mass``, ``probes`` by place, ``points``, ``fluxes`` and ``budget`` by name, and ``errors``."""
        return self._part(None)._history

    @property
    def function(self) -> SpaceTimeFunction | AdaptedFunction:
        """Internal: u at all nodes of the space, or at some times alone."""
        return self._part(None)._function

    @property
    def is_whole(self) -> bool:
        """Whether u is kept at all times, and not only at the output times."""
        return self._function.grid is self.space.grid

    @property
    def times(self) -> NDArray[np.float64]:
        """The values of t at the time levels; on an adapted mesh, at the times of the history."""
        return self.problem.clock.start + self.levels

    @property
    def levels(self) -> NDArray[np.float64]:
        """The `times` less that of the start, with all their digits."""
        return self.space.grid.levels.copy()

    @property
    def dates(self) -> list[datetime]:
        """The dates at the `times`, if ``time.start`` is a date."""
        if not self.problem.clock.date:
            raise InputError("the run has no dates: give a date as time.start, and time.unit")
        return list(map(self.problem.clock.date_at, self.levels))

    @cached_property
    def solution(self) -> fd.Function:
        """The solution on the space-time mesh, whose last coordinate is time; if steady, on the spatial mesh."""
        self._require_whole()
        return self._named(with_start(self.function.to_firedrake(), self.problem.clock.start))

    @cached_property
    def extruded(self) -> fd.Function:
        """The solution on the extruded mesh. On simplices, it is the function on prisms that meets it at its nodes."""
        self._require_whole()
        return self._named(with_start(self.function.extruded(), self.problem.clock.start))

    def at(self, time: Instant, species: str | None = None) -> fd.Function:
        """Return the solution at one time, as a Firedrake function on the spatial mesh of that time.

        Parameters
        ----------
        time : float or date
            Any time of the run. With ``whole=False``, a run of several slabs or time groups has only its output times.
        species : str, optional
            The name of the species, which is required where there are several.

        Returns
        -------
        firedrake.Function
            A new function. On a moving domain or an adapted mesh, it has a mesh of its own.
        """
        part = self._part(species)
        clock = self.problem.clock
        elapsed = self.problem.elapsed(time)
        levels = self.space.grid.levels
        end = levels[-1]
        if abs(levels - elapsed).min() <= math.ulp(clock.start):  # The `times` have lost the digits beyond that.
            elapsed = levels[abs(levels - elapsed).argmin()]
        if end and not -1e-12 <= elapsed / end <= 1 + 1e-12:
            at, first, last = (clock.value(each, 15) for each in (elapsed, 0, end))
            raise InputError(f"t = {at} is outside the run: keep it between {first} and {last}")
        if not self.is_whole:
            elapsed = part.function.grid.level_at(
                elapsed, clock, "add it to output.times, or solve without whole=False"
            )
        return part._named(part.function.snapshot(float(np.clip(elapsed, 0, end))))

    def _part(self, species: str | None) -> Result:
        parts = self.parts
        if species is None and len(parts) > 1:
            example = f'result.species["{self.name}"], or result.at(t, "{self.name}")'
            raise InputError(f"the result has the species {', '.join(parts)}: choose one, as in {example}")
        if species is not None and species not in parts:
            raise InputError(f"the result has no species {species!r}. {suggest(species, parts)}")
        return parts[species or self.name]

    def _named(self, function: fd.Function) -> fd.Function:
        function.rename(self.name)
        return function

    def _require_whole(self) -> None:
        if not self.is_whole:
            raise InputError("with whole=False only the output times are kept: use `at`, or solve without it")
