"""A scheduler's signals: SIGUSR1 asks a run to save after its slab and stop, and SIGTERM to stop at once."""

from __future__ import annotations

import ctypes
import os
import signal

from st_solvers.cli.launch import launched_rank

STOPPED = 75
MESSAGE = "stopped by SIGTERM: --resume goes on from the last checkpoint, if there is one\n"

#: A handler of SIGTERM in C. Python runs its own only between bytecodes, and BoomerAMG's set-up is one long call.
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
    """Install the Python handlers of SIGUSR1 and SIGTERM. Call this before the slow imports.

    SIGUSR1 stays blocked. So it interrupts no system call, and a compiler that we start survives it.
    """
    signal.signal(signal.SIGUSR1, lambda number, _: _received.add(number))  # Running threads do not block it.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    signal.signal(signal.SIGTERM, _stop)


def listen_closely() -> None:
    """Install a handler that answers SIGTERM even within a call to a library. This is collective over all ranks."""
    if compiled := compiled_handler():
        compiled.install(_message(), STOPPED)


def compiled_handler() -> ctypes.CDLL | None:
    """Return the C handler of SIGTERM, or None after a warning. This is collective over all ranks."""
    from mpi4py import MPI

    from st_solvers.runtime.compilation import library

    consequence = "SIGTERM stops a run only when PETSc's current call has returned"
    return library("the signal handler", HANDLER, consequence, MPI.COMM_WORLD)


def is_warned() -> bool:
    """Return whether this process has received SIGUSR1."""
    return signal.SIGUSR1 in _received | signal.sigpending()


def _stop(*_: object) -> None:
    os.write(2, _message())
    os._exit(STOPPED)


def _message() -> bytes:
    return b"" if launched_rank() else MESSAGE.encode()
