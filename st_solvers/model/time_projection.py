"""The projection of a function of time onto each layer's polynomials, where the layers do not resolve it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike, NDArray

from st_solvers.mesh import TimeGrid
from st_solvers.mesh.lagrange import Lagrange
from st_solvers.mesh.time_grid import subdivided
from st_solvers.model.cubature import Cubature
from st_solvers.model.cubature_rules import Samples
from st_solvers.model.rules import BROAD, DOSE_TOLERANCE, Role, SchemeRules
from st_solvers.model.screening import Axis, screen
from st_solvers.model.simplex_enclosures import inset
from st_solvers.model.switches import switches
from st_solvers.problem.expression import evaluate
from st_solvers.problem.parser import Call, Tree
from st_solvers.problem.series import Series
from st_solvers.runtime.exceptions import InputError
from st_solvers.spaces import quadrature

#: The share of its range by which a resolved function may depart from a layer's interpolant on average, if the rules
#: are `strict` and if they are not. The paper's first test, with two layers, departs by 2.6 %.
DEPARTURE = {True: 0.002, False: 0.03}
#: At a single time it may depart this many times as far.
PEAK = 3

MOST_PERIODS = 1_000_000
MOST_PIECES = 4_000_000


def layer_of(grid: TimeGrid, times: ArrayLike) -> tuple[Any, Any]:
    """Return the layer that each time is in, and its place there from −1 to 1. A level belongs to the layer below.

    Parameters
    ----------
    grid : TimeGrid
        The levels.
    times : array_like
        The times.
    """
    levels = grid.levels
    layers = np.searchsorted(levels[1:-1], times)
    return layers, 2 * np.subtract(times, levels[layers]) / (levels[layers + 1] - levels[layers]) - 1


def limited(coefficients: NDArray[np.float64], low: ArrayLike, high: ArrayLike) -> NDArray[np.float64]:
    """Return polynomials that are scaled towards their means until they stay within a range.

    Parameters
    ----------
    coefficients : numpy.ndarray
        The coefficients of Legendre's polynomials: [degree, …].
    low, high : array_like
        The range, which is broadcast against the other axes.
    """
    means = np.clip(coefficients[0], low, high)
    if len(coefficients) == 1:
        return means[None]
    places = np.linspace(-1, 1, 2 if len(coefficients) == 2 else 65)
    waves = np.tensordot(legendre.legvander(places, len(coefficients) - 1)[:, 1:], coefficients[1:], 1)
    with np.errstate(all="ignore"):
        scale = np.fmin(1, np.fmin((high - means) / waves.max(axis=0), (low - means) / waves.min(axis=0)))
    return np.concatenate([means[None], scale.clip(min=0) * coefficients[1:]])


class TimeProjection:
    """A function of time as a scheme is to see it, so that the scheme's point rule gives the right dose.

    In a layer that does not resolve the function, this is its projection onto the polynomials of one degree less than
    the grid's, kept within the function's range. At degree 1, one such layer gives all layers their means.

    Parameters
    ----------
    function : Tree or Series
        A formula in t with numbers for its parameters, or a series of scalars.
    rules : SchemeRules
        The scheme's rules.
    role : Role
        How the function enters the equations.
    starts_at_zero : bool
        Whether u is 0 at first. A Galerkin scheme then makes up for the Dirichlet value that its first level lacks.

    Attributes
    ----------
    unresolved : numpy.ndarray
        For each layer, whether the projection takes the function's place.

    Raises
    ------
    InputError
        If the function has too many periods to be integrated.
    """

    def __init__(
        self, function: Tree | Series, rules: SchemeRules, role: Role, *, starts_at_zero: bool = False
    ) -> None:
        self._function = function
        self._rules = rules
        self._role = role
        self._grid = grid = rules.grid
        self._at_nodes: tuple[NDArray, NDArray, NDArray] | None = None
        self.unresolved = np.zeros(len(grid.steps), dtype=bool)
        if grid.steady or isinstance(function, float) or self._is_surely_resolved():
            return
        samples = self._sampled(grid.levels)
        if samples.error > 0.01:  # The integral does not exist.
            return
        with np.errstate(all="ignore"):
            self._project(samples)
        if self.is_active and role is Role.DIRICHLET and rules.galerkin_in_time:
            self._at_nodes = self._nodal_means(starts_at_zero)

    @property
    def is_active(self) -> bool:
        """Whether the projection takes the function's place in any layer."""
        return bool(self.unresolved.any())

    def __call__(self, times: ArrayLike) -> NDArray[np.float64]:
        """Return the values at some times."""
        if self._at_nodes:
            edges, means, is_replaced = self._at_nodes
            nodes = np.searchsorted(edges[1:-1], times)
            return np.where(is_replaced[nodes], means[nodes], self._exactly(times))
        if self._grid.steady:
            return self._exactly(times)
        layers, places = layer_of(self._grid, times)
        chosen = self.unresolved[layers]
        if not chosen.any():
            return self._exactly(times)
        values = legendre.legval(places, self._coefficients[:, layers], tensor=False).clip(*self._range)
        return values if chosen.all() else np.where(chosen, values, self._exactly(times))

    def _exactly(self, times: ArrayLike) -> NDArray[np.float64]:
        if isinstance(self._function, Series):
            return self._function(times)
        return np.broadcast_to(evaluate(self._function, {"t": times}), np.shape(times))

    def _is_surely_resolved(self) -> bool:
        if isinstance(self._function, Series):
            return False
        levels = self._grid.levels
        found = screen(self._function, (Axis("t", levels[0], levels[-1], np.diff(levels).max()),))
        if not found.is_resolved:
            return False
        rule = quadrature.gauss(1, 5)
        values = self._exactly(subdivided(levels, rule.points[:, 0])).reshape(-1, len(rule.weights))
        means = values @ rule.weights
        return not self._lags(means, abs(values) @ rule.weights, found.span)

    def _lags(self, means: NDArray, sizes: NDArray, span: float) -> bool:
        """Return whether values at the layers' tops miss the dose, as they do that of a decay at degree 1."""
        rules = self._rules
        levels = self._grid.levels
        if self._grid.degree > 1 or rules.galerkin_in_time:
            return False
        steps = np.diff(levels)
        tops = self._exactly(self._grid.tops)
        if not rules.strict:
            slope = abs(2 * (tops - means) / steps).max()
            if self._role is not Role.LOAD or BROAD * slope * (levels[-1] - levels[0]) <= span:
                return False
        return bool(abs(steps @ (tops - means)) > DOSE_TOLERANCE[rules.strict] * (steps @ sizes))

    def _sampled(self, levels: NDArray[np.float64]) -> Samples:
        """Return a rule on the intervals between some times, whose only coordinate is the time."""
        degree = self._grid.degree
        if isinstance(self._function, Series):
            return _between_rows(self._function, levels, degree)
        periods = max((self._travel(phase) for phase in _phases(self._function)), default=0)
        hint = "give its mean over a period"
        if periods > MOST_PERIODS:
            raise InputError(f"it has about {periods:.2g} periods in the run, too many to integrate: {hint}")
        corners = np.array([[levels[:-1], levels[1:]]])
        cubature = Cubature(self._function, ["t"], degree + 2, 1e-5)
        samples = cubature(corners, np.diff(levels), np.ones(1), MOST_PIECES + len(levels))
        if samples.is_exhausted and samples.error > 0.01:
            raise InputError(f"it changes too often in the run to be integrated: {hint}")
        return samples

    def _travel(self, phase: Tree) -> float:
        """Return the number of periods that a phase passes through, as far as the layers' middles and ends show."""
        times = np.r_[self._grid.levels[0], subdivided(self._grid.levels, [0.5, 1])]
        values = np.broadcast_to(evaluate(phase, {"t": times}), times.shape)
        return float(abs(np.diff(values[np.isfinite(values)])).sum())

    def _project(self, samples: Samples) -> None:
        grid = self._grid
        degree = grid.degree
        steps = np.diff(grid.levels)
        owners = samples.owners
        values = samples.values
        fractions = (samples.points[0] - grid.levels[owners]) / steps[owners]
        ends = self._exactly(inset(samples.corners)[0])
        seen = np.r_[values.ravel(), ends.ravel()]
        seen = seen[np.isfinite(seen)]
        if not len(seen) or (span := float(np.ptp(seen))) <= 1e-12 * abs(seen).max():
            return
        self._range = seen.min(), seen.max()
        moments = [samples.integrals(values * legendre.legval(2 * fractions - 1, unit)) for unit in np.eye(degree)]
        coefficients = (2 * np.arange(degree)[:, None] + 1) * np.array(moments) / steps
        sizes = samples.integrals(abs(values)) / steps

        unresolved = self._departs(samples, fractions, span, float(steps @ np.nan_to_num(sizes)))
        order = np.argsort(samples.corners[0, 0], kind="stable")
        leaps = (abs(ends[0, order[1:]] - ends[1, order[:-1]]) > 1e-4 * span) & (np.diff(owners[order]) == 0)
        unresolved[owners[order[1:]][leaps]] = True
        is_finite = np.isfinite(coefficients).all(axis=0)
        if degree == 1 and ((unresolved & is_finite).any() or self._lags(coefficients[0], sizes, span)):
            unresolved[:] = True
        self.unresolved = unresolved & is_finite
        self._coefficients = limited(coefficients, *self._range)

    def _departs(self, samples: Samples, fractions: NDArray, span: float, dose: float) -> NDArray[np.bool_]:
        """Return the layers in which the function departs from its interpolant at the bottom and the Radau points."""
        grid = self._grid
        steps = np.diff(grid.levels)
        takes_gauss = self._rules.galerkin_in_time and not self._rules.lumped and self._role is not Role.DIRICHLET
        degree = grid.degree + takes_gauss  # Gauss's rule has one point more than Radau's.
        nodes = np.r_[0, quadrature.radau(degree).points[:, 0]]
        bottoms, tops = inset(np.array([[grid.levels[:-1], grid.levels[1:]]]))[0]
        at_nodes = self._exactly(bottoms + nodes[:, None] * (tops - bottoms))
        monomials = (Lagrange(nodes[:, None], degree).coefficients @ at_nodes)[:, samples.owners]
        departure = samples.values - np.polynomial.polynomial.polyval(fractions, monomials, tensor=False)
        limit = DEPARTURE[self._rules.strict]
        largest = np.zeros(len(steps))
        np.maximum.at(largest, samples.owners, abs(departure).max(axis=0))
        is_close = (samples.integrals(abs(departure)) <= limit * span * steps) & (largest <= PEAK * limit * span)

        # Small departures in many layers, or in a long tail, may still add up to a part of the dose.
        misses = np.where(is_close, samples.integrals(departure), 0)
        allowed = dose * (limit if degree == 1 else DOSE_TOLERANCE[self._rules.strict] / 2)
        if abs(misses.sum()) > allowed:
            is_close &= abs(misses) <= allowed / len(steps)
        return ~is_close

    def _nodal_means(self, starts_at_zero: bool) -> tuple[NDArray, NDArray, NDArray]:
        """Return an interval around each node in time, the mean there, and whether that takes the value's place.

        Each interval is as long as the integral of its node's basis function, so the interpolant has the right dose.
        """
        grid = self._grid
        shares = np.cumsum(grid.in_time.mass.sum(axis=1))[:-1]
        edges = np.r_[grid.levels[0], subdivided(grid.levels, shares), grid.levels[-1]]
        samples = self._sampled(edges)
        lengths = np.diff(edges)
        means = samples.integrals(samples.values) / lengths
        is_replaced = np.r_[False, np.repeat(self.unresolved, grid.degree)]
        is_replaced[: -1 : grid.degree] |= self.unresolved
        if is_replaced[0]:  # The first node holds the initial value, so the next ones take what it lacks.
            start = 0.0 if starts_at_zero else self._exactly(edges[0])
            lacking = np.nan_to_num(lengths[0] * (means[0] - start))
            if self._rules.drops_first_level and grid.degree == 1:
                # The test functions then add up to t/Δt in the first layer, so its ends count by ⅓ and ⅔.
                lacking -= np.nan_to_num(grid.steps[0] / 6 * (means[1] - start))
                lengths[1] += grid.steps[0] / 6
            room = lengths * abs(self._range[int(lacking > 0)] - means) * is_replaced
            room[0] = 0
            means += np.sign(lacking) * np.diff(np.minimum(np.cumsum(room), abs(lacking)), prepend=0) / lengths
        return edges, means.clip(*self._range), is_replaced & np.isfinite(means)


