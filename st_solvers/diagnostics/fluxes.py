"""The mass that enters through each named boundary in unit time."""

from __future__ import annotations

from functools import cached_property

import firedrake as fd
import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from ufl.classes import Zero

from st_solvers.mesh import INTERIOR, Domain
from st_solvers.model import Model
from st_solvers.runtime import parallel
from st_solvers.runtime.caching import Latest
from st_solvers.runtime.compat import get_assembler
from st_solvers.schemes.eafe.outflow import outflow_form
from st_solvers.schemes.form import SlabForm
from st_solvers.spaces import Nodes, SpaceTimeFunction


def outer_boundaries(domain: Domain) -> dict[str, NDArray[np.bool_]]:
    """Return a mask of the facets of each named boundary that has a flux. This is collective.

    Inside the domain, only a Dirichlet facet has a flux: no other has an inward direction.

    Parameters
    ----------
    domain : Domain
        The mesh.
    """
    facets = domain.facets
    return {
        name: on
        for name, on in facets.named.items()
        if not parallel.global_any(domain.comm, facets.entry[on] == INTERIOR)
    }


class BoundaryFluxes:
    """The fluxes of a solution through the named boundaries.

    At a Dirichlet node the flux is the residual of its equation. The node's facets may be of different boundaries. Each
    then gets what u's gradient gives it, and a share of the rest in proportion to its area.

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    nodes : Nodes
        The spatial nodes of the solution.
    """

    def __init__(self, model: Model, nodes: Nodes) -> None:
        self._model = model
        self._nodes = nodes
        facets = model.domain.facets
        self._boundaries = outer_boundaries(model.domain)
        self._is_dirichlet = np.isin(facets.entry, facets.dirichlet)
        self._is_given = nodes.dirichlet_entry >= 0
        areas = nodes.on_facets(self._is_dirichlet)[self._is_given]
        shares = [nodes.on_facets(on & self._is_dirichlet)[self._is_given] / areas for on in self._boundaries.values()]
        #: Each boundary's share of each own Dirichlet node: [boundary, such node].
        self.shares = np.reshape(shares, (len(shares), len(areas)))
        self._matrix = Latest[tuple[NDArray, scipy.sparse.csr_array]]()

    def __call__(self, form: SlabForm, u: SpaceTimeFunction, rates: NDArray, layers: slice) -> NDArray[np.float64]:
        """Return this rank's share of the fluxes at the tops of some layers: [boundary, layer].

        Parameters
        ----------
        form : SlabForm
            The form that u solves.
        u : SpaceTimeFunction
            The solution.
        rates : numpy.ndarray
            The mass that enters in unit time: [own Dirichlet node, solved level].
        layers : slice
            The solved levels that are wanted.
        """
        model = self._model
        tops = u.grid.tops[layers]
        values = u.at_levels[:, u.grid.first :][:, layers]
        fluxes = self.shares @ rates[:, layers]
        if not fluxes.size:
            return fluxes
        if supplies := {index: supply for index, supply in model.supplies.items() if not isinstance(supply, Zero)}:
            rule = model.integrals.rule(self._nodes.degree, on_facets=True)
            supplied = model.integrals.facet_integrals(supplies, tops, rule)
            fluxes += [supplied[on].sum(axis=0) for on in self._boundaries.values()]
        if self._moments.is_zero:
            return fluxes
        if model.is_autonomous and len(tops) > len(self._nodes.element.nodes):
            needed, matrix = self._matrix.get(model.operator_state, self._assemble)
            return fluxes + matrix @ self._nodes.fetch(values.__getitem__, needed)
        steps = np.zeros(1) if u.grid.steady else u.grid.steps[layers]
        for flux, level, top, step in zip(fluxes.T, values.T, tops, steps, strict=True):
            around = self._nodes.with_ghosts(level)[self._nodes.of_cells[self._moments.cells]]
            flux += self._weights @ self._moments(around, top, list(form.mesh_flux_rule(top, step))).ravel()
        return fluxes

    @cached_property
    def _moments(self) -> _FacetMoments:
        return _FacetMoments(self._model, self._nodes)

    @cached_property
    def _weights(self) -> scipy.sparse.csr_array:
        """The matrix from the facets' moments to the boundaries' fluxes.

        A facet adds its moments to its own boundary. A Dirichlet facet also takes them from the residuals that its
        nodes share out.
        """
        nodes = self._nodes
        facets = self._model.domain.facets
        own = facets.own
        on_facets = nodes.of_cells[facets.cells[own, None], nodes.element.on_facets[facets.local[own]]]
        rows = []
        for on, shares in zip(self._boundaries.values(), self.shares, strict=True):
            at_nodes = np.zeros(len(self._is_given))
            at_nodes[self._is_given] = shares
            weights = on[own, None] - self._is_dirichlet[own, None] * self._nodes.with_ghosts(at_nodes)[on_facets]
            rows.append(scipy.sparse.csr_array(weights.reshape(1, on_facets.size)))
        return scipy.sparse.vstack(rows, format="csr")

    def _assemble(self) -> tuple[NDArray, scipy.sparse.csr_array]:
        """Return the global numbers of the nodes near the boundary, and the matrix from u there to the fluxes."""
        nodes = self._nodes
        around = nodes.of_cells[self._moments.cells]
        needed, columns = np.unique(nodes.space.dof_dset.lgmap.indices[around], return_inverse=True)
        entries = np.stack([self._moments(basis, 0.0, []) for basis in np.eye(around.shape[1])], axis=-1)
        columns = np.broadcast_to(columns.reshape(around.shape)[:, None], entries.shape)
        starts = around.shape[1] * np.arange(self._weights.shape[1] + 1)
        moments = scipy.sparse.csr_array((entries.ravel(), columns.ravel(), starts), (len(starts) - 1, len(needed)))
        return needed, self._weights @ moments


