"""One solve: slab after slab."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from mpi4py import MPI
from numpy.typing import NDArray

from .. import memory
from ..coefficients import doubts, slab_doubts
from ..exceptions import ConvergenceError, InputError, blame
from ..mesh import Field, Slab
from ..problem import Problem
from ..progress import Progress
from ..schemes import SCHEMES
from ..schemes.dirichlet import given_values
from ..solvers import Database, Solver
from ..version import firedrake_mismatch
from . import report
from .parts import Discrete, communicator, discretize, require_solvable
from .record import Record, frame_times
from .result import Result
from .tally import Tally
from .traits import traits_of

PHASES = ("mesh", "assemble", "setup", "solve", "measure", "output")

#: What a run of several slabs keeps of u: all of it, what fields and pictures take, or only what the report does.
Keep = Literal["whole", "frames", "report"]


def solve(
    problem: Problem,
    *,
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    comm: MPI.Comm | None = None,
    whole: bool = True,
) -> Result:
    """Solve a problem, on every rank of `comm`. No file is left behind.

    PETSc's own options under `options_prefix` beat `solver_parameters`, which beat the problem's `petsc` table, which
    beats its preset. Unless `whole`, a run of several slabs keeps u only at the output times. Raises `InputError` or
    `ConvergenceError`.
    """
    database = Database(options_prefix)
    with blame(file=getattr(problem, "file", None)), database.defaults(solver_parameters or {}):
        result = run(problem, "whole" if whole else "frames", comm=comm, database=database)
    if result.report["slabs"] == 1 and result.report["ranks"] > 1:
        _ = result.solution  # all ranks build it, so that one alone may look at it
    return result


def run(
    problem: Problem,
    keep: Keep,
    folder: Path | None = None,
    *,
    comm: MPI.Comm | None = None,
    database: Database | None = None,
) -> Result:
    """The same. What is kept of finished slabs waits in `folder`."""
    progress, database = Progress(communicator(problem, comm), *PHASES), database or Database()
    with blame(file=problem.file), database.defaults(problem.petsc_options()):
        progress.warn(*filter(None, [firedrake_mismatch()]), *problem.idle_settings())
        with progress.phase("mesh", "building the mesh"):
            discrete = discretize(problem, progress.comm, in_slabs=True)
            progress.unknowns = discrete.slab.unknowns
        with progress.phase("assemble"):
            progress.warn(*discrete.warnings, *doubts(discrete.data, discrete.slab.levels))
            march = March(discrete, keep, folder, database, progress)
        return march.through()


class March:
    """The state of a run between its slabs."""

    def __init__(
        self, discrete: Discrete, keep: Keep, folder: Path | None, database: Database, progress: Progress
    ) -> None:
        self._discrete, self._database, self._progress = discrete, database, progress
        self._problem, whole = discrete.data.problem, discrete.slab
        self._solver = Solver(self._problem.solver.preset, *traits_of(discrete), database, progress)
        self._tally, self._record = Tally(discrete, series=keep != "report"), None
        if discrete.slabs > 1:
            times = {"whole": None, "frames": frame_times(self._problem, whole), "report": whole.levels[-1:]}
            self._record = Record(whole, times[keep], folder)
        self._monotonicity: dict[str, Any] = {}

    def through(self) -> Result:
        """Solve every slab."""
        discrete, progress, top = self._discrete, self._progress, None
        try:
            for index, slab in enumerate(discrete.slab.pieces(discrete.slab_layers)):
                if self._record:
                    progress.place["slab"] = f"slab {index + 1} of {discrete.slabs}"
                u = None  # the slab below makes room
                u = self._solve(slab, top, is_last=index + 1 == discrete.slabs)
                top = u.values[:, -1].copy()
                if self._record:
                    with progress.phase("output"):
                        self._record.add(u)
        except InputError:
            self._solver.rest()
            raise
        except BaseException:  # it may be this rank's alone, so nothing collective must follow
            self._solver.abandon()
            raise
        assert u
        with progress.phase("measure"):
            if self._tally.soundness.has_blown_up():
                raise self._failure(f"the solution oscillates: {report.instability(self._problem)}")
            measured, warnings = self._tally.measured(u)
        progress.warn(*warnings)
        discrete.data.kept.clear()
        slab.kept.clear()
        content = report.report(discrete, self._solver.outcome, self._monotonicity, measured, progress)
        field = self._record.field() if self._record else u
        return Result(self._problem, content, self._tally.chronicle.history(), discrete.slab, field)

    def _solve(self, slab: Slab, bottom: NDArray | None, *, is_last: bool) -> Field:
        data, progress, solver = self._discrete.data, self._progress, self._solver
        with progress.phase("assemble", f"assembling {slab.unknowns:,} unknowns"):
            if self._record:
                require_solvable(data, slab)
            equations = SCHEMES[self._problem.scheme.method](data, slab)
            values = given_values(data, slab, equations.collocation, bottom)
            progress.warn_anew(*equations.warnings, *slab_doubts(data, slab))
            self._monotonicity = report.weaker(self._monotonicity, equations.monotonicity)
            if self._record:
                memory.release(slab.comm, meshes=slab.is_split)
        entering = solver.solve(equations, values, slab, len(slab.steps) / max(self._problem.layers, 1))
        if is_last or entering is None:
            solver.rest()
            progress.warn(*self._database.unread(slab.comm))
        if entering is None:
            cause = report.unsolved(self._problem, solver.outcome, is_finite=solver.is_finite)
            cause += f". Or {report.instability(self._problem)}" * equations.unstable
            raise self._failure(
                f"from t = {slab.levels[0]:.6g} to {slab.levels[-1]:.6g}, " * bool(self._record) + cause
            )
        with progress.phase("measure", "measuring the solution"):
            return self._tally.add(equations, values, bottom, entering, slab)

    def _failure(self, cause: str) -> ConvergenceError:
        where = f"{self._problem.file}: " if self._problem.file else ""
        content = report.report(self._discrete, self._solver.outcome, self._monotonicity, None, self._progress)
        return ConvergenceError(where + cause, content)
