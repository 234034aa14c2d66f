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
from st_solvers.spaces.quadrature import Rule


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
    boundaries : dict of str to numpy.ndarray
        A mask of the facets of each boundary.
    """

    def __init__(self, model: Model, nodes: Nodes, boundaries: dict[str, NDArray[np.bool_]]) -> None:
        self._model = model
        self._nodes = nodes
        facets = model.domain.facets
        self._boundaries = boundaries
        self._moments: dict[bytes, _FacetMoments] = {}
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
        grid = u.grid
        tops = grid.tops[layers]
        steps = np.zeros(1) if grid.steady else grid.steps[layers]
        rule = self._model.integrals.rule(self._nodes.degree, on_facets=True)
        exchanged = self.exchanged(form, u.at_levels[:, grid.first :][:, layers], tops, steps, rule)
        return self.shares @ rates[:, layers] + self.supplied(tops, rule) + exchanged

    def in_layers(self, form: SlabForm, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return this rank's share of the integrals of `supplied` and of `exchanged`: [2, boundary, layer].

        Parameters
        ----------
        form : SlabForm
            The form, by whose rules they are integrated.
        values : numpy.ndarray
            Its unknowns: [own node, time].
        """
        times, weights, at_times = form.quadrature(values)
        grid = form.space.grid
        steps = np.zeros(1) if grid.steady else grid.steps.repeat(weights.shape[1])
        rates = self.supplied(times, form.facet_rule), self.exchanged(form, at_times, times, steps, form.facet_rule)
        return (np.reshape(np.broadcast_arrays(*rates), (2, len(self._boundaries), *weights.shape)) * weights).sum(-1)

    def supplied(self, times: NDArray[np.float64], rule: Rule) -> NDArray[np.float64]:
        """Return this rank's share of the fluxes that do not depend on u: [boundary, time or one for all].

        Parameters
        ----------
        times : numpy.ndarray
            The times.
        rule : Rule
            The rule on the facets.
        """
        model = self._model
        supplies = {index: supply for index, supply in model.supplies.items() if not isinstance(supply, Zero)}
        if not (supplies and self._boundaries and len(times)):
            return np.zeros((len(self._boundaries), 1))
        supplied = model.integrals.facet_integrals(supplies, times, rule)
        return np.array([supplied[on].sum(axis=0) for on in self._boundaries.values()])

    def exchanged(
        self, form: SlabForm, values: NDArray, times: NDArray, steps: NDArray, rule: Rule
    ) -> NDArray[np.float64]:
        """Return this rank's share of what Robin conditions and the flow let in: [boundary, time].

        With it come the amounts by which neighbouring Dirichlet boundaries differ from their `shares`.

        Parameters
        ----------
        form : SlabForm
            The form, which has the rule for a moving mesh's flux.
        values : numpy.ndarray
            u: [own node, time].
        times, steps : numpy.ndarray
            The times, and the length of the layer that each is in.
        rule : Rule
            The rule for Robin conditions on the facets.
        """
        model = self._model
        fluxes = np.zeros((len(self._boundaries), len(times)))
        if not fluxes.size:
            return fluxes
        key = rule.points.tobytes()
        if key not in self._moments:
            self._moments[key] = _FacetMoments(model, self._nodes, rule)
        moments = self._moments[key]
        if moments.is_zero:
            return fluxes
        terms = model.diffusion, model.relative_velocity, *model.transfers.values()
        if len(times) > len(self._nodes.element.nodes) and not model.variables.varies_in_time(*terms):
            needed, matrix = self._matrix.get((key, model.operator_state), lambda: self._assemble(moments))
            return matrix @ self._nodes.fetch(values.__getitem__, needed)
        for flux, level, time, step in zip(fluxes.T, values.T, times, steps, strict=True):
            around = self._nodes.with_ghosts(level)[self._nodes.of_cells[moments.cells]]
            flux += self._weights @ moments(around, time, list(form.mesh_flux_rule(time, step))).ravel()
        return fluxes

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

    def _assemble(self, moments: _FacetMoments) -> tuple[NDArray, scipy.sparse.csr_array]:
        """Return the global numbers of the nodes near the boundary, and the matrix from u there to the fluxes."""
        nodes = self._nodes
        around = nodes.of_cells[moments.cells]
        needed, columns = np.unique(nodes.space.dof_dset.lgmap.indices[around], return_inverse=True)
        entries = np.stack([moments(basis, 0.0, []) for basis in np.eye(around.shape[1])], axis=-1)
        columns = np.broadcast_to(columns.reshape(around.shape)[:, None], entries.shape)
        starts = around.shape[1] * np.arange(self._weights.shape[1] + 1)
        matrix = scipy.sparse.csr_array((entries.ravel(), columns.ravel(), starts), (len(starts) - 1, len(needed)))
        return needed, self._weights @ matrix


class _FacetMoments:
    """The part of the inward flux that is linear in u, integrated against each basis function of each own facet.

    It is what the conditions let through, by the rules of EAFE; on a Dirichlet facet it is (K∇u − βu)·n.
    """

    def __init__(self, model: Model, nodes: Nodes, rule: Rule) -> None:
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
        gained = sides.integral(gains, test, rule)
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
