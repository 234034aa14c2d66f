"""Expressions in space and time, and their values as NumPy arrays."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from st_solvers.problem.clock import Clock
from st_solvers.problem.parser import (
    CONDITIONS,
    FUNCTIONS,
    MAX_DEPTH,
    MAX_LENGTH,
    UNRESERVED,
    VECTORS,
    Call,
    Tree,
    parse,
)
from st_solvers.problem.shifting import shifted
from st_solvers.runtime.exceptions import InputError

AXES = ("x", "y", "z")
RESERVED = frozenset((*AXES, "t", "pi", "and", "or", "not", *FUNCTIONS)) - UNRESERVED.keys()


def _scipy_special(name: str) -> Callable[[ArrayLike], Any]:
    """Wrap a function of `scipy.special` so that SciPy, which is slow to import, is imported on first use."""

    def function(argument: ArrayLike) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(argument)

    return function


NUMPY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt")},
    **{name: getattr(np, name) for name in ("abs", "negative", "where", "floor", "ceil", "sign")},
    **{"a" + name: getattr(np, "arc" + name) for name in ("sin", "cos", "tan", "tan2")},
    **{name: _scipy_special(name) for name in ("erf", "erfc")},
    "mod": lambda a, b: a - b * np.floor(np.divide(a, b)),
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
        Those of ``x``, ``y``, ``z``, ``t`` and the unknowns that the formula may use.
    parameters : mapping of str to float
        The parameters that are numbers, with their values.
    formulas : mapping of str to Tree, optional
        The parameters that are expressions. Their trees take the place of their names.
    may_be_vector : bool
        Whether the formula may use ``grad`` and ``flux``.
    clock : Clock, optional
        The start of the run, which is 0 by default. In `tree`, and as an argument, t is the time since then.

    Attributes
    ----------
    names : frozenset of str
        The variables and parameters that the formula uses, and ``pi`` if it does.
    is_vector : bool
        Whether it uses ``grad`` or ``flux``.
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

    def __init__(
        self,
        text: str,
        variables: Sequence[str],
        parameters: Mapping[str, float],
        formulas: Mapping[str, Tree] | None = None,
        *,
        may_be_vector: bool = False,
        clock: Clock | None = None,
    ) -> None:
        formulas = formulas or {}
        tree = parse(text, (*variables, "pi", *parameters, *formulas), clock)
        if used := sorted(names_in(tree) & formulas.keys()):
            for name in used:
                if foreign := sorted(names_in(formulas[name]) - {*variables, *parameters}):
                    raise InputError(f"the parameter {name} depends on {foreign[0]}, which is not known here")
            tree = _written_out(tree, formulas)
        self.is_vector = any(call.name in VECTORS for call in calls_in(tree))
        if self.is_vector and not may_be_vector:
            raise InputError('grad and flux belong in a velocity that is one string, such as "-2 * grad(h)"')
        self.names = names_in(tree)
        self.is_condition = isinstance(tree, Call) and tree.name in CONDITIONS
        self.tree = fold(tree, {"pi": math.pi})
        if clock and clock.start:
            self.tree = fold(shifted(self.tree, clock.start, parameters), {})
        self._numeric = fold(self.tree, parameters)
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
        return np.broadcast_to(evaluate(self._numeric, variables), shape)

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
        return [evaluate(part, {"t": times}) for part in parts_in_time(self._numeric)]


def _written_out(tree: Tree, formulas: Mapping[str, Tree]) -> Tree:
    """Put the formulas in the place of their names. A chain of them can grow fast, so the size is checked."""

    def substitute(part: Tree) -> Tree:
        if isinstance(part, Call):
            return Call(part.name, tuple(map(substitute, part.arguments)))
        return formulas.get(part, part) if isinstance(part, str) else part

    whole = substitute(tree)
    level = [whole]
    size = 0
    for _ in range(3 * MAX_DEPTH):
        level = [argument for part in level if isinstance(part, Call) for argument in part.arguments]
        size += len(level)
        if size > MAX_LENGTH:
            break
        if not level:
            return whole
    raise InputError("with its parameters written out, the expression is too long or too deeply nested: simplify it")


def calls_in(tree: Tree) -> Iterator[Call]:
    """Yield every call in a tree, each before those in its arguments.

    Parameters
    ----------
    tree : Tree
        The syntax tree.
    """
    if isinstance(tree, Call):
        yield tree
        for argument in tree.arguments:
            yield from calls_in(argument)


def parts_in_time(tree: Tree) -> Iterator[Tree]:
    """Yield the largest parts of a tree that depend on t alone.

    Parameters
    ----------
    tree : Tree
        The syntax tree, with numbers for its parameters.
    """
    if names_in(tree) == {"t"}:
        yield tree
    elif isinstance(tree, Call):
        operands = operands_of(tree, tree.name) if tree.name in ("*", "and") else tree.arguments
        in_time = [operand for operand in operands if names_in(operand) == {"t"}]
        if in_time and tree.name in ("*", "and"):
            in_time = [reduce(lambda first, second: Call(tree.name, (first, second)), in_time)]
        yield from in_time
        yield from (part for operand in operands if names_in(operand) != {"t"} for part in parts_in_time(operand))


def operands_of(tree: Tree, name: str) -> tuple[Tree, ...]:
    """Return the operands of a chain of one associative operation, or the tree itself if it is no such chain.

    Parameters
    ----------
    tree : Tree
        The syntax tree.
    name : str
        The operation, such as ``"*"``.
    """
    if isinstance(tree, Call) and tree.name == name:
        return tuple(operand for argument in tree.arguments for operand in operands_of(argument, name))
    return (tree,)


def names_in(tree: Tree) -> frozenset[str]:
    """Return the variables and the parameters that a tree uses.

    Parameters
    ----------
    tree : Tree
        The syntax tree.
    """
    if isinstance(tree, Call):
        return frozenset().union(*map(names_in, tree.arguments))
    return frozenset([tree] if isinstance(tree, str) else [])


def evaluate(tree: Tree, variables: Mapping[str, Any]) -> Any:
    """Return the value of a tree, which is a number or an array.

    Parameters
    ----------
    tree : Tree
        The syntax tree.
    variables : mapping of str to array_like
        The value of each name in the tree. They are broadcast against each other.
    """
    if not isinstance(tree, Call):
        return variables[tree] if isinstance(tree, str) else tree
    arguments = [evaluate(argument, variables) for argument in tree.arguments]
    with np.errstate(all="ignore"):  # The branch of `where` that is not taken need not be finite.
        return np.asarray(NUMPY[tree.name](*arguments), dtype=float)


def fold(tree: Tree, constants: Mapping[str, Tree]) -> Tree:
    """Substitute for some names, and evaluate every subtree that then has only numbers.

    Parameters
    ----------
    tree : Tree
        The syntax tree.
    constants : mapping of str to Tree
        What takes the place of each name, which is usually a float.
    """
    if not isinstance(tree, Call):
        return constants.get(tree, tree) if isinstance(tree, str) else tree
    call = Call(tree.name, tuple(fold(argument, constants) for argument in tree.arguments))
    if call.name == "where" and isinstance(call.arguments[0], float):
        return call.arguments[1 if call.arguments[0] else 2]
    is_number = call.name not in VECTORS and all(isinstance(argument, float) for argument in call.arguments)
    return float(evaluate(call, {})) if is_number else call
