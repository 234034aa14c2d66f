"""Interval arithmetic on a syntax tree: sure bounds of a formula and of its slopes, on many small sets at once."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from st_solvers.problem.expression import NUMPY
from st_solvers.problem.parser import COMPARISONS, CONDITIONS, Call, Tree

#: This stands for infinity, so that a product with 0 is 0. A bound above `UNBOUNDED` is taken to come from it.
HUGE = 1e150
UNBOUNDED = 1e75

#: A lower and an upper bound, as arrays or numbers.
Interval = tuple[Any, Any]


class Enclosure(NamedTuple):
    """What is sure about a function on each of many sets.

    Attributes
    ----------
    centre : numpy.ndarray
        Its value at the centre of each set.
    values : tuple of numpy.ndarray
        The lower and the upper bound of its values: [set].
    slopes : tuple of numpy.ndarray
        The bounds of its derivatives along some vectors: [vector, set]. They are `HUGE` where it may jump.
    """

    centre: Any
    values: Interval
    slopes: Interval

    @property
    def steepness(self) -> NDArray[np.float64]:
        """The bound of each derivative's magnitude: [vector, set]."""
        return np.maximum(-self.slopes[0], self.slopes[1])


class Arithmetic:
    """An evaluator of trees on sets that are given by the enclosures of their variables.

    Parameters
    ----------
    variables : mapping of str to Enclosure
        The enclosure of each name in the trees.
    on_simplices : bool
        Whether the vectors lead from the centre to the corners of a simplex. The mean value theorem then gives
        tighter bounds, which are exact for a linear function.
    sees_jumps : bool
        Whether a jump counts as an unbounded slope. If not, the slopes are those between the jumps.

    Attributes
    ----------
    doubt : numpy.ndarray
        For each set, an estimate of the largest share of it that lies beyond a jump of the trees so far.
    """

    def __init__(self, variables: Mapping[str, Enclosure], *, on_simplices: bool, sees_jumps: bool = True) -> None:
        self._sees_jumps = sees_jumps
        self._variables = variables
        self._on_simplices = on_simplices
        self.doubt: Any = 0.0

    def __call__(self, tree: Tree) -> Enclosure:
        """Return the enclosure of a tree that has at least one variable, with arrays of the full shapes."""
        with np.errstate(all="ignore"):
            found = self._enclose(tree)
        shape = next(iter(self._variables.values())).slopes[0].shape
        centre, low, high = (np.broadcast_to(each, shape[1:]) for each in (found.centre, *found.values))
        least, most = (np.broadcast_to(each, shape) for each in found.slopes)
        return Enclosure(centre, (low, high), (least, most))

    def _enclose(self, tree: Tree) -> Enclosure:
        if not isinstance(tree, Call):
            if isinstance(tree, str):
                return self._variables[tree]
            return Enclosure(np.float64(tree), (np.float64(tree), np.float64(tree)), (0.0, 0.0))
        if tree.name == "*" and tree.arguments[0] == tree.arguments[1]:
            return self._enclose(Call("^", (tree.arguments[0], 2.0)))
        arguments = [self._enclose(argument) for argument in tree.arguments]
        return self._apply(tree.name, *arguments)

    def _apply(self, name: str, *arguments: Enclosure) -> Enclosure:
        centre = np.asarray(NUMPY[name](*(argument.centre for argument in arguments)), dtype=float)
        values, slopes = map(_finite, self._bounds(name, *arguments))
        if not self._sees_jumps and name in (*CONDITIONS, "floor", "ceil", "sign"):
            slopes = 0.0, 0.0
        if self._on_simplices and np.ndim(slopes[0]) == 2 and name in ("+", "*", "/"):
            values = np.fmax(values[0], centre + slopes[0].min(0)), np.fmin(values[1], centre + slopes[1].max(0))
        return Enclosure(centre, values, slopes)

    def _bounds(self, name: str, a: Enclosure, *rest: Enclosure) -> tuple[Interval, Interval]:
        if name in SMOOTH:
            values, derivative = SMOOTH[name](a.values)
            return values, _times(_finite(derivative), a.slopes)
        if name in ("floor", "ceil", "sign", "not"):
            return self._step(name, a)
        b = rest[0]
        if name == "+":
            return _plus(a.values, b.values), _plus(a.slopes, b.slopes)
        if name == "*":
            return _times(a.values, b.values), _plus(_times(a.values, b.slopes), _times(b.values, a.slopes))
        if name == "/":
            inverse = _inverse(b.values)
            quotient = _finite(_times(a.values, inverse))
            return quotient, _times(inverse, _finite(_plus(a.slopes, _minus(_times(quotient, b.slopes)))))
        if name == "^":
            return self._power(a, b)
        if name == "mod":
            return self._remainder(a, b)
        if name == "atan2":
            return _angle(a, b)
        if name in ("min", "max"):
            below = a.values[1] <= b.values[0]
            above = a.values[0] >= b.values[1]
            slopes = _either(*((below, above) if name == "min" else (above, below)), a.slopes, b.slopes)
            return (NUMPY[name](a.values[0], b.values[0]), NUMPY[name](a.values[1], b.values[1])), slopes
        if name in COMPARISONS:
            return self._comparison(name, self._difference(a, b).values)
        surely, maybe = _truth(a.values)
        if name == "where":
            c = rest[1]
            slopes = _either(surely, ~maybe, b.slopes, c.slopes)
            values = _either(surely, ~maybe, b.values, c.values)
            return values, _with_jumps(slopes, self._sees_jumps & maybe & ~surely & (values[0] < values[1]))
        other = _truth(b.values)
        return _stepped(NUMPY[name](surely, other[0]), NUMPY[name](maybe, other[1]))

    def _difference(self, a: Enclosure, b: Enclosure) -> Enclosure:
        return self._apply("+", a, self._apply("negative", b))

    def _note(self, low: Any, high: Any) -> None:
        """Record the doubt about the sign of a function with these bounds."""
        self.doubt = np.fmax(self.doubt, np.minimum(-low, high) / (high - low))

    def _comparison(self, name: str, difference: Interval) -> tuple[Interval, Interval]:
        low, high = difference
        if name in ("==", "!="):
            surely = (low == 0) & (high == 0)
            maybe = (low <= 0) & (high >= 0)
            return _stepped(surely, maybe) if name == "==" else _stepped(~maybe, ~surely)
        self._note(low, high)
        ends = NUMPY[name](low, 0), NUMPY[name](high, 0)
        return _stepped(ends[0] & ends[1], ends[0] | ends[1])

    def _step(self, name: str, a: Enclosure) -> tuple[Interval, Interval]:
        if name == "not":
            surely, maybe = _truth(a.values)
            return _stepped(~maybe, ~surely)
        low, high = a.values
        jump = 0.0 if name == "sign" else np.round((low + high) / 2)
        self._note(low - jump, high - jump)
        return _stepped(NUMPY[name](low), NUMPY[name](high))

    def _remainder(self, a: Enclosure, b: Enclosure) -> tuple[Interval, Interval]:
        result = self._difference(a, self._apply("*", b, self._apply("floor", self._apply("/", a, b))))
        low = np.maximum(result.values[0], np.minimum(b.values[0], 0))
        return (low, np.minimum(result.values[1], np.maximum(b.values[1], 0))), result.slopes

    def _power(self, a: Enclosure, b: Enclosure) -> tuple[Interval, Interval]:
        if np.ndim(b.centre):
            return self._apply("exp", self._apply("*", b, self._apply("log", a)))[1:]
        n = float(b.centre)
        return _raised(a.values, n), _times(_finite(_times((n, n), _raised(a.values, n - 1))), a.slopes)


