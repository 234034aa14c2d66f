"""The conversion of one value of the problem, of whatever kind, into UFL on the spatial mesh."""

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
from ufl.corealg.traversal import traverse_unique_terminals, unique_pre_traversal
from ufl.domain import extract_domains

from st_solvers.mesh import Domain
from st_solvers.model import fields
from st_solvers.model.results import from_result
from st_solvers.model.symbolic import called, to_ufl
from st_solvers.model.variables import INPUT, Variables
from st_solvers.problem import AXES, CoefficientInput
from st_solvers.problem.values import is_formula, is_list, is_result, is_stored, is_symbolic, shown
from st_solvers.runtime.exceptions import InputError, message_prefix


class Converter:
    """A converter of the problem's values into UFL.

    The number 0 becomes UFL's zero, so that its terms drop out. A parameter stays a symbol even if its value is 0.

    Parameters
    ----------
    variables : Variables
        The time and the parameters. Any further terminal that can change is declared there.
    domain : Domain
        The mesh that the results live on.
    original : Domain
        The mesh that the user's UFL is on. It is `domain`, unless that is a refinement of it in space and time.
    """

    def __init__(self, variables: Variables, domain: Domain, original: Domain) -> None:
        self._variables = variables
        self._domain = domain
        self._original = original
        self._y = fd.SpatialCoordinate(domain.mesh)
        self._x = ufl.as_vector([self._y[axis] for axis in range(domain.spatial)]) if domain.has_time else self._y

    def convert(self, name: str, value: CoefficientInput) -> Expr:
        """Return a coefficient as UFL. This is collective.

        Parameters
        ----------
        name : str
            The last part of its key. A "velocity" is a vector, a "diffusion" may be a matrix, and all others are
            scalars.
        value : CoefficientInput
            The value as the user gave it.
        """
        d = self._domain.spatial
        if name == "velocity" and is_formula(value):
            value = [value] * d
        expression = self._convert(name, value)
        if name == "velocity" and d == 1 and not expression.ufl_shape:
            expression = ufl.as_vector([expression])
        shapes: Any = {"velocity": [(d,)], "diffusion": [(), (d, d)], "dispersivity": [(2,)]}.get(name, [()])
        if expression.ufl_shape not in shapes:
            raise InputError(f"it has shape {expression.ufl_shape}: give it shape {' or '.join(map(str, shapes))}")
        if self._domain.motion and name != "initial" and extract_coefficients(expression):
            hint = "give an expression, or a function of x and t"
            raise InputError(f"a Function is not supported with mesh.motion: {hint}")
        if name == "capacity" and self._variables.varies_in_time(expression):
            raise InputError("it depends on t: give storage in its place, or let it vary in space alone")
        if self._domain.has_time and name != "initial":
            return ufl.replace(expression, {self._variables.t: self._y[d]})
        return expression

    def _convert(self, name: str, value: CoefficientInput) -> Expr:
        variables = self._variables
        problem = variables.problem
        in_time = problem.time is not None and name not in ("capacity", "initial")
        if is_result(value):
            return from_result(value, self._domain, variables, in_time=in_time)
        if is_symbolic(value):
            return self._symbolic(value)
        if is_list(value):
            parts = [self._convert(name, item) for item in value]
            if len({part.ufl_shape for part in parts}) > 1:
                raise InputError("its entries differ in shape: give a scalar for each")
            return ufl.as_tensor(parts)
        if is_stored(value):
            with message_prefix(value["checkpoint"]):
                return fields.stored(value, self._domain, variables, in_time=in_time and name != "exact")
        if isinstance(value, Mapping) and self._domain.has_time:
            return fields.on_spacetime(problem.series(value), self._domain, problem.time_degree + 1)
        if isinstance(value, Mapping):
            return variables.tabulate(fd.Constant(0.0), problem.series(value))
        tree = problem.expression(value).tree
        symbols = dict(zip(AXES, self._x, strict=False), t=variables.t) | variables.parameters
        return Zero() if tree == 0 else to_ufl(tree, symbols)

    def _symbolic(self, value: CoefficientInput) -> Expr:
        mesh = self._original.mesh
        if isinstance(value, fd.Function) and value.function_space().mesh() is not self._domain.mesh:
            return fields.carried(value, self._domain, self._variables)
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
        for terminal in traverse_unique_terminals(expression):
            if isinstance(terminal, fd.Constant | ufl.Coefficient):
                self._variables.declare(terminal, [INPUT])
        return expression if self._original is self._domain else self._carried(expression)

    def _carried(self, expression: Expr) -> Expr:
        expression = expand_derivatives(expression)
        mapping = {}  # After that expansion, only functions stand under a gradient.
        for node in unique_pre_traversal(expression):
            if isinstance(node, SpatialCoordinate):
                mapping[node] = self._x
            elif isinstance(node, ufl.Coefficient | Grad | GeometricQuantity):
                copy = fields.broken(self._original.mesh, estimate_total_polynomial_degree(node), node.ufl_shape)
                mapping[node] = fields.carried(copy.interpolate(node), self._domain, self._variables)
        return ufl.replace(expression, mapping)

    def _call(self, function: CoefficientInput) -> CoefficientInput:
        self._variables.t.assign(math.nan)  # This exposes math.sin(t), which would keep one value for all time.
        try:
            return called(
                function, fd.SpatialCoordinate(self._original.mesh), self._variables.t, self._variables.problem.clock
            )
        except (TypeError, ValueError) as error:
            hint = "give a function of the vector x and of t, written in UFL: firedrake.sin, firedrake.conditional, …"
            raise InputError(f"calling it failed ({error}): {hint}") from error
        finally:
            self._variables.t.assign(0.0)
