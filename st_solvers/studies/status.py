"""How a worker has ended: its status file tells, or after a crash its log."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

#: What the process that waits for a worker writes to the log, before the launcher's exit status.
EXIT_STATUS_PREFIX = "exit status "

#: Patterns of the line that names the cause of a crash, from the most informative to the least.
CAUSE_PATTERNS = (r"^error: (.*)", r"(Caught signal.*|on signal.*)", r"^(\w+Error.*)", r"error: (.*)", r"^\W*(\w.*)")


class WorkerStatus(NamedTuple):
    """How a worker has ended.

    Parameters
    ----------
    exit_status : int or None
        The exit status, with the meanings of ``st-solvers solve``. It is None if it is not known.
    error : str
        The cause of a failure, in one line. It is empty if the worker has done its task.
    """

    exit_status: int | None
    error: str = ""


def write_status(path: Path, status: WorkerStatus) -> None:
    """Create a status file, unless it exists. Of several ranks that fail, the first thus gives the cause.

    Parameters
    ----------
    path : pathlib.Path
        The status file. Whoever starts a worker first removes that of an earlier attempt.
    status : WorkerStatus
        What to record.
    """
    # A full disk must not hide the failure that is being reported. Its message reaches the log in any case.
    with suppress(OSError), open(path, "x", encoding="utf-8") as file:
        file.write(json.dumps(status._asdict()))


def read_status(path: Path, log: Path) -> WorkerStatus | None:
    """Return how a worker that is no longer running has ended.

    Parameters
    ----------
    path : pathlib.Path
        The worker's status file.
    log : pathlib.Path
        The worker's output. It is read only if there is no whole status file, as after a crash.

    Returns
    -------
    WorkerStatus or None
        The status, or None if the worker was never started.
    """
    with suppress(OSError, ValueError, TypeError):
        return WorkerStatus(**json.loads(path.read_bytes()))
    if not log.exists():
        return None
    lines = log.read_text(encoding="utf-8", errors="replace").splitlines()
    return WorkerStatus(_logged_exit_status(lines), _logged_cause(lines))


def _logged_exit_status(lines: list[str]) -> int | None:
    for line in reversed(lines):
        if found := re.fullmatch(rf"{EXIT_STATUS_PREFIX}(-?\d+)", line):
            return int(found[1])
    return None


def _logged_cause(lines: list[str]) -> str:
    for pattern in CAUSE_PATTERNS:
        for line in lines:
            if found := re.search(pattern, line):
                return found[1].strip()
    return "it has ended without a word"
