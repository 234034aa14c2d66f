"""The ranks that hold the first part of a run, and time the settings on it."""

from __future__ import annotations

import time
from pathlib import Path

from mpi4py import MPI

from st_solvers.driver.driver import settled
from st_solvers.linalg.hypre import converter
from st_solvers.problem import Problem
from st_solvers.problem.petsc import PRESET
from st_solvers.runtime.exceptions import MissingExtension, error_context
from st_solvers.runtime.parallel import run_on_root
from st_solvers.runtime.version import versions
from st_solvers.solvers import OptionsDatabase
from st_solvers.studies.tune.bench import Bench
from st_solvers.studies.tune.journal import Journal, Setting
from st_solvers.studies.tune.linear import LinearBench
from st_solvers.studies.tune.newton import NewtonBench
from st_solvers.studies.tune.search import HOPELESS, next_trial


def work(
    problem: Problem,
    petsc: list[str],
    time_ranks: int,
    path: str,
    listed: list[Setting] | None,
    end: float,
    budget: float,
) -> None:
    """Run the journal's trials until time is up, or until a setting has left PETSc in a doubtful state.

    Parameters
    ----------
    problem : Problem
        The problem, whose first part is solved.
    petsc : list of str
        The command line's PETSc options. They are in PETSc's database already, and are read from there.
    time_ranks : int
        The number of groups of ranks that divide the time.
    path : str
        The journal's file, which is saved before and after each trial.
    listed : list of Setting or None
        The settings that the user has listed, or None to search for some.
    end : float
        The value of `time.time` at which to stop.
    budget : float
        The time allowed for the whole study, in seconds.
    """
    world = MPI.COMM_WORLD
    database = OptionsDatabase()
    options = problem.petsc_options()
    journal: Journal = world.bcast(run_on_root(world, lambda: Journal.load(Path(path))))
    problem = settled(problem, world, time_ranks)
    with error_context(file=problem.file):
        bench: Bench = (NewtonBench if problem.needs_newton else LinearBench)(problem, time_ranks, database, world)
    converter(world)  # Compile this now, so that no trial counts the compiler's time.
    fixed = list(database.given())
    journal.facts = bench.facts | {"versions": versions()}

    def save() -> None:
        run_on_root(world, lambda: journal.save(Path(path)))

    while True:
        left = world.bcast(end - time.time())
        ranked = journal.ranked()
        has_time = not journal.trials or left > (ranked[0].seconds if ranked else 0)
        index = None
        if has_time:
            index = next_trial(
                journal, listed, fixed, left / budget, has_waveform=bench.has_waveform, presets=bench.presets
            )
        if index is None:
            break
        trial = journal.trials[index]
        try:
            bench.prepare(trial.setting)
        except MissingExtension as error:
            trial.status = "refused"
            trial.note = error.message
            continue
        limit = left if index or journal.trials[0].times else None
        if ranked and not trial.times:
            limit = min(HOPELESS * max(ranked[0].seconds, *journal.trials[0].times[: bool(listed)], 0) + 0.1, left)
        journal.running = index
        journal.runs = journal.runs + 1
        journal.limit = limit
        save()
        petsc_options = {name: value for name, value in trial.setting.items() if name != PRESET}
        with database.defaults(petsc_options), database.defaults(options):
            bench.time(trial, None if trial.times else limit)
        if trial.status == "too slow" and limit == left:
            trial.status = "not tried"
        journal.running = None
        save()
        if trial.status == "refused":
            return
    journal.is_finished = True
    journal.facts["warnings"] = database.unread(world, everything=True) + bench.warnings(journal)
    save()
