"""The process that watches over a search: it ends ranks that hang, and starts new ones after a crash."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from subprocess import Popen
from typing import Any

from st_solvers.runtime.exceptions import InputError, Stopped
from st_solvers.studies.status import read_status
from st_solvers.studies.tune.journal import Journal, Setting, Trial
from st_solvers.studies.tune.search import best
from st_solvers.studies.workers import Workers, started

FORMAT = 1

#: A trial that does not stop by itself is ended this many seconds after its limit.
SLACK = 3

#: All settings are to reach one residual, so none can choose its own.
TOLERANCES = ("ksp_rtol", "ksp_atol")


class Search:
    """`tell` hears of each trial when it has first been run."""

    def __init__(self, workers: Workers, ranks: int, time_ranks: int, tell: Callable[[Trial], None]) -> None:
        self._workers = workers
        self._shape = (ranks, time_ranks)
        self._tell = tell
        self._told = 0
        self.ending: BaseException | None = None

    def run(self, folder: Path, budget: float, listed: list[Setting] | None) -> dict[str, Any]:
        """The content of `tune.json`. If the search is cut short after its first trial, `ending` tells by what."""
        start = time.time()
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".tune-", dir=folder) as scratch:
            Journal().save(path := Path(scratch, "journal.json"))
            try:
                self._search(path, start + budget, budget, listed)
            except (InputError, Stopped, KeyboardInterrupt) as error:
                if not Journal.load(path).ranked():
                    raise
                self.ending = error
            journal = Journal.load(path)
        for trial in journal.trials:
            trial.status = trial.status.replace("running", "not tried")
        return self._content(journal, listed) | {"budget": budget, "seconds": time.time() - start}

    def _search(self, path: Path, end: float, budget: float, listed: list[Setting] | None) -> None:
        """Only the preset's first run may go on beyond the `end`."""
        journal = Journal()
        log = path.with_name("log")
        status_file = path.with_name("status")
        command = self._workers.command(
            *self._shape, "tune", status_file, path=str(path), listed=listed, end=end, budget=budget
        )
        while not journal.is_finished and (time.time() < end or not journal.trials):
            with started(command, log, status_file) as process:
                is_late = self._watch(process, path, end)
            status = read_status(status_file, log)
            assert status is not None
            runs_before = journal.runs
            journal = Journal.load(path)
            if journal.running is not None:
                trial = journal.trials[journal.running]
                journal.running = None
                if not is_late:
                    trial.status = "crashed"
                    trial.note = status.error
                elif not trial.times:
                    trial.status = "too slow"
                    trial.note = ""
            elif journal.runs == runs_before and not (journal.is_finished or is_late):
                raise InputError(status.error)
            journal.save(path)
            self._relay(journal)

    def _watch(self, process: Popen, path: Path, end: float) -> bool:
        """Wait until the ranks end, or are overdue. Returns whether they are."""
        runs = -1
        since = time.time()
        while process.poll() is None:
            time.sleep(0.2)
            self._relay(journal := Journal.load(path))
            if journal.runs != runs:
                runs = journal.runs
                since = time.time()
            if journal.running is None:
                if journal.trials and time.time() > end + SLACK:
                    return True
            elif journal.limit is not None and time.time() > since + journal.limit + SLACK:
                return True
        return False

    def _relay(self, journal: Journal) -> None:
        while self._told < len(journal.trials) and journal.trials[self._told].status != "running":
            self._tell(journal.trials[self._told])
            self._told += 1

    def _content(self, journal: Journal, listed: list[Setting] | None) -> dict[str, Any]:
        ranked = journal.ranked()
        winner = best(journal.trials)
        preset = journal.trials[0]
        trials = ranked + [trial for trial in journal.trials if trial not in ranked]
        trials += [Trial(each, "not tried") for each in listed or () if all(each != trial.setting for trial in trials)]

        def entry(trial: Trial) -> dict[str, Any]:
            gain = preset.seconds / trial.seconds if trial in ranked and preset in ranked else None
            return asdict(trial) | {"seconds": trial.seconds if trial in ranked else None, "speedup": gain}

        found = {"best": winner and entry(winner), "baseline": entry(preset), "trials": list(map(entry, trials))}
        return (
            {"format": FORMAT, "ranks": self._shape[0], "time_ranks": self._shape[1], "warnings": []}
            | journal.facts
            | found
        )
