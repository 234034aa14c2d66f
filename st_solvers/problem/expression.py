"""Expressions in space and time, and their values as NumPy arrays."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from st_solvers.problem.parser import CONDITIONS, FUNCTIONS, Call, Tree, parse

AXES = ("x", "y", "z")
RESERVED = frozenset((*AXES, "t", "pi", "and", "or", "not", *FUNCTIONS))


def _scipy_special(name: str) -> Callable[[ArrayLike], Any]:
    """Wrap a function of `scipy.special` so that SciPy, which is slow to import, is imported on first use."""

    def function(argument: ArrayLike) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(argument)

    return function


NUMPY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt")},
    **{name: getattr(np, name) for name in ("abs", "negative", "where")},
    **{"a" + name: getattr(np, "arc" + name) for name in ("sin", "cos", "tan", "tan2")},
    **{name: _scipy_special(name) for name in ("erf", "erfc")},
    "min": np.fmin,
    "max": np.fmax,
    "+": np.add,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}


class Expression:
    """A parsed formula in space, time and the parameters.

    Parameters
    ----------
    text : str
        The formula.
    variables : sequence of str
        Those of ``x``, ``y``, ``z`` and ``t`` that the formula may use.
    parameters : mapping of str to float
        The parameters that the formula may use, with their values.

    Attributes
    ----------
    names : frozenset of str
        The variables and parameters that the formula uses, and ``pi`` if it does.
    is_condition : bool
        Whether the outermost operation is a comparison, ``and``, ``or`` or ``not``.
    tree : Tree
        The syntax tree. The parameters stay symbols in it, and parts that have only numbers are evaluated.
    constant : float or None
        The value for these parameters, or None if it depends on a variable.

    Raises
    ------
    InputError
        If the text is not a valid expression.
    """

    def __init__(self, text: str, variables: Sequence[str], parameters: Mapping[str, float]) -> None:
        tree = parse(text, (*variables, "pi", *parameters))
        self.names = _names(tree)
        self.is_condition = isinstance(tree, Call) and tree.name in CONDITIONS
        self.tree = _fold(tree, {"pi": math.pi})
        self._numeric = _fold(self.tree, parameters)
        self.constant = self._numeric if isinstance(self._numeric, float) else None

    def __call__(self, points: NDArray[np.float64], t: ArrayLike = 0.0) -> NDArray[np.float64]:
        """Evaluate the expression at points and times.

        Parameters
        ----------
        points : numpy.ndarray
            The points. The last axis holds x, y and z, as far as the problem has them.
        t : array_like, default 0
            The times, which are broadcast against the other axes of the points.

        Returns
        -------
        numpy.ndarray
            The values, in the broadcast shape. The array is read-only.
        """
        variables = dict(zip(AXES, np.moveaxis(points, -1, 0), strict=False), t=t)
        shape = np.broadcast_shapes(points.shape[:-1], np.shape(t))
        return np.broadcast_to(_evaluate(self._numeric, variables), shape)

    def factors_in_time(self, times: NDArray[np.float64]) -> list[NDArray[np.float64]]:
        """Evaluate the largest parts of the expression that depend on t alone.

        The operands of one product or one conjunction that depend on t alone count as one part.

        Parameters
        ----------
        times : numpy.ndarray
            The times to evaluate at.

        Returns
        -------
        list of numpy.ndarray
            The values of each part, in the shape of the times.
        """
        return [_evaluate(part, {"t": times}) for part in _parts_in_time(self._numeric)]


def _parts_in_time(tree: Tree) -> Iterator[Tree]:
    if _names(tree) == {"t"}:
        yield tree
    elif isinstance(tree, Call):
        operands = _operands(tree, tree.name) if tree.name in ("*", "and") else tree.arguments
        in_time = [operand for operand in operands if _names(operand) == {"t"}]
        if in_time and tree.name in ("*", "and"):
            in_time = [reduce(lambda first, second: Call(tree.name, (first, second)), in_time)]
        yield from in_time
        yield from (part for operand in operands if _names(operand) != {"t"} for part in _parts_in_time(operand))


def _operands(tree: Tree, name: str) -> tuple[Tree, ...]:
    if isinstance(tree, Call) and tree.name == name:
        return tuple(operand for argument in tree.arguments for operand in _operands(argument, name))
    return (tree,)


def _names(tree: Tree) -> frozenset[str]:
    if isinstance(tree, Call):
        return frozenset().union(*map(_names, tree.arguments))
    return frozenset([tree] if isinstance(tree, str) else [])


def _evaluate(tree: Tree, variables: Mapping[str, Any]) -> Any:
    if not isinstance(tree, Call):
        return variables[tree] if isinstance(tree, str) else tree
    arguments = [_evaluate(argument, variables) for argument in tree.arguments]
    with np.errstate(all="ignore"):  # The branch of `where` that is not taken need not be finite.
        return np.asarray(NUMPY[tree.name](*arguments), dtype=float)


def _fold(tree: Tree, constants: Mapping[str, float]) -> Tree:
    """Substitute the constants, and evaluate every subtree that then has only numbers."""
    if not isinstance(tree, Call):
        return constants.get(tree, tree) if isinstance(tree, str) else tree
    call = Call(tree.name, tuple(_fold(argument, constants) for argument in tree.arguments))
    if call.name == "where" and isinstance(call.arguments[0], float):
        return call.arguments[1 if call.arguments[0] else 2]
    return float(_evaluate(call, {})) if all(isinstance(argument, float) for argument in call.arguments) else call
