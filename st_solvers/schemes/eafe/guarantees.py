"""What can be proved of EAFE's solution, from the matrix that was built."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh import TimeGrid
from st_solvers.model import Model
from st_solvers.runtime import parallel
from st_solvers.schemes.eafe.edge_system import EdgeSystem
from st_solvers.schemes.form import Monotonicity

#: A flow counts as free of divergence if what there is can change u by no more than this share.
DRIFT = 1e-6

CONSEQUENCES = {
    "stable": "without scheme.limiter, u may leave its data's bounds a little",
    "strict": "the strict repair restores it, but the error does not vanish on refinement",
    "none": 'without a repair u may blow up; use repair = "stable"',
}


def monotonicity(system: EdgeSystem, model: Model, grid: TimeGrid, repair: str) -> Monotonicity:
    """Return the guarantee that holds in a slab, and a warning if edges are bad. This is collective.

    With no positive entry off the diagonal, rows or columns that sum to no less than 0 make an M-matrix, so that
    data ≥ 0 give u ≥ 0. If the flow adds nothing to the rows' sums, u also stays within its data's bounds.

    Parameters
    ----------
    system : EdgeSystem
        The slab's matrices, and the sums over their edges.
    model : Model
        The equation and its coefficients.
    grid : TimeGrid
        The slab's time levels.
    repair : str
        The value of `scheme.repair`: "stable", "strict" or "none".
    """
    domain = model.domain
    vertices = system.matrices.nodes
    free = vertices.dirichlet_entry < 0
    fluxes = model.problem.boundary_entries("flux")
    # A flow that enters by a flux boundary brings the value flux / |β·n|, which is among the data.
    fed = (vertices.on_facets(np.isin(domain.facets.entry, fluxes)) > 0)[:, None] & (system.divergence > 0)
    stray = np.where(fed, 0, abs(system.divergence))
    rounding = 1e-12 * system.largest_flow

    def everywhere(flags: NDArray[np.bool_]) -> bool:
        return not parallel.global_any(domain.comm, ~flags[free])

    if grid.steady:
        steps = np.array([np.inf])
        is_solenoidal = everywhere(stray <= DRIFT * system.spread + rounding)
    else:
        # If all layers are alike, the longest is the worst.
        steps = grid.steps.max(keepdims=True) if system.absorption.shape[1] == stray.shape[1] == 1 else grid.steps
        # Each layer can move u by its rate times its length, and a slab has its share of the run's drift.
        rates = parallel.global_maxima(domain.comm, (stray / system.before)[free].max(axis=0, initial=0))
        is_solenoidal = bool((rates * grid.steps).sum() <= DRIFT * grid.steps.sum() / model.problem.duration)
    guarantee = "none"
    if repair == "strict" or not system.bad_edges:
        rows_and_columns = (system.before, system.divergence), (system.after, system.outflow)
        if is_solenoidal and everywhere(system.absorption >= 0):
            guarantee = "bounds"
        elif any(everywhere(mass / steps + system.absorption + flow >= -rounding) for mass, flow in rows_and_columns):
            guarantee = "positivity"

    report = {"guarantee": guarantee, "edges": system.edges, "bad_edges": system.bad_edges, "repair": repair}
    count = f"{system.bad_edges} edge(s) of the mesh's {system.edges} break the M-matrix condition"
    is_harmless = not system.bad_edges or (repair == "stable" and model.problem.scheme.limiter)
    return Monotonicity(report, {} if is_harmless else {"bad edges": f"{count}: {CONSEQUENCES[repair]}"})
