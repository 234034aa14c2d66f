"""Run a command, and turn any failure into one message and an exit status on all ranks."""

from __future__ import annotations

import os
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import TYPE_CHECKING

from st_solvers.cli import signals
from st_solvers.cli.arguments import parse
from st_solvers.cli.launch import has_launcher, launched_rank, require_one_world
from st_solvers.runtime.exceptions import ConvergenceError, InputError, Stopped

if TYPE_CHECKING:
    from mpi4py import MPI

BAD_INPUT = 2
NOT_CONVERGED = 3
INTERRUPTED = 130

#: How long a rank that has failed waits for the others to fail too, in seconds.
FAILURE_TIMEOUT = 10

#: These start ranks of their own, which a process that has started MPI cannot.
LAUNCHING_COMMANDS = ("scale", "tune")


def main(words: Sequence[str] | None = None) -> int:
    """Run the ``st-solvers`` command, and return its exit status.

    Parameters
    ----------
    words : sequence of str, optional
        The command line, without the program's name. The default is that of this process.
    """
    given = list(sys.argv[1:] if words is None else words)
    command = given[0] if given else None
    if command == "solve":
        signals.listen()

    def run() -> int:
        if command not in (*LAUNCHING_COMMANDS, "doctor"):
            require_one_world()
        arguments = parse(given)
        return import_module(f".{arguments.command}", __package__).run(arguments)

    return guarded(run, is_rank=command not in LAUNCHING_COMMANDS)


def guarded(action: Callable[[], int], *, is_rank: bool = True) -> int:
    """Run an action and return its exit status. If it raises an error, print one message for all ranks.

    Parameters
    ----------
    action : callable
        The work, which returns an exit status.
    is_rank : bool
        Whether this process may start MPI. One that is to launch ranks of its own must not.
    """
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    ranks = _failure_communicator() if is_rank else None
    try:
        return action()
    except Stopped as error:
        return _fail(ranks, str(error), signals.STOPPED)
    except KeyboardInterrupt:
        return _fail(ranks, "interrupted", INTERRUPTED)
    except Exception as error:
        status, message = explained(error)
        return _fail(ranks, traceback.format_exc() if status == 1 else f"error: {message}", status)


def explained(error: Exception) -> tuple[int, str]:
    """Return the exit status and the message for an error. The status is 1 if the error is none that we expect.

    Parameters
    ----------
    error : Exception
        The error that has ended a command.
    """
    if isinstance(error, InputError):
        return BAD_INPUT, str(error)
    if isinstance(error, MemoryError):
        return BAD_INPUT, "out of memory: lower mesh.cells or time.layers, or use more machines"
    if isinstance(error, ConvergenceError):
        return NOT_CONVERGED, str(error)
    return 1, f"{type(error).__name__}: {error}"


def _failure_communicator() -> MPI.Comm | None:
    """Return a communicator that is used only to fail together, or None without a launcher: MPI need not start yet."""
    if not has_launcher():
        return None
    from mpi4py import MPI

    try:
        return MPI.COMM_WORLD.Dup()
    except MPI.Exception as error:  # These are the first messages, and other ranks may wait for them for ever.
        time.sleep(min(MPI.COMM_WORLD.rank, FAILURE_TIMEOUT))  # The first rank that has failed speaks.
        hint = "check the launcher, and MPI's settings for the network"
        print(f"error: the ranks cannot reach each other ({error}): {hint}", file=sys.stderr, flush=True)
        MPI.COMM_WORLD.Abort(BAD_INPUT)


def _fail(ranks: MPI.Comm | None, message: str, status: int) -> int:
    """Print a failure's message once. If all ranks fail, the first prints; one that fails alone ends the others."""
    if ranks is not None:
        arrived = ranks.Ibarrier()
        if not _happens(arrived.Test, FAILURE_TIMEOUT):
            # Many ranks may have failed alike. Each asks some later ones to be silent, so the first of them speaks.
            for step in range((ranks.size - ranks.rank - 1).bit_length()):
                ranks.Isend(b"", ranks.rank + 2**step)
            is_second = _happens(ranks.Iprobe, 1 + min(ranks.rank, FAILURE_TIMEOUT))
            if not _happens(arrived.Test, 3 * FAILURE_TIMEOUT * is_second):
                print(message, file=sys.stderr, flush=True)
                ranks.Abort(status)
    if (ranks.rank if ranks and ranks.size > 1 else launched_rank()) == 0:
        print(message, file=sys.stderr, flush=True)
    elif not ranks or ranks.size == 1:
        time.sleep(2)  # The first of several separate processes needs time to print.
    if ranks is not None:
        ranks.barrier()  # The launcher ends all ranks as soon as one exits.
    return status


def _happens(test: Callable[[], bool], seconds: float) -> bool:
    """Return whether a test comes true within some time."""
    end = time.monotonic() + seconds
    while not test():
        if time.monotonic() > end:
            return False
        time.sleep(0.01)
    return True
