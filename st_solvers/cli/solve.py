"""`st-solvers solve`."""

from __future__ import annotations

from argparse import Namespace

from st_solvers.cli import signals
from st_solvers.cli.startup import prepare


def run(arguments: Namespace) -> int:
    """Solve, write the results, and print a summary."""
    problem = prepare(arguments)
    signals.listen_closely()

    from st_solvers.cli.running import WORLD, keeping_failures, show_lines, warn_of_unread_options
    from st_solvers.driver.record import Keep
    from st_solvers.driver.restart import Restart
    from st_solvers.driver.run import run as solve
    from st_solvers.output.results import require_no_loss, write
    from st_solvers.output.summary import summary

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
    restart.discard(result.time_comm)
    show_lines([cost, ("results", str(arguments.output))])
    return 0
