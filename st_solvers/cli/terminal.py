"""Warnings, and progress once the work is long, on standard error."""

from __future__ import annotations

import logging
import sys
import time

#: Progress shows for a run of this many unknowns, or once a run has lasted this many seconds.
LARGE_UNKNOWNS = 200_000
LONG_SECONDS = 6.0
#: The least time between two lines about iterations.
PAUSE_SECONDS = 2.0


class _TerminalHandler(logging.Handler):
    """A log handler that prints each warning once, and the progress of long work."""

    def __init__(self) -> None:
        super().__init__()
        self._start = time.monotonic()
        self._last_line = self._start
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        """Print a record if it is due.

        Parameters
        ----------
        record : logging.LogRecord
            The record, to which `Progress` may have added ``unknowns`` and ``at_once``.
        """
        message = record.getMessage()
        now = time.monotonic()
        if record.levelno >= logging.WARNING:
            if message not in self._warned:
                print(f"warning: {message}", file=sys.stderr, flush=True)
            self._warned.add(message)
            return
        is_long = getattr(record, "unknowns", 0) >= LARGE_UNKNOWNS or now - self._start > LONG_SECONDS
        is_long |= getattr(record, "at_once", False)
        if is_long and (record.levelno >= logging.INFO or now - self._last_line > PAUSE_SECONDS):
            print(f"[{now - self._start:4.0f} s] {message}", file=sys.stderr, flush=True)
            self._last_line = now


def show_log() -> None:
    """Print the package's warnings and progress on standard error from now on."""
    logger = logging.getLogger("st_solvers")
    logger.setLevel(logging.DEBUG)
    logger.addHandler(_TerminalHandler())
    logger.propagate = False
