"""Exact derivatives of expression graphs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from st_solvers.model.nonlinear.symbols import ONE, ZERO, Operand, Symbol, call, in_order, total


def _where_positive(x: Symbol, slope: Symbol) -> Symbol:
    return call("where", call(">", x, 0), slope, 0)


def _bell(x: Symbol) -> Symbol:
    return 2 / math.sqrt(math.pi) * call("exp", -(x * x))


def _bernoulli(b: Symbol, s: Symbol) -> Symbol:
    """Return B′(s) from B(s), for s ≥ 0. Near 0 its formula cancels, so its series stands there."""
    return call("where", call("<", s, 1e-4), s / 6 - 0.5, b * (1 - b) / call("max", s, 1e-4) - b)


def _power(f: Symbol, base: Symbol, exponent: Symbol) -> list[Symbol]:
    """Return the slopes of a power. An infinite one at 0 would hold Newton's method there, so it is taken for 0."""
    by_base = call("where", call("==", base, 0), call("==", exponent, 1), exponent * f / base)
    return [by_base, _where_positive(base, f * call("log", base))]


#: From a function's value and its arguments to its slope in each. Functions that are missing here are steps.
SLOPES: dict[str, Callable[..., Sequence[Operand]]] = {
    "+": lambda f, a, b: [1, 1],
    "*": lambda f, a, b: [b, a],
    "/": lambda f, a, b: [1 / b, -f / b],
    "^": _power,
    "negative": lambda f, x: [-1],
    "abs": lambda f, x: [call("sign", x)],
    "sqrt": lambda f, x: [_where_positive(x, 0.5 / f)],
    "exp": lambda f, x: [f],
    "log": lambda f, x: [1 / x],
    "sin": lambda f, x: [call("cos", x)],
    "cos": lambda f, x: [-call("sin", x)],
    "tan": lambda f, x: [1 + f * f],
    "asin": lambda f, x: [1 / call("sqrt", 1 - x * x)],
    "acos": lambda f, x: [-1 / call("sqrt", 1 - x * x)],
    "atan": lambda f, x: [1 / (1 + x * x)],
    "atan2": lambda f, y, x: [x / (x * x + y * y), -y / (x * x + y * y)],
    "sinh": lambda f, x: [call("cosh", x)],
    "cosh": lambda f, x: [call("sinh", x)],
    "tanh": lambda f, x: [1 - f * f],
    "erf": lambda f, x: [_bell(x)],
    "erfc": lambda f, x: [-_bell(x)],
    "bernoulli": lambda f, s: [_bernoulli(f, s)],
    "table": lambda f, x: [call("table", x, value=f.value.derivative)],
}


def derivatives(roots: Sequence[Symbol], variable: Symbol) -> list[Symbol]:
    """Return the derivatives of some graphs with respect to one of their leaves.

    Parameters
    ----------
    roots : sequence of Symbol
        The graphs.
    variable : Symbol
        The leaf.
    """
    found: dict[Symbol, Symbol] = {}
    for node in in_order(roots):
        inner = [found[each] for each in node.arguments]
        if all(each is ZERO for each in inner):
            found[node] = ONE if node is variable else ZERO
        else:
            found[node] = _chain(node, inner)
    return [found[root] for root in roots]


def _chain(node: Symbol, inner: list[Symbol]) -> Symbol:
    """Apply the chain rule. A choice selects its derivative, since the branch that is not taken need not be finite."""
    first = node.arguments[0]
    if node.operator == "where":
        return call("where", first, *inner[1:])
    if node.operator in ("min", "max", "guard"):
        return call("where", call("<=" if node.operator == "min" else ">=", *node.arguments), *inner)
    if node.operator == "ramp":
        return call("where", call(">", first, 0) * call("<", first, 1), inner[0], 0)
    if node.operator not in SLOPES:
        return ZERO
    return total(slope * each for slope, each in zip(SLOPES[node.operator](node, *node.arguments), inner, strict=True))
