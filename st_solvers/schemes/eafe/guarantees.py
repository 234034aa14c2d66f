"""What can be proved of EAFE's solution, from the matrix that was built."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from st_solvers.coefficients import Data
from st_solvers.mesh import Slab
from st_solvers.problem import Problem
from st_solvers.runtime import parallel
from st_solvers.schemes.eafe.spatial import Spatial, spatial_of

#: A flow counts as free of divergence if what there is can change u by no more than this share.
DRIFT = 1e-6

CONSEQUENCES = {
    "stable": 'u may leave its data\'s bounds a little; repair = "strict" keeps them, at a cost in accuracy',
    "strict": "the strict repair restores it, but the error does not vanish on refinement",
    "none": 'without a repair u may blow up; use repair = "stable"',
}


def has_maximum_principle(data: Data, slab: Slab) -> bool:
    """Whether only sources take the true solution out of its data's range: whether they would a monotone scheme's."""
    linear = Slab(slab.domain, slab.levels, 1, slab.steps)
    return monotonicity(spatial_of(data, linear), data.problem, linear, "strict")[0]["guarantee"] == "bounds"


def monotonicity(spatial: Spatial, problem: Problem, slab: Slab, repair: str) -> tuple[dict[str, Any], list[str]]:
    """The report's verdict, and a warning if edges are bad.

    With no positive entry off the diagonal, rows or columns that sum to no less than 0 make an M-matrix:
    data ≥ 0 give u ≥ 0. If the flow adds nothing to the rows' sums, u also stays within its data's bounds.
    """
    domain = slab.domain
    free = domain.vertices.dirichlet_entry < 0
    fluxes = [i for i, entry in enumerate(problem.boundary) if entry.type == "flux"]
    # A flow that enters by a flux boundary brings the value flux / |β·n|, which is among the data.
    fed = (domain.vertices.on_facets(np.isin(domain.facets.entry, fluxes)) > 0)[:, None] & (spatial.divergence > 0)
    stray = np.where(fed, 0, abs(spatial.divergence))
    steps = slab.steps
    if not slab.steady and spatial.absorption.shape[1] == stray.shape[1] == 1:  # the longest layer is the worst
        steps = steps.max(keepdims=True)
    rounding = 1e-12 * spatial.largest_flow

    def everywhere(flags: NDArray[np.bool_]) -> bool:
        return not parallel.global_any(slab.comm, ~flags[free])

    if slab.steady:
        is_solenoidal = everywhere(stray <= DRIFT * spatial.spread + rounding)
    else:  # each layer can move u by its rate times its length; a slab has its share of the run's drift
        rates = slab.comm.allgather((stray / spatial.before)[free].max(axis=0, initial=0))
        is_solenoidal = bool((np.max(rates, axis=0) * slab.steps).sum() <= DRIFT * slab.steps.sum() / problem.end)

    guarantee = "none"
    if repair == "strict" or not spatial.bad_edges:
        if is_solenoidal and everywhere(spatial.absorption >= 0):
            guarantee = "bounds"
        elif any(
            everywhere((0 if slab.steady else mass / steps) + spatial.absorption + flow >= -rounding)
            for mass, flow in ((spatial.before, spatial.divergence), (spatial.after, spatial.outflow))
        ):
            guarantee = "positivity"
    verdict = {"guarantee": guarantee, "edges": spatial.edges, "bad_edges": spatial.bad_edges, "repair": repair}
    count = f"{spatial.bad_edges} edge(s) of the mesh's {spatial.edges} break the M-matrix condition"
    return verdict, [f"{count}: {CONSEQUENCES[repair]}"] if spatial.bad_edges else []
