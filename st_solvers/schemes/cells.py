"""The cells that UFL forms are written on, with the model's coefficients on them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from ufl.classes import Expr, Zero

from st_solvers.mesh import Domain
from st_solvers.model import Model
from st_solvers.spaces import Sides, SpaceTimeSpace, quadrature
from st_solvers.spaces.measures import body_dx, radial_divergence


class Cells:
    """The cells of a steady problem, which are the domain's own. Subclasses are the cells of space and time.

    A form that is written with these methods holds on every kind of mesh.

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    space : SpaceTimeSpace
        The space of the first slab that the cells stand for.
    """

    #: Whether the cells have no extent in time.
    steady = True

    def __init__(self, model: Model, space: SpaceTimeSpace) -> None:
        self.model = model
        #: The slab that the cells stand for now.
        self.space = space
        self.degree = space.degree
        #: The degree up to which the rules of a scheme on these cells are to be exact.
        self.exactness = 2 * max(space.degree, space.grid.degree) + 1 + model.capacity_degree
        #: The number of dimensions of space.
        self.d = space.domain.spatial
        #: The space of one level whose simplices the rules are laid on, and its domain.
        self.simplices = space
        #: The numbering of `vector` and of `matrix`.
        self.layout = space.layout

    @property
    def domain(self) -> Domain:
        """The simplices that the rules are laid on."""
        return self.simplices.domain

    @property
    def function_space(self) -> fd.FunctionSpace:
        """The space of the trial and the test functions."""
        return self.layout.function_space

    @property
    def mesh(self) -> fd.MeshGeometry:
        """The mesh that the forms are on."""
        return self.function_space.mesh()

    def move_to(self, space: SpaceTimeSpace) -> bool:
        """Move the cells to a slab and to the present parameters, so that forms on them stay valid.

        Parameters
        ----------
        space : SpaceTimeSpace
            The slab's space.

        Returns
        -------
        bool
            Whether that was possible. If not, the slab needs new cells.
        """
        return space is self.space

    def lift(self, expression: Expr) -> Expr:
        """Return a function of x and t on these cells.

        Parameters
        ----------
        expression : ufl.core.expr.Expr
            The function as the model has it, on the model's domain.
        """
        return expression

    def grad(self, w: Expr) -> Expr:
        """Return the gradient of w in space.

        Parameters
        ----------
        w : ufl.core.expr.Expr
            A scalar expression on the cells.
        """
        if isinstance(w, Zero):
            return Zero((self.d,))
        return ufl.as_tensor([w.dx(i) for i in range(self.d)])

    def div(self, w: Expr) -> Expr:
        """Return the divergence of w in space.

        Parameters
        ----------
        w : ufl.core.expr.Expr
            A vector expression on the cells, with a component for each axis of space.
        """
        return sum(w[i].dx(i) for i in range(self.d))

    def divergence(self, coefficient: Expr) -> Expr:
        """Return the divergence of β or of K on these cells. A scalar K stands for K times the identity.

        Parameters
        ----------
        coefficient : ufl.core.expr.Expr
            A scalar, a vector or a matrix on the model's domain, which has not been lifted.
        """
        rank = len(coefficient.ufl_shape)
        axes = range(self.d)
        total = Zero(() if rank == 1 else (self.d,))
        if self.model.domain.body.power:
            total = radial_divergence(self.model.domain, coefficient if rank else coefficient * ufl.Identity(self.d))
        if self.model.variables.varies_in_space(coefficient):
            slopes = ufl.grad(coefficient)
            if rank == 1:
                total += sum(slopes[i, i] for i in axes)
            else:
                total += ufl.as_vector([sum(slopes[i, j, j] for j in axes) if rank else slopes[i] for i in axes])
        return total if isinstance(total, Zero) else self.lift(total)

    def rate(self, w: Expr) -> Expr:
        """Return c w_t, which is zero on steady cells.

        Parameters
        ----------
        w : ufl.core.expr.Expr
            A scalar expression on the cells.
        """
        return Zero()

    def dx(self, degree: int, *, lumped: bool = False) -> fd.Measure:
        """Return the measure of the cells.

        Parameters
        ----------
        degree : int
            The polynomial degree up to which the rule is exact.
        lumped : bool, optional
            Whether to take the lumping rule on the simplices. The degree then holds only along a prism's time axis.
        """
        d = self.domain.dimension
        rule = quadrature.lumping(d, self.domain.noise) if lumped else quadrature.gauss(d, degree)
        return body_dx(self.domain, rule, self.mesh, self._rule_in_time(degree))

    def over_sides(self, integrands: Mapping[int, Expr], test: Expr, degree: int, *, alone: bool = False) -> ufl.Form:
        """Return the form ∫ integrand · test dS dt over the boundary.

        Parameters
        ----------
        integrands : mapping
            The integrand on each boundary entry, by the entry's index.
        test : ufl.core.expr.Expr
            The factor that all integrands share, usually a test function.
        degree : int
            The polynomial degree up to which the rule is exact.
        alone : bool, optional
            Whether the integral is the only one in its form, so that it may skip the inner cells.
        """
        rule = quadrature.gauss(self.domain.dimension - 1, degree)
        return self._sides.integral(integrands, test, rule, self._rule_in_time(degree), alone=alone)

    @property
    def normal(self) -> Expr:
        """The outward unit normal of the sides, in space."""
        return self.in_space(self._sides.normal)

    def in_space(self, vector: Expr) -> Expr:
        """Return the spatial components of a vector.

        Parameters
        ----------
        vector : ufl.core.expr.Expr
            A vector with a component for each axis of the mesh. Time, if it is an axis, is the last.
        """
        return ufl.as_vector([vector[i] for i in range(self.d)])

    @property
    def size(self) -> Expr:
        """The cell size h, for a domain of unit length and duration."""
        return self._width

    def limit_weight(self, delta: Expr) -> Expr:
        """Return the weight that the energy norm gives the derivative along the flow.

        Parameters
        ----------
        delta : ufl.core.expr.Expr
            The paper's weight δ, in the user's units.
        """
        return delta

    @property
    def _width(self) -> Expr:
        jacobian = ufl.Jacobian(self.mesh)
        volume = abs(ufl.det(ufl.as_matrix([[jacobian[i, j] for j in range(self.d)] for i in range(self.d)])))
        return volume ** (1 / self.d) / fd.Constant(self.space.domain.length)

    @property
    def mesh_flux(self) -> Expr:
        """The flux c w, where w is the velocity of the cells' edges."""
        return Zero((self.d,))

    @property
    def capacities(self) -> NDArray[np.float64]:
        """∫ c φ dx for each spatial basis function: [own node, level or one for all]."""
        return self._capacities(self.space.grid.levels)

    @property
    def durations(self) -> NDArray[np.float64]:
        """The integral over time of each solved level's basis function."""
        return np.ones(1)

    def matrix(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """Return an assembled bilinear form in the basis of the slab's space.

        Parameters
        ----------
        matrix : PETSc.Mat
            The form's matrix in the basis of `function_space`.
        """
        return matrix

    def vector(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return an assembled linear form in the basis of the slab's space: [own spatial node, time].

        Parameters
        ----------
        values : numpy.ndarray
            This rank's entries of the form's vector in the basis of `function_space`.
        """
        return self.layout.columns(values.copy())

    def function(self, values: NDArray[np.float64]) -> fd.Function:
        """Return the function on these cells that has these values in the slab's space.

        Parameters
        ----------
        values : numpy.ndarray
            The nodal values: [own spatial node, time].
        """
        return self.layout.function(values)

    @cached_property
    def _sides(self) -> Sides:
        return Sides(self.domain)

    def _capacities(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        rule = quadrature.gauss(self.model.domain.dimension, self.exactness)
        return self.model.integrals.weighted(self.model.capacity, rule, self.degree, times)

    def _rule_in_time(self, degree: int) -> quadrature.Rule | None:
        return None


class CellSource:
    """A source of the cells of one slab after another, which reuses them as long as they can be moved along.

    Parameters
    ----------
    model : Model
        The model.
    kind : callable
        The class of the cells.
    """

    def __init__(self, model: Model, kind: Callable[[Model, Any], Cells]) -> None:
        self.model = model
        self.kind = kind
        self._cells: Cells | None = None

    def on(self, space: SpaceTimeSpace) -> Any:
        """Return the cells of a slab, with the present parameters.

        Parameters
        ----------
        space : SpaceTimeSpace
            The slab's space.
        """
        if self._cells is None or not self._cells.move_to(space):
            self._cells = None  # Free the last slab's cells first.
            self._cells = self.kind(self.model, space)
        return self._cells
