"""`st-solvers plot`."""

from __future__ import annotations

from argparse import Namespace

from st_solvers.cli import terminal
from st_solvers.cli.startup import start
from st_solvers.output import ownership
from st_solvers.output.folder import solution_stamp
from st_solvers.runtime.exceptions import InputError, error_context


def run(arguments: Namespace) -> int:
    """Draw the pictures of a finished run, and return the exit status.

    Parameters
    ----------
    arguments : argparse.Namespace
        The parsed command line.
    """
    folder = arguments.folder
    output = arguments.output or arguments.folder
    stamp = solution_stamp(folder)
    start(arguments.petsc)
    terminal.show_log()

    import numpy as np

    from st_solvers.cli.running import WORLD, show
    from st_solvers.output import species_picture
    from st_solvers.output.adaptation import adaptation
    from st_solvers.output.collective import SharedFolder, save_picture
    from st_solvers.output.history_plot import draw_history
    from st_solvers.output.labels import Labels
    from st_solvers.output.planes import views_of
    from st_solvers.output.stored import read_checkpoint
    from st_solvers.output.tables import read_tables
    from st_solvers.runtime.parallel import global_any, run_on_each
    from st_solvers.spaces import Points

    u, notes = read_checkpoint(folder / ownership.SOLUTION, WORLD, arguments.species)
    species = [name for name in notes.get("species", ()) if arguments.species in (None, name)]
    functions = {species[0] if species else "u": u}
    functions |= {name: read_checkpoint(folder / ownership.SOLUTION, WORLD, name)[0] for name in species[1:]}
    grid = u.grid
    labels = Labels.noted(notes)
    clock = labels.clock
    tables = {} if grid.steady else run_on_each(WORLD, read_tables, folder, clock)
    domain = u.domain
    with error_context("--times"):
        times = arguments.times and np.array(list(map(clock.elapsed, arguments.times)))
    title = notes["title"]
    dimension = domain.dimension
    if times is not None and not all(0 <= time <= grid.levels[-1] * (1 + 1e-9) for time in times):
        raise InputError(
            f"a time is outside the run: keep them between {clock.value(0)} and {clock.value(grid.levels[-1], 10)}",
            "--times",
        )
    if times is not None and not notes["whole"]:
        with error_context("--times"):
            times = np.array([grid.level_at(time, clock, "solve again with it in output.times") for time in times])
    if arguments.through is not None:
        if len(arguments.through) != dimension:
            raise InputError(f"give {dimension} coordinate(s), separated by commas", "--through")
        if not domain.motion or np.isnan(u.sample(arguments.through, np.linspace(0, grid.levels[-1], 33))).all():
            Points(domain, arguments.through).require_found("--through")

    views = views_of(functions, arguments.through, is_whole=notes["whole"], labels=labels)
    drawings = {ownership.OVERVIEW_PICTURE: species_picture.overview(views, title, times)}
    if dimension == 3 and not grid.steady:
        drawings[ownership.SLICES_PICTURE] = species_picture.slices(views, title, times)
    if "rounds" in notes:
        drawings[ownership.ADAPTED_PICTURE] = adaptation(views[0], notes["rounds"], title)
    if tables:
        drawings[ownership.HISTORY_PICTURE] = lambda: draw_history(tables, title, species, labels)
    with SharedFolder(output, WORLD, list(drawings)) as destination:
        if global_any(WORLD, run_on_each(WORLD, solution_stamp, folder) != stamp):
            raise InputError("a solve has replaced its files while they were read: plot it again", file=folder)
        with destination.staged() as stage:
            for name, drawing in drawings.items():
                save_picture(drawing, stage / name, WORLD)
    show("\n".join(str(output / name) for name in drawings))
    return 0
