"""The ranks that hold the system, and time the settings on it."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from ...driver.parts import discretize, equations_of
from ...driver.traits import traits_of
from ...exceptions import InputError, blame
from ...parallel import first_alone
from ...problem import Problem, Solver
from ...progress import Progress
from ...solvers import Database, Traits, choice
from ...solvers.hypre import converter
from ...solvers.krylov import SLACK, Krylov
from ...solvers.posing import Matrix, offset_of
from ...solvers.system import System
from ...version import versions
from .journal import Journal, Setting, Trial
from .search import HOPELESS, next_trial


def work(
    problem: Problem,
    petsc: list[str],
    time_ranks: int,
    path: str,
    listed: list[Setting] | None,
    end: float,
    budget: float,
) -> None:
    """Go on with the journal until the time `end`, or until a setting has left PETSc in a doubtful state."""
    world, database, problem = MPI.COMM_WORLD, Database(), replace(problem, solver=Solver("amg"))
    journal: Journal = world.bcast(first_alone(world, lambda: Journal.load(Path(path))))
    with blame(file=problem.file):
        system, traits = _system(problem, time_ranks, world)
    converter(world)  # so that no trial counts the compiler's time
    options, fixed = problem.petsc_options(), list(database.given())
    tolerance = float((options | database.given()).get("ksp_rtol") or 1e-8)
    journal.facts = {"unknowns": system.matrix.size[0], "tolerance": tolerance, "versions": versions()}

    def save() -> None:
        first_alone(world, lambda: journal.save(Path(path)))

    while True:
        left, ranked = world.bcast(end - time.time()), journal.ranked()
        has_time = not journal.trials or left > (ranked[0].seconds if ranked else 0)
        if not has_time or (index := next_trial(journal, listed, fixed, left / budget)) is None:
            break
        trial, limit = journal.trials[index], left if index or journal.trials[0].times else None
        if ranked and not trial.times:
            limit = min(HOPELESS * max(ranked[0].seconds, *journal.trials[0].times[: bool(listed)], 0) + 0.1, left)
        journal.running, journal.runs, journal.limit = index, journal.runs + 1, limit
        save()
        with database.defaults(trial.setting), database.defaults(options):
            _time(trial, system, traits, database, tolerance, None if trial.times else limit)
        if trial.status == "too slow" and limit == left:
            trial.status = "not tried"
        journal.running = None
        save()
        if trial.status == "refused":
            return
    journal.is_finished = True
    journal.facts["warnings"] = database.unread(world, everything=True)
    save()


def _system(problem: Problem, time_ranks: int, world: MPI.Comm) -> tuple[System, Traits]:
    """That of the first slab, as `solve` poses it."""
    discrete = discretize(problem, world, in_slabs=True, time_ranks=time_ranks)
    slab = next(discrete.slab.pieces(discrete.slab_layers, discrete.team))
    assert slab
    with discrete.team.together():
        equations, values = equations_of(discrete, slab, None)
    equations.join(slab)
    (block,), share = equations.operator.blocks(), discrete.slab_layers / max(problem.layers, 1)
    system = Matrix(block, slab).system(block, equations, values, offset_of(values, slab), slab, share)
    if not system.is_finite:
        raise InputError("its load or its given values overflow: `solve` it first")
    return system, traits_of(discrete)[0]._replace(parts=equations.operator.parts)


def _time(
    trial: Trial, system: System, traits: Traits, database: Database, tolerance: float, limit: float | None
) -> None:
    """Set up and solve, with all of `solve`'s own checks."""
    progress = Progress(system.comm, "setup", "solve")
    with database.defaults(choice.all_at_once("amg", traits, database.given())["amg"]):
        krylov = Krylov("amg", system.comm, database, progress, lags=False, hasty=False)
        system.comm.barrier()
        krylov.deadline = time.monotonic() + limit if limit else None
        try:
            outcome = krylov.solve(system)
        except (InputError, MemoryError) as error:
            trial.status, trial.note = "refused", getattr(error, "message", "it is out of memory")
            return
        unread = [text for text in database.unread(system.comm) if any(f"-{name}:" in text for name in trial.setting)]
        krylov.destroy()
    seconds = progress.seconds()
    trial.times.append(seconds["setup"] + seconds["solve"])
    trial.iterations, trial.options = outcome.iterations, outcome.options
    trial.residual = outcome.residual if math.isfinite(outcome.residual) else None
    trial.status, trial.note = "converged", "; ".join(text.partition(":")[0] for text in unread)
    if outcome.reason == "DIVERGED_STALLED":
        trial.status = "too slow"
    elif not outcome.converged:
        trial.status, trial.note = "diverged", outcome.reason
    elif outcome.residual > SLACK * tolerance and trial.setting.keys() & {"ksp_type", "ksp_norm_type", "ksp_pc_side"}:
        trial.status, trial.note = "diverged", f"it stops at a true residual of {outcome.residual:.1e}"
