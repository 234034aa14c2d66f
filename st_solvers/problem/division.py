"""Checks that a problem's time layers can be divided among groups of ranks."""

from __future__ import annotations

from numbers import Integral

from st_solvers.problem.problem import Problem
from st_solvers.runtime.exceptions import InputError, error_context

KEY = "--time-ranks"


def require_time_ranks(problem: Problem, count: int, ranks: int, *, any_layers: bool = False) -> None:
    """Raise an `InputError` unless the problem can run on this number of time groups.

    Parameters
    ----------
    problem : Problem
        The problem.
    count : int
        The number of groups of ranks among which the layers are divided.
    ranks : int
        The number of ranks in all groups together.
    any_layers : bool, default False
        Whether to leave out the check that each group gets a layer.
    """
    with error_context(KEY):
        if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
            raise InputError(f"give a whole number from 1, not {count!r}")
        if count == 1:
            return
        if problem.time is None:
            raise InputError("a steady problem has no time to divide: leave it out")
        if problem.adapt is not None:
            raise InputError("it is not supported with [adapt], whose mesh all ranks share in time too: leave it out")
        if problem.solver.preset == "sweep":
            raise InputError('the sweep solves one layer after another: leave it out, or use solver.preset = "auto"')
        if (problem.method, problem.scheme.mesh) == ("eafe", "simplicial"):
            raise InputError('EAFE on simplices is not supported with it: leave it out, or use mesh = "extruded"')
        if problem.chooses_steps:
            require_layers(count, int(problem.time.slab_layers or count))
        elif not any_layers:
            require_layers(count, min(problem.layers, int(problem.time.slab_layers or problem.layers)))
        if ranks % count:
            raise InputError(f"{count} does not divide the {ranks} rank(s) of this run: launch a multiple of {count}")


def require_layers(count: int, layers: int) -> None:
    """Raise an `InputError` if a slab has fewer layers than there are time groups.

    Parameters
    ----------
    count : int
        The number of time groups.
    layers : int
        The number of layers in the slab.
    """
    if count > max(layers, 1):
        raise InputError(f"each of {count} groups needs a layer, and a slab has {layers}: take fewer groups", KEY)
