"""`st-solvers converge`."""

from __future__ import annotations

from argparse import Namespace
from importlib.util import find_spec

from st_solvers.cli.startup import prepare
from st_solvers.runtime.exceptions import InputError

DATA = "converge.json"
PLOT = "converge.png"


def run(arguments: Namespace) -> int:
    """Print each level's line as it comes, and then write the study."""
    if arguments.levels < 2:
        raise InputError(f"an order takes two meshes: give 2 or more, not {arguments.levels}", "--levels")
    problem = prepare(arguments)

    from st_solvers.cli.running import WORLD, keeping_failures, show, warn_of_unread_options
    from st_solvers.output import convergence
    from st_solvers.output.folder import save_picture, staged, write_json
    from st_solvers.output.summary import scheme_name
    from st_solvers.studies.converge import converge

    printed = 0
    with keeping_failures(arguments.output):
        for study in converge(problem, arguments.levels, WORLD, arguments.time_ranks):
            warn_of_unread_options(study.get("adapted", study["levels"][-1]))
            lines = convergence.table(study)
            show("\n".join(lines[printed:]))
            printed = len(lines)

    with staged(arguments.output, WORLD, [PLOT]) as stage:
        write_json(stage / DATA, study, WORLD)
        if not arguments.no_fields and find_spec("matplotlib"):
            title = f"{arguments.file.stem}: {scheme_name(study['levels'][0])}"
            save_picture(lambda: convergence.draw(study, title), stage / PLOT, WORLD)
    show(f"results in {arguments.output}")
    return 0
