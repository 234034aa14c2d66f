"""The solver of a run, which may live on into the next run of the same system."""

from __future__ import annotations

from st_solvers.driver.controller import Step
from st_solvers.driver.properties import system_properties
from st_solvers.runtime import parallel
from st_solvers.runtime.progress import Progress
from st_solvers.solvers import OptionsDatabase, SlabSolver
from st_solvers.solvers.linear import LinearSolver


class SolverCache:
    """Holds one solver, for as long as the discretization, its operator and PETSc's options stay the same.

    Parameters
    ----------
    database : OptionsDatabase
        PETSc's options.
    progress : Progress
        Takes the timings and the warnings.
    is_reused : bool
        Whether another run may follow, so that the matrix and the preconditioner are worth their memory.
    """

    def __init__(self, database: OptionsDatabase, progress: Progress, *, is_reused: bool) -> None:
        self._database = database
        self._progress = progress
        self._is_reused = is_reused
        self._solver: SlabSolver | None = None
        self._key: object = None
        self._options: dict[str, str] = {}
        self._unread: list[str] | None = None

    def start(self) -> None:
        """Begin a run, with the options that are now in the database."""
        self._options = self._database.given()

    def get(self, step: Step) -> SlabSolver:
        """Return the solver for a step. This is collective over all ranks of the run.

        Parameters
        ----------
        step : Step
            The slab that is to be solved, with its discretization and its preset.
        """
        discretization = step.discretization
        key = discretization, step.preset, discretization.model.operator_state, self._options
        if self._solver is None or key != self._key:
            self.destroy()
            linear = LinearSolver(step.preset, *system_properties(discretization), self._database, self._progress)
            self._solver = SlabSolver(linear, self._progress, is_reused=self._is_reused)
            self._key = key
            self._unread = None
        return self._solver

    def finish(self) -> None:
        """End a discretization's last slab. A solver that has fallen back goes, so that every run starts alike."""
        if self._solver is None:
            return
        if self._is_reused and not parallel.global_any(self._progress.comm, self._solver.linear.has_fallen_back):
            self._solver.linear.restore_options()
        else:
            self.destroy()

    def unread(self) -> list[str]:
        """Return a warning for each option that the solver has not read. A kept solver reads none a second time."""
        if self._unread is None:
            self._unread = self._database.unread(self._progress.comm)
        return self._unread

    def destroy(self) -> None:
        """Free the solver now. This is collective."""
        if self._solver:
            self._solver.linear.destroy()
        self._solver = None
        self._key = None

    def forget(self) -> None:
        """Take the solver's options out of the database and drop it, without waiting for any other rank."""
        if self._solver:
            self._solver.linear.restore_options()
        self._solver = None
