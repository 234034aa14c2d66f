"""The signs that the bounds of u imply for its boundary fluxes."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.diagnostics.diagnostic import SlabSolution
from st_solvers.mesh import WALL
from st_solvers.model import Model
from st_solvers.model.flow import normal_flow
from st_solvers.runtime import parallel
from st_solvers.spaces import Nodes


class FluxSigns:
    """Tells where mass can only leave, or only enter: at an outlet, or where u is held at one of its bounds.

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    nodes : Nodes
        The spatial nodes of the solution.
    boundaries : dict of str to numpy.ndarray
        A mask of the facets of each named boundary.
    """

    def __init__(self, model: Model, nodes: Nodes, boundaries: dict[str, NDArray[np.bool_]]) -> None:
        facets = model.domain.facets
        comm = model.domain.comm
        self._model = model
        outflows = model.problem.boundary_entries("outflow")
        is_dirichlet = np.isin(facets.entry, facets.dirichlet)
        is_outflow = np.isin(facets.entry, outflows)
        is_other = ~(is_dirichlet | is_outflow | (facets.entry == WALL))
        # For each boundary that has only such facets and closed walls: its own Dirichlet nodes and its outlets.
        self._parts = {
            index: (
                nodes.on_facets(on & is_dirichlet) > 0,
                on & is_outflow if parallel.global_any(comm, on & is_outflow) else None,
            )
            for index, on in enumerate(boundaries.values())
            if not parallel.global_any(comm, on & is_other)
        }
        self._count = len(boundaries)

    def __call__(self, solution: SlabSolution) -> NDArray[np.int_]:
        """Return the sign of each inward flux, or 0 where either is possible: [boundary, solved level].

        Parameters
        ----------
        solution : SlabSolution
            The solved slab. Without the limiter's bounds no sign is known.
        """
        model = self._model
        grid = solution.u.grid
        # Whether the flux may be positive, and whether it may be negative.
        may = np.ones((2, self._count, len(grid.tops)), dtype=bool)
        if not (limited := solution.limited) or model.domain.motion:
            return np.zeros(may.shape[1:], dtype=int)
        is_still = model.vanishes("velocity")
        values = solution.u.at_levels[:, grid.first :]
        bounds = limited.low[grid.first :], limited.high[grid.first :]
        has_outlets = any(outlets is not None for _, outlets in self._parts.values())
        flow = normal_flow(model, grid.tops) if has_outlets and not is_still else None
        for index, (given, outlets) in self._parts.items():
            for side, (sign, bound) in enumerate(zip((1, -1), bounds, strict=True)):
                may[side, index] = ((values[given] != bound) | (not is_still) & (bound != 0)).any(axis=0)
                if outlets is not None and flow is not None:
                    may[side, index] |= (sign * bound < 0) | (flow[outlets] < -1e-9 * abs(flow).max(initial=0)).any(
                        axis=0
                    )
        model.domain.comm.Allreduce(MPI.IN_PLACE, may, MPI.LOR)
        return may[0].astype(int) - may[1]


def with_signs(fluxes: NDArray[np.float64], signs: NDArray[np.int_], steps: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return a series of fluxes in which one of the wrong sign is 0, and is made up for by the next ones.

    Parameters
    ----------
    fluxes, signs : numpy.ndarray
        The flux at each level, and the sign that it must have, or 0.
    steps : numpy.ndarray
        The length of time that each flux stands for.
    """
    if (signs * fluxes >= 0).all():
        return fluxes
    result = np.zeros(len(fluxes))
    owed = 0.0
    for level, step in enumerate(steps):
        flux = fluxes[level] + owed / step
        is_wrong = signs[level] * flux < 0
        owed = flux * step if is_wrong else 0.0
        result[level] = 0.0 if is_wrong else flux
    return result
