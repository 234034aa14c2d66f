"""The loop over the slabs of a problem that needs Newton's method."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import asdict, replace
from fractions import Fraction
from functools import reduce
from pathlib import Path

import numpy as np

from st_solvers.diagnostics.diagnostic import Diagnostics
from st_solvers.diagnostics.samples import SampleRule, Samples
from st_solvers.diagnostics.species import Course
from st_solvers.driver import memory
from st_solvers.driver.coupled.discretization import CoupledDiscretization
from st_solvers.driver.coupled.outcome import Tally, failure_message, report_of, result_of
from st_solvers.driver.coupled.sizes import EASY, MOST_IN_A_STEP, MOST_STEPS, SlabSizes
from st_solvers.driver.coupled.stepper import Stepper, Verdict
from st_solvers.driver.restart import Restart
from st_solvers.driver.result import Result
from st_solvers.driver.store import SolutionStore, StoragePolicy
from st_solvers.linalg.coupled.stencil import Array
from st_solvers.mesh import TimeGrid
from st_solvers.runtime.compilation import fallbacks
from st_solvers.runtime.exceptions import ConvergenceError, InputError, Stopped
from st_solvers.runtime.progress import Progress
from st_solvers.schemes.coupled.bounds import first_bounds
from st_solvers.solvers import OptionsDatabase
from st_solvers.solvers.newton.solver import BlockSolver
from st_solvers.spaces import SpaceTimeSpace

#: When Newton's method has failed, the signs are looked at so far beyond the values that were reached.
BEYOND = 0.1


class CoupledRun:
    """One run. A slab that fails is halved, down to one layer and then to shorter steps, and grows again.

    Results are given on the problem's own levels, however a layer has been cut.

    Parameters
    ----------
    on : CoupledDiscretization
        The problem on its mesh.
    database : OptionsDatabase
        PETSc's options.
    progress : Progress
        Takes the timings and the warnings.
    policy : {"whole", "frames", "report"}
        What the run keeps of the species. "frames" keeps all if a linear run would solve all layers at once.
    folder : pathlib.Path, optional
        The folder of the temporary files that hold them; by default TMPDIR.
    restart : Restart, optional
        The checkpoint to go on from, and to save to.
    rule : SampleRule, optional
        Where to sample the species for the estimate of their errors.
    """

    def __init__(
        self,
        on: CoupledDiscretization,
        database: OptionsDatabase,
        progress: Progress,
        policy: StoragePolicy,
        folder: Path | None = None,
        restart: Restart | None = None,
        rule: SampleRule | None = None,
    ) -> None:
        self._on = on
        self._database = database
        self._progress = progress
        self._restart = restart
        self._samples = {name: Samples(rule, progress) for name in on.parts} if rule else {}
        self._time_comm = on.time_comm
        self._whole = on.first.space
        self._layers = on.problem.layers
        self._solver = BlockSolver(on.problem.solver.preset, on.properties, database, progress)
        self._stepper = Stepper(on, self._solver, progress)
        policy = "whole" if policy == "frames" and on.first.slabs == 1 else policy
        self._stores = {name: SolutionStore(part, policy, folder) for name, part in on.parts.items()}
        is_given = bool(getattr(on.problem.time, "slab_layers", None))
        self._sizes = SlabSizes(
            on.most_layers, is_given=is_given, values=on.first.size.nodes * len(on.parts), groups=on.time_comm.count
        )
        self._tally = Tally()
        #: The layers that are done, the species at their top, and the same at the last whole level.
        self._position = Fraction(0)
        self._tops: dict[str, Array] = {}
        self._saved: tuple[dict[str, Array], Tally] | None = None
        #: How fast the species changed there, if Newton's method is to start from that.
        self._trends: dict[str, Array] = {}
        #: The course of a layer that is being solved in shorter steps, and the number of those so far.
        self._partial: dict[str, Course] = {}
        self._steps = 0
        #: The times at which layers have been cut.
        self._cuts: list[float] = []

    def solve(self) -> Result:
        """Solve every slab that is left, and return the result."""
        try:
            self._start()
            while self._position < self._layers:
                self._advance()
        except (InputError, Stopped, ConvergenceError):
            self._solver.destroy()
            raise
        self._solver.destroy()
        self._progress.warn(*self._database.unread(self._progress.comm), *fallbacks())
        result = result_of(self._on, self._tally, self._stores, self._progress)
        result.steps_taken = np.union1d(self._whole.grid.levels, self._cuts)
        for name, samples in self._samples.items():
            result.parts[name].samples = samples.values(self._tally.records[name])
        return result

    def _start(self) -> None:
        """Go on from the checkpoint. Or else solve for the potentials at t = 0, which is all of a steady problem."""
        with self._progress.phase("output"):
            if self._restore():
                return
        with self._progress.phase("assemble", "solving by Newton's method"):
            self._tops = self._on.form.initial_values(self._whole)
            self._tally.bounds = first_bounds(self._on.form, self._tops)
            if self._layers:
                self._stepper.require_signs(self._whole.on(self._whole.grid.section(0, 1)), self._tops)
        level = self._whole.on(self._whole.grid.start)
        verdict, courses = self._attempt(level, MOST_IN_A_STEP, groups=1)
        if verdict.culprits:
            raise self._failure(verdict)
        self._tops |= {name: each.unlimited.values[:, 0] for name, each in courses.items()}
        if not self._layers:
            self._accept(courses, 0)

    def _advance(self) -> None:
        self._progress.before_slab()
        size = self._sizes.next(self._position, self._layers)
        groups = min(self._time_comm.count, max(int(size), 1))
        start, stop = (self._time(each) for each in (self._position, self._position + size))
        clock = self._on.problem.clock
        self._progress.place["slab"] = f"{clock.words(start)} of {clock.value(self._on.problem.duration)}"
        verdict, courses = self._attempt(self._part(size), self._sizes.most_iterations, groups)
        if verdict.culprits:
            self._trends = {}
            if not self._sizes.fail(size) or stop - start < 1e-11 * stop:
                raise self._failure(verdict, stop - start)
            return
        self._sizes.succeed(
            size, verdict.iterations, is_at_once=self._time_comm.time.bcast(self._solver.takes_all_layers)
        )
        ends = {name: (each.unlimited.at_levels[:, -1].copy(), _trend(each)) for name, each in courses.items()}
        ends = self._time_comm.time.bcast(ends, groups - 1)
        self._tops = {name: ends[name][0] for name in self._tops}
        self._trends = {name: trend for name, (_, trend) in ends.items() if verdict.iterations <= EASY}
        if size < 1:
            courses = self._join(courses)
        self._position += size
        if self._position.denominator == 1:
            self._accept(courses, max(int(size), 1))
        elif self._steps > MOST_STEPS:
            raise self._failure(replace(verdict, reason="STEPS", culprits=list(self._tops)), stop - start)
        else:
            self._cuts.append(stop)

    def _attempt(
        self, space: SpaceTimeSpace | None, most_iterations: int, groups: int
    ) -> tuple[Verdict, dict[str, Course]]:
        time_comm = self._time_comm
        is_level = bool(space and space.grid.steady)
        self._solver.prepare(self._on.form.names(on_a_level=is_level), time_comm, groups)
        verdict = Verdict()
        courses: dict[str, Course] = {}
        with time_comm.together():
            if space:
                verdict, courses = self._stepper.attempt(
                    space, self._tops, self._trends, self._tally.bounds, most_iterations
                )
        verdict, statistics = time_comm.time.bcast((verdict, self._solver.statistics))
        self._tally.note(verdict, statistics)
        return verdict, courses

    def _time(self, position: Fraction) -> float:
        layer, share = divmod(position, 1)
        levels = self._whole.grid.levels
        return float(levels[layer] + float(share) * self._whole.grid.steps[layer]) if share else float(levels[layer])

    def _part(self, size: Fraction) -> SpaceTimeSpace | None:
        """Return this time group's part of the next slab, if it has one."""
        grid = self._whole.grid
        sharing = self._time_comm.first_groups(max(int(size), 1))
        if sharing is None:
            return None
        if size < 1:
            levels = np.array([self._time(self._position), self._time(self._position + size)])
            steps = float(size) * grid.steps[int(self._position)][None]
            return self._whole.on(TimeGrid(levels, grid.degree, steps, is_first=False, is_last=False), sharing)
        own = sharing.local_steps(int(size))
        return self._whole.on(grid.section(int(self._position) + own.start, int(self._position) + own.stop), sharing)

    def _join(self, courses: dict[str, Course]) -> dict[str, Course]:
        """Add a step to the layer that it lies in, and return that layer's course so far."""
        layer = self._whole.grid.section(int(self._position), int(self._position) + 1)
        if self._position.denominator == 1:
            self._partial = courses
            self._steps = 0
            self._tally.cut_layers += 1
        else:
            spaces = {name: self._on.parts[name].space.on(layer) for name in courses}
            self._partial = {name: each.then(courses[name], spaces[name]) for name, each in self._partial.items()}
        self._steps += 1
        return self._partial

    def _accept(self, courses: dict[str, Course], layers: int) -> None:
        """Limit and measure whole layers, keep what is to be kept of them, and save a checkpoint if one is due."""
        time_comm = self._time_comm
        tally = self._tally
        functions = {name: each.unlimited for name, each in courses.items()}
        for name, own in self._on.diagnostics.items():
            diagnostics = Diagnostics([own, *filter(None, [self._samples.get(name)])])
            course = courses.get(name)
            with self._progress.phase("measure"), time_comm.together():
                if course and name in self._on.limiters:
                    course = replace(course, limited=self._on.limiters[name](functions, course.low, course.high))
                record = diagnostics.measure(course) if course else None  # type: ignore[arg-type]
            records = filter(None, time_comm.gather(record))
            tally.records[name] = reduce(diagnostics.merge, records, tally.records.get(name, {}))
            with self._progress.phase("output"):
                self._stores[name].add(course.u if course else None)
        tally.slabs += 1
        tally.slab_layers = max(tally.slab_layers, layers)
        tally.sizes = self._sizes.state()
        self._saved = self._tops, replace(tally)
        memory.release(self._whole.comm, meshes=False)
        if self._position < self._layers:
            self._save(is_due=False)

    def _save(self, *, is_due: bool) -> None:
        if self._restart and self._saved:
            tops, tally = self._saved
            done = int(self._position)
            with self._progress.phase("output"):
                self._restart.after(
                    done,
                    np.array(list(tops.values())),
                    lambda: {"tally": asdict(tally), "progress": self._progress.figures()},
                    self._on.first,
                    list(self._stores.values()),
                    is_due=is_due,
                )

    def _restore(self) -> bool:
        if not self._restart:
            return False
        restored = self._restart.restore(self._on.first, list(self._stores.values())) if self._layers else None
        self._restart.make_room()  # This comes after the refusals, so that a refused run changes nothing.
        if restored:
            done, tops, figures = restored
            self._position = Fraction(done)
            self._tops = dict(zip(self._stores, tops, strict=True))
            self._tally = Tally.restored(figures["tally"])
            self._saved = self._tops, replace(self._tally)
            self._sizes.restore(self._tally.sizes)
            self._progress.resume(figures["progress"])
        return bool(restored)

    def _failure(self, verdict: Verdict, step: float | None = None) -> ConvergenceError:
        """Return the error for a run that cannot go on, with the layers that are done; or refuse a wrong sign."""
        on = self._on
        time = self._time(self._position)
        done = int(self._position)
        grid = self._whole.grid
        with suppress(Stopped):
            self._save(is_due=True)
        self._stepper.require_signs(
            self._whole.on(grid if grid.steady else grid.section(done, done + 1)), self._tops, BEYOND
        )
        self._progress.warn(*self._database.unread(self._progress.comm))
        result = None
        if self._saved:
            tops, tally = self._saved
            tops = {name: each.clip(*np.multiply(tally.bounds[name], [-1, 1])) for name, each in tops.items()}
            result = result_of(on, self._tally, self._stores, self._progress, done, tops)
        message = failure_message(on, verdict, self._tops, self._tally, time, step)
        report = report_of(on, self._tally, None, self._progress) | {"time_reached": on.problem.clock.time(time)}
        if result:
            report = result.report = result.report | {"converged": False, "time_reached": on.problem.clock.time(time)}
        return ConvergenceError(message, report, result)


def _trend(course: Course) -> Array:
    """Return the slope in time between the last two nodes, or 0 where the slope before them has the other sign."""
    u = course.unlimited
    slopes = np.diff(u.values[:, -3:]) / np.diff(u.grid.times[-3:])
    return np.where(slopes[:, 0] * slopes[:, -1] > 0, slopes[:, -1], 0)
