"""The phases of a run: timed, shown by `-log_view`, and announced on the `st_solvers` logger."""

from __future__ import annotations

import logging
import resource
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from firedrake.petsc import PETSc
from mpi4py import MPI

logger = logging.getLogger("st_solvers")


class Progress:
    """The clock and the voice of one run. Only the first rank speaks."""

    def __init__(self, comm: MPI.Comm, *phases: str, unknowns: int = 0) -> None:
        self.comm = comm
        self._phases = phases
        self.reset(unknowns)

    def reset(self, unknowns: int = 0) -> None:
        """Start the clock of a new run of so many unknowns, which has had no warnings yet."""
        self.unknowns = unknowns
        self.warnings: list[str] = []
        #: Where in a long run we are, such as "slab 2 of 9", under its kind.
        self.place: dict[str, str] = {}
        self._keys: list[str] = []
        self._start = time.perf_counter()
        self._seconds = dict.fromkeys(self._phases, 0.0)
        #: The figures of the jobs that this run goes on from.
        self._before: dict[str, dict] = {"seconds": {}, "memory": {}}

    def say(self, message: str, level: int = logging.DEBUG, *, at_once: bool = False) -> None:
        """Tell what is going on. The run's size lets a listener tell long work from short."""
        if self.comm.rank == 0:
            facts = {"unknowns": self.unknowns, "at_once": at_once}
            logger.log(
                logging.INFO if at_once else level, "%s", ", ".join([*self.place.values(), message]), extra=facts
            )

    def warn(self, *messages: str) -> None:
        """Log those of some warnings that have not been given in the same words, and keep them for the report."""
        for message in messages:
            if message not in self.warnings:
                self.warnings.append(message)
                if self.comm.rank == 0:
                    logger.warning(message)

    def share_warnings(self, comm: MPI.Comm) -> None:
        """Give all ranks of a communicator the warnings of its first."""
        self.warnings, self._keys = comm.bcast((self.warnings, self._keys))

    def warn_once(self, warnings: Mapping[str, str]) -> None:
        """Give those of some warnings whose keys are new. Every slab may find the same fault, with other figures."""
        for key, message in warnings.items():
            if key not in self._keys:
                self._keys.append(key)
                self.warn(message)

    @contextmanager
    def phase(self, name: str, doing: str | None = None) -> Iterator[None]:
        """Count the block's time under `name`, but for that of the phases within it."""
        if doing:
            self.say(doing, logging.DEBUG if self.place else logging.INFO)
        start = time.perf_counter()
        counted = sum(self._seconds.values())
        try:
            with PETSc.Log.Event(f"st_solvers.{name}"):
                yield
        finally:
            self._seconds[name] += time.perf_counter() - start - (sum(self._seconds.values()) - counted)

    def seconds(self) -> dict[str, float]:
        """The slowest rank's time in each phase, and in all."""
        own = self._seconds | {"total": time.perf_counter() - self._start}
        before = self._before["seconds"]
        return {name: self.comm.allreduce(value, MPI.MAX) + before.get(name, 0) for name, value in own.items()}

    def memory(self) -> dict[str, int]:
        """The peak of resident memory, summed over the ranks and of the largest."""
        peaks = self.comm.allgather(_peak_bytes())
        own = {"peak_memory_bytes": sum(peaks), "peak_rank_memory_bytes": max(peaks)}
        return {name: max(peak, self._before["memory"].get(name, 0)) for name, peak in own.items()}

    def figures(self) -> dict[str, Any]:
        """What a later job needs to go on with this clock and these warnings."""
        warnings = {"warnings": self.warnings, "warning_keys": self._keys}
        return {"seconds": self.seconds(), "memory": self.memory()} | warnings

    def resume(self, figures: dict[str, Any]) -> None:
        """Count an earlier job's figures too."""
        self._before = figures
        self._keys += figures.get("warning_keys", [])
        for message in figures["warnings"]:
            if message not in self.warnings:
                self.warnings.append(message)
                self.say(f"an earlier job has warned: {message}", at_once=True)


def _peak_bytes() -> int:
    if sys.platform == "linux":  # where getrusage would count the process that launched us, too
        return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
