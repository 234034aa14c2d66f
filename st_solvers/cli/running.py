"""What the commands share once the stack is running."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from st_solvers.output.collective import SharedFolder
from st_solvers.output.results import write_failure
from st_solvers.runtime.exceptions import ConvergenceError
from st_solvers.runtime.progress import Progress
from st_solvers.solvers import OptionsDatabase

WORLD = MPI.COMM_WORLD


def show(text: str) -> None:
    """Print once."""
    if WORLD.rank == 0:
        try:
            print(text, flush=True)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def show_lines(lines: Iterable[tuple[str, str]]) -> None:
    """Print labelled lines once."""
    show("\n".join(f"{label:9}{text}" for label, text in lines))


@contextmanager
def reporting_failure(folder: SharedFolder) -> Iterator[None]:
    """Write the report of a solve that fails in the block."""
    try:
        yield
    except ConvergenceError as error:
        warn_of_unread_options(error.report)
        path = write_failure(error.report, folder)
        raise ConvergenceError(f"{error}. The report is {path}", error.report) from None


def warn_of_unread_options(report: dict[str, Any]) -> None:
    """On our command line every single-dash option is meant for PETSc, not only the solver's."""
    new = [warning for warning in OptionsDatabase().unread(WORLD, everything=True) if warning not in report["warnings"]]
    Progress(WORLD).warn(*new)
    report["warnings"] += new
