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


class _ExactlyKeyedRule(QuadratureRule):
    """A rule whose repr holds every digit, because compiled kernels are cached under the repr.

    FInAT's repr rounds the points, so that nearly equal rules would share a kernel. It is also rebuilt for every hash.
    """

    def __repr__(self) -> str:
        return self._digits

    @cached_property
    def _digits(self) -> str:
        return repr((self.point_set.points.tolist(), self.weights.tolist()))


class Rule(NamedTuple):
    """A quadrature rule on a reference simplex.

    Attributes
    ----------
    points : numpy.ndarray
        The points: [point, axis].
    weights : numpy.ndarray
        The weight of each point.
    """

    points: NDArray[np.float64]
    weights: NDArray[np.float64]

    def scheme(self) -> QuadratureRule:
        """Return the rule as the form compiler takes it."""
        return _ExactlyKeyedRule(PointSet(self.points), self.weights, ref_el=ufc_simplex(self.points.shape[1]))

    def dx(self, mesh: fd.MeshGeometry, in_time: Rule | None = None, cells: object = None) -> fd.Measure:
        """Return the measure that integrates over cells with this rule.

        Parameters
        ----------
        mesh : firedrake.MeshGeometry
            A mesh of simplices, or an extruded mesh of prisms.
        in_time : Rule, optional
            For prisms, the rule on the unit interval in time.
        cells : pyop2.op2.Subset, optional
            The cells to integrate over. By default, all.
        """
        factors = [self] if in_time is None else [self, in_time]
        rules = [factor.scheme() for factor in factors]
        scheme = rules[0] if in_time is None else TensorProductQuadratureRule(rules)
        scheme.ufl_signature = repr(rules)
        # The degree is unused, but without one the compiler estimates it and warns of the estimate.
        return fd.dx(mesh, scheme=scheme, degree=1, subdomain_data=cells)


class VertexRule(Rule):
    """A rule that lumps an integral at the vertices or at other nodes."""

    __slots__ = ()


@cache
def gauss(dimension: int, degree: int) -> Rule:
    """Return a rule that is exact for polynomials up to a degree, and symmetric in the corners.

    The order of a cell's corners depends on the partition, so the rule must not. On a tetrahedron, FIAT's rules are
    symmetric only up to degree 2 and at degree 5, so higher degrees take ours.

    Parameters
    ----------
    dimension : int
        The dimension of the simplex, from 0 to 3.
    degree : int
        The degree. On a tetrahedron, the rule of degree 10 stands in for all higher ones.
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
    """Return the Gauss–Radau rule on the unit interval whose last point is 1.

    Parameters
    ----------
    count : int
        The number of points. The rule is exact up to degree 2 · count − 2.
    """
    legendre = Legendre.basis(count, [0, 1]) - Legendre.basis(count - 1, [0, 1])
    points = np.r_[np.sort(legendre.roots().real)[:-1], 1.0]
    return Rule(points[:, None], np.linalg.solve(np.vander(points, increasing=True).T, 1 / np.arange(1, count + 1)))


def lumping(dimension: int, noise: float, nodes: NDArray[np.float64] | None = None) -> Rule:
    """Return the rule with equal weights on the vertices, or on other nodes.

    The points lie slightly inside the cell, so that a coefficient may jump between cells. That inset takes only a few
    values, because each compiles new kernels.

    Parameters
    ----------
    dimension : int
        The dimension of the simplex.
    noise : float
        The rounding error of the coordinates, relative to a cell's size. The inset must exceed it.
    nodes : numpy.ndarray, optional
        The nodes to take in place of the vertices: [node, axis].
    """
    inset = next((each for each in (1e-10, 1e-8, 1e-6) if each > 30 * noise), 1e-4)
    corners = vertices(dimension)
    nodes = corners if nodes is None else nodes
    weights = np.full(len(nodes), 1 / (len(nodes) * math.factorial(dimension)))
    return VertexRule(nodes + inset * (corners.mean(axis=0) - nodes), weights)


def on_facets(rule: Rule) -> Rule:
    """Return the rule that repeats a facet's rule on every facet of the simplex of the next dimension.

    Parameters
    ----------
    rule : Rule
        The rule for one facet. Its weights are repeated unscaled, facet after facet.
    """
    dimension = rule.points.shape[1] + 1
    corners = vertices(dimension)[facet_corners(dimension)]
    points = corners[:, :1] + rule.points @ (corners[:, 1:] - corners[:, :1])
    return Rule(points.reshape(-1, dimension), np.tile(rule.weights, dimension + 1))
