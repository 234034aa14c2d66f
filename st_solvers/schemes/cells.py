"""The space-time cells that forms are written on, with the problem's data on them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, reduce

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from ufl.classes import Expr, Zero

from st_solvers.coefficients import Data, lift
from st_solvers.coefficients.sampling import weighted
from st_solvers.mesh import Sides, Slab
from st_solvers.mesh.split import Split
from st_solvers.reuse import kept
from st_solvers.runtime import parallel
from st_solvers.spaces import quadrature


def exactness(data: Data, degree: int) -> int:
    """The degree up to which SD's rules are exact."""
    return 2 * degree + 1 + data.capacity_degree


class Cells:
    """The slab's own: prisms; or, if it has one level, its domain's cells, which may be of space and time."""

    def __init__(self, data: Data, slab: Slab) -> None:
        self.data = data
        self.slab = slab
        self.space = slab.space
        #: The simplices that rules are laid on.
        self.domain = slab.domain
        #: The dimension of space, and whether there is no time.
        self.d = slab.domain.spatial
        self.steady = slab.steady and not slab.domain.has_time
        self._lifted: dict[Expr, Expr] = {}

    def lift(self, expression: Expr) -> Expr:
        """A function of x and t, on these cells."""
        if expression not in self._lifted:
            self._lifted[expression] = lift(expression, self.data, self.slab)
        return self._lifted[expression]

    def grad(self, w: Expr) -> Expr:
        """The gradient in space."""
        if isinstance(w, Zero):
            return Zero((self.d,))
        return ufl.as_tensor([w.dx(i) for i in range(self.d)])

    def div(self, w: Expr) -> Expr:
        """The divergence in space."""
        return sum(w[i].dx(i) for i in range(self.d))

    def divergence(self, coefficient: Expr) -> Expr:
        """That of β or of K, on these cells. A scalar K stands for K times the identity."""
        rank = len(coefficient.ufl_shape)
        axes = range(self.d)
        if not self.data.varies_in_space(coefficient):
            return Zero(() if rank == 1 else (self.d,))
        slopes = ufl.grad(coefficient)
        if rank == 1:
            return self.lift(sum(slopes[i, i] for i in axes))
        return self.lift(ufl.as_vector([sum(slopes[i, j, j] for j in axes) if rank else slopes[i] for i in axes]))

    def rate(self, w: Expr) -> Expr:
        """c w_t."""
        return Zero() if self.steady else self.lift(self.data.capacity) * w.dx(self.d)

    def dx(self, degree: int, *, lumped: bool = False) -> fd.Measure:
        """The measure that is exact up to this degree; or, if `lumped`, only so along a prism."""
        d = self.domain.dimension
        rule = quadrature.lumping(d, self.domain.noise) if lumped else quadrature.gauss(d, degree)
        return rule.dx(self.space.mesh(), self._in_time(degree))

    def over_sides(self, integrands: Mapping[int, Expr], test: Expr, degree: int, *, alone: bool = False) -> ufl.Form:
        """∫ integrand · test dS dt, with one integrand for each boundary entry."""
        rule = quadrature.gauss(self.domain.dimension - 1, degree)
        return self._sides.integral(integrands, test, rule, self._in_time(degree), alone=alone)

    @property
    def normal(self) -> Expr:
        """The outward unit normal of the sides, in space."""
        return self.in_space(self._sides.normal)

    def in_space(self, vector: Expr) -> Expr:
        """A vector of space and time, less its last component."""
        return ufl.as_vector([vector[i] for i in range(self.d)])

    @property
    def size(self) -> Expr:
        """h, for a domain of unit length and duration."""
        jacobian = ufl.Jacobian(self.space.mesh())
        d = self.d
        if not (self.steady or self.space.mesh().extruded):
            whole = fd.Constant(self.slab.domain.length**d * self.data.problem.end)
            return (abs(ufl.JacobianDeterminant(self.domain.mesh)) / whole) ** (1 / (d + 1))
        volume = abs(ufl.det(ufl.as_matrix([[jacobian[i, j] for j in range(d)] for i in range(d)])))
        h = volume ** (1 / d) / fd.Constant(self.domain.length)
        return h if self.slab.steady else ufl.max_value(h, abs(jacobian[d, d]) / fd.Constant(self.data.problem.end))

    @property
    def step(self) -> Expr:
        """The time that a space-time simplex spans."""
        times = [0.0, *ufl.Jacobian(self.domain.mesh)[self.d, :]]
        return reduce(ufl.max_value, times) - reduce(ufl.min_value, times)

    @property
    def drift(self) -> Expr:
        """c w, where w is the velocity of the prisms' edges."""
        jacobian = ufl.Jacobian(self.space.mesh())
        d = self.d
        if not self.slab.domain.motion:
            return Zero((d,))
        return self.lift(self.data.capacity) / jacobian[d, d] * ufl.as_vector([jacobian[i, d] for i in range(d)])

    def between_ends(self, integrand: Expr, degree: int) -> ufl.Form:
        """The integral over each prism's top, less that over its bottom."""
        mesh = self.space.mesh()
        d = self.domain.dimension
        ends = quadrature.Rule(np.array([[0.0], [1.0]]), np.array([-1.0, 1.0]))
        return integrand / ufl.Jacobian(mesh)[d, d] * quadrature.gauss(d, degree).dx(mesh, ends)

    @property
    def capacities(self) -> NDArray[np.float64]:
        """∫ c φ for each spatial basis function: [node, level or one for all]."""
        return self._capacities(self.slab.levels)

    @property
    def mean_capacity(self) -> float:
        """At t = 0."""
        comm = self.slab.comm
        return parallel.global_sum(comm, self._capacities(np.zeros(1))) / parallel.global_sum(
            comm, self.slab.domain.volumes
        )

    @property
    def durations(self) -> NDArray[np.float64]:
        """The integral over time of each solved level's basis function."""
        steps = self.slab.steps
        above = np.r_[self.slab.steps[1:], self.slab.beyond.sum()]
        return np.ones(1) if self.slab.steady else self.slab.in_time.mass[0].sum() * (steps + above)

    def matrix(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """A bilinear form on these cells, in the slab's basis."""
        return matrix

    def vector(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """A linear form on these cells, in the slab's basis: [spatial node, time]."""
        return self.slab.columns(values.copy())

    def function(self, u: fd.Function) -> fd.Function:
        """What a function in the slab's space stands for on these cells."""
        return u

    @cached_property
    def _sides(self) -> Sides:
        return Sides(self.domain, self.space.mesh(), self.lift)

    def _capacities(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        rule = quadrature.gauss(self.data.domain.dimension, exactness(self.data, self.slab.degree))
        return weighted(self.data.capacity, rule, self.slab.degree, self.data)(times)

    def _in_time(self, degree: int) -> quadrature.Rule | None:
        if self.slab.domain.motion:  # the cells' size is a polynomial in time too
            degree += (self.domain.dimension - 1) * max(self.slab.degree - 2, 0)
        return quadrature.gauss(1, degree) if self.space.mesh().extruded else None


class Simplices(Cells):
    """The pieces of a split slab."""

    def __init__(self, data: Data, slab: Slab, split: Split) -> None:
        super().__init__(data, slab)
        self.split = split
        self.space = split.space
        self.domain = split.domain

    def matrix(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """A bilinear form on these cells, in the slab's basis."""
        return matrix.ptap(self.split.interpolation)

    def vector(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """A linear form on these cells, in the slab's basis: [spatial node, time]."""
        target, source = self.split.interpolation.createVecs()
        source.array_w[:] = values
        self.split.interpolation.multTranspose(source, target)
        return super().vector(target.array_r)

    def function(self, u: fd.Function) -> fd.Function:
        """What a function in the slab's space stands for on these cells."""
        return self.split.carried(u)

    @cached_property
    def _sides(self) -> Sides:
        return Sides(self.domain)


@kept
def cells_of(data: Data, slab: Slab) -> Cells:
    """The cells that the problem's scheme is on."""
    return Simplices(data, slab, slab.split) if slab.split else Cells(data, slab)
