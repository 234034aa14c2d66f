"""Runs a problem: chooses its steps if it leaves them out, solves it, and estimates the error."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.diagnostics.samples import SampleRule
from st_solvers.driver.accuracy.companions import Companions
from st_solvers.driver.accuracy.estimate import Estimator
from st_solvers.driver.accuracy.steps import StepChooser
from st_solvers.driver.discretize import communicator, time_communicator
from st_solvers.driver.restart import Restart
from st_solvers.driver.result import Result
from st_solvers.driver.runner import Runner
from st_solvers.driver.store import StoragePolicy
from st_solvers.mesh import Domain
from st_solvers.mesh.resized import Resized
from st_solvers.problem import Problem
from st_solvers.runtime.exceptions import ConvergenceError, error_context
from st_solvers.runtime.progress import Progress
from st_solvers.runtime.version import firedrake_mismatch
from st_solvers.solvers import OptionsDatabase


class Driver:
    """Runs one problem, with any values of its parameters.

    Parameters
    ----------
    problem : Problem
        The problem.
    comm : mpi4py.MPI.Comm, optional
        The ranks; by default those of the problem's Firedrake mesh, or else all.
    time_ranks : int
        The number of groups of ranks that divide the time.
    database : OptionsDatabase, optional
        PETSc's options; by default those without a prefix.
    is_reused : bool
        Whether it will run more than once. It then keeps its solver, and compiles all that a later run might need.
    """

    def __init__(
        self,
        problem: Problem,
        comm: MPI.Comm | None = None,
        time_ranks: int = 1,
        database: OptionsDatabase | None = None,
        *,
        is_reused: bool = False,
    ) -> None:
        comm = communicator(problem, comm, time_ranks)
        with error_context(file=problem.file):
            time_comm = time_communicator(problem, comm, time_ranks)
        self._database = database or OptionsDatabase()
        self._progress = Progress(comm)
        self._runner = Runner(time_comm, self._database, self._progress, is_reused=is_reused)
        self._companions = Companions(time_comm, self._database.prefix, is_reused=is_reused)

    def run(
        self, problem: Problem, policy: StoragePolicy, folder: Path | None = None, restart: Restart | None = None
    ) -> Result:
        """Solve the problem, and return its result.

        Parameters
        ----------
        problem : Problem
            The driver's problem, or the same with other values of its parameters.
        policy : {"whole", "frames", "report"}
            What a run in several slabs or time groups keeps of u.
        folder : pathlib.Path, optional
            The folder of the temporary files that hold u; by default TMPDIR. If it is given, only the first time group
            keeps u.
        restart : Restart, optional
            The checkpoint to go on from, and to save to.
        """
        progress = self._progress
        progress.reset()
        rules: list[SampleRule] = []

        def rule_on(domain: Domain, levels: NDArray[np.float64]) -> SampleRule:
            rules.append(SampleRule.on(domain, levels, is_searched=bool(problem.motion or problem.adapt)))
            return rules[-1]

        with error_context(file=problem.file), self._database.defaults(problem.petsc_options()):
            progress.warn(*filter(None, [firedrake_mismatch()]), *problem.idle_settings(), *problem.series_warnings())
            problem, slab_layers = restart.open(problem, policy, progress) if restart else (problem, None)
            settled = self.settled(problem, restart)
            sample = rule_on if problem.output.estimate else None
            try:
                result = self._runner.run(settled, policy, folder, restart, slab_layers, sample=sample)
            except ConvergenceError as error:
                error.report["problem"] = problem.as_tables()
                raise
            if rules:
                with progress.phase("estimate", "estimating the error"):
                    allowance = restart.allowance() if restart else None
                    estimator = Estimator(self._companions, settled, self._home(problem), rules[-1], allowance)
                    progress.warn(*estimator.add_to(result, problem))
        self._companions.release()
        figures = {"problem": problem.as_tables(), "seconds": progress.seconds(), "warnings": progress.warnings}
        peaks = progress.memory()
        for each in (result, *result.species.values()):
            each.problem = problem
            each.report |= {**figures, **peaks}
        return result

    def settled(self, problem: Problem, restart: Restart | None = None) -> Problem:
        """Return a problem with its time levels, which are chosen if it leaves them out. This is collective.

        Parameters
        ----------
        problem : Problem
            The driver's problem, or the same with other values of its parameters.
        restart : Restart, optional
            The checkpoint, which keeps the levels that were chosen.
        """
        if not problem.chooses_steps:
            return problem
        levels = restart.levels if restart else None
        if levels is None:
            with self._progress.phase("steps", "choosing the steps"):
                chosen = StepChooser(self._companions, problem, self._home(problem), self._progress).levels()
            levels = self._progress.comm.bcast(chosen.tolist())
        if restart:
            restart.levels = levels
        return problem.with_levels(levels, keeps_slabs=True)

    def _home(self, problem: Problem) -> Resized:
        with self._progress.phase("mesh"):
            return Resized(problem.mesh, self._runner.source(problem), 1.0)


def run(
    problem: Problem,
    policy: StoragePolicy,
    folder: Path | None = None,
    *,
    comm: MPI.Comm | None = None,
    time_ranks: int = 1,
    restart: Restart | None = None,
) -> Result:
    """Solve a problem once, and return its result.

    Parameters
    ----------
    problem : Problem
        The problem.
    policy : {"whole", "frames", "report"}
        What a run in several slabs or time groups keeps of u.
    folder : pathlib.Path, optional
        The folder of the temporary files that hold u; by default TMPDIR. If it is given, only the first time group
        keeps u.
    comm : mpi4py.MPI.Comm, optional
        The ranks; by default those of the problem's Firedrake mesh, or else all.
    time_ranks : int, optional
        The number of groups of ranks that divide the time.
    restart : Restart, optional
        The checkpoint to go on from, and to save to.
    """
    return Driver(problem, comm, time_ranks).run(problem, policy, folder, restart)


def settled(problem: Problem, comm: MPI.Comm | None = None, time_ranks: int = 1) -> Problem:
    """Return a problem with the time levels that a solve would take. This is collective.

    Parameters
    ----------
    problem : Problem
        The problem. If it has its layers or its levels, it is returned as it is.
    comm : mpi4py.MPI.Comm, optional
        The ranks; by default those of the problem's Firedrake mesh, or else all.
    time_ranks : int, optional
        The number of groups of ranks that divide the time.
    """
    with error_context(file=problem.file):
        return Driver(problem, comm, time_ranks).settled(problem) if problem.chooses_steps else problem
