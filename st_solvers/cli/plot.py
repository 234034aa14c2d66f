"""`st-solvers plot`."""

from __future__ import annotations

from argparse import Namespace

from st_solvers.cli.startup import start
from st_solvers.runtime.exceptions import InputError, error_context


def run(arguments: Namespace) -> int:
    """Draw the pictures of a finished run."""
    folder = arguments.folder
    output = arguments.output or arguments.folder
    if not (folder / "solution.h5").is_file():
        raise InputError("it has no solution.h5: name the output folder of a solve without --no-fields", file=folder)
    start(arguments.petsc)

    import numpy as np

    from st_solvers.cli.running import WORLD, show
    from st_solvers.mesh import Points
    from st_solvers.output import picture, results
    from st_solvers.output.adaptation import adaptation
    from st_solvers.output.curves import curves
    from st_solvers.output.folder import save_picture, staged
    from st_solvers.output.planes import View
    from st_solvers.output.stored import read_checkpoint
    from st_solvers.output.tables import read_tables

    u, notes = read_checkpoint(folder / results.CHECKPOINT, WORLD)
    grid = u.grid
    domain = u.domain
    times = arguments.times and np.array(arguments.times)
    title = notes["title"]
    dimension = domain.dimension
    if times is not None and not all(0 <= time <= grid.levels[-1] * (1 + 1e-9) for time in times):
        raise InputError(f"a time is outside the run: keep them between 0 and {grid.levels[-1]:.10g}", "--times")
    if times is not None and not notes["whole"]:
        with error_context("--times"):
            times = np.array([grid.level_at(time, "solve again with it in output.times") for time in times])
    if arguments.through is not None:
        if len(arguments.through) != dimension:
            raise InputError(f"give {dimension} coordinate(s), separated by commas", "--through")
        if not domain.motion or np.isnan(u.sample(arguments.through, np.linspace(0, grid.levels[-1], 33))).all():
            Points(domain, arguments.through).require_found("--through")

    view = View(u, arguments.through)
    drawings = {results.PICTURE: picture.overview(view, title, times)}
    if dimension == 3 and not grid.steady:
        drawings[results.SLICES] = picture.slices(view, title, times)
    if "rounds" in notes:
        drawings[results.ADAPTED] = adaptation(view, notes["rounds"], title)
    if not grid.steady and (tables := read_tables(folder)):
        drawings[results.CURVES] = lambda: curves(tables, title)
    with staged(output, WORLD) as stage:
        for name, drawing in drawings.items():
            save_picture(drawing, stage / name, WORLD)
    show("\n".join(str(output / name) for name in drawings))
    return 0
