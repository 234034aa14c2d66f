"""The planes, normal to an axis, at which a formula jumps."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from st_solvers.problem import AXES
from st_solvers.problem.expression import calls_in, evaluate, fold, names_in
from st_solvers.problem.parser import Call, Tree

#: A function is searched for changes of sign in this many equal intervals, which are also cut at its own kinks.
INTERVALS = 2048

#: One comparison that has more planes than this describes a texture, and they are left out.
MOST_PLANES = 128

INEQUALITIES = ("<", "<=", ">", ">=")


def planes(tree: Tree, parameters: Mapping[str, float], axis: int, low: float, high: float) -> list[float]:
    """Return the coordinates along an axis at which a comparison or a step function in a formula switches.

    Only those count that depend on this coordinate alone, and so not on another coordinate or on the time.

    Parameters
    ----------
    tree : Tree
        The formula's syntax tree.
    parameters : mapping of str to float
        The values of the parameters.
    axis : int
        The axis: 0 for x, 1 for y and 2 for z.
    low, high : float
        The interval to search.

    Returns
    -------
    list of float
        The coordinates, in no order. They may repeat.
    """
    found: list[float] = []
    for switch in _switches(fold(tree, parameters)):
        if names_in(switch) == {AXES[axis]}:
            roots = _sign_changes(switch, low, high)[:, 1]
            if len(roots) <= MOST_PLANES:
                found.extend(roots.tolist())
    return found


def _difference(first: Tree, second: Tree) -> Tree:
    return Call("+", (first, Call("negative", (second,))))


def _switches(tree: Tree) -> Iterator[Tree]:
    """Yield functions that change their sign where a formula jumps."""
    for call in calls_in(tree):
        if call.name in INEQUALITIES:
            yield from (_difference(*pair) for pair in product(*map(_alternatives, call.arguments)))
        elif call.name == "sign":
            yield call.arguments[0]
        elif call.name in ("floor", "ceil"):
            yield _zero_at_integers(call.arguments[0])


def _alternatives(tree: Tree) -> list[Tree]:
    """Return the operands of a min or a max over several axes, as in the square max(abs(x), abs(y)) < 1."""
    if isinstance(tree, Call) and tree.name in ("min", "max") and len(names_in(tree)) > 1:
        return [each for argument in tree.arguments for each in _alternatives(argument)]
    return [tree]


def _zero_at_integers(tree: Tree) -> Tree:
    return Call("sin", (Call("*", (np.pi, tree)),))


def _kinks(tree: Tree) -> Iterator[Tree]:
    """Yield functions that change their sign where a formula may turn round, however narrow the turn is."""
    for call in calls_in(tree):
        if call.name in ("abs", "^", "*", "sign", "cosh"):
            yield from call.arguments
        elif call.name in ("min", "max", *INEQUALITIES):
            yield _difference(*call.arguments)
        elif call.name in ("floor", "ceil"):
            yield _zero_at_integers(call.arguments[0])
        elif call.name == "mod":
            yield _zero_at_integers(Call("/", call.arguments))


@lru_cache(maxsize=1024)
def _sign_changes(tree: Tree, low: float, high: float) -> NDArray[np.float64]:
    """Return intervals as narrow as rounding allows, in each of which a function changes its sign: [interval, end]."""
    kinks = np.concatenate([[], *(_sign_changes(each, low, high).ravel() for each in _kinks(tree) if names_in(each))])
    # A kink is known only to rounding, so the function is also taken a little to either side of it.
    margin = 16 * np.spacing(max(abs(low), abs(high)))
    points = np.unique(np.r_[np.linspace(low, high, INTERVALS + 1), kinks, kinks - margin, kinks + margin])
    points = points[(low <= points) & (points <= high)]

    def signs(coordinates: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.sign(np.nan_to_num(evaluate(tree, dict.fromkeys(AXES, coordinates))))

    changes = np.flatnonzero(np.diff(signs(points)))
    left = points[changes]
    right = points[changes + 1]
    rows = np.arange(len(changes))
    for _ in range(10):  # Each round narrows the intervals 32 times.
        cuts = left[:, None] + (right - left)[:, None] * np.linspace(0, 1, 33)
        cuts[:, -1] = right
        found = signs(cuts)
        first = (found != found[:, :1]).argmax(axis=1)
        left = cuts[rows, first - 1]
        right = cuts[rows, first]
    return np.column_stack([left, right])
