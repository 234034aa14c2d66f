"""The interface of a measurement that is taken slab by slab."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from st_solvers.schemes.form import SlabForm
from st_solvers.schemes.limiter.limiter import Limited, Limiter
from st_solvers.spaces import AdaptedFunction, SpaceTimeFunction

#: Figures as plain data, so that they can go to other time groups and into a checkpoint.
Record = dict[str, Any]


@dataclass
class SlabSolution:
    """A solved slab, or one time group's part of it.

    Attributes
    ----------
    form : SlabForm
        The form, which is still bound to the slab.
    unknowns : SpaceTimeFunction
        The values that solve the form.
    inflow : numpy.ndarray
        The residual at the Dirichlet nodes, which is the mass that enters there: [such own node, time].
    present : callable
        Turns the nodal solution into the function that the user gets.
    limited : Limited or None
        What the limiter has made of the solution, if it has run.
    """

    form: SlabForm
    unknowns: SpaceTimeFunction
    inflow: NDArray[np.float64]
    present: Callable[[SpaceTimeFunction], SpaceTimeFunction | AdaptedFunction]
    limited: Limited | None = None

    @cached_property
    def unlimited(self) -> SpaceTimeFunction:
        """The scheme's solution by its values at the nodes. The next slab and the balance of mass start from it."""
        return self.form.nodal(self.unknowns)

    @cached_property
    def u(self) -> SpaceTimeFunction:
        """The solution that is reported, by its values at the nodes."""
        return self.limited.u if self.limited else self.form.shown(self.unlimited)

    def limit(self, limiter: Limiter, before: list[float] | None) -> None:
        """Bring the reported solution within its bounds. This is collective over the slab's time groups.

        Parameters
        ----------
        limiter : Limiter
            The model's limiter.
        before : list of float or None
            The lower and the upper bound at the top of the slab below, if that was limited.
        """
        self.limited = limiter(self.form, self.u, before)
        vars(self).pop("u")

    @cached_property
    def function(self) -> SpaceTimeFunction | AdaptedFunction:
        """The solution as the user gets it."""
        return self.present(self.u)


class Diagnostic(ABC):
    """Measures each slab, and adds the records up. It holds no figures itself, so it can serve any number of runs.

    All diagnostics of a run share one record, in which each has its own keys.
    """

    @abstractmethod
    def measure(self, solution: SlabSolution) -> Record:
        """Return this diagnostic's keys for one slab. This is collective over the ranks of one time group.

        Parameters
        ----------
        solution : SlabSolution
            This time group's part of the solved slab.
        """

    @abstractmethod
    def merge(self, earlier: Record, later: Record) -> Record:
        """Return this diagnostic's keys for two consecutive stretches of time together.

        Parameters
        ----------
        earlier : Record
            The record of the earlier stretch. It may be changed in place.
        later : Record
            The record of the stretch that follows it.
        """

    def report(self, record: Record) -> dict[str, Any]:
        """Return this diagnostic's entries of the report.

        Parameters
        ----------
        record : Record
            The merged record of the whole run.
        """
        return {}

    def warnings(self, record: Record) -> dict[str, str]:
        """Return the warnings, each under its key.

        Parameters
        ----------
        record : Record
            The merged record of the whole run.
        """
        return {}

    def failure(self, record: Record) -> str | None:
        """Return why the solution must not be handed out, or None if it may be.

        Parameters
        ----------
        record : Record
            The merged record of the whole run.
        """
        return None

    def compile(self) -> None:
        """Compile the kernels that only some solutions need, so that a later solve compiles nothing."""
        return


class Diagnostics(Diagnostic):
    """Several diagnostics as one.

    Parameters
    ----------
    parts : sequence of Diagnostic
        The diagnostics. No two may use the same key of the record.
    """

    def __init__(self, parts: Sequence[Diagnostic]) -> None:
        self.parts = parts

    def measure(self, solution: SlabSolution) -> Record:
        """Return the record of one slab."""
        return {key: value for part in self.parts for key, value in part.measure(solution).items()}

    def merge(self, earlier: Record, later: Record) -> Record:
        """Return the record of two consecutive stretches of time. The earlier may be empty."""
        if not earlier:
            return later
        return {key: value for part in self.parts for key, value in part.merge(earlier, later).items()}

    def report(self, record: Record) -> dict[str, Any]:
        """Return the entries of the report."""
        return {key: value for part in self.parts for key, value in part.report(record).items()}

    def warnings(self, record: Record) -> dict[str, str]:
        """Return the warnings, each under its key."""
        return {key: text for part in self.parts for key, text in part.warnings(record).items()}

    def failure(self, record: Record) -> str | None:
        """Return the first reason why the solution must not be handed out, if there is one."""
        return next(filter(None, (part.failure(record) for part in self.parts)), None)

    def compile(self) -> None:
        """Compile the kernels that only some solutions need."""
        for part in self.parts:
            part.compile()
