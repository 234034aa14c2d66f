"""From a formula's syntax tree to an expression graph that Newton's method can work with.

Roots, powers and logarithms of an unknown get a value where an iterate has strayed from their domain. A comparison of
an unknown becomes a steep ramp, because equations with a true jump need not have a solution.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import reduce

from st_solvers.model.nonlinear.derivatives import derivatives
from st_solvers.model.nonlinear.inputs import Flux, Unknown, unknowns_in
from st_solvers.model.nonlinear.symbols import ONE, Symbol, call, leaf, number, total
from st_solvers.problem.expression import calls_in, names_in
from st_solvers.problem.parser import CONDITIONS, VECTORS, Call, Tree

#: A ramp is so wide, relative to the unknowns in its comparison; and so wide where these are 0.
RAMP = 1e-6
RAMP_AT_ZERO = 1e-30

#: The logarithm of anything less is taken to be that of this number.
LEAST = 1e-300

#: Whole powers up to this are written as products.
HIGHEST_PRODUCT = 8


class Translation:
    """A translator of syntax trees, in which ``grad`` and ``flux`` have the axis as their second argument.

    Parameters
    ----------
    unknowns : collection of str
        The names of the unknowns.
    data : callable
        Returns the symbol for a part of a tree that uses no unknown.
    data_at_vertices : callable, optional
        The same for such a part within ``grad``.
    """

    def __init__(
        self,
        unknowns: Collection[str],
        data: Callable[[Tree], Symbol],
        data_at_vertices: Callable[[Tree], Symbol] | None = None,
    ) -> None:
        self._unknowns = frozenset(unknowns)
        self._data = data
        self._data_at_vertices = data_at_vertices or data

    def __call__(self, tree: Tree) -> Symbol:
        """Return the graph of a tree."""
        if self._is_data(tree):
            return number(float(tree)) if tree in (0.0, 1.0, -1.0) else self._data(tree)  # type: ignore[arg-type]
        if not isinstance(tree, Call):
            return leaf(Unknown(str(tree)))
        name, (first, *rest) = tree
        if name == "flux":
            return leaf(Flux(str(first), int(rest[0])))  # type: ignore[arg-type]
        if name == "grad":
            return call("grad", Translation(self._unknowns, self._data_at_vertices)(first), value=int(rest[0]))  # type: ignore[arg-type]
        if name in CONDITIONS:
            return self._truth(tree)
        if name == "where":
            return self._choice(*tree.arguments)
        if name == "^":
            return self._power(*tree.arguments)
        if name == "/" and self._is_data(rest[0]):
            return self(first) * self(Call("/", (1.0, rest[0])))
        return _function(name, *map(self, tree.arguments))

    def _is_data(self, tree: Tree) -> bool:
        return not (names_in(tree) & self._unknowns or any(each.name in VECTORS for each in calls_in(tree)))

    def _power(self, base: Tree, exponent: Tree) -> Symbol:
        x = self(base)
        if isinstance(exponent, float) and exponent.is_integer() and abs(exponent) <= HIGHEST_PRODUCT:
            product = reduce(Symbol.__mul__, [x] * int(abs(exponent)), ONE)
            return product if exponent >= 0 else 1 / product
        if exponent == 0.5:
            return _function("sqrt", x)
        p = self(exponent)
        return call("^", call("where", call("==", p, call("floor", p)), x, call("guard", x, 0)), p)

    def _choice(self, condition: Tree, first: Tree, second: Tree) -> Symbol:
        share = self._truth(condition)
        a = self(first)
        b = self(second)
        if self._is_data(condition):  # A mean over some cells, or over a layer, may lie between 0 and 1.
            share = call("ramp", share)
        return call("where", call(">=", share, 1), a, call("where", call("<=", share, 0), b, b + share * (a - b)))

    def _truth(self, tree: Tree) -> Symbol:
        """Return a number from 0, where a condition fails, to 1, where it holds."""
        if not (isinstance(tree, Call) and tree.name in CONDITIONS):
            return self(Call("!=", (tree, 0.0)))
        if self._is_data(tree):
            return self(tree)
        if tree.name in ("==", "!="):
            return call(tree.name, *map(self, tree.arguments))
        if tree.name == "not":
            return 1 - self._truth(tree.arguments[0])
        if tree.name in ("and", "or"):
            return call("min" if tree.name == "and" else "max", *map(self._truth, tree.arguments))
        smaller, larger = map(self, tree.arguments[:: 1 if tree.name.startswith("<") else -1])
        return _step(larger - smaller, at_zero=float(tree.name.endswith("=")))


def _step(margin: Symbol, at_zero: float) -> Symbol:
    """Return a ramp from 0 to 1 near a margin of 0. It keeps both arguments, so that a cell can average the step."""
    unknowns = [leaf(Unknown(name)) for name in unknowns_in(margin)]
    size = total(abs(derivatives([margin], each)[0] * each) for each in unknowns)
    return call("ramp", at_zero + margin / (RAMP * size + RAMP_AT_ZERO), value=(margin, at_zero))


def _function(name: str, *arguments: Symbol) -> Symbol:
    x = arguments[0]
    if name in ("sqrt", "log"):
        return call(name, call("guard", x, LEAST if name == "log" else 0))
    if name == "mod":
        return x - arguments[1] * call("floor", x / arguments[1])
    if name == "sign":
        return _step(x, 0) - _step(-x, 0)
    return call(name, *arguments)
