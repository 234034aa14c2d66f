"""M_x, A_x and the load of the streamline upwind Petrov–Galerkin scheme."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl import dot, grad
from ufl.algorithms import estimate_total_polynomial_degree
from ufl.classes import Zero

from st_solvers.linalg.spatial_matrices import SpatialMatrices
from st_solvers.mesh import SingleLevelMesh, TimeGrid
from st_solvers.model import Model, refuse_non_finite
from st_solvers.model.integrals import DEGREE
from st_solvers.model.sampler import Sampler
from st_solvers.runtime import parallel
from st_solvers.runtime.caching import Latest
from st_solvers.runtime.compat import get_assembler
from st_solvers.schemes.cells import Cells
from st_solvers.schemes.eafe.outflow import outflow, outflow_form
from st_solvers.schemes.form import Monotonicity
from st_solvers.schemes.sd_terms import strong_operator
from st_solvers.schemes.spatial import Linearization, SpatialScheme
from st_solvers.schemes.supg.outlets import Outlets
from st_solvers.schemes.supg.stabilization import Stabilization
from st_solvers.spaces import SpaceTimeSpace, quadrature


class SUPG(SpatialScheme):
    """Continuous elements with a consistent mass, whose whole residual is tested against v + δ β̄·∇v.

    Within a layer the test functions are those of its middle, so each layer has one M_x and each stage its own A_x.
    The test functions add up to 1, so mass is conserved.

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    degree : int
        The degree of the elements.
    whole : TimeGrid
        The levels of the whole run, over which the outlets are found.
    """

    def __init__(self, model: Model, degree: int, whole: TimeGrid) -> None:
        super().__init__(model, degree)
        dimension = model.domain.dimension
        # A flow without divergence leaves a constant alone only as far as the rule integrates it.
        flow_degree = min(estimate_total_polynomial_degree(model.velocity) + degree, DEGREE) + model.domain.body.power
        self._rule = quadrature.gauss(dimension, max(2 * degree + 1, flow_degree))
        self.facet_rule = quadrature.gauss(dimension - 1, 2 * degree + 1)
        self._stabilization = Stabilization(model, degree)
        self._outlets = Outlets(model, self.nodes, whole)
        self._autonomous = Latest[Linearization]()

    def linearize(self, grid: TimeGrid, times: NDArray[np.float64]) -> Linearization:
        """Return M_x and A_x. They are an earlier slab's if the coefficients have not changed."""
        if self.model.is_autonomous:
            return self._autonomous.get(self.model.operator_state, lambda: self._linearize(grid, times[None, :1]))
        return self._linearize(grid, times.reshape(len(grid.tops), -1))

    def load(self, grid: TimeGrid, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the sources and the boundary fluxes, integrated against each test function."""
        model = self.model
        integrals = model.integrals
        load = integrals.weighted(model.source, self._rule, self.degree, times)
        if self._lumped_load:
            load = load + self._lumped_load(times)
        if not isinstance(model.point_sources, Zero):
            load = load + integrals.load_vector(model.point_sources, {}, times, self.degree)
        if not all(isinstance(supply, Zero) for supply in model.supplies.values()):
            load = load + integrals.weighted_on_sides(model.supplies, self.facet_rule, self.degree, times)
        if self._upwind_load is None:
            return load
        if model.is_autonomous:
            self._stabilization.set_time(grid.middles[0])
            return load + self._upwind_load(times)
        by_layer = []
        for middle, stages in zip(grid.middles, times.reshape(len(grid.tops), -1), strict=True):
            self._stabilization.set_time(middle)
            by_layer.append(self._upwind_load(stages))
        return load + np.hstack(by_layer)

    def _linearize(self, grid: TimeGrid, stages: NDArray[np.float64]) -> Linearization:
        """Assemble at the times [layer, stage] of the grid's first layers."""
        model = self.model
        integrals = model.integrals
        mass_form, transport_forms, outlet_form = self._assemblers
        times = stages.ravel()
        outlets = self._outlets.update()
        masses = []
        transports = []
        outlet_terms = []
        for middle, instants in zip(grid.middles, stages, strict=False):
            self._stabilization.set_time(middle)
            starts, columns, mass = self._assemble(mass_form)
            masses.append(np.where(mass == 0, 1e-300, mass))  # The matrix of all layers needs one pattern for all.
            for time in instants:
                model.variables.set_time(time, model.operator_dependencies)
                transports.append(sum(self._assemble(form)[2] for form in transport_forms) + np.zeros(len(mass)))
                if outlet_form:
                    outlet_terms.append(self._assemble(outlet_form)[2][self._outlets.entries(starts)])
        matrices = SpatialMatrices(self.nodes, starts, columns, np.array(masses), np.array(transports))
        if not np.isfinite(parallel.global_sum(model.domain.comm, [matrices.mass.sum(), matrices.transport.sum()])):
            refuse_non_finite(model, grid)
        weak = self._outlets.impose(matrices, np.array(outlet_terms), times) if outlet_form else None

        sink = integrals.weighted(model.reaction, self._rule, self.degree, times)
        if self._lumped_sink:
            sink = sink + self._lumped_sink(times)
        if self._transfers:
            sink = sink + integrals.weighted_on_sides(self._transfers, self.facet_rule, self.degree, times)
        sink = sink + outflow(model, model.velocity, self.degree, times)
        capacity = integrals.weighted(model.capacity, self._rule, self.degree, times)
        return Linearization(matrices, capacity, sink, Monotonicity(), weak if outlets else None)

    def _assemble(self, assembler: Any) -> tuple[NDArray, NDArray, NDArray[np.float64]]:
        return assembler.assemble(tensor=self._matrix).petscmat.getValuesCSR()

    @cached_property
    def _matrix(self) -> Any:
        return self._assemblers[0].allocate()

    @property
    def _transfers(self) -> dict[int, ufl.classes.Expr]:
        return {index: rate for index, rate in self.model.transfers.items() if not isinstance(rate, Zero)}

    @cached_property
    def _assemblers(self) -> tuple[Any, list[Any], Any]:
        """Those of M_x, of the parts of A_x, and of the terms at the outlets, if there can be any."""
        model = self.model
        dx = model.integrals.dx(self._rule)
        u = fd.TrialFunction(self.nodes.space)
        v = fd.TestFunction(self.nodes.space)
        upwind = self._stabilization.upwind(v)
        cells = Cells(model, SpaceTimeSpace(SingleLevelMesh(model.domain, TimeGrid(np.zeros(1))), self.degree))
        flux = model.diffusion * grad(u) + self._stabilization.diffusion * grad(u) - model.velocity * u
        transport = (dot(flux, grad(v)) + model.reaction * u * v + strong_operator(u, cells) * upwind) * dx
        forms = [transport + self._lumping("reaction", u * v)]
        if self._transfers:
            forms.append(model.integrals.sides.integral(self._transfers, u * v, self.facet_rule))
        if any(condition.open for condition in model.conditions.values()):
            forms.append(outflow_form(model, model.velocity, self.degree, u * v))

        def assembler(form: ufl.Form | None) -> Any:
            return get_assembler(form, mat_type="aij", options_prefix="") if form and form.arguments() else None

        mass = assembler(model.capacity * u * (v + upwind) * dx)
        return mass, list(filter(None, map(assembler, forms))), assembler(self._outlets.form(u, v))

    def _lumping(self, name: str, test: ufl.classes.Expr) -> ufl.Form:
        """Return what turns Gauss's rule for a coefficient into the vertex rule, in the cells that have its projection.

        A projection that keeps the coefficient's range has its exact moments by that rule. A well that is narrower than
        a cell needs those, to balance the divergence of its flow.
        """
        model = self.model
        projector = model.projector
        keys = [each.key for each in model.named(name)]
        if not projector or self.degree > 1 or (name == "source" and not projector.rules.lumped):
            return ufl.Form([])
        masks = [factor.mask for key, factor in projector.factors if key in keys and factor.mask is not None]
        if not masks:
            return ufl.Form([])
        integrand = ufl.min_value(sum(masks), 1) * getattr(model, name) * test
        integrals = model.integrals
        return integrand * integrals.dx(integrals.rule(1)) - integrand * integrals.dx(self._rule)

    def _sampler(self, form: ufl.Form) -> Sampler | None:
        return None if form.empty() else Sampler(form, self.nodes.space, self.model.variables, mesh_moves=False)

    @cached_property
    def _lumped_load(self) -> Sampler | None:
        return self._sampler(self._lumping("source", fd.TestFunction(self.nodes.space)))

    @cached_property
    def _lumped_sink(self) -> Sampler | None:
        return self._sampler(self._lumping("reaction", fd.TestFunction(self.nodes.space)))

    @cached_property
    def _upwind_load(self) -> Sampler | None:
        model = self.model
        space = self.nodes.space
        density = (model.source + model.carried_point_sources) * self._stabilization.upwind(fd.TestFunction(space))
        if isinstance(density, Zero):
            return None
        return self._sampler(density * model.integrals.dx(self._rule))
