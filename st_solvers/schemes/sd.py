"""Streamline diffusion of any degree, in UFL."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from ufl import dot
from ufl.classes import Expr, Zero

from st_solvers.linalg.algebra import matvec
from st_solvers.linalg.assembled import AssembledOperator
from st_solvers.linalg.operator import Operator
from st_solvers.model import Model
from st_solvers.runtime.caching import Latest
from st_solvers.runtime.compat import get_assembler
from st_solvers.schemes.cells import Cells, CellSource
from st_solvers.schemes.form import SlabForm, SlabTerms
from st_solvers.schemes.sd_terms import streamwise, strong_operator, weight
from st_solvers.spaces import SpaceTimeFunction, SpaceTimeSpace, quadrature


class Forms(NamedTuple):
    """The UFL forms of the equations a(u, v) = load(v).

    Attributes
    ----------
    a : ufl.Form
        The bilinear form.
    load : ufl.Form
        The linear form of the sources and the boundary fluxes.
    sink : ufl.Form
        The part of a(u, 1) that is no change of mass, as a linear form in u.
    """

    a: ufl.Form
    load: ufl.Form
    sink: ufl.Form


class StreamlineDiffusionForm(SlabForm):
    """Galerkin's method, with the whole residual tested against δ(β·∇v + c v_t) in each cell.

    A later slab takes over from the one below by an upwind jump. Its test functions would otherwise vanish at its
    bottom, which costs the order.

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    cells : CellSource
        The cells to write the forms on.
    """

    def __init__(self, model: Model, cells: CellSource) -> None:
        super().__init__(model)
        self._cells = cells
        self._forms = Latest[tuple[Forms, list[Any]]]()
        self._mass = Latest[PETSc.Mat]()

    @property
    def shares_levels(self) -> bool:  # type: ignore[override]
        """Whether the test function of a level lies evenly in both of its layers."""
        return not self.space.grid.steady

    def forms(self, cells: Cells) -> Forms:
        """Return the scheme's UFL forms on some cells.

        Parameters
        ----------
        cells : Cells
            The cells that the forms are written on.
        """
        model = cells.model
        lift = cells.lift
        grad = cells.grad
        K, beta, gamma, f = map(lift, (model.diffusion, model.velocity, model.reaction, model.source))
        point_sources = lift(model.point_sources)
        theta = model.problem.scheme.theta
        degree = cells.exactness
        u = fd.TrialFunction(cells.function_space)
        v = fd.TestFunction(cells.function_space)
        dy = cells.dx(degree)

        upwind = weight(cells, None if theta is None else model.problem.number(theta)) * streamwise(v, cells)
        later = self._look_ahead(v, cells)
        test = v + later
        galerkin = self._storage(u, v, later, cells) + gamma * u * test + dot(K * grad(u) - beta * u, grad(test))
        a = (galerkin + strong_operator(u, cells) * upwind) * dy
        load = f * (test + upwind) * dy
        sink = gamma * v * dy
        if not isinstance(point_sources, Zero):
            load += point_sources * test * cells.dx(degree, lumped=cells.degree == 1)
            load += lift(model.carried_point_sources) * upwind * dy
        if model.conditions:
            outward = dot(beta - cells.mesh_flux, cells.normal)
            leaving = {index: on.open * outward + lift(on.transfer) for index, on in model.conditions.items()}
            a += cells.over_sides(leaving, u * test, degree)
            sink += cells.over_sides(leaving, v, degree)
            load += cells.over_sides({index: lift(flux) for index, flux in model.supplies.items()}, test, degree)
        return Forms(a, load, sink)

    def residual(self, u: SpaceTimeFunction) -> NDArray[np.float64]:
        """Return F(u), with the mass that the slab below hands over if there is a jump."""
        residual = super().residual(u)
        if (mass := self._jump()) is not None:
            assert self.incoming is not None
            residual[:, 0] -= matvec(mass, self.incoming)
        return residual

    def jacobian(self, u: SpaceTimeFunction) -> Operator:
        """Return the bilinear form, which is assembled when its matrix is needed."""
        cells = self._cells.on(self.space)

        def create() -> Operator:
            return AssembledOperator(
                self.space, cells.layout, self._matrix_builder(cells), self._refusal(), self._jump()
            )

        return self._jacobian.get(self._operator_key(), create)

    def nodal(self, u: SpaceTimeFunction) -> SpaceTimeFunction:
        """Return the solution without its jump, so that it starts from the incoming values."""
        if not self._has_jump:
            return u
        values = u.values.copy(order="K")
        values[:, 0] = self.incoming
        return SpaceTimeFunction(u.space, values)

    def throughflow(self, u: SpaceTimeFunction) -> float:
        """Return this rank's share of what a steady flow carries through Dirichlet nodes, even if it diffuses back."""
        if not self.space.grid.steady:
            return 0.0
        return float(abs(self.jacobian(u).row_sums() * u.values)[self.space.nodes.dirichlet_entry >= 0].sum())

    def _assemble(self, space: SpaceTimeSpace) -> SlabTerms:
        cells = self._cells.on(space)
        zeros = np.zeros(cells.function_space.dof_dset.size)
        load, sink = (cells.vector(each.assemble().dat.data_ro if each else zeros) for each in self._on(cells)[1])
        return SlabTerms(load, cells.capacities, sink, cells.durations)

    def _operator_key(self) -> Hashable:
        return super()._operator_key(), self._has_jump

    def _on(self, cells: Cells) -> tuple[Forms, list[Any]]:
        """Return the forms on some cells, and the assemblers of the load and of the sink."""

        def create() -> tuple[Forms, list[Any]]:
            forms = self.forms(cells)
            return forms, [get_assembler(form) if form.arguments() else None for form in (forms.load, forms.sink)]

        return self._forms.get(cells, create)

    def _matrix_builder(self, cells: Cells) -> Callable[[], PETSc.Mat]:
        a = self._on(cells)[0].a
        return lambda: cells.matrix(fd.assemble(a, mat_type="aij", options_prefix="").petscmat)

    def _storage(self, u: Expr, v: Expr, later: Expr, cells: Cells) -> Expr:
        """Return Galerkin's integrand for c u_t, whose test function is v + later."""
        return cells.rate(u) * (v + later)

    def _look_ahead(self, v: Expr, cells: Cells) -> Expr:
        """Return what Galerkin's test function gains by looking ahead in time."""
        return Zero()

    @property
    def _has_jump(self) -> bool:
        return not (self.space.grid.is_first or self.space.time_comm.has_below)

    def _jump(self) -> PETSc.Mat | None:
        """Return the mass matrix at the slab's bottom, if u may jump there."""
        if not self._has_jump:
            return None
        model = self.model
        start = self.space.grid.levels[0] if model.domain.motion else 0.0

        def assemble() -> PETSc.Mat:
            model.domain.move_to(start)
            return self._mass_assembler.assemble().petscmat

        return self._mass.get((model.state(model.capacity), start), assemble)

    @cached_property
    def _mass_assembler(self) -> Any:
        space = self.space.nodes.space
        rule = quadrature.gauss(self.model.domain.dimension, self._cells.on(self.space).exactness)
        form = self.model.capacity * fd.TrialFunction(space) * fd.TestFunction(space) * self.model.integrals.dx(rule)
        return get_assembler(form, mat_type="aij", options_prefix="")
