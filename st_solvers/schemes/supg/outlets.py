"""Dirichlet values where the flow leaves through a layer that the cells do not resolve."""

from __future__ import annotations

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.classes import Expr, Zero

from st_solvers.linalg.spatial_matrices import SpatialMatrices
from st_solvers.mesh import TimeGrid
from st_solvers.model import Model
from st_solvers.model.flow import normal_diffusion, normal_flow
from st_solvers.runtime import parallel
from st_solvers.runtime.caching import Latest
from st_solvers.schemes.eafe.outflow import outflow_rule
from st_solvers.schemes.spatial import WeakDirichlet
from st_solvers.spaces import Nodes

#: A layer is unresolved where β·n h / K exceeds this, times the degree. From there on a strong value would ring.
UNRESOLVED = 2.5
#: Nitsche's penalty is this times K / h and the square of the degree. It fades out as a layer becomes unresolved.
PENALTY = 4
#: The number of layers of a run in which the flow is looked at.
LAYERS = 500


class Outlets:
    """The Dirichlet facets that are unresolved outlets at some time of a run. Their values are imposed weakly.

    The flux through them is β·n u − K∇u·n + σ(u − g). The penalty σ is Nitsche's, plus the inflow where the flow has
    turned. It is lumped at the nodes, and vanishes where the flow leaves fast, so that u keeps its value from upstream.

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    nodes : Nodes
        The spatial nodes of the scheme.
    whole : TimeGrid
        The levels of the whole run.
    """

    def __init__(self, model: Model, nodes: Nodes, whole: TimeGrid) -> None:
        domain = model.domain
        facets = domain.facets
        self._model = model
        self._nodes = nodes
        self._times = whole.thinned(LAYERS).middles_and_tops
        self._are_possible = bool(facets.dirichlet) and not isinstance(model.velocity, Zero)
        self._is_dirichlet = np.isin(facets.entry, facets.dirichlet)
        self._heights = np.ones(len(facets.cells))
        self._heights[facets.own] = domain.dimension * domain.sizes[facets.cells[facets.own]] / facets.sizes[facets.own]
        self._indicator = fd.Function(fd.VectorFunctionSpace(domain.mesh, "DG", 0, dim=domain.dimension + 1))
        self._is_weak = np.zeros(len(facets.cells), dtype=bool)
        self._found = Latest[bool]()

    def form(self, u: Expr, v: Expr) -> ufl.Form | None:
        """Return the form of β·n u − K∇u·n on the outlets, or None if the problem can have none.

        Parameters
        ----------
        u, v : ufl.core.expr.Expr
            The trial and the test function.
        """
        if not self._are_possible:
            return None
        model = self._model
        sides = model.integrals.sides
        flux = ufl.dot(model.velocity * u - model.diffusion * ufl.grad(u), sides.normal)
        # K and β need not be finite on the other Dirichlet facets.
        on_outlets = ufl.conditional(sides.here(self._indicator) > 0.5, flux, 0 * u)
        integrands = dict.fromkeys(model.domain.facets.dirichlet, on_outlets)
        return sides.integral(integrands, v, outflow_rule(model, self._nodes.degree))

    def update(self) -> bool:
        """Find the outlets for the present parameters, and return whether there are any. This is collective."""
        return self._are_possible and self._found.get(self._model.operator_state, self._find)

    def entries(self, starts: NDArray) -> NDArray[np.bool_]:
        """Return which entries of a matrix are in the rows of Dirichlet nodes.

        Parameters
        ----------
        starts : numpy.ndarray
            Where each own row starts.
        """
        return np.repeat(self._nodes.dirichlet_entry >= 0, np.diff(starts))

    def impose(self, matrices: SpatialMatrices, terms: NDArray[np.float64], times: NDArray) -> WeakDirichlet:
        """Add the outlets' terms to A_x, in place, and return what a form needs to know of them.

        Parameters
        ----------
        matrices : SpatialMatrices
            M_x and A_x.
        terms : numpy.ndarray
            The assembled `form`, in the rows of Dirichlet nodes: [time, such entry].
        times : numpy.ndarray
            The times of A_x.
        """
        nodes = self._nodes
        is_dirichlet = nodes.dirichlet_entry >= 0
        entries = self.entries(matrices.starts)
        starts = np.r_[0, np.cumsum(np.diff(matrices.starts) * is_dirichlet)]
        penalty = self._penalty(times)[is_dirichlet]
        terms[:, (np.cumsum(entries) - 1)[matrices.diagonal[is_dirichlet]]] += penalty.T
        matrices.transport[:, entries] += terms
        is_fixed = nodes.on_facets(self._is_dirichlet & ~self._is_weak) > 0
        return WeakDirichlet(
            is_fixed, penalty, SpatialMatrices(nodes, starts, matrices.columns[entries], 0 * terms[:1], terms)
        )

    def _find(self) -> bool:
        model = self._model
        facets = model.domain.facets
        transport = normal_flow(model, self._times) * self._heights[:, None]
        diffusion = normal_diffusion(model, self._times)
        # A flow along the facet has a normal part by rounding alone.
        least = 1e-9 * parallel.global_max(model.domain.comm, abs(transport))
        is_unresolved = (transport > np.maximum(UNRESOLVED * self._nodes.degree * diffusion, least)).any(axis=1)
        self._is_weak = is_unresolved & self._is_dirichlet & facets.outer & facets.own
        table = self._indicator.dat.data_wo
        table[:] = 0
        table[self._indicator.cell_node_map().values[facets.cells[self._is_weak], 0], facets.local[self._is_weak]] = 1
        return parallel.global_any(model.domain.comm, self._is_weak)

    def _penalty(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return σ, lumped at each own node: [node, time]."""
        model = self._model
        nodes = self._nodes
        p = nodes.degree
        outward = normal_flow(model, times)
        nitsche = (
            PENALTY
            * p
            * (p * normal_diffusion(model, times) / self._heights[:, None] - outward.clip(min=0) / UNRESOLVED)
        )
        shares = model.domain.facets.areas[:, None] / nodes.element.on_facets.shape[1]
        amounts = np.broadcast_to((nitsche.clip(min=0) - p * outward.clip(max=0)) * shares, (len(shares), len(times)))
        return np.column_stack([nodes.on_facets(self._is_weak, column[:, None]) for column in amounts.T])
