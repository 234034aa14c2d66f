"""One solve: slab after slab."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from st_solvers.coefficients import doubts
from st_solvers.driver.adapt import Rounds
from st_solvers.driver.march import March
from st_solvers.driver.parts import communicator, discretize
from st_solvers.driver.record import Keep
from st_solvers.driver.restart import Restart
from st_solvers.driver.result import Result
from st_solvers.problem import Problem
from st_solvers.runtime.exceptions import error_context
from st_solvers.runtime.phases import PHASES
from st_solvers.runtime.progress import Progress
from st_solvers.runtime.version import firedrake_mismatch
from st_solvers.solvers import OptionsDatabase


def solve(
    problem: Problem,
    *,
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    comm: MPI.Comm | None = None,
    time_ranks: int = 1,
    whole: bool = True,
) -> Result:
    """Solve a problem, on every rank of `comm`. No file is left behind.

    PETSc's own options under `options_prefix` beat `solver_parameters`, which beat the problem's `petsc` table, which
    beats its preset. `time_ranks` groups of ranks divide the time. Unless `whole`, a run of several slabs or groups
    keeps u only at the output times. Raises `InputError` or `ConvergenceError`.
    """
    database = OptionsDatabase(options_prefix)
    with error_context(file=getattr(problem, "file", None)), database.defaults(solver_parameters or {}):
        result = run(problem, "whole" if whole else "frames", comm=comm, database=database, time_ranks=time_ranks)
    if result.is_one_piece and result.report["ranks"] > 1:
        _ = result.solution  # all ranks build it, so that one alone may look at it
    return result


def run(
    problem: Problem,
    keep: Keep,
    folder: Path | None = None,
    *,
    comm: MPI.Comm | None = None,
    database: OptionsDatabase | None = None,
    time_ranks: int = 1,
    restart: Restart | None = None,
) -> Result:
    """The same. What is kept of finished slabs waits in `folder`; and with a folder, only the first group has it."""
    progress = Progress(communicator(problem, comm, time_ranks), *PHASES)
    database = database or OptionsDatabase()
    with error_context(file=problem.file), database.defaults(problem.petsc_options()):
        progress.warn(*filter(None, [firedrake_mismatch()]), *problem.idle_settings())
        layers = restart.open(problem, keep, progress) if restart else None
        with progress.phase("mesh", "building the mesh"):
            discrete = discretize(
                problem, progress.comm, in_slabs=not problem.adapt, layers=layers, time_ranks=time_ranks
            )
            progress.unknowns = discrete.slab.unknowns
        if problem.adapt:
            return Rounds(discrete, database, progress).through()
        with progress.phase("assemble"):
            progress.warn(*discrete.warnings, *doubts(discrete.data, discrete.slab.levels))
            march = March(discrete, keep, folder, database, progress)
        return march.through(restart)
