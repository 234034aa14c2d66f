"""The conversion of a parsed expression into UFL."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import firedrake as fd
import ufl
from ufl.classes import BinaryCondition, Expr, MathFunction, RealValue, ScalarValue, Sum, Zero
from ufl.corealg.traversal import unique_pre_traversal

from st_solvers.problem.clock import Clock
from st_solvers.problem.parser import CONDITIONS, Call, Tree


def erfc(x: Expr) -> Expr:
    """Return the complementary error function as UFL.

    UFL has no erfc, and 1 − erf loses the tail that exact solutions multiply by a huge exponential.

    Parameters
    ----------
    x : ufl.core.expr.Expr
        A scalar.
    """
    switch = 2.5
    tail = ufl.max_value(x, switch)
    fraction = 2 * tail**2 + 73
    for n in range(18, 0, -1):  # This is the even part of Laplace's continued fraction
        fraction = 2 * tail**2 + (4 * n - 3) - 2 * n * (2 * n - 1) / fraction
    return ufl.conditional(x < switch, 1 - ufl.erf(x), 2 / math.sqrt(math.pi) * tail * ufl.exp(-(tail**2)) / fraction)


class Floor(MathFunction):
    """The largest whole number that is not above a scalar, which UFL lacks.

    It keeps the type code of its base class, so that UFL's algorithms and the form compiler take it for a call of C's
    function of that name. A type code of its own would be unknown to the algorithms that have run before this import.

    Parameters
    ----------
    argument : ufl.core.expr.Expr
        A scalar.
    """

    __slots__ = ()

    def __init__(self, argument: Expr) -> None:
        super().__init__("floor", argument)

    def _ufl_expr_reconstruct_(self, argument: Expr) -> Expr:
        return floor(argument)

    def derivative(self) -> Expr:
        """Return the slope between the jumps."""
        return Zero()


def floor(x: Expr) -> Expr:
    """Return the largest whole number that is not above x, as UFL.

    Parameters
    ----------
    x : ufl.core.expr.Expr
        A scalar.
    """
    return ufl.as_ufl(float(math.floor(float(x)))) if isinstance(x, RealValue | Zero) else Floor(x)


UFL: dict[str, Callable[..., Expr]] = {
    **{name: getattr(ufl, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan", "atan2")},
    **{name: getattr(ufl, name) for name in ("sinh", "cosh", "tanh", "exp", "sqrt", "erf")},
    "log": ufl.ln,
    "erfc": erfc,
    "abs": abs,
    "floor": floor,
    "ceil": lambda x: -floor(-x),
    "mod": lambda a, b: a - b * floor(a / b),
    "sign": ufl.sign,
    "min": ufl.min_value,
    "max": ufl.max_value,
    "negative": operator.neg,
    "+": operator.add,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "<": ufl.lt,
    "<=": ufl.le,
    ">": ufl.gt,
    ">=": ufl.ge,
    "==": ufl.eq,
    "!=": ufl.ne,
    "and": ufl.And,
    "or": ufl.Or,
    "not": ufl.Not,
}


def to_ufl(tree: Tree, variables: Mapping[str, Expr]) -> Expr:
    """Return a parsed expression as UFL. Numbers become `Constant`s, so that changing one compiles nothing anew.

    Parameters
    ----------
    tree : Tree
        The expression, as the parser gives it.
    variables : mapping of str to ufl.core.expr.Expr
        The UFL for each coordinate, for the time and for each parameter, by name.
    """
    if not isinstance(tree, Call):
        return variables[tree] if isinstance(tree, str) else fd.Constant(tree)
    name, (first, *rest) = tree
    if name in CONDITIONS:
        return ufl.conditional(_condition(tree, variables), 1.0, 0.0)
    if name == "where":
        return ufl.conditional(_condition(first, variables), *(to_ufl(branch, variables) for branch in rest))
    if name == "^" and rest[0] in (2.0, 3.0, 4.0):  # A whole power is far cheaper than a call of pow
        return to_ufl(first, variables) ** int(rest[0])  # type: ignore[arg-type]
    return UFL[name](*(to_ufl(argument, variables) for argument in tree.arguments))


def _condition(tree: Tree, variables: Mapping[str, Expr]) -> Expr:
    if not (isinstance(tree, Call) and tree.name in CONDITIONS):
        return ufl.ne(to_ufl(tree, variables), 0.0)
    convert = _condition if tree.name in ("and", "or", "not") else to_ufl
    return UFL[tree.name](*(convert(argument, variables) for argument in tree.arguments))


def called(function: Callable[..., Any], x: Expr, t: Expr, clock: Clock) -> Any:
    """Return what a user's function makes of the place and of t, in terms of the time since the start.

    Parameters
    ----------
    function : callable
        The function.
    x, t : ufl.core.expr.Expr
        The spatial coordinate, and the time since the start.
    clock : Clock
        The run's clock. Where the function compares t with a number or takes one off it, no digit is lost.
    """
    if not clock.start:
        return function(x, t)
    time = t + clock.start

    def shifted(made: Any) -> Any:
        if not isinstance(made, Expr):
            return list(map(shifted, made)) if isinstance(made, list | tuple) else made
        mapping = {}
        for node in unique_pre_traversal(made):
            numbers = [float(each) for each in node.ufl_operands if isinstance(each, ScalarValue)]
            if numbers and any(each is time for each in node.ufl_operands):
                if isinstance(node, Sum):
                    mapping[node] = t - clock.elapsed(-numbers[0])
                elif isinstance(node, BinaryCondition):
                    sides = (t if each is time else ufl.as_ufl(clock.elapsed(numbers[0])) for each in node.ufl_operands)
                    mapping[node] = type(node)(*sides)
        return ufl.replace(made, mapping)

    return shifted(function(x, time))
