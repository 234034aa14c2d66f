"""`st-solvers solve`."""

from __future__ import annotations

import os
from argparse import Namespace

from st_solvers.cli import signals
from st_solvers.cli.startup import prepare


def run(arguments: Namespace) -> int:
    """Solve, write the results, print a summary, and return the exit status.

    Parameters
    ----------
    arguments : argparse.Namespace
        The parsed command line.
    """
    problem = prepare(arguments)
    signals.listen_closely()

    from st_solvers.cli.running import WORLD, reporting_failure, show_lines, warn_of_unread_options
    from st_solvers.driver.deadline import Deadline
    from st_solvers.driver.driver import run as solve
    from st_solvers.driver.restart import Restart
    from st_solvers.driver.store import StoragePolicy
    from st_solvers.output.labels import Labels
    from st_solvers.output.results import solve_folder, write_result
    from st_solvers.output.summary import summary

    fields = not arguments.no_fields
    keep: StoragePolicy = "frames" if fields else "report"
    with solve_folder(problem, arguments.output, WORLD, fields=fields) as folder:
        deadline = Deadline.of(os.environ)
        restart = Restart(arguments.output, resume=arguments.resume, is_warned=signals.is_warned, deadline=deadline)
        with reporting_failure(folder, fields=fields):
            result = solve(problem, keep, arguments.output, time_ranks=arguments.time_ranks, restart=restart)
        warn_of_unread_options(result.report)
        potentials = [name for name in result.species if problem.is_potential(name)]
        # All but the cost is shown now, in case the disk is full.
        show_lines(summary(result.report, potentials, Labels.of(problem))[:-1])
        cost = summary(write_result(result, folder, fields=fields))[-1]
        restart.discard(result.time_comm)
    show_lines([cost, ("results", str(arguments.output))])
    return 0
