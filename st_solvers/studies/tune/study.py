"""The process that watches over a search. It ends ranks that hang, and starts new ones after a crash."""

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
SLACK_SECONDS = 3

#: All settings must reach the same residual, so none may set these options.
TOLERANCES = ("ksp_rtol", "ksp_atol")
NEWTON_TOLERANCES = ("snes_rtol", "snes_atol")


class Search:
    """A search for the fastest solver options, run by ranks that this process starts.

    Parameters
    ----------
    workers : Workers
        The means to start ranks on the problem.
    ranks : int
        The number of ranks.
    time_ranks : int
        The number of time groups that they form.
    on_trial : callable
        A function that is called with each `Trial` after its first run.

    Attributes
    ----------
    ending : BaseException or None
        The exception that has cut the search short, if one has.
    """

    def __init__(self, workers: Workers, ranks: int, time_ranks: int, on_trial: Callable[[Trial], None]) -> None:
        self._workers = workers
        self._layout = (ranks, time_ranks)
        self._on_trial = on_trial
        self._reported = 0
        self.ending: BaseException | None = None

    def run(self, folder: Path, budget: float, listed: list[Setting] | None) -> dict[str, Any]:
        """Run the search, and return the content of ``tune.json``.

        An interruption or an `InputError` is raised only if no trial has converged yet. Otherwise it is kept in
        `ending`, and the trials so far are returned.

        Parameters
        ----------
        folder : pathlib.Path
            The output folder, which holds the journal while the search runs.
        budget : float
            The seconds to spend, including start-up.
        listed : list of dict, or None
            The user's settings to try, or None to search.
        """
        start = time.time()
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".tune-", dir=folder) as scratch:
            path = Path(scratch, "journal.json")
            Journal().save(path)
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
        """Start ranks until the search finishes or the time is `end`. Only the preset's first run may last longer."""
        journal = Journal()
        log = path.with_name("log")
        status_file = path.with_name("status")
        command = self._workers.command(
            *self._layout, "tune", status_file, path=str(path), listed=listed, end=end, budget=budget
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
            self._report_new_trials(journal)

    def _watch(self, process: Popen, path: Path, end: float) -> bool:
        """Wait until the ranks end or are overdue, and return whether they are overdue."""
        runs = -1
        since = time.time()
        while process.poll() is None:
            time.sleep(0.2)
            journal = Journal.load(path)
            self._report_new_trials(journal)
            if journal.runs != runs:
                runs = journal.runs
                since = time.time()
            if journal.running is None:
                if journal.trials and time.time() > end + SLACK_SECONDS:
                    return True
            elif journal.limit is not None and time.time() > since + journal.limit + SLACK_SECONDS:
                return True
        return False

    def _report_new_trials(self, journal: Journal) -> None:
        while self._reported < len(journal.trials) and journal.trials[self._reported].status != "running":
            self._on_trial(journal.trials[self._reported])
            self._reported += 1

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
            {"format": FORMAT, "ranks": self._layout[0], "time_ranks": self._layout[1], "warnings": []}
            | journal.facts
            | found
        )
