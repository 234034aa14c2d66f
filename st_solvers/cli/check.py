"""`st-solvers check`."""

from __future__ import annotations

from argparse import Namespace

from st_solvers.cli.startup import prepare


def run(arguments: Namespace) -> int:
    """Print what is found, and write it if a folder is given."""
    problem = prepare(arguments)

    from st_solvers.cli.running import WORLD, show_lines
    from st_solvers.output.findings import findings
    from st_solvers.output.folder import staged, write_json
    from st_solvers.runtime.progress import Progress
    from st_solvers.studies.check import check

    found = check(problem, WORLD)
    show_lines(findings(found))
    Progress(WORLD).warn(*found["warnings"])
    if arguments.output is not None:
        with staged(arguments.output, WORLD) as stage:
            write_json(stage / "check.json", found, WORLD)
    return 0
