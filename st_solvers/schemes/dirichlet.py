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
    return finite_values("initial", space.nodes, slice(None), np.zeros(1), model)[:, 0]


def boundary_values(
    model: Model, space: SpaceTimeSpace, bottom: NDArray[np.float64] | None, fractions: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return the given values [own Dirichlet node, time]. Where entries meet, the later one holds.

    Parameters
    ----------
    model : Model
        The model.
    space : SpaceTimeSpace
        The slab's space.
    bottom : numpy.ndarray or None
        The values with which the slab starts, at all own nodes, unless it has a single level. They hold on the boundary
        too at the start of the run.
    fractions : numpy.ndarray
        The fractions of each layer at which to take the boundary values, ending in 1.
    """
    nodes = space.nodes
    grid = space.grid
    given = np.flatnonzero(nodes.dirichlet_entry >= 0)
    values = np.zeros((len(given), len(grid.times)))
    times = grid.instants(fractions)
    if bottom is not None and grid.is_first:
        values[:, 0] = bottom[given]
    elif bottom is not None:
        times = np.r_[grid.levels[0], times]
    for index in space.domain.facets.dirichlet:
        is_chosen = nodes.dirichlet_entry[given] == index
        values[is_chosen, -len(times) :] = finite_values(key_of(index), nodes, given[is_chosen], times, model)
    return values


def given_values(model: Model, space: SpaceTimeSpace) -> NDArray[np.float64]:
    """Return the initial and the Dirichlet values at the nodes of a first slab, with 0 elsewhere.

    Parameters
    ----------
    model : Model
        The model.
    space : SpaceTimeSpace
        The slab's space.
    """
    values = np.zeros(space.shape, order="F")
    if (bottom := initial_values(model, space)) is not None:
        values[:, 0] = bottom
    values[space.nodes.dirichlet_entry >= 0] = boundary_values(model, space, bottom, space.grid.in_time.nodes[1:, 0])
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
    values = cells.function(given_values(cells.model, space))
    marks = cells.function(space.constrained().astype(float))
    result = fd.DirichletBC(values.function_space(), values, "on_boundary")
    result.nodes = np.flatnonzero(abs(marks.dat.data_ro_with_halos - 1) < 1e-9).astype(Index)
    return result


def finite_values(name: str, nodes: Nodes, chosen: NDArray | slice, times: NDArray, model: Model) -> NDArray:
    """Return what `Model.at_nodes` does, or raise `InputError` if that is not finite.

    Parameters
    ----------
    name : str
        "initial", or the key of a coefficient.
    nodes : Nodes
        The nodes of one degree.
    chosen : numpy.ndarray or slice
        The nodes that are wanted, among this rank's own.
    times : numpy.ndarray
        The times.
    model : Model
        The model.
    """
    values = model.at_nodes(name, nodes, chosen, times)
    if place := model.domain.first_place(~np.isfinite(values), nodes.points[chosen], times):
        raise InputError(f"it is not finite at {place}: {GUARD}", " or ".join(each.key for each in model.named(name)))
    return values
