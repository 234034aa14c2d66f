"""The set-up of the one process that coordinates `scale` or `tune`, and starts their ranks."""

from __future__ import annotations

import os
import re
import signal
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from st_solvers.cli import terminal
from st_solvers.cli.launch import launched_size
from st_solvers.cli.startup import read, require_option_files
from st_solvers.output.folder import OutputFolder
from st_solvers.problem import Problem
from st_solvers.runtime.exceptions import InputError, Stopped
from st_solvers.runtime.files import unwritable
from st_solvers.studies.workers import Workers

#: The variables that Open MPI's launcher sets for a rank. With them, a second launcher would take itself for that rank.
RANK_VARIABLES = re.compile(
    r"PMIX_(?!MCA_)|PRTE_(?!MCA_)|OMPI_(COMM_WORLD|APP_|ARGV|COMMAND|FILE_LOC|FIRST_|NUM_APP|UNIVERSE|WORLD_|VERSION|TOOL)"
    r"|OMPI_MCA_(num_procs|initial_wdir|cpu_type|orte_|ess)"
)


@contextmanager
def coordinating(
    arguments: Namespace, patterns: Sequence[str], timeout: float = 0
) -> Iterator[tuple[Problem, Workers, OutputFolder]]:
    """Read the problem, and own the output folder for the block.

    Parameters
    ----------
    arguments : argparse.Namespace
        The parsed command line.
    patterns : sequence of str
        Glob patterns, within the output folder, of all that the command may replace or delete.
    timeout : float
        The seconds to wait for another owner of the folder to end.

    Yields
    ------
    problem : Problem
        The problem.
    workers : Workers
        The means to start ranks on it.
    folder : OutputFolder
        The output folder.
    """
    _detach_from_launcher(arguments.command)
    problem = read(arguments)
    require_option_files(arguments.petsc)
    terminal.show_log()
    signal.signal(signal.SIGTERM, _stop)
    launcher = arguments.launcher or os.environ.get("ST_SOLVERS_LAUNCHER") or "mpiexec"
    try:
        with OutputFolder(arguments.output, patterns, problem.inputs(), timeout) as folder:
            yield problem, Workers(arguments.file, arguments.set, arguments.petsc, launcher), folder
    except OSError as error:
        raise unwritable(arguments.output, error) from None


def is_on_one_machine() -> bool:
    """Return whether Open MPI has launched this process, and all the others on the same machine."""
    return os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") == str(launched_size())


def _detach_from_launcher(command: str) -> None:
    if is_on_one_machine():
        for name in [name for name in os.environ if RANK_VARIABLES.match(name)]:
            del os.environ[name]
        with suppress(AttributeError, OSError):  # The launcher has bound this process to one core.
            os.sched_setaffinity(0, os.sched_getaffinity(os.getppid()))
    elif launched_size() > 1:
        raise InputError(f"`{command}` starts its own ranks: run it once, without a launcher, and give it --ranks")


def _stop(*_: object) -> None:
    raise Stopped("stopped by SIGTERM")
