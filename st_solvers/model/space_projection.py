"""The projection of a formula onto each cell's polynomials, where the cells do not resolve it."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from st_solvers.model.cell_changes import FLAT, CellChanges
from st_solvers.model.cubature import BUDGET, BUDGET_EACH, TOLERANCE, Cubature
from st_solvers.model.cubature_rules import Samples
from st_solvers.model.intervals import UNBOUNDED
from st_solvers.model.moments import NOWHERE, Density, density_of, with_slopes
from st_solvers.model.point_rule import PointRule
from st_solvers.model.rules import BROAD, DOSE_TOLERANCE, Role, SchemeRules
from st_solvers.model.screening import RESOLVED, Axis, Screening, screen
from st_solvers.model.supports import Support
from st_solvers.problem.expression import evaluate, names_in
from st_solvers.problem.parser import Tree
from st_solvers.runtime import parallel

#: With the budget used up, an estimate above this draws a warning. It is very high while a peak is only just resolved.
ROUGH = 20
#: Layers stand for one another while the bound of a formula's change over a prism is at most so many times its range.
#: The bound is high by a factor of 2 or more, so no feature is then much narrower than a cell.
MILD = 6
#: The share of the dose that a point rule may put into the wrong cells, if the rules are `strict` and if they are not.
MISPLACED = {True: 0.1, False: 0.25}


def cell_element(rules: SchemeRules, role: Role) -> tuple[int, bool]:
    """Return the degree of a datum's projection, and whether that is the lumped one, which stays in the datum's range.

    Parameters
    ----------
    rules : SchemeRules
        The scheme's rules.
    role : Role
        How the datum enters the equations.
    """
    return (rules.degree, False) if role is Role.LOAD and not rules.lumped else (1, True)


def _is_broad(found: Screening, axes: tuple[Axis, ...]) -> bool:
    pairs = zip(axes, found.slopes, strict=True)
    return all(BROAD * slope * (axis.high - axis.low) <= found.span for axis, slope in pairs)


class SpaceProjection:
    """A formula's projection on the cells that do not resolve it. The constructor and `density` are collective.

    Parameters
    ----------
    tree : Tree
        The formula, with numbers for its parameters.
    support : Support
        The cells or the facets that it holds on. The cells that its condition cuts always get the projection.
    rules : SchemeRules
        The scheme's rules.
    role : Role
        How the formula enters the equations.
    by_layer : bool
        Whether the formula changes in time or the cells move, so that each layer has its own projection.

    Attributes
    ----------
    is_active : bool
        Whether any cell gets the projection.
    is_rough : bool
        Whether the cubature has run out of its budget while its error may still have been large.
    """

    def __init__(self, tree: Tree, support: Support, rules: SchemeRules, role: Role, *, by_layer: bool) -> None:
        self._tree = tree
        self._support = support
        self._rules = rules
        self._role = role
        self._comm = support.domain.comm
        # Near the axis of a round body, the values at the nodes give a worse dose on the same cells.
        self._coarseness = 2 if support.domain.body.power else 1
        self._is_strict = rules.strict and role is not Role.COEFFICIENT
        self._is_moving = by_layer and support.domain.motion is not None
        self._changes = CellChanges(tree, support, role, is_moving=self._is_moving)
        self._point_rule = PointRule(tree, support, rules, role, is_strict=self._is_strict)
        self._densities: dict[int | None, Density] = {}
        self._is_unresolved = False
        self._has_only_jumps = False
        self._is_continuous = True
        self._is_broad = False
        self._span = 0.0
        self._scales: dict[str, float] = {}
        self.is_rough = False
        if not self._is_surely_resolved():
            layers: Iterable[int | None] = self._doubtful_layers() if by_layer else (None,)
            for layer in layers:
                density = self._projected(layer)
                if self._is_unresolved:
                    self._densities[layer] = density
                    break
        self.is_active = self._is_unresolved or support.condition is not None

    def density(self, layer: int | None) -> Density:
        """Return the projection on the cells that get it.

        Parameters
        ----------
        layer : int or None
            The layer, if each has its own.
        """
        if not self.is_active:
            return NOWHERE
        if layer not in self._densities:
            if self._comm.allreduce(sum(each.coefficients.size for each in self._densities.values())) > 2e7:
                self._densities.clear()
            if self._is_unresolved:
                self._densities[layer] = self._projected(layer)
            else:
                chosen = np.flatnonzero(self._support.is_cut)
                self._densities[layer] = self._density(self._sampled(layer, chosen), chosen, layer)
        return self._densities[layer]

    def _is_surely_resolved(self) -> bool:
        if isinstance(self._tree, float) or not parallel.global_any(self._comm, len(self._support.cells)):
            return True
        used = names_in(self._tree)
        axes = tuple(axis for name, axis in self._support.axes(moving=self._is_moving).items() if name in used)
        axes = tuple(axis._replace(step=axis.step * self._coarseness) if axis.name == "x" else axis for axis in axes)
        found = screen(self._tree, axes)
        self._span = found.span
        self._is_continuous = max(found.slopes) < UNBOUNDED
        if not self._is_continuous:
            self._has_only_jumps = self._keeps_point_values(screen(self._tree, axes, sees_jumps=False), axes)
            return False
        self._is_broad = _is_broad(found, axes)
        if min(found.slopes) > 0:
            self._scales = dict(zip((axis.name for axis in axes), found.slopes, strict=True))
        return self._keeps_point_values(found, axes)

    def _doubtful_layers(self) -> list[int]:
        """Return the layers that tell whether the formula needs its projection.

        Those are all in which the grid could miss a feature. Of the others, in which it only may be too coarse, the
        steepest and the median one stand for all.
        """
        changes = self._changes.by_layer()
        is_seen = changes <= MILD * self._span
        steep = np.flatnonzero(is_seen & (changes > RESOLVED * self._span))
        ranked = steep[np.argsort(-changes[steep], kind="stable")]
        return [*np.flatnonzero(~is_seen).tolist(), *ranked[:: max(len(ranked) // 2, 1)][:2].tolist()]

    def _keeps_point_values(self, found: Screening, axes: tuple[Axis, ...]) -> bool:
        if found.is_resolved:
            return True
        slopes = dict(zip(axes, found.slopes, strict=True))
        in_time = sum(slope * axis.step for axis, slope in slopes.items() if axis.name == "t")
        if self._role is Role.DIRICHLET and found.is_monotone and in_time <= RESOLVED * found.span:
            return True  # A boundary layer is no pulse, and its values at the nodes are the best ones.
        is_seen = all(slope * axis.step <= 2.1 * found.span for axis, slope in slopes.items())
        return not self._is_strict and _is_broad(found, axes) and is_seen and in_time <= 0.7 * found.span

    def _projected(self, layer: int | None) -> Density:
        """Return the projection wherever it may be needed, and note whether it is."""
        support = self._support
        comm = self._comm
        changes, values = self._changes.in_layer(layer, self._span)
        span = max(self._span, parallel.global_max(comm, values) - parallel.global_min(comm, values))
        noise = 1e-13 * parallel.global_max(comm, abs(values))
        is_steep = changes > RESOLVED / self._coarseness * span + noise
        takes_means = self._is_unresolved and support.grid.degree == 1
        if self._has_only_jumps and not takes_means:
            is_steep = changes >= UNBOUNDED
        elif takes_means or parallel.global_any(comm, is_steep & (changes < UNBOUNDED)):
            is_steep = changes > FLAT * span + noise
        wanted = is_steep | support.is_cut
        if not parallel.global_any(comm, wanted):
            return NOWHERE
        if support.on_facets:
            wanted = np.isin(support.cells, support.cells[wanted])
        chosen = np.flatnonzero(wanted)
        samples = self._sampled(layer, chosen)
        if samples.error > 0.1 and not samples.is_exhausted:  # The integral does not exist.
            chosen = np.flatnonzero(support.is_cut)
            return self._density(self._sampled(layer, chosen), chosen, layer)
        if not self._is_unresolved:
            with np.errstate(all="ignore"):
                self._is_unresolved = self._misses(samples, chosen, layer, values, span)
        return self._density(samples, chosen, layer) if self._is_unresolved else NOWHERE

    def _sampled(self, layer: int | None, chosen: NDArray[np.intp]) -> Samples:
        support = self._support
        corners, measures = support.simplices(layer, chosen)
        axes = support.axes(moving=self._is_moving)
        scales = {name: 1 / axis.step for name, axis in axes.items() if axis.step > 0}
        if support.condition is None:
            scales |= self._scales
        degree = cell_element(self._rules, self._role)[0] + (0 if layer is None else support.grid.degree - 1)
        cubature = Cubature(support.restricted(self._tree), support.names, max(degree - 2, 0), TOLERANCE)
        budget = BUDGET + BUDGET_EACH * self._comm.allreduce(len(measures))
        factors = np.array([scales.get(name[0], 0.0) for name in support.names])
        samples = cubature(corners, measures, factors, budget, self._comm)
        self.is_rough |= samples.is_exhausted and samples.error > ROUGH
        return support.weighted(samples)

    def _density(self, samples: Samples, chosen: NDArray[np.intp], layer: int | None) -> Density:
        degree, lumped = cell_element(self._rules, self._role)
        support = self._support
        density = density_of(samples, support, chosen, layer, degree, lumped=lumped)
        if not (self._role is Role.INITIAL and self._is_broad and support.condition is None and len(density.cells)):
            return density
        places = dict(zip(support.names, support.domain.own_corners[density.cells].transpose(2, 0, 1), strict=False))
        seen = np.broadcast_to(evaluate(self._tree, places | {"t": 0.0}), density.coefficients[0].shape)
        return with_slopes(density, density_of(samples, support, chosen, layer, degree, lumped=False), seen)

    def _misses(self, samples: Samples, chosen: NDArray, layer: int | None, values: NDArray, span: float) -> bool:
        """Return whether a jump cuts a cell, or the scheme's own rule gives the wrong dose or misplaces it."""
        support = self._support
        comm = self._comm
        parts = 1 if layer is None else support.dimension + 1
        is_whole = ~support.is_cut[chosen]
        low, high = (each.reshape(parts, -1) for each in samples.extremes())
        jumps = samples.jumps.reshape(parts, -1).any(axis=0)
        leaps = jumps & (high.max(axis=0) - low.min(axis=0) > RESOLVED * span)
        if parallel.global_any(comm, leaps & is_whole):
            return True

        duration = 1.0 if layer is None else float(np.diff(support.grid.levels[layer : layer + 2])[0])
        exact = samples.integrals(samples.values).reshape(parts, -1).sum(axis=0) / duration
        if self._has_only_jumps:  # What is left in a whole cell is the error of a node that lies on a jump.
            exact = np.where(jumps, exact, self._point_rule.integrals(layer, chosen, from_inside=True))
        errors = np.where(is_whole, self._point_rule.integrals(layer, chosen) - exact, 0)
        errors = errors[np.isfinite(errors)]
        measures = support.measures
        sizes = abs(values)
        magnitudes = samples.integrals(abs(samples.values)).reshape(parts, -1).sum(axis=0)
        sizes[chosen] = np.nan_to_num(magnitudes / (duration * measures[chosen]), posinf=0)
        background = 0.0
        if support.dimension and not self._is_moving:
            background = (1 - 1e-9) * min(parallel.global_min(comm, sizes), parallel.global_min(comm, abs(low)))
        dose = parallel.global_sum(comm, measures * (sizes - background))
        if self._role is Role.DIRICHLET and not self._is_strict and layer is None:
            is_spread = dose > 0.25 * span * parallel.global_sum(comm, measures)
            if is_spread and self._is_continuous:
                return False  # Smooth values along the whole boundary may have layers, but they are no pulse.
        tolerance = DOSE_TOLERANCE[self._is_strict]
        is_wrong = abs(parallel.global_sum(comm, errors)) > tolerance * dose
        return is_wrong or parallel.global_sum(comm, abs(errors)) > MISPLACED[self._is_strict] * dose