class _FacetMoments:
    """The part of the inward flux that is linear in u, integrated against each basis function of each own facet.

    It is what the conditions let through, by the rules of EAFE; on a Dirichlet facet it is (K∇u − βu)·n.
    """

    def __init__(self, model: Model, nodes: Nodes) -> None:
        domain = model.domain
        facets = domain.facets
        sides = model.integrals.sides
        degree = nodes.degree
        self._model = model
        space = fd.VectorFunctionSpace(domain.mesh, nodes.broken, dim=domain.dimension + 1)
        test = sides.here(fd.TestFunction(space))
        self._u = u = fd.Function(fd.FunctionSpace(domain.mesh, nodes.broken))
        self._vector = fd.Cofunction(space.dual())
        gains = {index: -transfer * u for index, transfer in model.transfers.items()}
        if domain.dimension > 1:
            inward = fd.dot(model.diffusion * fd.grad(u) - model.relative_velocity * u, sides.normal)
            gains |= dict.fromkeys(facets.dirichlet, inward)
        gained = sides.integral(gains, test, model.integrals.rule(degree, on_facets=True))
        forms = gained, outflow_form(model, model.velocity, degree, -u * test)
        self._assemblers = [get_assembler(form, needs_zeroing=False) for form in forms if form.arguments()]
        swept = outflow_form(model, model.mesh_flux, degree, u * test)
        self._swept = [get_assembler(swept, needs_zeroing=False)] if swept.arguments() else []
        self.is_zero = not (self._assemblers or self._swept)
        #: The cell of each own facet.
        self.cells = facets.cells[facets.own]
        local = facets.local[facets.own]
        self._of_cells = u.cell_node_map().values[self.cells]
        self._entries = (
            space.cell_node_map().values[self.cells[:, None], nodes.element.on_facets[local]],
            local[:, None],
        )

    def __call__(self, around: NDArray, time: float, rule: list[tuple[float, float]]) -> NDArray[np.float64]:
        """Return the moments [facet, its node] of u [facet, node of its cell], with a rule for the mesh's flux."""
        self._u.dat.data_wo[self._of_cells] = around
        moments = self._assemble(self._assemblers, time)
        if self._swept:
            moments += sum(weight * self._assemble(self._swept, instant) for instant, weight in rule)
        return np.nan_to_num(moments, posinf=0, neginf=0)  # K and β need not be finite on a Dirichlet facet itself.

    def _assemble(self, assemblers: list, time: float) -> NDArray[np.float64]:
        self._model.variables.set_time(time, self._model.operator_dependencies)
        self._vector.dat.data[self._entries] = 0
        for assembler in assemblers:
            assembler.assemble(tensor=self._vector)
        return self._vector.dat.data_ro[self._entries]
