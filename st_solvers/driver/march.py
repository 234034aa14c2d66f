"""The loop over a run's slabs."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from st_solvers.coefficients import slab_doubts
from st_solvers.driver import memory, report
from st_solvers.driver.parts import Discrete, equations_of
from st_solvers.driver.properties import traits_of
from st_solvers.driver.record import Keep, Record
from st_solvers.driver.restart import Restart
from st_solvers.driver.result import Result
from st_solvers.driver.tally import Tally
from st_solvers.mesh import Field, Slab
from st_solvers.runtime.exceptions import ConvergenceError, InputError, Stopped
from st_solvers.runtime.progress import Progress
from st_solvers.schemes import Equations
from st_solvers.solvers import OptionsDatabase, Solver, SolverStatistics


class March:
    """The state of a run between its slabs. Each time group works on its part of a slab, or waits if it has none."""

    def __init__(
        self, discrete: Discrete, keep: Keep, folder: Path | None, database: OptionsDatabase, progress: Progress
    ) -> None:
        self._discrete = discrete
        self._database = database
        self._progress = progress
        self._problem = discrete.data.problem
        self._team = discrete.time_comm
        self._solver = Solver(self._problem.solver.preset, *traits_of(discrete), database, progress)
        self._tally = Tally(discrete, series=keep != "report")
        self._record = Record(discrete, keep, folder) if discrete.is_in_parts else None
        self._monotonicity: dict[str, Any] = {}
        self._outcome: SolverStatistics
        #: The slabs that are solved, and u at the top of the last.
        self._done = 0
        self._top: NDArray | None = None

    def through(self, restart: Restart | None = None) -> Result:
        """Solve every slab that is left."""
        discrete = self._discrete
        progress = self._progress
        record = self._record
        if restart:
            with progress.phase("output"):
                restart.make_room()
                self._restore(restart)
        try:
            for slab in discrete.slab.pieces(discrete.slab_layers, self._team, self._done):
                if discrete.slabs > 1:
                    progress.place["slab"] = f"slab {self._done + 1} of {discrete.slabs}"
                u = None  # the slab below makes room
                u = self._solve(slab)
                self._done += 1
                with progress.phase("output"):
                    self._hand_on(u, restart)
        except (InputError, Stopped):
            self._solver.rest()
            raise
        except BaseException:  # it may be this rank's alone, so nothing collective must follow
            self._solver.abandon()
            raise
        with progress.phase("measure"):
            if self._tally.soundness.has_blown_up():
                raise self._failure(f"the solution oscillates: {report.instability(self._problem)}")
            measured, warnings = self._tally.measured()
        progress.warn(*warnings)
        discrete.data.kept.clear()
        if slab:
            slab.kept.clear()
        content = report.report(discrete, self._outcome, self._monotonicity, measured, progress)
        field = record.field() if record else u
        assert field
        return Result(self._problem, content, self._tally.chronicle.history(), discrete.slab, field, self._team)

    def _solve(self, slab: Slab | None) -> Field | None:
        discrete = self._discrete
        progress = self._progress
        solver = self._solver
        time_comm = self._team
        levels = discrete.slab.levels[self._done * discrete.slab_layers :][: discrete.slab_layers + 1]
        unknowns = memory.count_unknowns(self._problem, discrete.size, len(levels) - 1)
        with progress.phase("assemble", f"assembling {unknowns:,} unknowns"):
            if slab is None or slab.time_comm is not time_comm:  # the ranks that share the last matrix free it together
                solver.rest()
            posed = self._assemble(slab)
        entering = None
        bottom = posed[1][:, 0].copy() if posed and levels.size > 1 and not time_comm.group else None
        with time_comm.together():  # for the groups that wait
            if slab and posed:
                entering = solver.solve(*posed, slab, (len(levels) - 1) / max(self._problem.layers, 1))
        has_failed, self._outcome, is_finite, progress.warnings = time_comm.time.bcast(
            None if time_comm.group else (entering is None, solver.statistics, solver.is_finite, progress.warnings)
        )
        if has_failed or self._done + 1 == discrete.slabs:
            solver.rest()
            progress.warn(*self._database.unread(time_comm.world))
        if has_failed:
            cause = report.unsolved(self._problem, self._outcome, time_comm.count, is_finite=is_finite)
            cause += f". Or {report.instability(self._problem)}" * any(time_comm.gather(posed and posed[0].unstable))
            raise self._failure(f"from t = {levels[0]:.6g} to {levels[-1]:.6g}, " * (discrete.slabs > 1) + cause)
        with progress.phase("measure", "measuring the solution"):
            u = figures = None
            with time_comm.together():
                if slab and posed and entering is not None:
                    u, figures = self._tally.measure(*posed, bottom, entering, slab)
            for each in filter(None, time_comm.gather(figures)):
                self._tally.add(each)
        return u

    def _assemble(self, slab: Slab | None) -> tuple[Equations, NDArray] | None:
        data = self._discrete.data
        time_comm = self._team
        posed = None
        found = None
        with time_comm.together():
            if slab:
                posed = equations_of(self._discrete, slab, self._top)
                found = posed[0].monotonicity, [*posed[0].warnings, *slab_doubts(data, slab)]
        for monotonicity, warnings in filter(None, time_comm.gather(found)):
            self._progress.warn_anew(*warnings)
            self._monotonicity = report.weaker(self._monotonicity, monotonicity)
        if slab and posed:
            posed[0].join(slab)
        if slab and self._discrete.slabs > 1:
            memory.release(slab.comm, meshes=slab.is_split)
        return posed

    def _hand_on(self, u: Field | None, restart: Restart | None) -> None:
        """Keep what is to be kept of a slab, and give its top to the next."""
        if self._record:
            self._record.add(u)
        if self._done < self._discrete.slabs:
            assert u and self._record
            self._top = self._team.time.bcast(u.values[:, -1].copy(), self._team.count - 1)
            if restart:
                restart.after(self._done, self._top, self._figures, self._discrete, self._record)

    def _figures(self) -> dict[str, Any]:
        """What the report needs of the slabs so far."""
        figures = {"tally": self._tally.figures, "monotonicity": self._monotonicity, "solver": asdict(self._outcome)}
        return figures | {"progress": self._progress.figures()}

    def _restore(self, restart: Restart) -> None:
        if self._record and (restored := restart.restore(self._discrete, self._record)):
            self._done, self._top, figures = restored
            self._tally.add(figures["tally"])
            self._monotonicity = figures["monotonicity"]
            self._solver.note(SolverStatistics(**figures["solver"]))
            self._progress.go_on(figures["progress"])

    def _failure(self, cause: str) -> ConvergenceError:
        content = report.report(self._discrete, self._outcome, self._monotonicity, None, self._progress)
        return report.failure(self._problem, cause, content)
