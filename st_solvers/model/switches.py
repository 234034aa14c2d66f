"""The functions that mark where a formula jumps or has a kink."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from st_solvers.problem.parser import COMPARISONS, Call, Tree


class Switch(NamedTuple):
    """A function whose values mark the jumps or the kinks of a formula.

    Attributes
    ----------
    tree : Tree
        The function.
    is_periodic : bool
        Whether every whole number is such a value, and not only 0.
    """

    tree: Tree
    is_periodic: bool


def switches(tree: Tree) -> Iterator[Switch]:
    """Yield the functions that mark a formula's jumps and kinks, the inner ones first.

    Parameters
    ----------
    tree : Tree
        The formula.
    """
    if not isinstance(tree, Call):
        return
    for argument in tree.arguments:
        yield from switches(argument)
    first = tree.arguments[0]
    if tree.name in (*COMPARISONS, "min", "max"):
        yield Switch(Call("+", (first, Call("negative", tree.arguments[1:]))), False)
    elif tree.name in ("abs", "sign", "floor", "ceil"):
        yield Switch(first, tree.name in ("floor", "ceil"))
    elif tree.name == "mod":
        yield Switch(Call("/", tree.arguments), True)
