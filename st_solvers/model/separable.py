"""Expressions of the form Σ a_k(t) g_k(x). Their integrals over space are worked out once, and serve at all times."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from functools import reduce
from itertools import product
from operator import add

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl import classes
from ufl.classes import Expr, Zero
from ufl.domain import extract_domains
from ufl.utils.stacks import StackDict

from st_solvers.model.variables import Variables

#: With more terms than this, an expression is evaluated as it stands.
MOST_TERMS = 8

#: The operators that are linear in their first operand, and those that are so in each.
LINEAR = (classes.Division, classes.Indexed, classes.IndexSum, classes.ComponentTensor)
BILINEAR = (classes.Product, classes.Dot, classes.Inner)

#: The terms of a sum. Each g_k is stored under the factors whose product is a_k.
Terms = dict[tuple[Expr, ...], Expr]


class Inseparable(Exception):
    """The error for an expression that cannot be written as a short sum Σ a_k(t) g_k(x)."""


class Separated:
    """Expressions that are rewritten as Σ a_k(t) g_k(x), with a `Constant` in place of each a_k(t).

    Parameters
    ----------
    expressions : sequence of ufl.core.expr.Expr
        The expressions. The attribute of this name holds the rewritten ones.
    variables : Variables
        The terminals whose values can change.

    Attributes
    ----------
    count : int
        The number of different a_k in all the expressions.

    Raises
    ------
    Inseparable
        If an expression has no such form, or has more than `MOST_TERMS` terms.
    """

    def __init__(self, expressions: Sequence[Expr], variables: Variables) -> None:
        self._variables = variables
        terms = [_terms(expression, variables) for expression in expressions]
        self._weights = {factors: fd.Constant(0.0) for each in terms for factors in each}
        self.count = len(self._weights)
        self.expressions = [reduce(add, (self._weights[key] * g for key, g in each.items())) for each in terms]

    def assign(self, weights: NDArray[np.float64]) -> None:
        """Give each a_k a value.

        Parameters
        ----------
        weights : numpy.ndarray
            One value for each k.
        """
        for constant, weight in zip(self._weights.values(), weights, strict=True):
            constant.assign(weight)

    def time_factors(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the values of a_k(t), as [time, k]. This is collective.

        Parameters
        ----------
        times : numpy.ndarray
            The times to evaluate at.
        """
        needed = self._variables.depends_on(*(factor for factors in self._weights for factor in factors))
        values = np.empty((len(times), self.count))
        for time, row in zip(times, values, strict=True):
            self._variables.set_time(time, needed)
            row[:] = [math.prod(map(evaluate, factors)) for factors in self._weights]
        return values


def evaluate(expression: Expr, index: tuple[int, ...] = ()) -> float:
    """Return the value of an expression, or NaN where Python cannot tell what C would make of it.

    Parameters
    ----------
    expression : ufl.core.expr.Expr
        An expression that does not vary in space.
    index : tuple of int
        The component, if the expression is a vector or a matrix.
    """
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        try:
            return float(expression.evaluate((), {}, index, StackDict()))
        except (ArithmeticError, AttributeError, TypeError, ValueError):
            return math.nan


def _terms(expression: Expr, variables: Variables) -> Terms:
    if not variables.varies_in_time(expression):
        return {(): expression}
    if not (expression.ufl_shape or expression.ufl_free_indices or extract_domains(expression)):
        return {(expression,): ufl.as_ufl(1.0)}
    operands = expression.ufl_operands
    rebuilt = expression._ufl_expr_reconstruct_
    terms: Terms = {}

    def include(factors: tuple[Expr, ...], g: Expr) -> None:
        terms[factors] = terms[factors] + g if factors in terms else g

    if isinstance(expression, BILINEAR):
        for (left, g), (right, h) in product(*(_terms(operand, variables).items() for operand in operands)):
            include(left + right, rebuilt(g, h))
    elif isinstance(expression, LINEAR) and not variables.varies_in_time(operands[1]):
        for factors, g in _terms(operands[0], variables).items():
            include(factors, rebuilt(g, operands[1]))
    elif isinstance(expression, classes.Division) and not extract_domains(operands[1]):
        for factors, g in _terms(operands[0], variables).items():
            include((*factors, 1 / operands[1]), g)
    elif isinstance(expression, classes.Sum | classes.ListTensor) or _is_fixed_choice(expression, variables):
        head = operands[: isinstance(expression, classes.Conditional)]
        parts = [_terms(operand, variables) for operand in operands[len(head) :]]
        last = operands[-1]
        zero = Zero(last.ufl_shape, last.ufl_free_indices, last.ufl_index_dimensions)
        for factors in dict.fromkeys(factors for part in parts for factors in part):
            include(factors, rebuilt(*head, *(part.get(factors, zero) for part in parts)))
    if not 0 < len(terms) <= MOST_TERMS:
        raise Inseparable
    return terms


def _is_fixed_choice(expression: Expr, variables: Variables) -> bool:
    return isinstance(expression, classes.Conditional) and not variables.varies_in_time(expression.ufl_operands[0])
