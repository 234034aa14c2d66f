"""One solve: slab after slab."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..coefficients import doubts
from ..exceptions import blame
from ..phases import PHASES
from ..problem import Problem
from ..progress import Progress
from ..solvers import Database
from ..version import firedrake_mismatch
from .adapt import Rounds
from .march import March
from .parts import communicator, discretize
from .record import Keep
from .restart import Restart
from .result import Result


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
    database = Database(options_prefix)
    with blame(file=getattr(problem, "file", None)), database.defaults(solver_parameters or {}):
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
    database: Database | None = None,
    time_ranks: int = 1,
    restart: Restart | None = None,
) -> Result:
    """The same. What is kept of finished slabs waits in `folder`; and with a folder, only the first group has it."""
    progress, database = Progress(communicator(problem, comm, time_ranks), *PHASES), database or Database()
    with blame(file=problem.file), database.defaults(problem.petsc_options()):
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
