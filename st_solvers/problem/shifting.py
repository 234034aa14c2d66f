"""A formula in t, rewritten in the time since the start.

Near t = 1.7e9 a float resolves only 2e-7. So the start is not added to the time wherever the formula would take it off
again: in a difference such as ``t - t0``, in a comparison, and in the argument of a periodic function.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction

from st_solvers.problem.parser import COMPARISONS, Call, Tree

#: A sum of constants is worked out exactly if it is so many times less than an operand.
CANCELS = 30


def shifted(tree: Tree, start: float, parameters: Mapping[str, float]) -> Tree:
    """Return a formula in which t is the time since the start.

    Parameters
    ----------
    tree : Tree
        The formula.
    start : float
        The value of t at the start.
    parameters : mapping of str to float
        The values of the parameters. One that nearly cancels the start is replaced by its value.
    """

    def at_start(part: Tree) -> Tree:
        if not isinstance(part, Call):
            return start if part == "t" else part
        call = Call(part.name, tuple(map(at_start, part.arguments)))
        total = _exact(call, parameters) if call.name == "+" else None
        if total is not None and CANCELS * abs(total) < abs(_exact(call.arguments[0], parameters) or total):
            return float(total)
        return call

    def shift(part: Tree) -> Tree:
        if not isinstance(part, Call):
            return _line(start, 1.0) if part == "t" else part
        first, *others = part.arguments
        if part.name == "+" and (slope := _slope(part)):
            return _line(at_start(part), slope)
        if part.name in COMPARISONS and (slope := _slope(_less(first, others[0]))):
            return Call(part.name, (_line(0.0, slope), at_start(_less(others[0], first))))
        if (slope := _slope(first)) and (phase := _exact(at_start(first), parameters)) is not None:
            if part.name in ("sin", "cos", "tan") and 1e4 < abs(phase) < 1e300:
                return Call(part.name, (_line(math.atan2(math.sin(phase), math.cos(phase)), slope),))
            if part.name in ("floor", "ceil"):
                return Call("+", (float(phase // 1), Call(part.name, (_line(float(phase % 1), slope),))))
            if part.name == "mod" and (period := _exact(others[0], parameters)):
                return Call("mod", (_line(float(phase % period), slope), others[0]))
        return Call(part.name, tuple(map(shift, part.arguments)))

    return shift(tree)


def _less(first: Tree, second: Tree) -> Tree:
    return Call("+", (first, Call("negative", (second,))))


def _line(value: Tree, slope: Tree) -> Tree:
    rise = "t" if slope == 1 else Call("*", (slope, "t"))
    return rise if value == 0 else Call("+", (value, rise))


def _slope(tree: Tree) -> Tree | None:
    """Return the slope of a formula that is a straight line in t, which is 0 if it has no t; and else None."""
    if not isinstance(tree, Call):
        return float(tree == "t")
    slopes = [slope for each in tree.arguments if (slope := _slope(each)) is not None]
    if len(slopes) < len(tree.arguments):
        return None
    rising = [slope for slope in slopes if slope]
    if not rising:
        return 0.0
    if tree.name == "+":
        return Call("+", tuple(rising)) if len(rising) > 1 else rising[0]
    if len(rising) == 1 and (tree.name in ("negative", "*") or (tree.name == "/" and slopes[0])):
        return Call(tree.name, tuple(slope or each for slope, each in zip(slopes, tree.arguments, strict=True)))
    return None


def _exact(tree: Tree, parameters: Mapping[str, float]) -> Fraction | None:
    """Return the value of some arithmetic on numbers as they were typed, or None if the formula is more than that."""
    if not isinstance(tree, Call):
        value = parameters.get(tree, math.nan) if isinstance(tree, str) else tree
        return Fraction(str(value)) if math.isfinite(value) else None
    if tree.name not in ("+", "*", "/", "negative"):
        return None
    operands = [found for each in tree.arguments if (found := _exact(each, parameters)) is not None]
    if len(operands) < len(tree.arguments) or (tree.name == "/" and not operands[1]):
        return None
    first, last = operands[0], operands[-1]
    result = {"+": first + last, "*": first * last, "/": first / (last or 1), "negative": -first}[tree.name]
    return result if abs(result) < 1e300 else None
