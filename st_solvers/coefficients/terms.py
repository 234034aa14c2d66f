"""One value of the problem, of whatever kind, becomes UFL on the spatial mesh."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import firedrake as fd
import ufl
from ufl.algorithms.analysis import extract_coefficients, extract_type
from ufl.classes import Condition, Expr, FloatValue, GeometricFacetQuantity, Zero
from ufl.domain import extract_domains

from ..exceptions import InputError, about
from ..mesh import Domain
from ..problem import AXES, Coefficient, Problem
from ..problem.values import is_formula, is_list, is_stored, is_symbolic, shown
from . import fields
from .clock import Clock
from .symbolic import to_ufl


class Terms:
    """Converts coefficients. One that is the number 0 becomes UFL's zero, so that its terms drop out."""

    def __init__(self, problem: Problem, domain: Domain, clock: Clock) -> None:
        self._problem, self._domain, self._clock = problem, domain, clock
        self._x = fd.SpatialCoordinate(domain.mesh)

    def convert(self, name: str, value: Coefficient) -> Expr:
        """The coefficient of this name: a vector if it is the velocity, and perhaps a matrix if the diffusion."""
        d = self._domain.dimension
        if name == "velocity" and is_formula(value):
            value = [value] * d
        expression = self._any(value, may_move=name not in ("capacity", "initial", "exact"))
        if name == "velocity" and d == 1 and not expression.ufl_shape:
            expression = ufl.as_vector([expression])
        shapes: Any = {"velocity": [(d,)], "diffusion": [(), (d, d)]}.get(name, [()])
        if expression.ufl_shape not in shapes:
            raise InputError(f"it has shape {expression.ufl_shape}: give it shape {' or '.join(map(str, shapes))}")
        if self._domain.motion and name != "initial" and extract_coefficients(expression):
            raise InputError("a Function is not supported with mesh.motion: give an expression, or a function of x and t")
        if name == "capacity" and self._clock.moves(expression):
            raise InputError("it depends on t: let it vary in space alone")
        return expression

    def _any(self, value: Coefficient, may_move: bool) -> Expr:
        problem, clock = self._problem, self._clock
        if is_symbolic(value):
            return self._symbolic(value)
        if is_list(value):
            parts = [self._any(item, may_move) for item in value]
            if len({part.ufl_shape for part in parts}) > 1:
                raise InputError("its entries differ in shape: give a scalar for each")
            return ufl.as_tensor(parts)
        if is_stored(value):
            with about(value["checkpoint"]):
                return fields.stored(value, problem, self._domain, clock if may_move and problem.time else None)
        if isinstance(value, Mapping):
            return clock.follow(fd.Constant(0.0), problem.series(value))
        tree = problem.expression(value).tree
        return Zero() if tree == 0 else to_ufl(tree, dict(zip(AXES, self._x, strict=False), t=clock.t))

    def _symbolic(self, value: Coefficient) -> Expr:
        mesh = self._domain.mesh
        if isinstance(value, fd.Function) and value.function_space().mesh() is not mesh:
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
        return ufl.conditional(expression, 1.0, 0.0) if isinstance(expression, Condition) else expression

    def _call(self, function: Coefficient) -> Coefficient:
        self._clock.t.assign(math.nan)  # math.sin(t) would take t's present value for all time
        try:
            return function(self._x, self._clock.t)
        except (TypeError, ValueError) as error:
            mend = "give a function of the vector x and of t, written in UFL: firedrake.sin, firedrake.conditional, …"
            raise InputError(f"calling it failed ({error}): {mend}") from error
        finally:
            self._clock.t.assign(0.0)
