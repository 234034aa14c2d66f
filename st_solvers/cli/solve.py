"""`st-solvers solve`."""

from __future__ import annotations

from argparse import Namespace

from . import signals
from .startup import prepare


def run(arguments: Namespace) -> int:
    """Solve, write the results, and print a summary."""
    problem = prepare(arguments)
    signals.listen_closely()

    from ..driver.record import Keep
    from ..driver.restart import Restart
    from ..driver.run import run as solve
    from ..output.results import require_no_loss, write
    from ..output.summary import summary
    from .running import WORLD, keeping_failures, show_lines, warn_of_unread_options

    if not arguments.no_fields:
        require_no_loss(problem, arguments.output, WORLD)
    restart = Restart(arguments.output, resume=arguments.resume, is_warned=signals.is_warned)
    keep: Keep = "report" if arguments.no_fields else "frames"
    with keeping_failures(arguments.output):
        result = solve(problem, keep, arguments.output, time_ranks=arguments.time_ranks, restart=restart)
    warn_of_unread_options(result.report)
    *findings, _ = summary(result.report)
    show_lines(findings)  # now, in case the disk is full
    *_, cost = summary(write(result, arguments.output, fields=not arguments.no_fields))
    restart.discard(result.team)
    show_lines([cost, ("results", str(arguments.output))])
    return 0
