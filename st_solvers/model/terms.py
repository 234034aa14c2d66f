"""The splitting of a formula into terms c · a(t) · g(x), whose factors can be integrated one by one."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial, reduce
from typing import NamedTuple

from st_solvers.model.switches import switches
from st_solvers.problem import AXES
from st_solvers.problem.expression import names_in, operands_of
from st_solvers.problem.parser import Call, Tree

#: A part of a formula with more terms than this is not split.
MOST_TERMS = 32


class Term(NamedTuple):
    """A product of three factors, each of which is 1.0 if it is absent.

    Attributes
    ----------
    scale : Tree
        The factor that has only numbers and parameters.
    in_time : Tree
        The factor that depends on t alone.
    in_space : Tree
        The factor that depends on the place. It has t too where the two cannot be separated.
    """

    scale: Tree = 1.0
    in_time: Tree = 1.0
    in_space: Tree = 1.0


@lru_cache(maxsize=256)
def split(tree: Tree) -> tuple[Term, ...]:
    """Return terms whose sum is a formula.

    Parameters
    ----------
    tree : Tree
        The formula, in which parameters may be symbols.
    """
    return tuple(map(_rejoined, _terms(tree)))


def with_exponentials_split(tree: Tree, is_safe: Callable[[Tree], bool]) -> Tree:
    """Return a formula in which each exp(a(t) + g(x)) is written as exp(a(t)) · exp(g(x)).

    Parameters
    ----------
    tree : Tree
        The formula.
    is_safe : callable
        Tells whether the exponential of a or of g is sure not to overflow.
    """
    if not (isinstance(tree, Call) and has_space(tree) and _has_time(tree)):
        return tree
    if tree.name != "exp":
        return Call(tree.name, tuple(with_exponentials_split(argument, is_safe) for argument in tree.arguments))
    parts = [reduce(partial(_combined, "*"), term) for term in _terms(tree.arguments[0])]
    groups = [[part for part in parts if has_space(part) == flag] for flag in (False, True)]
    if not all(groups) or any(map(_has_time, groups[1])):
        return tree
    sums = [reduce(lambda first, second: Call("+", (first, second)), group) for group in groups]
    return Call("*", tuple(Call("exp", (each,)) for each in sums)) if all(map(is_safe, sums)) else tree


def has_space(tree: Tree) -> bool:
    """Return whether a formula depends on the place.

    Parameters
    ----------
    tree : Tree
        The formula.
    """
    return not names_in(tree).isdisjoint(AXES)


def _has_time(tree: Tree) -> bool:
    return "t" in names_in(tree)


def _rejoined(term: Term) -> Term:
    """Give an inseparable factor the factor in time too, unless that may have many pulses in a layer."""
    if _has_time(term.in_space) and not any(switch.is_periodic for switch in switches(term.in_time)):
        return Term(term.scale, 1.0, _combined("*", term.in_time, term.in_space))
    return term


def _terms(tree: Tree) -> list[Term]:
    if not has_space(tree) and not _has_time(tree):
        return [] if tree == 0 else [Term(scale=tree)]
    if isinstance(tree, Call) and (terms := _expanded(tree)) is not None and len(terms) <= MOST_TERMS:
        return terms
    return [Term(in_space=tree) if has_space(tree) else Term(in_time=tree)]


def _expanded(tree: Call) -> list[Term] | None:
    """Return the terms of a call, or None if it is to stay whole."""
    name, arguments = tree
    if name == "negative":
        return [term._replace(scale=Call("negative", (term.scale,))) for term in _terms(arguments[0])]
    if name in ("*", "/"):
        left, right = map(_terms, arguments)
        if name == "/" and len(right) != 1:
            return None
        return [Term(*(_combined(name, *pair) for pair in zip(a, b, strict=True))) for a in left for b in right]
    if not (has_space(tree) and _has_time(tree)):
        return None
    if name == "+":
        return [term for argument in arguments for term in _terms(argument)]
    if name == "and":
        return _choice(tree, 1.0, 0.0)
    return _choice(*arguments) if name == "where" else None


def _combined(name: str, left: Tree, right: Tree) -> Tree:
    if right == 1:
        return left
    return right if left == 1 and name == "*" else Call(name, (left, right))


def _choice(condition: Tree, chosen: Tree, otherwise: Tree) -> list[Term] | None:
    """Return the terms of a `where` whose condition is on the time, on the place, or the conjunction of both."""
    parts = operands_of(condition, "and")
    on_place = [part for part in parts if has_space(part)]
    on_time = [part for part in parts if not has_space(part)]
    if on_place and on_time:
        chosen = Call("where", (_conjunction(on_place), chosen, otherwise))
        condition = _conjunction(on_time)
    elif on_place and _has_time(condition):
        return None
    factor = "in_time" if on_time else "in_space"
    first = [
        each._replace(**{factor: Call("where", (condition, getattr(each, factor), 0.0))}) for each in _terms(chosen)
    ]
    return first + [
        each._replace(**{factor: Call("where", (condition, 0.0, getattr(each, factor)))}) for each in _terms(otherwise)
    ]


def _conjunction(parts: list[Tree]) -> Tree:
    return reduce(lambda first, second: Call("and", (first, second)), parts)
