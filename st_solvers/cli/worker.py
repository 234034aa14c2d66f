"""The program of the ranks that `scale` and `tune` start. `studies.workers` makes its argument, which is private."""

from __future__ import annotations

import json
import sys
from argparse import Namespace
from importlib import import_module
from pathlib import Path
from typing import Any

from st_solvers.cli.entry import explained, guarded
from st_solvers.cli.launch import launched_rank, require_one_world
from st_solvers.cli.startup import prepare
from st_solvers.studies.status import WorkerStatus, write_status


def work(argument: str) -> int:
    """Do a study's task, record in the status file how it has ended, and return the exit status 0.

    All ranks must call it. An exception is recorded, and then raised again.

    Parameters
    ----------
    argument : str
        The JSON from `Workers.command`, with the problem, the task, the task's arguments and the status file.
    """
    request = json.loads(argument)
    status_file = Path(request["status_file"])
    try:
        _run_task(request)
    except Exception as error:
        # This cannot wait until the error is printed, because the launcher ends all ranks as soon as one exits.
        status, message = explained(error)
        write_status(status_file, WorkerStatus(status, message.partition("\n")[0].strip()))
        raise
    if launched_rank() == 0:
        write_status(status_file, WorkerStatus(0))
    return 0


def _run_task(request: dict[str, Any]) -> None:
    require_one_world()
    options = Namespace(**request["problem"] | {"file": Path(request["problem"]["file"]), "output": None})
    problem = prepare(options)
    task = import_module(f"st_solvers.studies.{request['task']}.worker")
    task.work(problem, options.petsc, options.time_ranks, **request["arguments"])


if __name__ == "__main__":
    sys.exit(guarded(lambda: work(sys.argv[1])))
