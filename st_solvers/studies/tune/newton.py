"""The timing of settings on the first layers of a run by Newton's method."""

from __future__ import annotations

import time
from contextlib import suppress

from mpi4py import MPI

from st_solvers.driver import indices
from st_solvers.driver.coupled.discretization import CoupledDiscretization
from st_solvers.driver.coupled.outcome import NO_SOLVE, Tally
from st_solvers.driver.coupled.run import CoupledRun
from st_solvers.driver.coupled.sizes import AT_ONCE
from st_solvers.driver.discretize import mesh_source, time_communicator
from st_solvers.problem import Problem
from st_solvers.problem.petsc import PRESET
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import ConvergenceError, InputError
from st_solvers.runtime.phases import PHASES
from st_solvers.runtime.progress import Progress
from st_solvers.solvers import OptionsDatabase, choice
from st_solvers.solvers.newton.snes import TOLERANCE
from st_solvers.studies.tune.bench import Bench, refusal, unread_options
from st_solvers.studies.tune.journal import Setting, Trial, with_preset

#: The phases that a setting can change.
TIMED = ("assemble", "setup", "solve")


class _Opening(CoupledRun):
    """The first layers of a run, in the slabs that the run itself would choose."""

    def solve_layers(self, layers: int, deadline: float | None = None) -> Tally | None:
        """Return the figures of so many layers, or None if a slab has ended after the deadline and more are left."""
        self._layers = layers
        try:
            self._start()
            while self._position < layers:
                if deadline and parallel.global_any(self._time_comm.world, time.monotonic() > deadline):
                    return None
                self._advance()
        finally:
            self._solver.destroy()
        return self._tally


class NewtonBench(Bench):
    """Times presets and options on the first layers of a run, or on all of a steady problem.

    Parameters
    ----------
    problem : Problem
        A problem with nonlinear terms or species.
    time_ranks : int
        The number of groups of ranks that divide the time.
    database : OptionsDatabase
        PETSc's options.
    world : mpi4py.MPI.Comm
        All ranks.
    """

    def __init__(self, problem: Problem, time_ranks: int, database: OptionsDatabase, world: MPI.Comm) -> None:
        time_comm = time_communicator(problem, world, time_ranks)
        with time_comm.together():
            source = mesh_source(problem, time_comm.space)
        self._on = on = CoupledDiscretization(problem, time_comm, source)
        on.preview()
        self._problem = problem
        self._database = database
        self._world = world
        self._layers = min(problem.layers, int(getattr(problem.time, "slab_layers", None) or AT_ONCE * time_ranks))
        self._has_waveform_kernels = False
        given = problem.petsc_options() | database.given()
        are_sensible = {
            "ilu": True,
            "direct": all(on.properties(names).may_factor for names in on.form.names(on_a_level=False)),
            "amg": True,
            "waveform": problem.time is not None,
        }
        is_free = not ("pc_type" in given or choice.takes_waveform("auto", given))
        self.presets = list(filter(are_sensible.get, are_sensible)) if is_free else []
        self.facts = {
            "preset": problem.solver.preset,
            "unknowns": len(on.parts) * indices.count_unknowns(problem, on.first.size, self._layers),
            "layers": self._layers,
            "tolerance": float(given.get("snes_rtol") or TOLERANCE),
        }
        with suppress(ConvergenceError):
            self._warm_up({})

    def prepare(self, setting: Setting) -> None:
        """Compile waveform multigrid, if the setting may take it. The constructor has compiled the equations."""
        preset = setting.get(PRESET) or self._problem.solver.preset
        if self._problem.time and choice.takes_waveform(preset, setting) and not self._has_waveform_kernels:
            self._has_waveform_kernels = True
            with suppress(ConvergenceError, InputError):  # The trial itself reports them.
                self._warm_up({PRESET: "waveform"})

    def time(self, trial: Trial, limit: float | None) -> None:
        """Time Newton's method, with its residuals, its Jacobians and any slab that fails."""
        progress = Progress(self._world, *PHASES)
        opening = self._opening(trial.setting, progress)
        self._world.barrier()
        try:
            tally = opening.solve_layers(self._layers, time.monotonic() + limit if limit else None)
        except (InputError, MemoryError) as error:
            trial.status = "refused"
            trial.note = refusal(error)
            return
        except ConvergenceError as error:
            trial.status = "diverged"
            trial.note = str(error).removeprefix(f"{self._problem.file}: ").partition(". ")[0]
            return
        if tally is None:
            trial.status = "too slow"
            return
        seconds = progress.seconds()
        statistics = tally.statistics or NO_SOLVE
        remarks = [
            f"{'waveform multigrid' if statistics.preset == 'waveform' else statistics.pc_type}, "
            f"{tally.newton_iterations} Newton step(s)",
            *[f"{tally.failed_slabs} failed slab(s)"] * bool(tally.failed_slabs),
            *progress.warnings,
            *unread_options(trial.setting, self._database, self._world),
        ]
        trial.times.append(sum(seconds[phase] for phase in TIMED))
        trial.iterations = statistics.iterations
        trial.residual = tally.residual
        trial.options = self._database.in_effect()
        trial.status = "converged"
        trial.note = "; ".join(remarks)

    def _warm_up(self, setting: Setting) -> None:
        with self._database.defaults(self._problem.petsc_options()):
            opening = self._opening(setting, Progress(self._world, *PHASES))
            opening.solve_layers(min(self._layers, self._on.time_comm.count))

    def _opening(self, setting: Setting, progress: Progress) -> _Opening:
        self._on.problem = with_preset(self._problem, setting)
        return _Opening(self._on, self._database, progress, "report")
