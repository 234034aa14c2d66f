"""A velocity that is one expression: a sum of scalars times ``grad(…)`` and ``flux(…)``."""

from __future__ import annotations

from collections.abc import Sequence

from st_solvers.problem.expression import calls_in
from st_solvers.problem.parser import VECTORS, Call, Tree
from st_solvers.runtime.exceptions import InputError, suggest

FORM = 'write a sum of scalars times grad(…) or flux(…), such as "flux(h) - 2 * grad(phi) + 0.5 * grad(x)"'


def vector_terms(tree: Tree, unknowns: Sequence[str]) -> list[tuple[Tree, Call]]:
    """Return each term of a vector as its scalar factor and its call of ``grad`` or ``flux``.

    Parameters
    ----------
    tree : Tree
        The vector's syntax tree.
    unknowns : sequence of str
        The names of the unknowns, which are those that have a flux.

    Raises
    ------
    InputError
        If the tree is no such sum.
    """

    def times(factor: Tree, vector: Tree, operator: str = "*") -> list[tuple[Tree, Call]]:
        return [(Call(operator, (scalar, factor)), call) for scalar, call in vector_terms(vector, unknowns)]

    if tree == 0:
        return []
    if not isinstance(tree, Call) or not _is_vector(tree):
        raise InputError(f"it adds a scalar to a vector: {FORM}")
    name, arguments = tree
    kinds = tuple(map(_is_vector, arguments))
    if name == "flux" and arguments[0] not in unknowns:
        raise InputError(f"flux takes the name of a species. {suggest(arguments[0], unknowns)}")
    if name in VECTORS and not any(kinds):
        return [(1.0, tree)]
    if name == "+":
        return [term for argument in arguments for term in vector_terms(argument, unknowns)]
    if name == "negative":
        return times(-1.0, arguments[0])
    if name in ("*", "/") and kinds == (True, False):
        return times(arguments[1], arguments[0], name)
    if name == "*" and kinds == (False, True):
        return times(arguments[0], arguments[1])
    if name == "where" and not kinds[0]:
        condition, first, second = arguments
        return times(Call(name, (condition, 1.0, 0.0)), first) + times(Call(name, (condition, 0.0, 1.0)), second)
    raise InputError(f"{name!r} cannot take grad or flux here: {FORM}")


def _is_vector(tree: Tree) -> bool:
    return any(call.name in VECTORS for call in calls_in(tree))
