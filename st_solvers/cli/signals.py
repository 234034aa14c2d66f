"""A scheduler's signals: SIGUSR1 asks a run to save after its slab and stop, and SIGTERM to stop at once."""

from __future__ import annotations

import os
import signal

from st_solvers.cli.launch import launched_rank

STOPPED = 75
MESSAGE = "stopped by SIGTERM: --resume goes on from the last checkpoint, if there is one\n"

#: Python runs a handler only between its own steps, and BoomerAMG's set-up is one long step.
HANDLER = """
#include <signal.h>
#include <string.h>
#include <unistd.h>
static char message[256];
static size_t length;
static int status;
static void stop(int number) { (void)!write(2, message, length), _exit(status); }
void install(const char *text, int code)
{
    length = strlen(strncpy(message, text, sizeof message - 1)), status = code;
    signal(SIGTERM, stop);
}
"""

_received: set[int] = set()


def listen() -> None:
    """Call this before the slow imports.

    SIGUSR1 stays blocked. So it breaks into no system call, and a compiler that we start survives it.
    """
    signal.signal(signal.SIGUSR1, lambda number, _: _received.add(number))  # for threads that are running already
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    signal.signal(signal.SIGTERM, _stop)


def listen_closely() -> None:
    """From now on, answer SIGTERM even within a library's call."""
    from mpi4py import MPI

    from st_solvers.runtime.compilation import library

    if compiled := library(HANDLER, MPI.COMM_WORLD):
        compiled.install(_message(), STOPPED)


def is_warned() -> bool:
    """Whether this process has had SIGUSR1."""
    return signal.SIGUSR1 in _received | signal.sigpending()


def _stop(*_: object) -> None:
    os.write(2, _message())
    os._exit(STOPPED)


def _message() -> bytes:
    return b"" if launched_rank() else MESSAGE.encode()
