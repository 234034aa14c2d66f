"""The integral that a scheme gets if it samples a formula at its own points."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh.lagrange import lagrange
from st_solvers.model.rules import Role, SchemeRules
from st_solvers.model.simplex_enclosures import inset
from st_solvers.model.supports import Support, measures_of
from st_solvers.problem.expression import evaluate
from st_solvers.problem.parser import Tree
from st_solvers.spaces import quadrature


class PointRule:
    """A scheme's own quadrature of a formula, which tells by comparison whether that needs a projection.

    Parameters
    ----------
    tree : Tree
        The formula, with numbers for its parameters.
    support : Support
        The cells or the facets that it holds on.
    rules : SchemeRules
        The scheme's rules.
    role : Role
        How the formula enters the equations.
    is_strict : bool
        Whether the error of first order in time, which degree 1 has, counts against the scheme.
    """

    def __init__(self, tree: Tree, support: Support, rules: SchemeRules, role: Role, *, is_strict: bool) -> None:
        self._tree = tree
        self._support = support
        self._rules = rules
        self._role = role
        self._is_strict = is_strict
        self._names = support.names[: support.domain.dimension + 1]

    def integrals(
        self, layer: int | None, chosen: NDArray[np.intp], *, from_inside: bool = False
    ) -> NDArray[np.float64]:
        """Return the scheme's own integral over some simplices, as a mean over the layer.

        Parameters
        ----------
        layer : int or None
            The layer, or None if the formula is the same in all.
        chosen : numpy.ndarray
            The indices of the simplices in the support.
        from_inside : bool
            Whether a point on a simplex's side takes the value from within that simplex.
        """
        support = self._support
        rules = self._rules
        k = support.dimension
        if self._role.is_nodal and k:
            points = lagrange(k, rules.degree).barycentric
            weights = lagrange(k, rules.degree).mass.sum(axis=1)
        else:
            is_lumped = rules.lumped and k > 0
            rule = (
                quadrature.lumping(k, support.domain.noise) if is_lumped else quadrature.gauss(k, 2 * rules.degree + 1)
            )
            points = np.column_stack([1 - rule.points.sum(axis=1), rule.points])
            weights = rule.weights / rule.weights.sum()
        total = np.zeros(len(chosen))
        for time, share in self._rule_in_time(layer):
            corners = support.corners(time, chosen)
            places = points @ (inset(corners) if from_inside else corners)
            variables = dict(zip(self._names, [*places, time], strict=True))
            values = np.broadcast_to(evaluate(self._tree, variables), (len(points), len(chosen)))
            if support.domain.body.power:
                means = self._weighted_means(values, points, weights, corners[0])
            else:
                means = weights @ values
            total += share * measures_of(corners) * means
        return total

    def _weighted_means(
        self, values: NDArray, points: NDArray, weights: NDArray, radii: NDArray
    ) -> NDArray[np.float64]:
        """Return the means of some values times a round body's weight. Nodal values stand for their polynomial."""
        k = self._support.dimension
        if k and (self._role.is_nodal or self._rules.lumped):
            rule = quadrature.gauss(k, self._rules.degree + 2)
            values = lagrange(k, self._rules.degree).values(rule.points) @ values
            points = np.column_stack([1 - rule.points.sum(axis=1), rule.points])
            weights = rule.weights / rule.weights.sum()
        return weights @ (values * self._support.domain.body.weight(points @ radii))

    def _rule_in_time(self, layer: int | None) -> Iterable[tuple[float, float]]:
        """Return the scheme's times and weights. The paper's degree 1 is not held to account for its first order."""
        if layer is None:
            return [(0.0, 1.0)]
        grid = self._support.grid
        rule = quadrature.radau(grid.degree)
        if self._rules.galerkin_in_time and not self._role.is_nodal:
            rule = quadrature.gauss(1, 2 * grid.degree + 1)
        elif grid.degree == 1 and not self._is_strict:
            rule = quadrature.Rule(np.array([[0.0], [1.0]]), np.full(2, 0.5))
        bottom, top = inset(grid.levels[None, layer : layer + 2, None]).ravel()
        return zip(bottom + rule.points[:, 0] * (top - bottom), rule.weights, strict=True)
