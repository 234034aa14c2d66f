"""One value of the problem, of whatever kind, becomes UFL on the spatial mesh."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import firedrake as fd
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.algorithms.analysis import extract_coefficients, extract_type
from ufl.classes import (
    Condition,
    Expr,
    FloatValue,
    GeometricFacetQuantity,
    GeometricQuantity,
    Grad,
    SpatialCoordinate,
    Zero,
)
from ufl.corealg.traversal import unique_pre_traversal
from ufl.domain import extract_domains

from st_solvers.coefficients import fields
from st_solvers.coefficients.clock import Clock
from st_solvers.coefficients.symbolic import to_ufl
from st_solvers.mesh import Domain
from st_solvers.problem import AXES, Coefficient, Problem
from st_solvers.problem.values import is_formula, is_list, is_stored, is_symbolic, shown
from st_solvers.runtime.exceptions import InputError, message_prefix


class Terms:
    """Converts coefficients. One that is the number 0 becomes UFL's zero, so that its terms drop out.

    The user's UFL is on the mesh `home`, of which the domain may be a refinement, in space and time.
    """

    def __init__(self, problem: Problem, domain: Domain, clock: Clock, home: Domain) -> None:
        self._problem = problem
        self._domain = domain
        self._clock = clock
        self._home = home
        self._x = self._y = fd.SpatialCoordinate(domain.mesh)
        if domain.has_time:
            self._x = ufl.as_vector([self._y[axis] for axis in range(domain.spatial)])

    def convert(self, name: str, value: Coefficient) -> Expr:
        """The coefficient of this name: a vector if it is the velocity, and perhaps a matrix if the diffusion."""
        d = self._domain.spatial
        if name == "velocity" and is_formula(value):
            value = [value] * d
        expression = self._any(value, may_move=name not in ("capacity", "initial", "exact"))
        if name == "velocity" and d == 1 and not expression.ufl_shape:
            expression = ufl.as_vector([expression])
        shapes: Any = {"velocity": [(d,)], "diffusion": [(), (d, d)]}.get(name, [()])
        if expression.ufl_shape not in shapes:
            raise InputError(f"it has shape {expression.ufl_shape}: give it shape {' or '.join(map(str, shapes))}")
        if self._domain.motion and name != "initial" and extract_coefficients(expression):
            raise InputError(
                "a Function is not supported with mesh.motion: give an expression, or a function of x and t"
            )
        if name == "capacity" and self._clock.moves(expression):
            raise InputError("it depends on t: let it vary in space alone")
        if self._domain.has_time and name != "initial":
            return ufl.replace(expression, {self._clock.t: self._y[d]})
        return expression

    def _any(self, value: Coefficient, may_move: bool) -> Expr:
        problem = self._problem
        clock = self._clock
        if is_symbolic(value):
            return self._symbolic(value)
        if is_list(value):
            parts = [self._any(item, may_move) for item in value]
            if len({part.ufl_shape for part in parts}) > 1:
                raise InputError("its entries differ in shape: give a scalar for each")
            return ufl.as_tensor(parts)
        if is_stored(value):
            with message_prefix(value["checkpoint"]):
                return fields.stored(value, problem, self._domain, clock if may_move and problem.time else None)
        if isinstance(value, Mapping) and self._domain.has_time:
            return fields.in_time(problem.series(value), self._domain, int(problem.scheme.degree) + 1)
        if isinstance(value, Mapping):
            return clock.follow(fd.Constant(0.0), problem.series(value))
        tree = problem.expression(value)._numeric
        return Zero() if tree == 0 else to_ufl(tree, dict(zip(AXES, self._x, strict=False), t=clock.t))

    def _symbolic(self, value: Coefficient) -> Expr:
        mesh = self._home.mesh
        if isinstance(value, fd.Function) and value.function_space().mesh() is not self._domain.mesh:
            return fields.carried(value, self._domain)
        made = value if hasattr(value, "ufl_shape") else self._call(value)
        try:
            expression = ufl.as_tensor(made) if is_list(made) else ufl.as_ufl(made)
        except ValueError:
            raise InputError(f"the function returned {shown(made)}: return UFL in its arguments x and t") from None
        if any(math.isnan(number.value()) for number in extract_type(expression, FloatValue)):
            raise InputError("it takes t for a number: use Firedrake's functions, such as firedrake.sin, not math's")
        if extract_type(expression, GeometricFacetQuantity):
            raise InputError("it uses a facet's normal or area, which is not supported: write it out in x")
        if any(other is not mesh for other in extract_domains(expression)):
            raise InputError("it lives on another mesh: define it on the Firedrake mesh that the problem is given")
        expression = ufl.conditional(expression, 1.0, 0.0) if isinstance(expression, Condition) else expression
        return expression if self._home is self._domain else self._carried(expression)

    def _carried(self, expression: Expr) -> Expr:
        expression = expand_derivatives(expression)
        mapping = {}  # now only functions stand under a gradient
        for node in unique_pre_traversal(expression):
            if isinstance(node, SpatialCoordinate):
                mapping[node] = self._x
            elif isinstance(node, ufl.Coefficient | Grad | GeometricQuantity):
                copy = fields.broken(self._home.mesh, estimate_total_polynomial_degree(node), node.ufl_shape)
                mapping[node] = fields.carried(copy.interpolate(node), self._domain)
        return ufl.replace(expression, mapping)

    def _call(self, function: Coefficient) -> Coefficient:
        self._clock.t.assign(math.nan)  # math.sin(t) would take t's present value for all time
        try:
            return function(fd.SpatialCoordinate(self._home.mesh), self._clock.t)
        except (TypeError, ValueError) as error:
            hint = "give a function of the vector x and of t, written in UFL: firedrake.sin, firedrake.conditional, …"
            raise InputError(f"calling it failed ({error}): {hint}") from error
        finally:
            self._clock.t.assign(0.0)
