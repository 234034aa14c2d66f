"""The storage of a capacity that depends on u: its integral over u, however narrow its peaks are."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import product

import numpy as np
from numpy.typing import NDArray

from st_solvers.model.screening import on_boxes
from st_solvers.problem.expression import evaluate, names_in
from st_solvers.problem.parser import Call, Tree
from st_solvers.runtime.caching import Latest
from st_solvers.runtime.exceptions import InputError

#: The first panels are the octaves of u between these powers of 2, on both sides of 0.
OCTAVES = (-100, 64)
#: The capacity is a polynomial of this degree on each panel, which takes its values at Chebyshev's points.
DEGREE = 8
POINTS = -np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)
#: A panel is halved while it may miss this share of c u.
TOLERANCE = 1e-11
#: Interval arithmetic overestimates, so a peak counts only if it may stand out from the samples by this share of c.
HIDDEN = 0.05
#: An octave stops being halved if it has so many unresolved panels, as sin(u) has for a huge u.
MOST_PANELS = 512


def separated(tree: Tree, unknown: str, is_number: Callable[[str], bool]) -> list[tuple[Tree, Tree]]:
    """Return a capacity as a sum of products, each of a factor without the unknown and one in the unknown alone.

    Parameters
    ----------
    tree : Tree
        The capacity.
    unknown : str
        The name of the unknown.
    is_number : callable
        Returns whether a name stands for a number.

    Raises
    ------
    InputError
        If it is no such sum.
    """

    def terms(part: Tree) -> list[tuple[Tree, Tree]]:
        names = names_in(part)
        if unknown not in names:
            return [(part, 1.0)]
        if all(map(is_number, names - {unknown})):
            return [(1.0, part)]
        assert isinstance(part, Call)
        name, (first, *rest) = part
        if name == "+":
            return terms(first) + terms(rest[0])
        if name == "negative":
            return terms(Call("*", (-1.0, first)))
        if name == "*" or (name == "/" and len(terms(rest[0])) == 1):
            pairs = product(terms(first), terms(rest[0]))
            return [(Call(name, (a, c)), Call(name, (b, d))) for (a, b), (c, d) in pairs]
        if name == "where" and len(terms(first)) == 1 and 1.0 in terms(first)[0]:
            shares = Call(name, (first, 1.0, 0.0)), Call(name, (first, 0.0, 1.0))
            return [term for pair in zip(shares, rest, strict=True) for term in terms(Call("*", pair))]
        hint = "give storage in its place, or a [[region]] for each material"
        raise InputError(f"it is no sum of functions of the place times functions of {unknown}: {hint}")

    return terms(tree)


class Antiderivative:
    """The integral of a formula in one unknown, from 0; or from 1, if that from 0 does not exist.

    Parameters
    ----------
    formula : callable
        Returns the formula with the present values of its parameters.
    unknown : str
        The name of the unknown.
    order : int
        How often the integral is differentiated again.
    """

    def __init__(self, formula: Callable[[], Tree], unknown: str, order: int = 0) -> None:
        self._formula = formula
        self._unknown = unknown
        self._order = order
        self._table = Latest[tuple[NDArray[np.float64], NDArray[np.float64]]]()

    @property
    def derivative(self) -> Antiderivative:
        """The derivative, which shares the table."""
        derivative = Antiderivative(self._formula, self._unknown, self._order + 1)
        derivative._table = self._table
        return derivative

    def __call__(self, u: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the values at some u."""
        tree = self._formula()
        ends, coefficients = self._table.get(tree, lambda: _integrated(*_panels(tree, self._unknown)))
        panel = np.searchsorted(ends[1:-1], u, side="right")
        start = ends[panel]
        radius = (ends[panel + 1] - start) / 2
        local = (u - start) / radius - 1
        values = np.zeros(np.shape(u))
        for power in range(len(coefficients) - 1, self._order - 1, -1):
            values = values * local + math.perm(power, self._order) * coefficients[power, panel]
        return values / radius**self._order


def _panels(tree: Tree, unknown: str) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the ends of panels that resolve a formula, and its coefficients [power, panel] on (−1, 1)."""
    powers = 2.0 ** np.arange(OCTAVES[0], OCTAVES[1] + 1)
    ends = np.r_[-powers[::-1], 0, powers]
    low = ends[:-1]
    high = ends[1:]
    octave = np.arange(len(low))
    to_chebyshev = np.linalg.inv(np.polynomial.chebyshev.chebvander(POINTS, DEGREE))
    to_powers = np.linalg.inv(np.vander(POINTS, increasing=True))
    done = []
    while len(low):
        with np.errstate(all="ignore"):
            samples = evaluate(tree, {unknown: (low + high) / 2 + (1 - 1e-13) * POINTS[:, None] * (high - low) / 2})
            samples = np.broadcast_to(samples, (len(POINTS), len(low)))
            is_finite = (abs(samples) < 1e200).all(axis=0)
            samples = np.where(is_finite, samples, 0)
            least, most = on_boxes(tree, [unknown], low[None], high[None]).values
            size = abs(samples).mean(axis=0)
            hidden = np.maximum(most - samples.max(axis=0), samples.min(axis=0) - least)
            error = abs(to_chebyshev[-2:] @ samples).sum(axis=0)
            doubt = np.maximum(error, np.where(hidden > HIDDEN * size + np.ptp(samples, axis=0), hidden, 0))
        width = (high - low) / np.maximum(abs(low), abs(high))
        is_open = is_finite & (doubt * width > TOLERANCE * size) & (width > 1e-12) & (low * high != 0)
        is_open &= np.bincount(octave, is_open)[octave] <= MOST_PANELS
        coefficients = to_powers @ (samples - samples[DEGREE // 2])
        coefficients[:, error > 1e-3 * size] = 0  # A polynomial would ring at a jump.
        coefficients[0] = samples[DEGREE // 2]
        done.append(np.vstack([low, coefficients])[:, ~is_open])
        middle = (low + high)[is_open] / 2
        low = np.r_[low[is_open], middle]
        high = np.r_[middle, high[is_open]]
        octave = np.tile(octave[is_open], 2)
    table = np.hstack(done)
    table = table[:, table[0].argsort()]
    return np.r_[table[0], ends[-1]], table[1:]


def _integrated(ends: NDArray[np.float64], coefficients: NDArray[np.float64]) -> tuple[NDArray, NDArray]:
    """Return the same ends, and the coefficients of the integral. The sums run outwards, so no digits are lost."""
    coefficients = np.polynomial.polynomial.polyint(coefficients, lbnd=-1) * np.diff(ends) / 2
    parts = coefficients.sum(axis=0)
    marks = np.searchsorted(ends, 2.0 ** (OCTAVES[0] + np.arange(3)))
    nearest, next_nearest = abs(np.add.reduceat(parts, marks)[:2])
    start = np.searchsorted(ends, 0 if nearest <= 0.999 * next_nearest else 1)
    coefficients[0] += np.r_[-np.cumsum(parts[:start][::-1])[::-1], 0, np.cumsum(parts[start:-1])]
    return ends, coefficients
