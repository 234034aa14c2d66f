"""The equation on a mesh: c u_t + div(βu − K∇u) + γu = f, with its boundary conditions."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.classes import Expr, Zero

from st_solvers.mesh import Domain
from st_solvers.mesh.time_grid import just_before
from st_solvers.model.cell_functions import cell_function
from st_solvers.model.coefficient import BoundaryCondition, Coefficient
from st_solvers.model.conversion import Converter
from st_solvers.model.integrals import Integrator
from st_solvers.model.nodal import NodalDatum
from st_solvers.model.point_sources import Rates, no_rates
from st_solvers.model.projector import Projector
from st_solvers.model.regions import Regions
from st_solvers.model.variables import SPACE, TIME, Variables
from st_solvers.problem import Problem
from st_solvers.problem.values import is_formula, scalars
from st_solvers.spaces import Nodes


@dataclass(eq=False, kw_only=True)
class Model:
    """Every coefficient as UFL on the spatial mesh. A term that the problem gives as the number 0 is UFL's zero.

    Attributes
    ----------
    domain : Domain
        The mesh.
    variables : Variables
        The time, the parameters and the other terminals whose values can change.
    converter : Converter
        What has turned the problem's values into UFL.
    regions : Regions
        The cells of the problem's regions.
    capacity, diffusion, velocity, reaction, source : ufl.core.expr.Expr
        c, K, β, γ and f, each pieced together from the equation and its regions. K includes the dispersion.
    point_sources : ufl.core.expr.Expr
        The point sources, as a density.
    point_rates : callable
        From some times to the rate of each point source there: [source, time].
    mesh_flux : ufl.core.expr.Expr
        c w, where w is the velocity of the mesh.
    initial, exact : ufl.core.expr.Expr or None
        The initial value, and the exact solution if it is known.
    conditions : dict of int to BoundaryCondition
        The conditions other than Dirichlet's, by the index of their entry.
    coefficients : dict of str to Coefficient
        Each coefficient that holds somewhere, under its key in the problem file.
    projector : Projector or None
        The maker of the projections that stand for unresolved data, or None if all data stand as they are given.
    nodal : dict of str to NodalDatum
        The projections of the initial value and of the Dirichlet values, by the name that `at_nodes` takes.
    """

    domain: Domain
    variables: Variables
    converter: Converter
    regions: Regions
    capacity: Expr
    diffusion: Expr
    velocity: Expr
    reaction: Expr
    source: Expr
    point_sources: Expr
    point_rates: Rates = no_rates
    mesh_flux: Expr
    conditions: dict[int, BoundaryCondition]
    initial: Expr = None
    exact: Expr = None
    coefficients: dict[str, Coefficient] = field(default_factory=dict)
    projector: Projector | None = None
    nodal: dict[str, NodalDatum] = field(default_factory=dict)

    @property
    def problem(self) -> Problem:
        """The problem, with the present values of its parameters."""
        return self.variables.problem

    @cached_property
    def integrals(self) -> Integrator:
        """The integrator of expressions over the cells and the boundary."""
        return Integrator(self.domain, self.variables)

    @cached_property
    def relative_velocity(self) -> Expr:
        """β − c w, the flow as the mesh sees it."""
        return self.velocity - self.mesh_flux

    @cached_property
    def carried_point_sources(self) -> Expr:
        """What a stabilization carries downstream of `point_sources`.

        That leaves out a source on the axis or at the centre of a round interval. The flow can leave such a point only
        if it is a well, whose own divergence is a point too, and cancels the source in the residual.
        """
        domain = self.domain
        if domain.spatial > 1 or not domain.body.power or isinstance(self.point_sources, Zero):
            return self.point_sources
        return self.point_sources * cell_function(domain, domain.own_corners.min(axis=(1, 2)) > 1e-10 * domain.length)

    @property
    def diffusion_tensor(self) -> Expr:
        """K as a matrix."""
        return self.diffusion if self.diffusion.ufl_shape else self.diffusion * ufl.Identity(self.domain.spatial)

    @property
    def transfers(self) -> dict[int, Expr]:
        """The rate of exchange on each boundary that has a condition other than Dirichlet's."""
        return {index: condition.transfer for index, condition in self.conditions.items()}

    @property
    def supplies(self) -> dict[int, Expr]:
        """The inward flux at u = 0 on each boundary that has a condition other than Dirichlet's."""
        return {index: condition.supply for index, condition in self.conditions.items()}

    @property
    def is_autonomous(self) -> bool:
        """Whether the operator's coefficients are the same at all times. Sources and boundary values need not be."""
        return TIME not in self.operator_dependencies

    @property
    def operator_state(self) -> Hashable:
        """A key that changes whenever a parameter or an input of the operator's coefficients does."""
        return self.variables.state(self.operator_dependencies)

    @cached_property
    def capacity_degree(self) -> int:
        """How much finer a rule must be, so that what a moving mesh sweeps of c is what its cells gain."""
        pieces = (each.expression for each in self.named("capacity"))
        return 4 if self.domain.motion and self.variables.varies_in_space(*pieces) else 0

    def state(self, *expressions: Expr) -> Hashable:
        """Return a key that changes whenever a parameter or an input of these expressions does.

        Parameters
        ----------
        *expressions : ufl.core.expr.Expr
            Expressions that are built from this model's coefficients.
        """
        return self.variables.state(self.variables.depends_on(*expressions))

    def named(self, name: str) -> list[Coefficient]:
        """Return the coefficients that have a name or a key.

        Parameters
        ----------
        name : str
            A name such as "source", which matches in the equation and in every region, or a whole key.
        """
        return [each for each in self.coefficients.values() if name in (each.key, each.name)]

    def vanishes(self, name: str) -> bool:
        """Return whether a coefficient is given as 0 everywhere, for the present parameters.

        Parameters
        ----------
        name : str
            The name of one of the equation's coefficients, such as "source".
        """
        given = scalars([each.given for each in self.named(name)])
        return isinstance(getattr(self, name), Zero) or all(
            is_formula(item) and self.problem.expression(item).constant == 0 for item in given
        )

    def at_nodes(self, name: str, nodes: Nodes, chosen: NDArray | slice, times: NDArray) -> NDArray[np.float64]:
        """Return a coefficient's values at some of this rank's nodes: [node, time].

        Regions and fields may jump at a node, which then gets the mean of its cells' values, weighted by capacity.
        Initial and Dirichlet values that the grid does not resolve are projected. This is collective.

        Parameters
        ----------
        name : str
            "initial", "exact", or the key of a coefficient.
        nodes : Nodes
            The nodes of one degree.
        chosen : numpy.ndarray or slice
            The nodes that are wanted, among this rank's own.
        times : numpy.ndarray
            The times. On a domain that has time as an axis, each node's own time is taken.
        """
        if name not in self.nodal:
            return self._sampled(name, nodes, chosen, times)
        datum = self.nodal[name]
        values = datum.in_time(nodes.places(chosen, times), times)
        if values is None:
            values = self._sampled(name, nodes, chosen, times)
        coefficient = self.named(name)[0]

        def lump(expression: Expr) -> NDArray[np.float64]:
            integrals = self.integrals
            if coefficient.entry is None:
                return integrals.load_vector(self.capacity * expression, {}, times)
            rule = integrals.rule(1, on_facets=True)
            return integrals.weighted_on_sides({coefficient.entry: expression}, rule, 1, times)

        expression = self.initial if coefficient.entry is None else coefficient.expression
        return datum.in_space(values, expression, lump, nodes, chosen)

    def _sampled(self, name: str, nodes: Nodes, chosen: NDArray | slice, times: NDArray) -> NDArray[np.float64]:
        first, *others = self.named(name)
        # The two sides of a periodic seam may start from different values, and it then takes their mean.
        is_split = name == "initial" and self.domain.is_periodic and SPACE in first.depends_on
        points = nodes.points[chosen]
        when = just_before(points[:, -1:]) if nodes.domain.has_time else times
        if not (others or is_split) and is_formula(first.given):
            return self.problem.expression(first.given)(nodes.places(chosen, times), when)
        if not others and isinstance(first.given, Mapping) and "csv" in first.given:
            return np.broadcast_to(self.problem.series(first.given)(when), (len(points), len(times)))
        expression = getattr(self, name) if others else first.expression
        masses = self.integrals.weighted(self.capacity * expression, nodes.rule, nodes.degree, times)
        capacities = self.integrals.weighted(self.capacity, nodes.rule, nodes.degree, times)
        return np.broadcast_to(masses[chosen] / capacities[chosen], (len(points), len(times)))

    @cached_property
    def operator_dependencies(self) -> frozenset[str]:
        """The names of all that the operator's coefficients depend on."""
        terms = self.capacity, self.diffusion, self.relative_velocity, self.reaction, *self.transfers.values()
        return self.variables.depends_on(*terms)
