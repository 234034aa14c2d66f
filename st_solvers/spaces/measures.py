"""Integrals over the whole body that a mesh stands for, in UFL."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import firedrake as fd
import ufl
from ufl.classes import CellCoordinate, Expr

from st_solvers.mesh.geometry import Geometry
from st_solvers.spaces.quadrature import Rule, VertexRule


class _WeightedMeasure:
    """A measure that multiplies each integrand by a weight."""

    def __init__(self, weight: Expr, measure: fd.Measure) -> None:
        self._weight = weight
        self._measure = measure

    def __rmul__(self, integrand: Expr) -> ufl.Form:
        return integrand * self._weight * self._measure


def body_dx(domain: Geometry, rule: Rule, mesh: fd.MeshGeometry | None = None, in_time: Rule | None = None) -> Any:
    """Return the measure that integrates over the cells with a rule, and with the weight of a round body.

    Parameters
    ----------
    domain : Geometry
        The spatial mesh.
    rule : Rule
        The rule on its cells.
    mesh : firedrake.MeshGeometry, optional
        Its extrusion, if the integral is to be over that.
    in_time : Rule, optional
        The rule in each layer of the extrusion.
    """
    mesh = mesh or domain.mesh
    measure = rule.dx(mesh, in_time)
    if not domain.body.power:
        return measure
    return _WeightedMeasure(weight(domain, rule, mesh, [1 / (domain.dimension + 1)] * domain.dimension), measure)


def weight(domain: Geometry, rule: Rule, mesh: fd.MeshGeometry, centre: Sequence[Expr | float]) -> Expr:
    """Return the body's weight as a rule is to take it.

    Parameters
    ----------
    domain : Geometry
        The spatial mesh.
    rule : Rule
        The rule on the cells, or on their facets.
    mesh : firedrake.MeshGeometry
        The domain's mesh, or its extrusion.
    centre : sequence
        The reference coordinates of the centre of the cell or the facet.
    """
    radius = ufl.SpatialCoordinate(mesh)[0]
    if not isinstance(rule, VertexRule):
        return domain.body.weight(radius)
    to_centre = sum(ufl.Jacobian(mesh)[0, i] * (each - CellCoordinate(mesh)[i]) for i, each in enumerate(centre))
    return domain.body.corner_weight(radius, to_centre, rule.points.shape[1])


def radial_divergence(domain: Geometry, flux: Expr) -> Expr:
    """Return what a round body adds to the Cartesian divergence of a vector, or of each row of a matrix.

    Parameters
    ----------
    domain : Geometry
        The spatial mesh.
    flux : ufl.core.expr.Expr
        The vector or the symmetric matrix.
    """
    radial = flux[0] if len(flux.ufl_shape) == 1 else flux[0, :]
    return domain.body.power * radial / ufl.SpatialCoordinate(domain.mesh)[0]
