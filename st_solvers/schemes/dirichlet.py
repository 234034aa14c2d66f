"""The nodes whose values are given: the initial level and the Dirichlet boundary."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from st_solvers.coefficients import Data, at_nodes
from st_solvers.mesh import BOTTOM, Nodes, Slab
from st_solvers.mesh.lagrange import Lagrange
from st_solvers.problem.values import GUARD
from st_solvers.runtime.exceptions import InputError


def given_values(
    data: Data, slab: Slab, fractions: NDArray[np.float64] | None = None, bottom: NDArray[np.float64] | None = None
) -> NDArray[np.float64]:
    """[spatial node, time], and 0 where none is given. At a node that two entries share, the later one holds.

    They are taken at these `fractions` of each layer, of which the last is 1; by default at the nodes.
    The first level has `bottom`, or else the initial value.
    """
    nodes = slab.nodes
    values = np.zeros((len(nodes.points), len(slab.times)), order="F")
    times = slab.instants(slab.in_time.nodes[1:, 0] if fractions is None else fractions)
    if not slab.steady:
        values[:, 0] = _finite("initial", nodes, slice(None), np.zeros(1), data)[:, 0] if bottom is None else bottom
    for index in slab.domain.facets.dirichlet:
        chosen = np.flatnonzero(nodes.dirichlet_entry == index)
        values[chosen, slab.first :] = _finite(key_of(index), nodes, chosen, times, data)
    return values


def key_of(entry: int) -> str:
    """The coefficient that gives a Dirichlet entry's values."""
    return "initial" if entry == BOTTOM else f"boundary[{entry}].value"


def is_given(slab: Slab, window: slice = slice(None), *, at_bottom: bool = True) -> NDArray[np.bool_]:
    """[spatial node, time in the window]."""
    return (slab.nodes.dirichlet_entry >= 0)[:, None] | (np.arange(len(slab.times))[window] < slab.first * at_bottom)


def condition(data: Data, slab: Slab) -> fd.DirichletBC:
    """The given values as a Firedrake boundary condition, on the cells that the scheme is on."""
    values = slab.function(given_values(data, slab))
    marks = slab.function(is_given(slab).astype(float))
    if split := slab.split:
        values = split.carried(values)
        marks = split.carried(marks)
    result = fd.DirichletBC(values.function_space(), values, "on_boundary")
    result.nodes = np.flatnonzero(abs(marks.dat.data_ro_with_halos - 1) < 1e-9).astype(fd.PETSc.IntType)
    return result


def to_nodes(values: NDArray[np.float64], fractions: NDArray[np.float64] | None, slab: Slab) -> NDArray[np.float64]:
    """From the columns' values at the fractions to those at their nodes. A constant stays so to the last digit."""
    if fractions is None or slab.steady:
        return values
    r = slab.degree
    result = values.copy(order="K")
    weights = Lagrange(np.r_[0, fractions][:, None], r).values(slab.in_time.nodes)
    tops = values[:, r::r]
    for place in range(1, r):
        result[:, place::r] = tops + sum(weights[place, j] * (values[:, j:-1:r] - tops) for j in range(r))
    return result


def _finite(name: str, nodes: Nodes, chosen: NDArray | slice, times: NDArray, data: Data) -> NDArray[np.float64]:
    values = at_nodes(name, nodes, chosen, times, data)
    if place := data.domain.first_place(~np.isfinite(values), nodes.points[chosen], times):
        keys = (part.key for part in data.parts.values() if name in (part.key, part.name))
        raise InputError(f"it is not finite at {place}: {GUARD}", " or ".join(keys))
    return values
