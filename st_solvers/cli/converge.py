"""`st-solvers converge`."""

from __future__ import annotations

from argparse import Namespace
from importlib.util import find_spec

from st_solvers.cli.startup import prepare
from st_solvers.runtime.exceptions import InputError

DATA = "converge.json"
PLOT = "converge.png"


def run(arguments: Namespace) -> int:
    """Print each level's line as it is solved, then write the study, and return the exit status.

    Parameters
    ----------
    arguments : argparse.Namespace
        The parsed command line.
    """
    if arguments.levels < 2:
        raise InputError(f"an order takes two meshes: give 2 or more, not {arguments.levels}", "--levels")
    problem = prepare(arguments)
    if arguments.only == "time" and problem.time is None:
        raise InputError("a steady problem has no time steps: leave it out", "--only time")

    from st_solvers.cli.running import WORLD, reporting_failure, show, warn_of_unread_options
    from st_solvers.output import convergence
    from st_solvers.output.collective import SharedFolder, save_picture
    from st_solvers.output.ownership import FAILED_REPORT
    from st_solvers.output.summary import scheme_name
    from st_solvers.studies.converge import converge

    with SharedFolder(arguments.output, WORLD, [DATA, PLOT, FAILED_REPORT], problem.inputs()) as folder:
        printed = 0
        with reporting_failure(folder):
            for study in converge(problem, arguments.levels, WORLD, arguments.time_ranks, arguments.only):
                warn_of_unread_options(study.get("adapted", study["levels"][-1]))
                lines = convergence.table(study)
                show("\n".join(lines[printed:]))
                printed = len(lines)

        with folder.staged([PLOT]) as stage:
            folder.write_json(stage / DATA, study)
            if not arguments.no_fields and find_spec("matplotlib"):
                title = f"{arguments.file.stem}: {scheme_name(study['levels'][0])}"
                save_picture(lambda: convergence.draw(study, title), stage / PLOT, WORLD)
    show(f"results in {arguments.output}")
    return 0
