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


def _special(name: str) -> Callable[[ArrayLike], Any]:
    """A function of SciPy's, imported when it is needed: reading a problem should be quick."""

    def function(argument: ArrayLike) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(argument)

    return function


NUMPY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt")},
    **{name: getattr(np, name) for name in ("abs", "negative", "where")},
    **{"a" + name: getattr(np, "arc" + name) for name in ("sin", "cos", "tan", "tan2")},
    **{name: _special(name) for name in ("erf", "erfc")},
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
    """A parsed formula in `variables`. In its `tree` the parameters stay symbols, and parts without any are folded."""

    def __init__(self, text: str, variables: Sequence[str], parameters: Mapping[str, float]) -> None:
        tree = parse(text, (*variables, "pi", *parameters))
        self.names = _names(tree)
        self.is_condition = isinstance(tree, Call) and tree.name in CONDITIONS
        self.tree = _fold(tree, {"pi": math.pi})
        self._numeric = _fold(self.tree, parameters)
        #: Its value for these parameters, or None if that depends on a variable.
        self.constant = self._numeric if isinstance(self._numeric, float) else None

    def __call__(self, points: NDArray[np.float64], t: ArrayLike = 0.0) -> NDArray[np.float64]:
        """The values at `points`, whose last axis is x, y, z, broadcast against the times `t`."""
        variables = dict(zip(AXES, np.moveaxis(points, -1, 0), strict=False), t=t)
        shape = np.broadcast_shapes(points.shape[:-1], np.shape(t))
        return np.broadcast_to(_evaluate(self._numeric, variables), shape)

    def factors_in_time(self, times: NDArray[np.float64]) -> list[NDArray[np.float64]]:
        """The values of its largest parts that depend on t alone. Those of one product or conjunction count as one."""
        return [_evaluate(part, {"t": times}) for part in _parts_in_time(self._numeric)]


def _parts_in_time(tree: Tree) -> Iterator[Tree]:
    if _names(tree) == {"t"}:
        yield tree
    elif isinstance(tree, Call):
        operands = _operands(tree, tree.name) if tree.name in ("*", "and") else tree.arguments
        timely = [operand for operand in operands if _names(operand) == {"t"}]
        if timely and tree.name in ("*", "and"):
            timely = [reduce(lambda first, second: Call(tree.name, (first, second)), timely)]
        yield from timely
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
    with np.errstate(all="ignore"):  # the branch of `where` that is not taken need not be finite
        return np.asarray(NUMPY[tree.name](*arguments), dtype=float)


def _fold(tree: Tree, constants: Mapping[str, float]) -> Tree:
    if not isinstance(tree, Call):
        return constants.get(tree, tree) if isinstance(tree, str) else tree
    call = Call(tree.name, tuple(_fold(argument, constants) for argument in tree.arguments))
    if call.name == "where" and isinstance(call.arguments[0], float):
        return call.arguments[1 if call.arguments[0] else 2]
    return float(_evaluate(call, {})) if all(isinstance(argument, float) for argument in call.arguments) else call
