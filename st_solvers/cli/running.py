"""What the commands share once the stack is running."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from st_solvers.output.collective import SharedFolder
from st_solvers.output.ownership import REPORT
from st_solvers.output.results import write_failure
from st_solvers.runtime.exceptions import ConvergenceError, InputError
from st_solvers.runtime.progress import Progress
from st_solvers.solvers import OptionsDatabase

WORLD = MPI.COMM_WORLD


def show(text: str) -> None:
    """Print on the first rank. If the reader of the output has gone, go on without it.

    Parameters
    ----------
    text : str
        The text, without its last newline.
    """
    if WORLD.rank == 0:
        try:
            print(text, flush=True)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def show_lines(lines: Iterable[tuple[str, str]]) -> None:
    """Print labelled lines on the first rank.

    Parameters
    ----------
    lines : iterable of (str, str)
        The label and the text of each line.
    """
    show("\n".join(f"{label:9}{text}" for label, text in lines))


@contextmanager
def reporting_failure(folder: SharedFolder, *, fields: bool = False) -> Iterator[None]:
    """Write ``failed/report.json`` if a solve in the block does not converge, and name it in the error.

    Parameters
    ----------
    folder : SharedFolder
        The output folder, which has been entered.
    fields : bool
        Whether to write the fields of the layers that were finished beside it, if the error has any.
    """
    try:
        yield
    except ConvergenceError as error:
        warn_of_unread_options(error.report)
        kept = ""
        if fields and error.result:
            try:
                path = write_failure(error.report, folder, error.result)
            except InputError as cause:  # This must not hide why the run has failed.
                kept = f". The finished layers are not kept: {cause}"
            else:
                reached = error.result.problem.clock.words(error.result.levels[-1])
                kept = f"The report, and the results up to {reached}, are in {path}"
                raise ConvergenceError(f"{error}. {kept}", error.report) from None
        path = write_failure(error.report, folder)
        raise ConvergenceError(f"{error}{kept}. The report is {path / REPORT}", error.report) from None


def warn_of_unread_options(report: dict[str, Any]) -> None:
    """Warn of each PETSc option that nothing has read. This is collective.

    On our command line every single-dash option is meant for PETSc, so this looks at more than the solver's.

    Parameters
    ----------
    report : dict
        The content of ``report.json``. The new warnings are added to it.
    """
    new = [warning for warning in OptionsDatabase().unread(WORLD, everything=True) if warning not in report["warnings"]]
    Progress(WORLD).warn(*new)
    report["warnings"] += new
