"""Integrals of coefficients over the spatial mesh, at all of a slab's times in one call."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.classes import Expr, Zero

from st_solvers.mesh import Domain
from st_solvers.model.cell_functions import cell_function
from st_solvers.model.sampler import Sampler
from st_solvers.model.separable import evaluate
from st_solvers.model.variables import SPACE, TIME, Variables
from st_solvers.spaces import Sides, nodes_of, quadrature
from st_solvers.spaces.measures import body_dx
from st_solvers.spaces.quadrature import Rule

#: Cell means and facet fluxes are exact up to this degree. A divergence-free flow stays so, to that accuracy.
DEGREE = 5


class Integrator:
    """An integrator of expressions over a domain, which keeps each integral's kernel for the next call.

    Every method is collective. Its result is for reading, and has one time for all if nothing in it changes in time.

    Parameters
    ----------
    domain : Domain
        The mesh.
    variables : Variables
        The terminals whose values can change.
    """

    def __init__(self, domain: Domain, variables: Variables) -> None:
        self._domain = domain
        self._variables = variables
        self._samplers: dict[Hashable, Sampler] = {}

    @cached_property
    def sides(self) -> Sides:
        """The boundary of the spatial mesh."""
        return Sides(self._domain)

    def rule(self, degree: int, *, on_facets: bool = False) -> Rule:
        """Return the rule for the loads of elements of a degree: the vertex rule at degree 1, and else Gauss's.

        Parameters
        ----------
        degree : int
            The degree of the basis functions.
        on_facets : bool
            Whether the rule is for a facet, and not for a cell.
        """
        dimension = self._domain.dimension - on_facets
        if degree == 1:
            return quadrature.lumping(dimension, self._domain.noise)
        return quadrature.gauss(dimension, 2 * degree + 1)

    def dx(self, rule: Rule) -> fd.Measure:
        """Return the measure of the whole body.

        Parameters
        ----------
        rule : Rule
            The rule on the cells.
        """
        return body_dx(self._domain, rule)

    def cell_means(self, expression: Expr, times: NDArray, rule: Rule | None = None) -> NDArray[np.float64]:
        """Return the mean of an expression over each of this rank's own cells: [cell, time, …].

        Parameters
        ----------
        expression : ufl.core.expr.Expr
            A scalar, a vector or a matrix.
        times : numpy.ndarray
            The times to evaluate at.
        rule : Rule, optional
            The quadrature rule. The default is exact up to the degree `DEGREE`.
        """
        mesh = self._domain.mesh
        shape = expression.ufl_shape
        if not self._variables.depends_on(expression) & {SPACE, TIME}:
            mean = np.reshape([evaluate(expression, index) for index in np.ndindex(shape)], shape)
            if np.isfinite(mean).all():
                return np.broadcast_to(mean, (mesh.cell_set.size, 1, *shape))
        return self.cell_sampler(expression, rule)(times)

    def cell_sampler(self, expression: Expr, rule: Rule | None = None) -> Sampler:
        """Return the sampler of an expression's means over this rank's own cells.

        Parameters
        ----------
        expression : ufl.core.expr.Expr
            A scalar, a vector or a matrix.
        rule : Rule, optional
            The quadrature rule. The default is exact up to the degree `DEGREE`.
        """
        mesh = self._domain.mesh
        shape = expression.ufl_shape
        degree = DEGREE if SPACE in self._variables.depends_on(expression) else 0
        rule = rule or quadrature.gauss(self._domain.dimension, degree)

        def build() -> Sampler:
            space = fd.TensorFunctionSpace(mesh, "DG", 0, shape=shape) if shape else fd.FunctionSpace(mesh, "DG", 0)
            product = ufl.inner(expression, fd.TestFunction(space))
            if degree and self._domain.body.power:
                form = product / cell_function(self._domain, self._domain.volumes) * self.dx(rule)
            else:
                form = product / fd.CellVolume(mesh) * rule.dx(mesh)
            return self._sampler(form, space, space.cell_node_map().values[:, 0])

        return self._cached(("cells", expression), rule, build)

    def facet_integrals(self, integrands: Mapping[int, Expr], times: NDArray, rule: Rule) -> NDArray[np.float64]:
        """Return the integral of each boundary entry's integrand over each facet: [facet, time], and 0 on ghosts.

        Parameters
        ----------
        integrands : mapping of int to ufl.core.expr.Expr
            The scalar on the facets of each boundary entry, by the index of that entry. Other facets get 0.
        times : numpy.ndarray
            The times to evaluate at.
        rule : Rule
            The quadrature rule on one facet.
        """
        domain = self._domain
        facets = domain.facets
        own = facets.own & np.isin(facets.entry, list(integrands))

        def build() -> Sampler:
            space = fd.VectorFunctionSpace(domain.mesh, "DG", 0, dim=domain.dimension + 1)
            form = self.sides.integral(integrands, self.sides.here(fd.TestFunction(space)), rule)
            return self._sampler(form, space, space.cell_node_map().values[facets.cells[own], 0])

        by_cell = self._cached(("facets", *integrands.items()), rule, build)(times)
        integrals = np.zeros((len(own), by_cell.shape[1]))
        integrals[own] = by_cell[np.arange(own.sum()), :, facets.local[own]]
        return integrals

    def facet_means(self, integrands: Mapping[int, Expr], times: NDArray, rule: Rule) -> NDArray[np.float64]:
        """Return the mean of each boundary entry's integrand over each facet: [facet, time], and 0 on ghosts.

        Parameters
        ----------
        integrands : mapping of int to ufl.core.expr.Expr
            The scalar on the facets of each boundary entry, by the index of that entry. Other facets get 0.
        times : numpy.ndarray
            The times to evaluate at.
        rule : Rule
            The quadrature rule on one facet.
        """
        areas = self._domain.facets.areas[:, None]
        if self._domain.motion:
            areas = self.facet_integrals(dict.fromkeys(integrands, ufl.as_ufl(1.0)), times, rule)
        return self.facet_integrals(integrands, times, rule) / np.where(areas > 0, areas, 1)

    def weighted(self, density: Expr, rule: Rule, degree: int, times: NDArray) -> NDArray[np.float64]:
        """Return ∫ density φ_i dx for each basis function: [own node, time].

        Parameters
        ----------
        density : ufl.core.expr.Expr
            A scalar.
        rule : Rule
            The quadrature rule on one cell.
        degree : int
            The degree of the basis functions.
        times : numpy.ndarray
            The times to evaluate at.
        """

        def build() -> Sampler:
            space = nodes_of(self._domain, degree).space
            return self._sampler(density * fd.TestFunction(space) * self.dx(rule), space)

        return self._cached(("nodes", density, degree), rule, build)(times)

    def weighted_on_sides(
        self, densities: Mapping[int, Expr], rule: Rule, degree: int, times: NDArray
    ) -> NDArray[np.float64]:
        """Return ∫ density φ_i dS for each basis function: [own node, time].

        Parameters
        ----------
        densities : mapping of int to ufl.core.expr.Expr
            The scalar on the facets of each boundary entry, by the index of that entry.
        rule : Rule
            The quadrature rule on one facet.
        degree : int
            The degree of the basis functions.
        times : numpy.ndarray
            The times to evaluate at.
        """

        def build() -> Sampler:
            space = nodes_of(self._domain, degree).space
            return self._sampler(self.sides.integral(densities, fd.TestFunction(space), rule), space)

        return self._cached(("sides", degree, *densities.items()), rule, build)(times)

    def load_vector(
        self, source: Expr, fluxes: Mapping[int, Expr], times: NDArray, degree: int = 1
    ) -> NDArray[np.float64]:
        """Integrate a source and boundary fluxes against each basis function.

        Parameters
        ----------
        source : ufl.core.expr.Expr
            The density in the cells. It takes the vertex rule at degree 1, and a Gauss rule above it.
        fluxes : dict of int to ufl.core.expr.Expr
            The density on the facets of each boundary condition, by the index of that condition.
        times : numpy.ndarray
            The times to evaluate at. The result has a row for each own node and a column for each time.
        degree : int
            The degree of the basis functions.
        """
        result = self.weighted(source, self.rule(degree), degree, times)
        if all(isinstance(flux, Zero) for flux in fluxes.values()):
            return result
        return result + self.weighted_on_sides(fluxes, self.rule(degree, on_facets=True), degree, times)

    def _cached(self, integrand: Hashable, rule: Rule, build: Callable[[], Sampler]) -> Sampler:
        key = integrand, rule.points.tobytes(), rule.weights.tobytes()
        if key not in self._samplers:
            self._samplers[key] = build()
        return self._samplers[key]

    def _sampler(self, form: ufl.Form, space: fd.FunctionSpace, rows: NDArray | None = None) -> Sampler:
        return Sampler(form, space, self._variables, rows, mesh_moves=self._domain.motion is not None)
