"""The range of a problem's data, which the maximum principle keeps u in."""

from __future__ import annotations

import math

import numpy as np
import ufl
from ufl.classes import Zero

from st_solvers.coefficients.data import Data
from st_solvers.coefficients.sampling import at_nodes, facet_means
from st_solvers.mesh import Slab
from st_solvers.runtime import parallel
from st_solvers.spaces import quadrature

UNBOUNDED = -math.inf, math.inf


def data_range(data: Data, slab: Slab, low: float, high: float) -> tuple[float, float]:
    """Widen the initial value's range by the boundary's values, seen between the nodes in time too."""
    if not (isinstance(data.source, Zero) and isinstance(data.wells, Zero)):
        return UNBOUNDED
    nodes = slab.nodes
    times = slab.instants(np.arange(1, 2 * slab.degree + 1) / (2 * slab.degree))
    found = [np.zeros(0 if isinstance(data.reaction, Zero) else 1)]
    for index in slab.domain.facets.dirichlet:
        chosen = np.flatnonzero(nodes.dirichlet_entry == index)
        found.append(at_nodes(f"boundary[{index}].value", nodes, chosen, times, data).ravel())

    # Any other boundary draws u towards what it supplies, over what it exchanges and what flows in.
    if conditions := {i: on for i, on in data.conditions.items() if data.problem.boundary[i].type != "outflow"}:
        inflow = ufl.max_value(-ufl.dot(data.relative, data.sides.normal), 0.0)
        supplies = {index: on.supply for index, on in conditions.items()}
        rates = {index: on.transfer if on.open else inflow for index, on in conditions.items()}
        rule = quadrature.gauss(slab.domain.dimension - 1, 2)
        supply, rate = np.broadcast_arrays(*(facet_means(each, data, times, rule) for each in (supplies, rates)))
        if parallel.global_any(slab.comm, supply[rate == 0]):
            return UNBOUNDED
        found.append(supply[rate > 0] / rate[rate > 0])
    values = np.concatenate(found)
    values = values[np.isfinite(values)]
    return min(low, parallel.global_min(slab.comm, values)), max(high, parallel.global_max(slab.comm, values))
