"""What `scale` and `tune` do before they start their ranks."""

from __future__ import annotations

import os
import re
import signal
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from st_solvers.cli.launch import launched_size
from st_solvers.cli.startup import read, require_option_files
from st_solvers.problem import Problem
from st_solvers.runtime.exceptions import InputError, Stopped
from st_solvers.runtime.files import require_writable, unwritable
from st_solvers.studies.workers import Workers

#: What Open MPI's launcher tells a rank. A second launcher would take itself for that rank.
TOLD = re.compile(
    r"PMIX_(?!MCA_)|PRTE_(?!MCA_)|OMPI_(COMM_WORLD|APP_|ARGV|COMMAND|FILE_LOC|FIRST_|NUM_APP|UNIVERSE|WORLD_|VERSION|TOOL)"
    r"|OMPI_MCA_(num_procs|initial_wdir|cpu_type|orte_|ess)"
)


@contextmanager
def leading(arguments: Namespace) -> Iterator[tuple[Problem, Workers]]:
    """The problem, and the means to start ranks on it."""
    _leave_the_launch(arguments.command)
    problem = read(arguments)
    require_option_files(arguments.petsc)
    require_writable(arguments.output)
    signal.signal(signal.SIGTERM, _stop)
    launcher = arguments.launcher or os.environ.get("ST_SOLVERS_LAUNCHER") or "mpiexec"
    try:
        yield problem, Workers(arguments.file, arguments.set, arguments.petsc, launcher)
    except OSError as error:
        raise unwritable(arguments.output, error) from None


def is_on_one_machine() -> bool:
    """Whether Open MPI has launched this process, with all the others beside it."""
    return os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") == str(launched_size())


def _leave_the_launch(command: str) -> None:
    if is_on_one_machine():
        for name in [name for name in os.environ if TOLD.match(name)]:
            del os.environ[name]
        with suppress(AttributeError, OSError):  # the launcher has bound this process to one core
            os.sched_setaffinity(0, os.sched_getaffinity(os.getppid()))
    elif launched_size() > 1:
        raise InputError(f"`{command}` starts its own ranks: run it once, without a launcher, and give it --ranks")


def _stop(*_: object) -> None:
    raise Stopped("stopped by SIGTERM")
