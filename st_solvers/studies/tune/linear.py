"""The timing of settings on the first slab of one linear equation."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

from mpi4py import MPI

from st_solvers.linalg.system import System
from st_solvers.problem import Problem, Solver
from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.progress import Progress
from st_solvers.solvers import OptionsDatabase, SystemProperties, choice
from st_solvers.solvers.krylov import SLACK, Krylov
from st_solvers.studies.tune.bench import Bench, refusal, unread_options
from st_solvers.studies.tune.first_slab import FirstSlab
from st_solvers.studies.tune.journal import Journal, Setting, Trial


class LinearBench(Bench):
    """Times settings on top of ``amg`` or ``waveform``, on a system that is built once.

    Parameters
    ----------
    problem : Problem
        One linear equation.
    time_ranks : int
        The number of groups of ranks that divide the time.
    database : OptionsDatabase
        PETSc's options.
    world : mpi4py.MPI.Comm
        All ranks.
    """

    def __init__(self, problem: Problem, time_ranks: int, database: OptionsDatabase, world: MPI.Comm) -> None:
        given = problem.petsc_options() | database.given()
        self._database = database
        self._chosen = problem.solver.preset
        is_waveform = problem.is_tensor_product and choice.takes_waveform(self._chosen, given)
        self._baseline = "waveform" if is_waveform else "amg"
        problem = replace(problem, solver=Solver(self._baseline))
        self.has_waveform = problem.is_tensor_product
        self._slab = FirstSlab(problem, time_ranks, world)
        self._tolerance = float(given.get("ksp_rtol") or 1e-8)
        unknowns = self._slab.system(self._baseline).matrix.size[0]
        self.facts: dict[str, Any] = {"preset": self._baseline, "unknowns": unknowns, "tolerance": self._tolerance}

    def prepare(self, setting: Setting) -> None:
        """Build the system that a setting needs."""
        self._slab.system(self._preset(setting))

    def time(self, trial: Trial, limit: float | None) -> None:
        """Time the set-up and the solve."""
        preset = self._preset(trial.setting)
        _time(trial, preset, self._slab.system(preset), self._slab.properties, self._database, self._tolerance, limit)

    def warnings(self, journal: Journal) -> list[str]:
        """Warn if `auto` would take a solver that has not been timed."""
        fastest = self._slab.fastest
        if self._chosen != "auto" or fastest in {self._preset(trial.setting) for trial in journal.ranked()}:
            return []
        return [f"without options `auto` takes {fastest}, which was not timed and may be faster than all of these"]

    def _preset(self, setting: Setting) -> str:
        return "waveform" if self.has_waveform and choice.takes_waveform(self._baseline, setting) else "amg"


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
            trial.note = refusal(error)
            return
        unread = unread_options(trial.setting, database, system.comm)
        krylov.destroy()
    seconds = progress.seconds()
    trial.times.append(seconds["setup"] + seconds["solve"])
    trial.iterations = statistics.iterations
    trial.options = statistics.options
    trial.residual = statistics.residual if math.isfinite(statistics.residual) else None
    trial.status = "converged"
    trial.note = "; ".join(unread)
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
