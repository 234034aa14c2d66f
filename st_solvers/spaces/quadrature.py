"""Quadrature rules on the reference simplex that Firedrake does not offer."""

from __future__ import annotations

import math
from functools import cache, cached_property
from typing import NamedTuple

import firedrake as fd
import numpy as np
from FIAT import create_quadrature, ufc_simplex
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule, TensorProductQuadratureRule
from numpy.polynomial import Legendre
from numpy.typing import NDArray

from st_solvers.mesh.reference import facet_corners, vertices
from st_solvers.spaces import tetrahedra


class _Scheme(QuadratureRule):
    """Compiled kernels are cached under its repr. FInAT's rounds the points, and is written anew for every hash."""

    def __repr__(self) -> str:
        return self._digits

    @cached_property
    def _digits(self) -> str:
        return repr((self.point_set.points.tolist(), self.weights.tolist()))


class Rule(NamedTuple):
    """Points [point, axis] and weights on a reference simplex."""

    points: NDArray[np.float64]
    weights: NDArray[np.float64]

    def scheme(self) -> QuadratureRule:
        """The rule as the form compiler takes it."""
        return _Scheme(PointSet(self.points), self.weights, ref_el=ufc_simplex(self.points.shape[1]))

    def dx(self, mesh: fd.MeshGeometry, in_time: Rule | None = None, cells: object = None) -> fd.Measure:
        """The measure with this rule: on simplices, or with a rule in time on prisms."""
        factors = [self] if in_time is None else [self, in_time]
        rules = [factor.scheme() for factor in factors]
        scheme = rules[0] if in_time is None else TensorProductQuadratureRule(rules)
        scheme.ufl_signature = repr(rules)
        # The degree is unused, but without one the compiler estimates it and warns of the estimate.
        return fd.dx(mesh, scheme=scheme, degree=1, subdomain_data=cells)


@cache
def gauss(dimension: int, degree: int) -> Rule:
    """A rule that is exact for polynomials of this degree.

    The order of a cell's corners depends on the partition, so the rule must be symmetric in them.
    On a tetrahedron, FIAT's are so only up to degree 2, and at 5; and ours end at 10, which stands for all above.
    """
    if dimension == 0:
        return Rule(np.zeros((1, 0)), np.ones(1))
    if dimension == 3 and degree > 5:
        return Rule(*tetrahedra.symmetric_rule(degree))
    if dimension == 3 and degree in (3, 4):
        degree = 5
    rule = create_quadrature(ufc_simplex(dimension), degree)
    return Rule(np.array(rule.get_points()), np.array(rule.get_weights()))


@cache
def radau(count: int) -> Rule:
    """The rule on the unit interval that ends in 1, and is exact up to degree 2 · count − 2."""
    legendre = Legendre.basis(count, [0, 1]) - Legendre.basis(count - 1, [0, 1])
    points = np.r_[np.sort(legendre.roots().real)[:-1], 1.0]
    return Rule(points[:, None], np.linalg.solve(np.vander(points, increasing=True).T, 1 / np.arange(1, count + 1)))


def lumping(dimension: int, noise: float, nodes: NDArray[np.float64] | None = None) -> Rule:
    """Equal weights on the vertices or on other nodes, a hair inside, so that a coefficient may jump between cells.

    The hair must exceed the coordinates' rounding `noise`. It takes few values, as each compiles anew.
    """
    hair = next((hair for hair in (1e-10, 1e-8, 1e-6) if hair > 30 * noise), 1e-4)
    corners = vertices(dimension)
    nodes = corners if nodes is None else nodes
    weights = np.full(len(nodes), 1 / (len(nodes) * math.factorial(dimension)))
    return Rule(nodes + hair * (corners.mean(axis=0) - nodes), weights)


def on_facets(rule: Rule) -> Rule:
    """A rule for one facet, laid on every facet of the simplex of the next dimension."""
    dimension = rule.points.shape[1] + 1
    corners = vertices(dimension)[facet_corners(dimension)]
    points = corners[:, :1] + rule.points @ (corners[:, 1:] - corners[:, :1])
    return Rule(points.reshape(-1, dimension), np.tile(rule.weights, dimension + 1))
