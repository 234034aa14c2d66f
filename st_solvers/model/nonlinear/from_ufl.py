"""From UFL in the unknowns to a syntax tree, so that a Python function is treated as a formula is."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl import classes
from ufl.algorithms import expand_derivatives, expand_indices
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes
from ufl.classes import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from st_solvers.model.symbolic import Floor
from st_solvers.problem.parser import Call, Tree
from st_solvers.runtime.exceptions import InputError

#: The operator of a syntax tree that each class of UFL stands for.
OPERATORS: dict[type, str] = {
    **{getattr(classes, name.capitalize()): name for name in ("sin", "cos", "tan", "asin", "acos", "atan", "atan2")},
    **{getattr(classes, name.capitalize()): name for name in ("sinh", "cosh", "tanh", "exp", "sqrt", "erf", "abs")},
    Floor: "floor",
    classes.Ln: "log",
    classes.Sum: "+",
    classes.Product: "*",
    classes.Division: "/",
    classes.Power: "^",
    classes.MinValue: "min",
    classes.MaxValue: "max",
    classes.Conditional: "where",
    classes.LT: "<",
    classes.LE: "<=",
    classes.GT: ">",
    classes.GE: ">=",
    classes.EQ: "==",
    classes.NE: "!=",
    classes.AndCondition: "and",
    classes.OrCondition: "or",
    classes.NotCondition: "not",
}


def trees_of(expression: Expr, unknowns: Mapping[Expr, str], name_of: Callable[[Expr], str]) -> NDArray[np.object_]:
    """Return the syntax tree of each component of an expression, in an array of its shape.

    Parameters
    ----------
    expression : ufl.core.expr.Expr
        A scalar, a vector or a matrix.
    unknowns : mapping of ufl.core.expr.Expr to str
        The name of the unknown that each of some functions stands for.
    name_of : callable
        Returns a name for a scalar part of the expression that uses no unknown.
    """

    def tree(node: Expr) -> Tree:
        if isinstance(node, classes.RealValue | classes.Zero):
            return float(node)
        if not any(terminal in unknowns for terminal in traverse_unique_terminals(node)):
            return name_of(ufl.conditional(node, 1.0, 0.0) if isinstance(node, classes.Condition) else node)
        if node in unknowns:
            return unknowns[node]
        if isinstance(node, classes.Indexed):
            gradient, index = node.ufl_operands
            if isinstance(gradient, classes.Grad) and gradient.ufl_operands[0] in unknowns:
                return Call("grad", (unknowns[gradient.ufl_operands[0]], float(int(index[0]))))
            raise InputError("it takes a second derivative of an unknown: make that a species of its own")
        if type(node) not in OPERATORS:
            raise InputError(f"UFL's {type(node).__name__} of an unknown is not supported: write it in other terms")
        return Call(OPERATORS[type(node)], tuple(map(tree, node.ufl_operands)))

    trees = np.empty(expression.ufl_shape, dtype=object)
    for index in np.ndindex(trees.shape):
        trees[index] = tree(
            expand_indices(remove_complex_nodes(expand_derivatives(expression[index] if index else expression)))
        )
    return trees
