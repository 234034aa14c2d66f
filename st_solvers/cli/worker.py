"""The ranks that `scale` and `tune` start. Its argument is made by `studies.workers`, and is not public."""

from __future__ import annotations

import json
import sys
from argparse import Namespace
from importlib import import_module
from pathlib import Path

from st_solvers.cli.entry import guarded
from st_solvers.cli.launch import require_one_world
from st_solvers.cli.startup import prepare


def work(words: str) -> int:
    """Read the problem, and do the task."""
    require_one_world()
    order = json.loads(words)
    given = Namespace(**order["problem"] | {"file": Path(order["problem"]["file"]), "output": None})
    problem = prepare(given)
    import_module(f"..studies.{order['task']}.worker", __package__).work(
        problem, given.petsc, given.time_ranks, **order["arguments"]
    )
    return 0


if __name__ == "__main__":
    sys.exit(guarded(lambda: work(sys.argv[1])))
