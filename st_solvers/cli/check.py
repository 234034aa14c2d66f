"""`st-solvers check`."""

from __future__ import annotations

from argparse import Namespace

from .startup import prepare


def run(arguments: Namespace) -> int:
    """Print what is found, and write it if a folder is given."""
    problem = prepare(arguments)

    from ..output.findings import findings
    from ..output.folder import staged, write_json
    from ..progress import Progress
    from ..studies.check import check
    from .running import WORLD, show_lines

    found = check(problem, WORLD)
    show_lines(findings(found))
    Progress(WORLD).warn(*found["warnings"])
    if arguments.output is not None:
        with staged(arguments.output, WORLD) as stage:
            write_json(stage / "check.json", found, WORLD)
    return 0