def _finite(a: Interval) -> Interval:
    """Return bounds within ±`HUGE`, which also take the place of NaN."""
    return np.minimum(np.fmax(a[0], -HUGE), HUGE), np.maximum(np.fmin(a[1], HUGE), -HUGE)


def _plus(a: Interval, b: Interval) -> Interval:
    return a[0] + b[0], a[1] + b[1]


def _minus(a: Interval) -> Interval:
    return -a[1], -a[0]


def _times(a: Interval, b: Interval) -> Interval:
    for first, second in ((a, b), (b, a)):
        if np.ndim(first[0]) == 0 and first[0] == first[1]:
            if first[0] == 0:
                return 0.0, 0.0
            low, high = second if first[0] > 0 else second[::-1]
            return first[0] * low, first[0] * high
    p, q, r, s = (left * right for left in a for right in b)
    return np.minimum(np.minimum(p, q), np.minimum(r, s)), np.maximum(np.maximum(p, q), np.maximum(r, s))


def _inverse(a: Interval) -> Interval:
    low, high = a
    across = (low < 0) & (high > 0)
    least = np.where(across | (high == 0), -HUGE, np.divide(1, high))
    return _finite((least, np.where(across | (low == 0), HUGE, np.divide(1, low))))


def _magnitude(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _raised(a: Interval, n: float) -> Interval:
    if n < 0:
        return _inverse(_raised(a, -n))
    if n % 2 == 0:
        a = _magnitude(a)
    elif n % 1:
        a = np.maximum(a[0], 0), np.maximum(a[1], 0)
    return _finite((a[0] ** n, a[1] ** n))


def _sine(a: Interval, shift: float = 0.0) -> Interval:
    """Return the bounds of sin(a + 2π shift)."""
    low, high = (each / (2 * np.pi) + shift for each in a)
    ends = np.sin(2 * np.pi * low), np.sin(2 * np.pi * high)
    least = np.where(np.floor(high + 0.25) > np.floor(low + 0.25), -1.0, np.minimum(*ends))
    return least, np.where(np.floor(high - 0.25) > np.floor(low - 0.25), 1.0, np.maximum(*ends))


def _rising(name: str, a: Interval, least: float = -HUGE, most: float = HUGE) -> Interval:
    return _finite((NUMPY[name](np.clip(a[0], least, most)), NUMPY[name](np.clip(a[1], least, most))))


def _tangent(a: Interval) -> tuple[Interval, Interval]:
    has_pole = np.floor(a[1] / np.pi + 0.5) > np.floor(a[0] / np.pi + 0.5)
    values = np.where(has_pole, -HUGE, np.tan(a[0])), np.where(has_pole, HUGE, np.tan(a[1]))
    return values, _plus((1, 1), _raised(values, 2))


def _angle(y: Enclosure, x: Enclosure) -> tuple[Interval, Interval]:
    is_cut = (x.values[0] <= 0) & (y.values[0] <= 0) & (y.values[1] >= 0)
    corners = np.array(np.broadcast_arrays(*(np.arctan2(b, a) for b in y.values for a in x.values)))
    turn = _finite(_plus(_times(x.values, y.slopes), _minus(_times(y.values, x.slopes))))
    slopes = _times(turn, _inverse(_plus(_raised(x.values, 2), _raised(y.values, 2))))
    values = np.where(is_cut, -np.pi, corners.min(0)), np.where(is_cut, np.pi, corners.max(0))
    return values, _with_jumps(slopes, is_cut)


def _bell(a: Interval) -> Interval:
    return _times((2 / np.sqrt(np.pi),) * 2, _rising("exp", _minus(_raised(a, 2))))


def _arc_slope(a: Interval) -> Interval:
    return _raised(_plus((1, 1), _minus(_raised(a, 2))), -0.5)


def _truth(a: Interval) -> tuple[Any, Any]:
    """Return where a value is surely not 0, and where it may not be."""
    return np.asarray((a[0] > 0) | (a[1] < 0)), np.asarray((a[0] != 0) | (a[1] != 0))


def _either(first: Any, second: Any, a: Interval, b: Interval) -> Interval:
    """Return a where `first` holds, b where `second` does, and elsewhere what covers both."""
    low = np.where(first, a[0], np.where(second, b[0], np.minimum(a[0], b[0])))
    return low, np.where(first, a[1], np.where(second, b[1], np.maximum(a[1], b[1])))


def _with_jumps(slopes: Interval, jumps: Any) -> Interval:
    return np.where(jumps, -HUGE, slopes[0]), np.where(jumps, HUGE, slopes[1])


def _stepped(low: Any, high: Any) -> tuple[Interval, Interval]:
    """Return the values and the slopes of a function that is constant between its jumps."""
    return (np.asarray(low, dtype=float), np.asarray(high, dtype=float)), _with_jumps((0.0, 0.0), low != high)


#: For each continuous function of one argument, the bounds of its values and of its derivative.
SMOOTH: dict[str, Callable[[Interval], tuple[Interval, Interval]]] = {
    "negative": lambda a: (_minus(a), (-1.0, -1.0)),
    "abs": lambda a: (_magnitude(a), (np.where(a[0] > 0, 1.0, -1.0), np.where(a[1] < 0, -1.0, 1.0))),
    "sin": lambda a: (_sine(a), _sine(a, 0.25)),
    "cos": lambda a: (_sine(a, 0.25), _sine(a, 0.5)),
    "tan": _tangent,
    "asin": lambda a: (_rising("asin", a, -1, 1), _arc_slope(a)),
    "acos": lambda a: (_rising("acos", a, -1, 1)[::-1], _minus(_arc_slope(a))),
    "atan": lambda a: (_rising("atan", a), _inverse(_plus((1, 1), _raised(a, 2)))),
    "sinh": lambda a: (_rising("sinh", a), _rising("cosh", _magnitude(a))),
    "cosh": lambda a: (_rising("cosh", _magnitude(a)), _rising("sinh", a)),
    "tanh": lambda a: (_rising("tanh", a), _raised(_rising("cosh", _magnitude(a)), -2)),
    "exp": lambda a: (_rising("exp", a),) * 2,
    "log": lambda a: (_rising("log", a, 0), _inverse((np.maximum(a[0], 0), np.maximum(a[1], 0)))),
    "sqrt": lambda a: (_raised(a, 0.5), _times((0.5, 0.5), _raised(a, -0.5))),
    "erf": lambda a: (_rising("erf", a), _bell(a)),
    "erfc": lambda a: (_rising("erfc", a)[::-1], _minus(_bell(a))),
}
