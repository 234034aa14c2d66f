"""What `scheme.method = "auto"` chooses."""

from __future__ import annotations

import numpy as np
import ufl
from ufl.classes import Zero

from st_solvers.mesh import TimeGrid
from st_solvers.model import Model
from st_solvers.model.flow import closed_entries, normal_flow
from st_solvers.problem import Box
from st_solvers.runtime import parallel

#: Below this cell Péclet number, EAFE adds less than a third of a per cent to K.
SMALL_PECLET = 0.1
#: The number of layers of a run in which the flow is looked at.
LAYERS = 7
#: About so many cells and times are looked at in one go.
BATCH = 500_000


def choose_method(model: Model, grid: TimeGrid) -> str:
    """Return "eafe" where that is the better scheme in space for the present parameters, and else "supg".

    EAFE is better where diffusion dominates in every direction, where a drift presses u against closed walls, and for
    the steady problems in one dimension that it solves exactly. This is collective.

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    grid : TimeGrid
        The levels of the whole run.
    """
    if isinstance(model.velocity, Zero):
        return "eafe"
    times = grid.thinned(LAYERS).middles_and_tops
    is_convective = _is_convective(model, times)
    if _is_drift(model, grid, times) or _is_fitted_exactly(model, grid):
        return "eafe"
    if is_convective or not model.variables.varies_in_time(model.velocity, model.diffusion):
        return "supg" if is_convective else "eafe"
    times = grid.middles_and_tops  # The flow may run for a short while only.
    comm = model.domain.comm
    batch = max(BATCH * comm.size // comm.allreduce(len(model.domain.volumes)), 1)
    batches = (times[first : first + batch] for first in range(0, len(times), batch))
    return "supg" if any(_is_convective(model, some) for some in batches) else "eafe"


def _speed(model: Model, times: np.ndarray) -> np.ndarray:
    return np.linalg.norm(model.integrals.cell_means(model.velocity, times), axis=-1)


def _is_convective(model: Model, times: np.ndarray) -> bool:
    diffusion = model.integrals.cell_means(model.diffusion, times)
    if diffusion.ndim > 2:
        diffusion = np.linalg.eigvalsh(np.nan_to_num(diffusion))[..., 0]
    transport = _speed(model, times) * model.domain.widths[:, None]
    return parallel.global_any(model.domain.comm, transport > 2 * SMALL_PECLET * diffusion)


def _is_fitted_exactly(model: Model, grid: TimeGrid) -> bool:
    is_plain = model.vanishes("reaction") and not model.variables.varies_in_space(model.velocity, model.source)
    return grid.steady and model.domain.dimension == 1 and is_plain and not model.domain.body.power


def _is_drift(model: Model, grid: TimeGrid, times: np.ndarray) -> bool:
    """Return whether a flow without curl ends at closed walls, and has the time to pile u up there."""
    domain = model.domain
    comm = domain.comm
    is_delaunay = domain.dimension < 3 or isinstance(model.problem.mesh, Box)  # Else EAFE's repair spoils the profile.
    if not (is_delaunay and (closed := closed_entries(model))):
        return False
    speed = _speed(model, times).mean(axis=1)
    facets = domain.facets
    leaving = facets.areas * normal_flow(model, times).clip(min=0).mean(axis=1)
    pressed = parallel.global_sum(comm, leaving[np.isin(facets.entry, closed)])
    flow = parallel.global_sum(comm, speed * domain.volumes) / domain.length
    curl = 0.0
    if domain.dimension > 1 and model.variables.varies_in_space(model.velocity):
        means = model.integrals.cell_means(ufl.skew(ufl.grad(model.velocity)), times)
        curl = parallel.global_sum(comm, np.linalg.norm(means, axis=(2, 3)).mean(axis=1) * domain.volumes)
    is_pressed = pressed > max(parallel.global_sum(comm, leaving) / 2, 0.01 * flow) and curl < flow / 2
    if grid.steady:
        return is_pressed
    capacity = parallel.global_sum(comm, model.integrals.cell_means(model.capacity, times[:1])[:, 0] * domain.volumes)
    return is_pressed and flow * model.problem.duration > 2 * capacity