def _phases(tree: Tree) -> Iterator[Tree]:
    """Yield the functions that grow by 1 in each period of a part of a formula."""
    yield from (switch.tree for switch in switches(tree) if switch.is_periodic)
    yield from (Call("/", (wave.arguments[0], 2 * np.pi)) for wave in waves(tree))


def waves(tree: Tree) -> Iterator[Call]:
    """Yield the sines and the cosines in a formula.

    Parameters
    ----------
    tree : Tree
        The formula.
    """
    if isinstance(tree, Call):
        if tree.name in ("sin", "cos"):
            yield tree
        for argument in tree.arguments:
            yield from waves(argument)


def _between_rows(series: Series, levels: NDArray, degree: int) -> Samples:
    """Return Gauss's rule between the rows of a series and some levels. A row next to a level is taken to be on it."""
    rows = series.times[(levels[0] < series.times) & (series.times < levels[-1])]
    above = np.searchsorted(levels, rows)
    gaps = np.minimum(levels[above] - rows, rows - levels[above - 1])
    edges = np.union1d(levels, rows[gaps > 1e-14 * rows])
    rule = quadrature.gauss(1, 2 * degree + 3)
    barycentric = np.column_stack([1 - rule.points, rule.points])
    corners = np.array([[edges[:-1], edges[1:]]])
    owners = np.searchsorted(levels, edges[1:]) - 1
    weights = np.outer(rule.weights, np.diff(edges))
    jumps = np.zeros(len(levels) - 1, dtype=bool)
    return Samples(owners, corners, barycentric, weights, series(barycentric @ corners[0]), jumps)
