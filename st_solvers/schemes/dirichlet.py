"""The values that are given: those of the initial level and of the Dirichlet boundary."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh import BOTTOM
from st_solvers.model import Model
from st_solvers.problem.values import GUARD
from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.kernels import Index
from st_solvers.schemes.cells import Cells
from st_solvers.spaces import Nodes, SpaceTimeSpace


def initial_values(model: Model, space: SpaceTimeSpace) -> NDArray[np.float64] | None:
    """Return the initial value at this rank's spatial nodes, or None if the space has a single level.

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    space : SpaceTimeSpace
        The slab's space.
    """
    if space.grid.steady:
        return None
    return _finite("initial", space.nodes, slice(None), np.zeros(1), model)[:, 0]


def dirichlet_values(
    model: Model,
    space: SpaceTimeSpace,
    bottom: NDArray[np.float64] | None,
    fractions: NDArray[np.float64] | None = None,
) -> NDArray[np.float64]:
    """Return the given values [own spatial node, time], with 0 elsewhere. Where entries meet, the later one holds.

    Parameters
    ----------
    model : Model
        The model.
    space : SpaceTimeSpace
        The slab's space.
    bottom : numpy.ndarray or None
        The values of the first level, unless the space has a single one.
    fractions : numpy.ndarray, optional
        The fractions of each layer at which to take the boundary values, ending in 1; by default those of the nodes.
    """
    nodes = space.nodes
    grid = space.grid
    values = np.zeros(space.shape, order="F")
    times = grid.instants(grid.in_time.nodes[1:, 0] if fractions is None else fractions)
    if bottom is not None:
        values[:, 0] = bottom
    for index in space.domain.facets.dirichlet:
        chosen = np.flatnonzero(nodes.dirichlet_entry == index)
        values[chosen, grid.first :] = _finite(key_of(index), nodes, chosen, times, model)
    return values


def key_of(entry: int) -> str:
    """Return the name or the key of the coefficient that gives a Dirichlet entry's values.

    Parameters
    ----------
    entry : int
        The index of the boundary entry, or `BOTTOM` for the initial level.
    """
    return "initial" if entry == BOTTOM else f"boundary[{entry}].value"


def boundary_condition(cells: Cells) -> fd.DirichletBC:
    """Return the given values as a Firedrake boundary condition on some cells.

    Parameters
    ----------
    cells : Cells
        The cells of a slab that starts from the initial value.
    """
    space = cells.space
    values = cells.function(dirichlet_values(cells.model, space, initial_values(cells.model, space)))
    marks = cells.function(space.constrained().astype(float))
    result = fd.DirichletBC(values.function_space(), values, "on_boundary")
    result.nodes = np.flatnonzero(abs(marks.dat.data_ro_with_halos - 1) < 1e-9).astype(Index)
    return result


def _finite(name: str, nodes: Nodes, chosen: NDArray | slice, times: NDArray, model: Model) -> NDArray[np.float64]:
    values = model.at_nodes(name, nodes, chosen, times)
    if place := model.domain.first_place(~np.isfinite(values), nodes.points[chosen], times):
        raise InputError(f"it is not finite at {place}: {GUARD}", " or ".join(each.key for each in model.named(name)))
    return values
