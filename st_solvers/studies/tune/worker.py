"""The ranks that hold the system, and time the settings on it."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from st_solvers.driver.discretize import discretize, preview, time_communicator
from st_solvers.driver.properties import system_properties
from st_solvers.linalg.hypre import converter
from st_solvers.linalg.system import System
from st_solvers.problem import Problem, Solver
from st_solvers.runtime.exceptions import InputError, error_context
from st_solvers.runtime.parallel import run_on_root
from st_solvers.runtime.progress import Progress
from st_solvers.runtime.version import versions
from st_solvers.solvers import OptionsDatabase, SystemProperties, choice
from st_solvers.solvers.krylov import SLACK, Krylov
from st_solvers.solvers.slab import NewtonStep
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
    problem = replace(problem, solver=Solver("amg"))
    journal: Journal = world.bcast(run_on_root(world, lambda: Journal.load(Path(path))))
    with error_context(file=problem.file):
        system, properties = _system(problem, time_ranks, world)
    converter(world)  # Compile this now, so that no trial counts the compiler's time.
    options = problem.petsc_options()
    fixed = list(database.given())
    tolerance = float((options | database.given()).get("ksp_rtol") or 1e-8)
    journal.facts = {"unknowns": system.matrix.size[0], "tolerance": tolerance, "versions": versions()}

    def save() -> None:
        run_on_root(world, lambda: journal.save(Path(path)))

    while True:
        left = world.bcast(end - time.time())
        ranked = journal.ranked()
        has_time = not journal.trials or left > (ranked[0].seconds if ranked else 0)
        if not has_time or (index := next_trial(journal, listed, fixed, left / budget)) is None:
            break
        trial = journal.trials[index]
        limit = left if index or journal.trials[0].times else None
        if ranked and not trial.times:
            limit = min(HOPELESS * max(ranked[0].seconds, *journal.trials[0].times[: bool(listed)], 0) + 0.1, left)
        journal.running = index
        journal.runs = journal.runs + 1
        journal.limit = limit
        save()
        with database.defaults(trial.setting), database.defaults(options):
            _time(trial, system, properties, database, tolerance, None if trial.times else limit)
        if trial.status == "too slow" and limit == left:
            trial.status = "not tried"
        journal.running = None
        save()
        if trial.status == "refused":
            return
    journal.is_finished = True
    journal.facts["warnings"] = database.unread(world, everything=True)
    save()


def _system(problem: Problem, time_ranks: int, world: MPI.Comm) -> tuple[System, SystemProperties]:
    """Return the first slab's linear system, as `solve` poses it, and its properties."""
    discretization = discretize(problem, time_comm := time_communicator(problem, world, time_ranks))
    preview(discretization)
    space = next(discretization.space.slabs(discretization.slab_layers, time_comm))
    assert space
    form = discretization.form
    with time_comm.together():
        discretization.require_solvable(space.grid)
    form.bind(space)
    with time_comm.together():
        u = form.initial_guess()
    system = NewtonStep(form, u, discretization.slab_layers / max(problem.layers, 1)).linear_system()
    if not system.is_finite:
        raise InputError("its load or its given values overflow: `solve` it first")
    return system, system_properties(discretization)[0]._replace(parts=form.jacobian(u).parts)


def _time(
    trial: Trial,
    system: System,
    properties: SystemProperties,
    database: OptionsDatabase,
    tolerance: float,
    limit: float | None,
) -> None:
    """Time the set-up and the solve of a trial, with all of `solve`'s checks, and note the outcome in the trial."""
    progress = Progress(system.comm, "setup", "solve")
    with database.defaults(choice.all_at_once("amg", properties, database.given())["amg"]):
        krylov = Krylov("amg", system.comm, database, progress, lags=False, hasty=False)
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
