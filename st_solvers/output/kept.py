"""What the files and the pictures take of a result: its functions, and the times at which they have them."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from st_solvers.driver import Result
from st_solvers.driver.store import field_times, frame_times
from st_solvers.mesh import TimeGrid
from st_solvers.spaces import AdaptedFunction, SpaceTimeFunction


def on_one_space(result: Result) -> dict[str, SpaceTimeFunction | AdaptedFunction]:
    """Return each unknown by its name. All are on the space of the first, so that a file has one mesh for them.

    Parameters
    ----------
    result : Result
        The result of a solve.
    """
    functions = {name: part.function for name, part in result.parts.items()}
    layered = {name: u for name, u in functions.items() if isinstance(u, SpaceTimeFunction)}
    return functions | {name: SpaceTimeFunction(layered[result.name].space, u.values) for name, u in layered.items()}


def named(function: fd.Function, name: str) -> fd.Function:
    """Give a function a name, and return it.

    Parameters
    ----------
    function : firedrake.Function
        The function.
    name : str
        Its name in a file.
    """
    function.rename(name)
    return function


def output_times(result: Result) -> list[float]:
    """Return the times of the output fields. A run that has failed has those that it has reached, and its last level.

    Parameters
    ----------
    result : Result
        The result of a solve.
    """
    levels = result.space.grid.levels
    if result.report["converged"]:
        return field_times(result.problem, levels)
    planned = field_times(result.problem, levels if result.is_whole else np.asarray(result.problem.levels()))
    end = float(levels[-1])
    return [*(time for time in planned if time < end * (1 - 1e-12)), end]


def pictured_times(result: Result) -> NDArray[np.float64]:
    """Return the times that the pictures are drawn from, unless the run is in one piece.

    Parameters
    ----------
    result : Result
        The result of a solve.
    """
    if result.report["converged"] or result.is_whole:
        return frame_times(result.problem, result.space, asked=False)
    return result.parts[result.name].function.grid.levels  # They were chosen for a run that reaches its end.


def fields_for_pictures(result: Result) -> dict[str, SpaceTimeFunction | AdaptedFunction]:
    """Return what the pictures of each unknown are drawn from: all of a single slab, or some times of several.

    Parameters
    ----------
    result : Result
        The result of a solve.
    """
    functions = on_one_space(result)
    if result.is_one_piece:
        return functions
    times = pictured_times(result)
    space = result.space.on(TimeGrid(times))
    return {
        name: SpaceTimeFunction(space, u.between(times)) if isinstance(u, SpaceTimeFunction) else u
        for name, u in functions.items()
    }
