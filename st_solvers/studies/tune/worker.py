"""The ranks that hold the system, and time the settings on it."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from st_solvers.linalg.hypre import converter
from st_solvers.linalg.system import System
from st_solvers.problem import Problem, Solver
from st_solvers.runtime.exceptions import InputError, MissingExtension, error_context
from st_solvers.runtime.parallel import run_on_root
from st_solvers.runtime.progress import Progress
from st_solvers.runtime.version import versions
from st_solvers.solvers import OptionsDatabase, SystemProperties, choice
from st_solvers.solvers.krylov import SLACK, Krylov
from st_solvers.studies.tune.first_slab import FirstSlab
from st_solvers.studies.tune.journal import Journal, Setting, Trial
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
        The problem, whose first slab gives the system.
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
    chosen = problem.solver.preset
    options = problem.petsc_options()
    is_waveform = problem.is_tensor_product and choice.takes_waveform(chosen, options | database.given())
    baseline = "waveform" if is_waveform else "amg"
    problem = replace(problem, solver=Solver(baseline))
    journal: Journal = world.bcast(run_on_root(world, lambda: Journal.load(Path(path))))
    with error_context(file=problem.file):
        slab = FirstSlab(problem, time_ranks, world)
        unknowns = slab.system(baseline).matrix.size[0]
    converter(world)  # Compile this now, so that no trial counts the compiler's time.
    fixed = list(database.given())
    tolerance = float((options | database.given()).get("ksp_rtol") or 1e-8)
    journal.facts = {"preset": baseline, "unknowns": unknowns, "tolerance": tolerance, "versions": versions()}

    def save() -> None:
        run_on_root(world, lambda: journal.save(Path(path)))

    while True:
        left = world.bcast(end - time.time())
        ranked = journal.ranked()
        has_time = not journal.trials or left > (ranked[0].seconds if ranked else 0)
        index = None
        if has_time:
            index = next_trial(journal, listed, fixed, left / budget, has_waveform=problem.is_tensor_product)
        if index is None:
            break
        trial = journal.trials[index]
        preset = "waveform" if problem.is_tensor_product and choice.takes_waveform(baseline, trial.setting) else "amg"
        try:
            system = slab.system(preset)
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
        with database.defaults(trial.setting), database.defaults(options):
            _time(trial, preset, system, slab.properties, database, tolerance, None if trial.times else limit)
        if trial.status == "too slow" and limit == left:
            trial.status = "not tried"
        journal.running = None
        save()
        if trial.status == "refused":
            return
    journal.is_finished = True
    journal.facts["warnings"] = database.unread(world, everything=True)
    timed = {"waveform" if choice.takes_waveform(baseline, trial.setting) else "amg" for trial in journal.ranked()}
    if chosen == "auto" and slab.fastest not in timed:
        untimed = (
            f"without options `auto` takes {slab.fastest}, which was not timed and may be faster than all of these"
        )
        journal.facts["warnings"].append(untimed)
    save()


def _time(
    trial: Trial,
    preset: str,
    system: System,
    properties: SystemProperties,
    database: OptionsDatabase,
    tolerance: float,
    limit: float | None,
) -> None:
    """Time the set-up and the solve of a trial, with all of `solve`'s checks, and note the outcome in the trial."""
    progress = Progress(system.comm, "setup", "solve")
    with database.defaults(choice.options_of(preset, properties, database.given())):
        krylov = Krylov(preset, system.comm, database, progress, lags=False, hasty=False)
        system.comm.barrier()
        krylov.deadline = time.monotonic() + limit if limit else None
        try:
            statistics = krylov.solve(system)
        except (InputError, MemoryError) as error:
            trial.status = "refused"
            trial.note = getattr(error, "message", "it is out of memory")
            return
        unread = [text for text in database.unread(system.comm) if any(f"-{name}:" in text for name in trial.setting)]
        krylov.destroy()
    seconds = progress.seconds()
    trial.times.append(seconds["setup"] + seconds["solve"])
    trial.iterations = statistics.iterations
    trial.options = statistics.options
    trial.residual = statistics.residual if math.isfinite(statistics.residual) else None
    trial.status = "converged"
    trial.note = "; ".join(text.partition(":")[0] for text in unread)
    if statistics.reason == "DIVERGED_STALLED":
        trial.status = "too slow"
    elif not statistics.converged:
        trial.status = "diverged"
        trial.note = statistics.reason
    elif statistics.residual > SLACK * tolerance and trial.setting.keys() & {
        "ksp_type",
        "ksp_norm_type",
        "ksp_pc_side",
    }:
        trial.status = "diverged"
        trial.note = f"it stops at a true residual of {statistics.residual:.1e}"
