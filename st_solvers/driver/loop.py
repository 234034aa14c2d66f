"""The loop that every run goes through: bind the form to a slab, solve, decide, and measure what is accepted."""

from __future__ import annotations

from dataclasses import asdict
from functools import reduce
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from st_solvers.diagnostics.diagnostic import Diagnostics, Record, SlabSolution
from st_solvers.diagnostics.oscillation import instability
from st_solvers.diagnostics.peaks import Peak
from st_solvers.diagnostics.samples import Samples
from st_solvers.driver import memory, report
from st_solvers.driver.controller import Controller, Step
from st_solvers.driver.discretization import Discretization
from st_solvers.driver.restart import Restart
from st_solvers.driver.result import Result
from st_solvers.driver.solver_cache import SolverCache
from st_solvers.driver.store import SolutionStore, StoragePolicy
from st_solvers.runtime.compilation import fallbacks
from st_solvers.runtime.exceptions import ConvergenceError, InputError, Stopped
from st_solvers.runtime.progress import Progress
from st_solvers.solvers import SolverStatistics
from st_solvers.solvers.statistics import merge_statistics
from st_solvers.spaces import AdaptedFunction, SpaceTimeFunction


class Run:
    """One run. Each time group works on its part of a slab, or waits if it has none.

    Parameters
    ----------
    first : Discretization
        The problem on its own mesh.
    controller : Controller
        Proposes the slabs, and accepts or rejects each.
    solvers : SolverCache
        Gives the solver for each slab.
    progress : Progress
        Takes the timings and the warnings.
    policy : {"whole", "frames", "report"}
        What a run in parts keeps of u.
    folder : pathlib.Path, optional
        The folder of the temporary files that hold u; by default TMPDIR.
    restart : Restart, optional
        The checkpoint to go on from, and to save to.
    samples : Samples, optional
        What samples the solution for the estimate of its error.
    is_companion : bool
        Whether the run is only to be compared with another.
    """

    def __init__(
        self,
        first: Discretization,
        controller: Controller,
        solvers: SolverCache,
        progress: Progress,
        policy: StoragePolicy,
        folder: Path | None = None,
        restart: Restart | None = None,
        samples: Samples | None = None,
        *,
        is_companion: bool = False,
    ) -> None:
        self._is_companion = is_companion
        self._discretization = first
        self._controller = controller
        self._solvers = solvers
        self._progress = progress
        self._restart = restart
        self._samples = samples
        self._time_comm = first.time_comm
        self._series = policy != "report"
        self._store = SolutionStore(first, policy, folder) if first.is_in_parts else None
        # The slabs that have been accepted: their number, u at their top, and their figures.
        self._done = 0
        self._top: NDArray | None = None
        self._record: Record = {}
        self._monotonicity: dict[str, Any] = {}
        self._statistics: SolverStatistics | None = None
        self._function: SpaceTimeFunction | AdaptedFunction | None = None
        # The slab at hand, in all time groups together.
        self._verdict: dict[str, Any] = {}
        self._is_unstable = False

    def solve(self) -> Result:
        """Solve every slab that is left, and return the result."""
        with self._progress.phase("output"):
            self._restore()
        self._solvers.start()
        try:
            for step in self._controller.steps(self._done):
                self._advance(step)
        except (InputError, Stopped):
            self._solvers.destroy()
            raise
        except BaseException:  # It may be this rank's alone, so nothing collective must follow.
            self._solvers.forget()
            raise
        self._progress.warn(*self._solvers.unread(), *fallbacks())
        return self._result()

    def _advance(self, step: Step) -> None:
        progress = self._progress
        progress.before_slab()
        self._discretization = step.discretization
        with progress.phase("assemble", f"assembling {step.unknowns:,} unknowns"):
            solver = self._solvers.get(step)
            if step.space is None or step.space.time_comm.count < self._time_comm.count:
                solver.linear.destroy()  # The ranks that share the last matrix free it together.
            u = self._bind(step)
        solution = outcome = None
        with self._time_comm.together():  # The groups that have no part must hear of an error too.
            if u:
                form = step.discretization.form
                found, is_finite, inflow = solver.solve(form, u, step.share, step.guess)
                if inflow is not None:
                    solution = SlabSolution(form, u, inflow, step.discretization.geometry.present)
                outcome = found, is_finite, solution is not None
        statistics, is_finite, is_solved = self._time_comm.time.bcast(outcome)
        progress.share_warnings(self._time_comm.time)
        self._statistics = merge_statistics(self._statistics, statistics)
        if not is_solved:
            raise self._unsolved(step, statistics, is_finite=is_finite)
        if step.is_last:
            self._solvers.finish()
        if self._controller.decide(solution, statistics):
            self._accept(step, solution)

    def _bind(self, step: Step) -> SpaceTimeFunction | None:
        """Move the form to this group's part of the slab, and return the function to solve for."""
        discretization = step.discretization
        u = found = None
        with self._time_comm.together():
            if step.space and discretization.is_in_parts:
                discretization.require_solvable(step.space.grid)
        with self._time_comm.together():
            if step.space:
                discretization.form.bind(step.space, self._top)
                u = discretization.form.initial_guess()
                found = discretization.form.terms.monotonicity, self._controller.warnings(step)
        parts = list(filter(None, self._time_comm.gather(found)))
        for _, warnings in parts:
            self._progress.warn_once(warnings)
        self._verdict = reduce(report.weaker, (verdict.report for verdict, _ in parts), self._monotonicity)
        self._is_unstable = any(verdict.unstable for verdict, _ in parts)
        if step.space and discretization.slabs > 1:
            memory.release(step.space.comm, meshes=discretization.geometry.simplicial)
        return u

    def _accept(self, step: Step, solution: SlabSolution | None) -> None:
        """Measure a slab, keep what is to be kept of it, and hand its top to the next."""
        time_comm = self._time_comm
        diagnostics = self._diagnostics()
        with self._progress.phase("measure", "measuring the solution"):
            with time_comm.together():
                if solution and step.discretization.limiter and self._verdict["guarantee"] == "none":
                    solution.limit(step.discretization.limiter, self._record.get("bounds"))
                record = diagnostics.measure(solution) if solution else None
            self._record = reduce(diagnostics.merge, filter(None, time_comm.gather(record)), self._record)
        self._monotonicity = self._verdict
        self._done += 1
        with self._progress.phase("output"):
            if not self._store:
                assert solution
                self._function = solution.function
                return
            self._store.add(solution.u if solution else None)
            if not step.is_last:
                assert solution
                self._top = time_comm.time.bcast(solution.unknowns.values[:, -1].copy(), time_comm.count - 1)
                if self._restart:
                    self._restart.after(self._done, self._top[None], self._figures, step.discretization, [self._store])

    def _diagnostics(self) -> Diagnostics:
        """Return what measures the run. A companion needs no peak and no budget."""
        on = self._discretization
        answers = [] if self._is_companion else [Peak(on.problem), on.budget]
        return Diagnostics([on.diagnostics(series=self._series), *answers, *filter(None, [self._samples])])

    def _result(self) -> Result:
        discretization = self._discretization
        diagnostics = self._diagnostics()
        with self._progress.phase("measure"):
            if cause := diagnostics.failure(self._record):
                raise self._failure(cause)
            self._progress.warn_once(diagnostics.warnings(self._record))
            measured = diagnostics.report(self._record)
        function = self._store.function(discretization.space) if self._store else self._function
        assert function
        budget = None if self._is_companion else discretization.budget
        history = discretization.recorder(series=self._series).history(
            self._record, list(discretization.problem.points), budget
        )
        space = discretization.space.reported
        result = Result(discretization.problem, self._report(measured), history, space, function, self._time_comm)
        result.samples = self._samples.values(self._record) if self._samples else None
        return result

    def _report(self, measured: dict[str, Any] | None) -> dict[str, Any]:
        assert self._statistics
        content = report.report(self._discretization, self._statistics, self._verdict, measured, self._progress)
        steering = self._controller.report(converged=measured is not None)
        return content | {key: value for key, value in steering.items() if key not in content}

    def _unsolved(self, step: Step, statistics: SolverStatistics, *, is_finite: bool) -> ConvergenceError:
        problem = self._discretization.problem
        self._solvers.destroy()
        self._progress.warn(*self._solvers.unread())
        cause = report.unsolved(problem, statistics, self._time_comm.count, is_finite=is_finite)
        return self._failure(
            f"{step.where}{cause}. Or {instability(problem)}" if self._is_unstable else step.where + cause
        )

    def _failure(self, cause: str) -> ConvergenceError:
        file = self._discretization.problem.file
        return ConvergenceError(f"{file}: {cause}" if file else cause, self._report(None))

    def _figures(self) -> dict[str, Any]:
        """Return what the report needs of the slabs so far, as a checkpoint holds it."""
        assert self._statistics
        return {
            "tally": self._record,
            "monotonicity": self._monotonicity,
            "solver": asdict(self._statistics),
            "progress": self._progress.figures(),
        }

    def _restore(self) -> None:
        if not self._restart:
            return
        restored = self._restart.restore(self._discretization, [self._store]) if self._store else None
        self._restart.make_room()  # This comes after the refusals, so that a refused run changes nothing.
        if restored:
            self._done, (self._top,), figures = restored
            self._record = figures["tally"]
            self._monotonicity = figures["monotonicity"]
            self._statistics = SolverStatistics(**figures["solver"])
            self._progress.resume(figures["progress"])
