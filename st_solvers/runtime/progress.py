"""The phases of a run: timed, shown by `-log_view`, and announced on the `st_solvers` logger."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from firedrake.petsc import PETSc
from mpi4py import MPI

from st_solvers.runtime import resident
from st_solvers.runtime.phases import PHASES

logger = logging.getLogger("st_solvers")


class Progress:
    """The timer and the logger of one run. Only the first rank logs.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks of the run.
    *phases : str
        The names of the phases that are timed; by default those of a solve. Any other is added when it is first timed.
    unknowns : int
        The number of unknowns in the run. It goes with each message, so that a handler can tell long work from short.
    is_silent : bool
        Whether to log nothing, as for a solve that the user never sees.
    """

    def __init__(self, comm: MPI.Comm, *phases: str, unknowns: int = 0, is_silent: bool = False) -> None:
        self.comm = comm
        self._phases = phases or (*PHASES, "estimate")
        self._speaks = comm.rank == 0 and not is_silent
        self.reset(unknowns)

    def reset(self, unknowns: int = 0) -> None:
        """Start the timer of a new run, which has had no warnings yet.

        Parameters
        ----------
        unknowns : int
            The number of unknowns in the new run.
        """
        self.unknowns = unknowns
        self.warnings: list[str] = []
        #: Where in a long run we are, such as "slab 2 of 9", under its kind.
        self.place: dict[str, str] = {}
        #: All ranks call this before each slab. It may raise `Stopped`.
        self.before_slab: Callable[[], None] = lambda: None
        self._keys: list[str] = []
        self._start = time.perf_counter()
        self._seconds = dict.fromkeys(self._phases, 0.0)
        #: The figures of the jobs that this run goes on from.
        self._before: dict[str, dict] = {"seconds": {}, "memory": {}}

    def say(self, message: str, level: int = logging.DEBUG, *, at_once: bool = False) -> None:
        """Log what is going on, after the present place in the run.

        Parameters
        ----------
        message : str
            The text.
        level : int
            The level of logging.
        at_once : bool
            Whether to log at the level INFO, and ask the handler to show the message even in a short run.
        """
        if self._speaks:
            facts = {"unknowns": self.unknowns, "at_once": at_once}
            logger.log(
                logging.INFO if at_once else level, "%s", ", ".join([*self.place.values(), message]), extra=facts
            )

    def warn(self, *messages: str) -> None:
        """Log warnings, and keep them for the report.

        Parameters
        ----------
        *messages : str
            The warnings. One that has been given in the same words is skipped.
        """
        for message in messages:
            if message not in self.warnings:
                self.warnings.append(message)
                if self._speaks:
                    logger.warning(message)

    def share_warnings(self, comm: MPI.Comm) -> None:
        """Replace this rank's warnings by those of a communicator's first rank. This is collective.

        Parameters
        ----------
        comm : mpi4py.MPI.Comm
            The ranks that are to have the same warnings.
        """
        self.warnings, self._keys = comm.bcast((self.warnings, self._keys))

    def warn_once(self, warnings: Mapping[str, str]) -> None:
        """Give the warnings whose keys are new. Every slab may find the same fault, with other figures.

        Parameters
        ----------
        warnings : mapping of str to str
            Each message, under a key that names its fault.
        """
        for key, message in warnings.items():
            if key not in self._keys:
                self._keys.append(key)
                self.warn(message)

    @contextmanager
    def phase(self, name: str, doing: str | None = None) -> Iterator[None]:
        """Add the time of a block to a phase, less the time of the phases within it.

        Parameters
        ----------
        name : str
            The phase.
        doing : str, optional
            A message to log at the start.
        """
        if doing:
            self.say(doing, logging.DEBUG if self.place else logging.INFO)
        start = time.perf_counter()
        counted = sum(self._seconds.values())
        try:
            with PETSc.Log.Event(f"st_solvers.{name}"), resident.phase(name):
                yield
        finally:
            own = time.perf_counter() - start - (sum(self._seconds.values()) - counted)
            self._seconds[name] = self._seconds.get(name, 0.0) + own

    def seconds(self) -> dict[str, float]:
        """Return the slowest rank's seconds in each phase, and in total. This is collective."""
        own = self._seconds | {"total": time.perf_counter() - self._start}
        before = self._before["seconds"]
        return {name: self.comm.allreduce(value, MPI.MAX) + before.get(name, 0) for name, value in own.items()}

    def memory(self) -> dict[str, int]:
        """Return the peak resident bytes, summed over the ranks and on the largest rank. This is collective."""
        peak = resident.peak_bytes()
        own = {
            "peak_memory_bytes": self.comm.allreduce(peak),
            "peak_rank_memory_bytes": self.comm.allreduce(peak, MPI.MAX),
        }
        return {name: max(peak, self._before["memory"].get(name, 0)) for name, peak in own.items()}

    def figures(self) -> dict[str, Any]:
        """Return the times, the memory and the warnings that a later job resumes from. This is collective."""
        warnings = {"warnings": self.warnings, "warning_keys": self._keys}
        return {"seconds": self.seconds(), "memory": self.memory()} | warnings

    def resume(self, figures: dict[str, Any]) -> None:
        """Add an earlier job's times, memory and warnings to those of this run.

        Parameters
        ----------
        figures : dict
            What `figures` returned in that job.
        """
        self._before = figures
        self._keys += figures.get("warning_keys", [])
        for message in figures["warnings"]:
            if message not in self.warnings:
                self.warnings.append(message)
                self.say(f"an earlier job has warned: {message}", at_once=True)
