"""The cells of space and time: prisms, moving prisms, simplices cut from prisms, and adapted simplices."""

from __future__ import annotations

from functools import cached_property, reduce

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from ufl.classes import Expr

from st_solvers.linalg.algebra import transposed_matvec
from st_solvers.mesh import TensorProductMesh
from st_solvers.model import Model
from st_solvers.runtime import parallel
from st_solvers.schemes.cells import Cells
from st_solvers.schemes.lifting import Lifting, SimplicialLifting
from st_solvers.spaces import Sides, SimplicialSpace, SpaceTimeSpace, quadrature


class SpaceTimeCells(Cells):
    """Cells whose last axis is time."""

    steady = False

    def rate(self, w: Expr) -> Expr:
        """Return c w_t."""
        return self.lift(self.model.capacity) * w.dx(self.d)

    @property
    def size(self) -> Expr:
        """The size h of a space-time simplex, for a domain of unit length and duration."""
        whole = fd.Constant(self.space.domain.length**self.d * self.model.problem.duration)
        return (abs(ufl.JacobianDeterminant(self.mesh)) / whole) ** (1 / (self.d + 1))

    @cached_property
    def mean_capacity(self) -> fd.Constant:
        """The mean of c at t = 0."""
        return fd.Constant(self._mean_capacity())

    def _mean_capacity(self) -> float:
        comm = self.space.comm
        total = parallel.global_sum(comm, self._capacities(np.zeros(1)))
        return total / parallel.global_sum(comm, self.space.domain.volumes)


class AdaptedSimplices(SpaceTimeCells):
    """The cells of a domain that has time as an axis. The model is on that domain too."""

    def limit_weight(self, delta: Expr) -> Expr:
        """Return `delta`, but no more than the time that a simplex spans, over c.

        In a thin first layer h is far more than Δt, and the derivative along the flow would hide all other terms.
        """
        times = [0.0, *ufl.Jacobian(self.mesh)[self.d, :]]
        step = reduce(ufl.max_value, times) - reduce(ufl.min_value, times)
        return ufl.min_value(delta, step / self.model.capacity)


class _LayeredCells(SpaceTimeCells):
    """Cells that lie in layers over the spatial mesh, from which the coefficients are lifted."""

    _lifting: Lifting

    def __init__(self, model: Model, space: SpaceTimeSpace) -> None:
        super().__init__(model, space)
        self._capacity_state = model.state(model.capacity)

    def lift(self, expression: Expr) -> Expr:
        """Return a function of x and t on these cells."""
        return self._lifting(expression)

    @property
    def durations(self) -> NDArray[np.float64]:
        """The integral over time of each solved level's basis function."""
        grid = self.space.grid
        return grid.in_time.mass[0].sum() * (grid.steps + np.r_[grid.steps[1:], self.space.step_above])

    def _refresh(self) -> None:
        self._lifting.refresh(self.space.grid)
        state = self.model.state(self.model.capacity)
        if state != self._capacity_state and "mean_capacity" in vars(self):
            self.mean_capacity.assign(self._mean_capacity())
        self._capacity_state = state


class Prisms(_LayeredCells):
    """A spatial simplex times a layer. They have a mesh of their own, which moves on to any slab of as many layers."""

    def __init__(self, model: Model, space: SpaceTimeSpace) -> None:
        super().__init__(model, space)
        self.layout = space.on(space.grid).layout
        self._lifting = Lifting(model, self.mesh, space.grid)

    def move_to(self, space: SpaceTimeSpace) -> bool:
        """Move the cells to a slab and to the present parameters. Return False if it has another number of layers."""
        if len(space.grid.steps) != len(self.space.grid.steps):
            return False
        if space is not self.space:
            assert isinstance(space.mesh, TensorProductMesh)
            space.mesh.place(self.mesh)
            self.space = space
        self._refresh()
        return True

    @property
    def size(self) -> Expr:
        """The larger of the spatial cell's size and the step, for a domain of unit length and duration."""
        step = abs(ufl.Jacobian(self.mesh)[self.d, self.d]) / fd.Constant(self.model.problem.duration)
        return ufl.max_value(self._width, step)

    @cached_property
    def _sides(self) -> Sides:
        return Sides(self.domain, self.mesh, self.lift)

    def _rule_in_time(self, degree: int) -> quadrature.Rule:
        return quadrature.gauss(1, degree)


class MovingPrisms(Prisms):
    """Prisms whose edges follow the motion of the domain."""

    @property
    def mesh_flux(self) -> Expr:
        """The flux c w, where w is the velocity of the prisms' edges."""
        jacobian = ufl.Jacobian(self.mesh)
        d = self.d
        return self.lift(self.model.capacity) / jacobian[d, d] * ufl.as_vector([jacobian[i, d] for i in range(d)])

    def between_ends(self, integrand: Expr, degree: int) -> ufl.Form:
        """Return the integral over each prism's top less that over its bottom.

        Parameters
        ----------
        integrand : ufl.core.expr.Expr
            A scalar expression on the prisms.
        degree : int
            The polynomial degree up to which the rule in space is exact.
        """
        ends = quadrature.Rule(np.array([[0.0], [1.0]]), np.array([-1.0, 1.0]))
        return (
            integrand / ufl.Jacobian(self.mesh)[self.d, self.d] * quadrature.gauss(self.d, degree).dx(self.mesh, ends)
        )

    def _rule_in_time(self, degree: int) -> quadrature.Rule:
        """Return a rule that allows for the cells' size, which is a polynomial in time too."""
        return quadrature.gauss(1, degree + (self.d - 1) * max(self.space.grid.degree - 2, 0))


class Simplices(_LayeredCells):
    """The simplices that a slab's prisms are cut into. Each slab has its own."""

    def __init__(self, model: Model, space: SimplicialSpace) -> None:
        super().__init__(model, space)
        self.simplices = space.simplices
        self._simplicial = space
        self._lifting = SimplicialLifting(model, space)

    @property
    def function_space(self) -> fd.FunctionSpace:
        """The space of the trial and the test functions."""
        return self.simplices.nodes.space

    def move_to(self, space: SpaceTimeSpace) -> bool:
        """Take the present parameters if the slab is the same, and return whether it is."""
        if space is self.space:
            self._refresh()
        return space is self.space

    def matrix(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """Return an assembled bilinear form in the basis of the prisms."""
        return matrix.ptap(self._simplicial.interpolation)

    def vector(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return an assembled linear form in the basis of the prisms: [own spatial node, time]."""
        return self.layout.columns(transposed_matvec(self._simplicial.interpolation, values))

    def function(self, values: NDArray[np.float64]) -> fd.Function:
        """Return the function on the simplices that these values on the prisms stand for."""
        return self.space.to_firedrake(values)
