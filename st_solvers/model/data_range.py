"""The range of a problem's data, which the maximum principle keeps u in."""

from __future__ import annotations

import math

import numpy as np
import ufl
from ufl.classes import Zero

from st_solvers.model.model import Model
from st_solvers.runtime import parallel
from st_solvers.spaces import SpaceTimeSpace, quadrature

UNBOUNDED = -math.inf, math.inf


def has_sources(model: Model) -> bool:
    """Return whether a source or a point source may take u out of the range of its other data.

    Parameters
    ----------
    model : Model
        The model, with the present values of its parameters.
    """
    return not (model.vanishes("source") and isinstance(model.point_sources, Zero))


def data_range(model: Model, space: SpaceTimeSpace, low: float, high: float) -> tuple[float, float]:
    """Return a range, widened by the boundary's values in a slab. This is collective.

    A reaction adds the value 0. The range is unbounded if a boundary supplies mass without exchange or inflow.

    Parameters
    ----------
    model : Model
        The model, with the present values of its parameters.
    space : SpaceTimeSpace
        The slab's space. The boundary's values are also sampled between its nodes in time.
    low, high : float
        The range of the data so far.
    """
    nodes = space.nodes
    count = 2 * space.grid.degree
    times = space.grid.instants(np.arange(1, count + 1) / count)
    found = [np.zeros(0 if model.vanishes("reaction") else 1)]
    for index in space.domain.facets.dirichlet:
        chosen = np.flatnonzero(nodes.dirichlet_entry == index)
        found.append(model.at_nodes(f"boundary[{index}].value", nodes, chosen, times).ravel())

    # Any other boundary draws u towards what it supplies, over what it exchanges and what flows in.
    conditions = {i: on for i, on in model.conditions.items() if model.problem.boundary[i].type != "outflow"}
    if conditions:
        integrals = model.integrals
        inflow = ufl.max_value(-ufl.dot(model.relative_velocity, integrals.sides.normal), 0.0)
        supplies = {index: on.supply for index, on in conditions.items()}
        rates = {index: on.transfer if on.open else inflow for index, on in conditions.items()}
        rule = quadrature.gauss(space.domain.dimension - 1, 2)
        supply, rate = np.broadcast_arrays(*(integrals.facet_means(each, times, rule) for each in (supplies, rates)))
        if parallel.global_any(space.comm, supply[rate == 0]):
            return UNBOUNDED
        found.append(supply[rate > 0] / rate[rate > 0])
    values = np.concatenate(found)
    values = values[np.isfinite(values)]
    return min(low, parallel.global_min(space.comm, values)), max(high, parallel.global_max(space.comm, values))
