"""What can be proved of EAFE's solution, from the matrix that was built."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import parallel
from ...mesh import Slab
from ...problem import Problem
from .spatial import Spatial

CONSEQUENCES = {
    "stable": 'u may leave its data\'s bounds a little; repair = "strict" keeps them, at a cost in accuracy',
    "strict": "the strict repair restores it, but the error does not vanish on refinement",
    "none": 'without a repair u may blow up; use repair = "stable"',
}


def monotonicity(spatial: Spatial, problem: Problem, slab: Slab) -> tuple[dict[str, Any], list[str]]:
    """The report's verdict, and a warning if edges are bad.

    With no positive entry off the diagonal, rows or columns that sum to no less than 0 make an M-matrix:
    data ≥ 0 give u ≥ 0. If the flow adds nothing to the rows' sums, u also stays within its data's bounds.
    """
    domain, repair = slab.domain, problem.scheme.repair
    free, fluxes = domain.dirichlet_entry < 0, [i for i, entry in enumerate(problem.boundary) if entry.type == "flux"]
    # A flow that enters by a flux boundary brings the value flux / |β·n|, which is among the data.
    fed = (domain.on_facets(np.isin(domain.facets.entry, fluxes)) > 0)[:, None] & (spatial.divergence > 0)
    storage = 0.0 if slab.steady else spatial.capacity[:, None] / slab.steps

    def everywhere(flags: NDArray[np.bool_]) -> bool:
        return not parallel.anywhere(slab.comm, ~flags[free])

    guarantee = "none"
    if repair == "strict" or not spatial.bad_edges:
        flows = (spatial.divergence, spatial.outflow * (abs(spatial.outflow) > spatial.least_flow))
        if everywhere((fed | (spatial.divergence == 0)) & (spatial.absorption >= 0)):
            guarantee = "bounds"
        elif any(everywhere(storage + spatial.absorption + flow >= 0) for flow in flows):
            guarantee = "positivity"
    verdict = {"guarantee": guarantee, "edges": spatial.edges, "bad_edges": spatial.bad_edges, "repair": repair}
    count = f"{spatial.bad_edges} edge(s) of the mesh's {spatial.edges} break the M-matrix condition"
    return verdict, [f"{count}: {CONSEQUENCES[repair]}"] if spatial.bad_edges else []
