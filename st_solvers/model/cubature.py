"""Adaptive cubature of a formula on simplices of any dimension.

Interval arithmetic finds the peaks that samples would miss. Edges are split at the roots of the formula's conditions,
so that a jump or a kink along a plane is integrated exactly. Arrays of simplices have the simplex as their last axis.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.model.cubature_rules import Samples, embedded_rule
from st_solvers.model.intervals import UNBOUNDED
from st_solvers.model.simplex_enclosures import ROUNDING, enclose, inset
from st_solvers.model.switches import Switch, switches
from st_solvers.problem.expression import evaluate, names_in
from st_solvers.problem.parser import Tree
from st_solvers.runtime import parallel

#: The tolerance in space. The estimate of the error is about right at a curved jump, and else far too high.
TOLERANCE = 5e-3
#: In space the cubature may make so many pieces, and so many more for each simplex.
BUDGET = 150_000
BUDGET_EACH = 24
MOST_ROUNDS = 200
#: Pieces on which the formula has no bound are halved for so many rounds, within this share of the budget.
BLIND_ROUNDS = 40
BLIND_SHARE = 0.02
#: So many simplices are evaluated at once, which keeps the temporary arrays in the processor's cache.
CHUNK = 8192


class Cubature:
    """An adaptive integrator of one formula.

    Parameters
    ----------
    tree : Tree
        The formula, with numbers for its parameters.
    names : sequence of str
        The names of the first coordinates of the simplices. They include the formula's variables.
    degree : int
        The degree of the polynomials that the formula is to be integrated against.
    tolerance : float
        The error to aim for, as a share of the integral of what the formula has above its background.
    """

    def __init__(self, tree: Tree, names: Sequence[str], degree: int, tolerance: float) -> None:
        used = names_in(tree)
        self._tree = tree
        self._rows = [row for row, name in enumerate(names) if name in used] or [0]
        self._names = [names[row] for row in self._rows]
        self._degree = degree + 4
        self._tolerance = tolerance
        self._switches = list(dict.fromkeys(switches(tree)))

    def __call__(
        self, corners: NDArray, measures: NDArray, scales: NDArray, budget: int, comm: MPI.Comm = MPI.COMM_SELF
    ) -> Samples:
        """Return an adapted rule. This is collective.

        Parameters
        ----------
        corners : numpy.ndarray
            The simplices: [coordinate, corner, simplex]. Coordinates without a name are carried along.
        measures : numpy.ndarray
            The size of each simplex.
        scales : numpy.ndarray
            For each name, the factor that makes lengths along it comparable to those along the others.
        budget : int
            The number of pieces on all ranks from which none are added.
        comm : mpi4py.MPI.Comm
            The ranks that share the simplices.
        """
        points, weights, _ = embedded_rule(corners.shape[1] - 1, self._degree)
        pieces = self._examined(np.arange(len(measures)), corners, measures)
        may_jump = pieces.may_jump
        jumps = np.zeros(len(measures), dtype=bool)
        for index in range(MOST_ROUNDS):
            count = comm.allreduce(len(pieces.owners))
            error, dose = self._totals(pieces, comm)
            chosen = pieces.cuts >= 0
            if index < BLIND_ROUNDS and comm.allreduce(int(pieces.is_unbounded.sum())) < BLIND_SHARE * budget:
                chosen |= pieces.is_unbounded & pieces.is_divisible
            if error > self._tolerance * dose:
                largest = parallel.global_max(comm, pieces.errors)
                chosen |= (pieces.errors > max(self._tolerance * dose / count, 1e-3 * largest)) & pieces.is_divisible
            if count > budget or not parallel.global_any(comm, chosen):
                break
            jumps[pieces.owners[pieces.may_jump & (pieces.cuts >= 0)]] = True
            halves = self._examined(*self._split(pieces.taken(chosen), scales[self._rows]))
            pieces = _Pieces(*(np.concatenate(pair, -1) for pair in zip(pieces.taken(~chosen), halves, strict=True)))
        weighted = weights[:, None] * pieces.measures
        share = error / dose if dose else 0.0
        return Samples(
            pieces.owners, pieces.corners, points, weighted, pieces.values, jumps & may_jump, share, count > budget
        )

    def _totals(self, pieces: _Pieces, comm: MPI.Comm) -> tuple[float, float]:
        """Return the estimate of the error, and the integral of what the formula has above its background."""
        background = (1 - 1e-6) * parallel.global_min(comm, pieces.sizes)
        dose = parallel.global_sum(comm, pieces.measures * (pieces.sizes - background))
        return parallel.global_sum(comm, pieces.errors), dose

    def _values(self, tree: Tree, places: NDArray) -> NDArray[np.float64]:
        return np.broadcast_to(evaluate(tree, dict(zip(self._names, places, strict=True))), places.shape[1:])

    def _examined(self, owners: NDArray, corners: NDArray, measures: NDArray) -> _Pieces:
        parts = [slice(start, start + CHUNK) for start in range(0, max(len(owners), 1), CHUNK)]
        with np.errstate(all="ignore"):
            found = [self._examine(corners[self._rows, :, part], measures[part]) for part in parts]
        return _Pieces(owners, corners, measures, *(np.concatenate(each, -1) for each in zip(*found, strict=True)))

    def _examine(self, corners: NDArray, measures: NDArray) -> tuple[NDArray, ...]:
        """Return the fields of `_Pieces` that follow `measures`."""
        points, fine, coarse = embedded_rule(corners.shape[1] - 1, self._degree)
        inner = inset(corners)
        values = self._values(self._tree, corners[:, :1] + points @ (corners - corners[:, :1]))
        bounds, doubt = enclose(self._tree, self._names, inner)
        seen = np.ptp(values, axis=0)
        width = bounds.values[1] - bounds.values[0]
        is_unbounded = width > UNBOUNDED
        width = np.where(is_unbounded, seen, width)
        steepness = bounds.steepness.max(axis=0)
        may_jump = (steepness > UNBOUNDED) & (doubt > 0)
        hidden = np.where(may_jump, width * doubt, np.where(steepness > 6 * seen, width, 0))
        errors = measures * (abs((fine - coarse) @ values) + hidden)
        sizes = abs(values).mean(axis=0)
        is_finite = np.isfinite(errors) & np.isfinite(sizes)
        is_divisible = (np.ptp(corners, axis=1) > 16 * ROUNDING * abs(corners).max(axis=1)).any(axis=0) & is_finite
        cuts = np.full(len(measures), -1)
        wanted = np.flatnonzero(is_divisible & (steepness > 0))
        for index, switch in enumerate(self._switches):
            levels = self._levels(switch, inner[..., wanted])[0]
            low = levels.min(axis=0)
            high = levels.max(axis=0)
            crosses = np.minimum(-low, high) > 1e-7 * (high - low)
            cuts[wanted[crosses]] = index
            wanted = wanted[~crosses]
        errors[~is_finite] = 0
        sizes[~is_finite] = 0
        return values, errors, sizes, may_jump, is_unbounded, is_divisible, cuts

    def _levels(self, switch: Switch, corners: NDArray) -> tuple[NDArray, NDArray]:
        """Return a switch's values at the corners less its nearest critical value, and that value."""
        values = self._values(switch.tree, corners)
        critical = np.zeros(values.shape[1])
        if switch.is_periodic:
            critical = np.round((values.min(axis=0) + values.max(axis=0)) / 2)
        return values - critical, critical

    def _split(self, pieces: _Pieces, scales: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Split an edge of each piece: one that a switch crosses at its root, or else the longest in its middle."""
        corners = pieces.corners
        places = corners[self._rows]
        ends = np.array(np.triu_indices(corners.shape[1], 1))
        lengths = (((places[:, ends[0]] - places[:, ends[1]]) * scales[:, None, None]) ** 2).sum(axis=0)
        first, second = ends[:, (lengths >= (1 - 1e-9) * lengths.max(axis=0)).argmax(axis=0)]
        shares = np.full(len(first), 0.5)
        for index in np.unique(pieces.cuts[pieces.cuts >= 0]):
            chosen = np.flatnonzero(pieces.cuts == index)
            inner = inset(places[..., chosen])
            levels, critical = self._levels(self._switches[index], inner)
            first[chosen] = levels.argmin(axis=0)
            second[chosen] = levels.argmax(axis=0)
            start, stop = (places[:, end[chosen], chosen] for end in (first, second))
            guess = levels.min(axis=0) / (levels.min(axis=0) - levels.max(axis=0))
            shares[chosen] = self._root(self._switches[index].tree, critical, start, stop - start, guess)
        each = np.arange(len(first))
        middle = corners[:, first, each] + shares * (corners[:, second, each] - corners[:, first, each])
        halves = np.concatenate([corners, corners], axis=-1)
        halves[:, second, each] = middle
        halves[:, first, each + len(each)] = middle
        return np.tile(pieces.owners, 2), halves, np.r_[shares * pieces.measures, (1 - shares) * pieces.measures]

    def _root(self, tree: Tree, critical: NDArray, start: NDArray, edge: NDArray, guess: NDArray) -> NDArray:
        """Return the share of each edge at which a function rises through a value. The guess serves a linear one."""
        with np.errstate(all="ignore"):
            noise = np.where(edge != 0, np.maximum(abs(start), abs(start + edge)) / abs(edge), np.inf).min(axis=0)
        noise *= ROUNDING

        def is_above(share: NDArray, which: NDArray | slice) -> NDArray:
            return self._values(tree, start[:, which] + share * edge[:, which]) > critical[which]

        low = np.maximum(guess - 2 * noise, guess / 2)
        high = np.minimum(guess + 2 * noise, (1 + guess) / 2)
        low[is_above(low, slice(None))] = 0
        high[~is_above(high, slice(None))] = 1
        while len(which := np.flatnonzero(high - low > noise / 64)):
            middle = (low[which] + high[which]) / 2
            above = is_above(middle, which)
            high[which[above]] = middle[above]
            low[which[~above]] = middle[~above]
        return (low + high) / 2


class _Pieces(NamedTuple):
    """The present pieces. `sizes` are the mean magnitudes, and `cuts` has the switch that crosses each, or −1."""

    owners: NDArray
    corners: NDArray
    measures: NDArray
    values: NDArray
    errors: NDArray
    sizes: NDArray
    may_jump: NDArray
    is_unbounded: NDArray
    is_divisible: NDArray
    cuts: NDArray

    def taken(self, chosen: NDArray[np.bool_]) -> _Pieces:
        return _Pieces(*(np.compress(chosen, field, axis=-1) for field in self))
