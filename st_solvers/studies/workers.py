"""The launch of a study's ranks. Nothing here starts MPI, because a process that has done so cannot launch ranks."""

from __future__ import annotations

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

from st_solvers.runtime.exceptions import InputError

#: How long a launcher has to end its ranks, in seconds.
GRACE_SECONDS = 10

#: How the options of ``srun`` begin that say where the ranks go.
PLACING = ("-m", "--distribution", "-N", "--nodes", "--ntasks-per-", "-w", "--nodelist")


@dataclass(frozen=True)
class Workers:
    """The means to start ranks that read a problem as `solve` would, and then do a task.

    Parameters
    ----------
    file : pathlib.Path
        The problem file.
    overrides : list of str
        The values of ``--set``, each as ``table.key=VALUE``.
    petsc : list of str
        The words of the command line that are meant for PETSc.
    launcher : str
        The command that starts MPI ranks, such as ``mpiexec``, without ``-n``.
    """

    file: Path
    overrides: list[str]
    petsc: list[str]
    launcher: str

    def command(self, ranks: int, time_ranks: int, task: str, status_file: Path, **arguments: Any) -> list[str]:
        """Return the command line that starts the ranks on a task.

        Parameters
        ----------
        ranks : int
            The number of ranks.
        time_ranks : int
            The number of time groups that they form.
        task : {"scale", "tune"}
            The package of `st_solvers.studies` whose ``worker.work`` the ranks call.
        status_file : pathlib.Path
            The file in which the ranks record how they have ended.
        **arguments : object
            Further arguments of ``work``, which JSON must be able to hold.

        Raises
        ------
        InputError
            If the launcher is not a command.
        """
        try:
            launcher = shlex.split(self.launcher)
        except ValueError:
            launcher = []
        if not (launcher and shutil.which(launcher[0])):
            raise InputError(f"there is no command {self.launcher!r}: name the one that starts MPI ranks", "--launcher")
        problem = {"file": str(self.file), "set": self.overrides, "petsc": self.petsc, "time_ranks": time_ranks}
        request = {"problem": problem, "task": task, "arguments": arguments, "status_file": str(status_file)}
        launcher += _packing(launcher, ranks)
        return [*launcher, "-n", str(ranks), sys.executable, "-m", "st_solvers.cli.worker", json.dumps(request)]


@contextmanager
def started(command: list[str], log: Path, status_file: Path) -> Iterator[subprocess.Popen]:
    """Start a worker, yield its process, and end that when the block ends.

    Parameters
    ----------
    command : list of str
        The command line from `Workers.command`.
    log : pathlib.Path
        The file that takes the worker's output. It is overwritten.
    status_file : pathlib.Path
        The worker's status file. One from an earlier attempt is removed first.
    """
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


def _packing(launcher: list[str], ranks: int) -> list[str]:
    """Return the options with which ``srun`` fills the nodes in turn, unless the user has placed the ranks.

    It would spread a few ranks over all nodes of the job, where each has more memory bandwidth than one of many.
    """
    is_placed = any(word.startswith(PLACING) for word in launcher) or "SLURM_DISTRIBUTION" in os.environ
    if Path(launcher[0]).name != "srun" or is_placed:
        return []
    # The variable reads as 64(x3),32. Without --nodes, srun gives every node of the job a task.
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_TASKS_PER_NODE", ""))
    totals = list(accumulate(int(tasks) for tasks, nodes in runs for _ in range(int(nodes or 1))))
    nodes = [f"--nodes={bisect_left(totals, ranks) + 1}"] if totals and ranks <= totals[-1] else []
    return ["--distribution=block,Pack", *nodes]
