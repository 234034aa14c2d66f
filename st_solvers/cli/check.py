"""`st-solvers check`."""

from __future__ import annotations

from argparse import Namespace
from contextlib import nullcontext

from st_solvers.cli.startup import prepare

DATA = "check.json"


def run(arguments: Namespace) -> int:
    """Print what `check` finds, write it if a folder is given, and return the exit status.

    Parameters
    ----------
    arguments : argparse.Namespace
        The parsed command line.
    """
    problem = prepare(arguments)

    from st_solvers.cli.running import WORLD, show_lines
    from st_solvers.output.check_summary import check_summary
    from st_solvers.output.collective import SharedFolder
    from st_solvers.runtime.progress import Progress
    from st_solvers.studies.check import check

    path = arguments.output
    with nullcontext() if path is None else SharedFolder(path, WORLD, [DATA], problem.inputs()) as folder:
        found = check(problem, WORLD)
        show_lines(check_summary(found))
        Progress(WORLD).warn(*found["warnings"])
        if folder is not None:
            with folder.staged() as stage:
                folder.write_json(stage / DATA, found)
    return 0
