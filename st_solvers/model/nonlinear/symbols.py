"""Scalar expression graphs. Equal subexpressions are one object, so each is evaluated once."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from functools import reduce
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from st_solvers.problem.expression import NUMPY

#: The value of each operator. Those of the problem file have their own names. A "guard" keeps an argument within
#: its function's domain.
OPERATORS: dict[str, Callable[..., Any]] = NUMPY | {
    "min": np.minimum,
    "max": np.maximum,
    "guard": np.maximum,
    "ramp": lambda x: np.clip(x, 0.0, 1.0),
}

#: Below this, a number has no reciprocal whose square is finite.
TINY = 1e-140


class Symbol:
    """A node of an expression graph. Make one with `number`, `leaf`, `call` or Python's arithmetic.

    Parameters
    ----------
    operator : str
        "number", "leaf", or the name of a function, such as ``"+"`` or ``"exp"``.
    arguments : tuple of Symbol
        The operands.
    value : hashable
        The number, what the leaf stands for, or what else the operator needs.
    """

    __slots__ = ("__weakref__", "arguments", "operator", "value")

    def __init__(self, operator: str, arguments: tuple[Symbol, ...], value: Any) -> None:
        self.operator = operator
        self.arguments = arguments
        self.value = value

    def __add__(self, other: Operand) -> Symbol:
        return NotImplemented if isinstance(other, np.ndarray) else call("+", self, other)

    def __mul__(self, other: Operand) -> Symbol:
        return NotImplemented if isinstance(other, np.ndarray) else call("*", self, other)

    def __neg__(self) -> Symbol:
        return call("negative", self)

    def __sub__(self, other: Operand) -> Symbol:
        return ZERO if other is self else self + -other

    def __rsub__(self, other: float) -> Symbol:
        return other + -self

    def __truediv__(self, other: Operand) -> Symbol:
        return call("/", self, other) if isinstance(other, Symbol) else self * (1 / other)

    def __rtruediv__(self, other: float) -> Symbol:
        return call("/", other, self)

    def __abs__(self) -> Symbol:
        return call("abs", self)

    __radd__ = __add__
    __rmul__ = __mul__


Operand = Symbol | float

_made: WeakValueDictionary[Hashable, Symbol] = WeakValueDictionary()


def _unique(operator: str, arguments: tuple[Symbol, ...], value: Hashable) -> Symbol:
    return _made.setdefault((operator, *map(id, arguments), type(value), value), Symbol(operator, arguments, value))


def number(value: Operand) -> Symbol:
    """Return a number as a symbol.

    Parameters
    ----------
    value : float or Symbol
        The number. A symbol is returned as it is.
    """
    return value if isinstance(value, Symbol) else _unique("number", (), float(value))


def leaf(value: Hashable) -> Symbol:
    """Return the symbol for an input.

    Parameters
    ----------
    value : hashable
        What it stands for.
    """
    return _unique("leaf", (), value)


ZERO = number(0)
ONE = number(1)


def call(operator: str, *operands: Operand, value: Hashable = None) -> Symbol:
    """Return an operator applied to some operands. Numbers are evaluated, and terms that are 0 drop out.

    Parameters
    ----------
    operator : str
        The name of the operator.
    *operands : Symbol or float
        The operands.
    value : hashable, optional
        What else the operator needs.
    """
    arguments = tuple(map(number, operands))
    first, *rest = arguments
    if operator in OPERATORS and all(each.operator == "number" for each in arguments):
        with np.errstate(all="ignore"):
            return number(float(OPERATORS[operator](*(each.value for each in arguments))))
    if operator == "*" and ZERO in arguments:
        return ZERO
    if operator in ("+", "*") and (neutral := ZERO if operator == "+" else ONE) in arguments:
        return rest[0] if first is neutral else first
    if operator == "/" and (first is ZERO or rest[0] is ONE):
        return first
    if operator == "negative" and first.operator == "negative":
        return first.arguments[0]
    if operator in ("min", "max") and first is rest[0]:
        return first
    if operator == "where" and (first.operator == "number" or rest[0] is rest[1]):
        return rest[1] if first is ZERO else rest[0]
    return _unique(operator, arguments, value)


def total(terms: Iterable[Operand]) -> Symbol:
    """Return a sum.

    Parameters
    ----------
    terms : iterable of Symbol
        The terms. There may be none.
    """
    return reduce(Symbol.__add__, terms, ZERO)


def reciprocal(x: Symbol) -> Symbol:
    """Return 1/x, or 0 where x is 0 to the last digits that count.

    Parameters
    ----------
    x : Symbol
        A symbol that is never negative.
    """
    return call("where", call(">", x, TINY), 1 / call("max", x, TINY), 0)


def in_order(roots: Iterable[Symbol]) -> list[Symbol]:
    """Return all nodes of some graphs, each after its operands. The order is the same on every rank.

    Parameters
    ----------
    roots : iterable of Symbol
        The graphs.
    """
    done: dict[Symbol, None] = {}
    stack = list(roots)[::-1]
    while stack:
        if waiting := [each for each in stack[-1].arguments if each not in done]:
            stack += waiting[::-1]
        else:
            done[stack.pop()] = None
    return list(done)


def leaves(*roots: Symbol) -> list[Any]:
    """Return what the inputs of some graphs stand for.

    Parameters
    ----------
    *roots : Symbol
        The graphs.
    """
    return [each.value for each in in_order(roots) if each.operator == "leaf"]


def substitute(root: Symbol, replacement: Callable[[Symbol], Symbol | None]) -> Symbol:
    """Return a graph in which some nodes are replaced.

    Parameters
    ----------
    root : Symbol
        The graph.
    replacement : callable
        Returns what takes the place of a node, or None if the node stays.
    """
    new: dict[Symbol, Symbol] = {}
    for node in in_order([root]):
        if (other := replacement(node)) is not None:
            new[node] = other
        elif node.arguments:
            new[node] = call(node.operator, *map(new.__getitem__, node.arguments), value=node.value)
        else:
            new[node] = node
    return new[root]


class Program:
    """Some graphs, ready to be evaluated on NumPy arrays.

    Parameters
    ----------
    *roots : Symbol
        The graphs.

    Attributes
    ----------
    leaves : list
        What its inputs stand for.
    """

    def __init__(self, *roots: Symbol) -> None:
        self._roots = roots
        self._order = in_order(roots)
        self.leaves = leaves(*roots)
        self._last_user = {each: node for node in self._order for each in node.arguments if each not in roots}

    def __call__(self, inputs: Callable[[Any], Any]) -> list[Any]:
        """Return the value of each graph, given a function from what a leaf stands for to its values."""
        values: dict[Symbol, Any] = {}
        with np.errstate(all="ignore"):
            for node in self._order:
                if not node.arguments:
                    values[node] = inputs(node.value) if node.operator == "leaf" else node.value
                    continue
                function = node.value if node.operator == "table" else OPERATORS[node.operator]
                values[node] = np.asarray(function(*map(values.__getitem__, node.arguments)), dtype=float)
                for each in node.arguments:
                    if self._last_user.get(each) is node:
                        values.pop(each, None)
        return [values[root] for root in self._roots]
