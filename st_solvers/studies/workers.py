"""Studies that start ranks of their own. Nothing here starts MPI: a process that has cannot launch another."""

from __future__ import annotations

import json
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from st_solvers.runtime.exceptions import InputError

#: How long a launcher has to end its ranks, in seconds.
GRACE_SECONDS = 10


@dataclass(frozen=True)
class Workers:
    """Ranks that read a problem as `solve` would, with its `overrides` and PETSc's words, and then do a task."""

    file: Path
    overrides: list[str]
    petsc: list[str]
    launcher: str

    def command(self, ranks: int, time_ranks: int, task: str, status_file: Path, **arguments: Any) -> list[str]:
        """The words that start them."""
        try:
            launcher = shlex.split(self.launcher)
        except ValueError:
            launcher = []
        if not (launcher and shutil.which(launcher[0])):
            raise InputError(f"there is no command {self.launcher!r}: name the one that starts MPI ranks", "--launcher")
        problem = {"file": str(self.file), "set": self.overrides, "petsc": self.petsc, "time_ranks": time_ranks}
        request = {"problem": problem, "task": task, "arguments": arguments, "status_file": str(status_file)}
        return [*launcher, "-n", str(ranks), sys.executable, "-m", "st_solvers.cli.worker", json.dumps(request)]


@contextmanager
def started(command: list[str], log: Path, status_file: Path) -> Iterator[subprocess.Popen]:
    """A process that writes to a new log, and does not outlive the block."""
    status_file.unlink(missing_ok=True)
    with open(log, "wb") as file:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=file, stderr=subprocess.STDOUT)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(GRACE_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
