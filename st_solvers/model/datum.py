"""A formula as UFL in which projections take the place of what the grid does not resolve."""

from __future__ import annotations

import operator
from functools import reduce

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.classes import Expr, Zero

from st_solvers.model.factors import SpaceFactor, TimeFactor
from st_solvers.model.projector import Projector
from st_solvers.model.rules import Role
from st_solvers.model.supports import Support
from st_solvers.model.switches import switches
from st_solvers.model.terms import Term, has_space, split, with_exponentials_split
from st_solvers.model.time_projection import waves
from st_solvers.problem import AXES
from st_solvers.problem.expression import evaluate, fold, names_in
from st_solvers.problem.parser import Tree


class Datum:
    """A scalar formula, as a sum of terms whose factors are projected where the grid does not resolve them.

    The constructor is collective.

    Parameters
    ----------
    projector : Projector
        What the projections share.
    key : str
        Its key in the problem file.
    tree : Tree
        The formula, whose parameters are symbols.
    role : Role
        How it enters the equations.
    support : Support or None
        The cells or the facets that it holds on. With None, it is projected in time alone.
    inside : ufl.core.expr.Expr, optional
        If the support has a condition, the function that is 1 in the cells where that holds throughout. The datum
        is then 0 outside the support.
    keeps_waves : bool
        Whether a smooth factor that oscillates in time keeps its point values, as in the paper's second test.
    """

    def __init__(
        self,
        projector: Projector,
        key: str,
        tree: Tree,
        role: Role,
        support: Support | None,
        *,
        inside: Expr | None = None,
        keeps_waves: bool = False,
    ) -> None:
        self._projector = projector
        self._inside = inside
        if role is Role.LOAD:
            tree = with_exponentials_split(tree, projector.is_moderate)
        self._terms = split(fold(tree, {"t": 0.0}) if role is Role.INITIAL else tree)
        self._in_time: dict[Tree, TimeFactor] = {}
        self._in_space: dict[Tree, SpaceFactor] = {}
        for _, in_time, in_space in self._terms:
            is_kept = keeps_waves and any(waves(in_time)) and not any(switches(in_time))
            if "t" in names_in(in_time) and in_time not in self._in_time and not is_kept:
                self._in_time[in_time] = TimeFactor(projector, key, in_time, role)
            if support is None or in_space in self._in_space:
                continue
            varies = has_space(in_space) and (support.dimension or "t" in names_in(in_space) or support.domain.motion)
            if varies or inside is not None:
                self._in_space[in_space] = SpaceFactor(projector, key, in_space, role, support)

    @property
    def is_projected(self) -> bool:
        """Whether `expression` differs from the formula, or may come to differ with other parameters."""
        return bool(self.space_factors) or any(factor.holder is not None for factor in self._in_time.values())

    @property
    def is_active_in_time(self) -> bool:
        """Whether a factor in time is projected, for the present parameters."""
        return any(factor.projection.is_active for factor in self._in_time.values())

    @property
    def space_factors(self) -> list[SpaceFactor]:
        """The factors that have a projection in space, or may get one with other parameters."""
        return [factor for factor in self._in_space.values() if factor.holder is not None]

    def expression(self) -> Expr:
        """Return the datum as UFL."""
        return reduce(operator.add, map(self._term, self._terms), Zero())

    def at_points(self, points: NDArray[np.float64], times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the values [point, time] with the projections in time, but without those in space.

        Parameters
        ----------
        points : numpy.ndarray
            The places: [point, time or one for all, axis].
        times : numpy.ndarray
            The times.
        """
        variables = dict(zip(AXES, np.moveaxis(points, -1, 0), strict=False), t=times)
        total = np.zeros((len(points), len(times)))
        for term in self._terms:
            scale, in_time, in_space = (evaluate(self._projector.numeric(tree), variables) for tree in term)
            if term.in_time in self._in_time:
                in_time = self._in_time[term.in_time].projection(times)
            with np.errstate(all="ignore"):
                total += scale * in_time * in_space
        return total

    def _term(self, term: Term) -> Expr:
        scale, in_time, in_space = map(self._projector.to_ufl, term)
        if (time_factor := self._in_time.get(term.in_time)) and time_factor.holder is not None:
            in_time = time_factor.holder
        if self._inside is not None:
            in_space = ufl.conditional(self._inside > 0.5, in_space, 0.0)
        if (space_factor := self._in_space.get(term.in_space)) and space_factor.holder is not None:
            in_space = ufl.conditional(space_factor.mask > 0.5, space_factor.holder, in_space)
        return scale * in_time * in_space
