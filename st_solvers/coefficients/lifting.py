"""UFL on the spatial mesh becomes UFL on a slab."""

from __future__ import annotations

import firedrake as fd
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.classes import Coefficient, Expr, GeometricQuantity, Grad, SpatialCoordinate
from ufl.corealg.traversal import unique_pre_traversal

from ..mesh import Slab
from .data import Data


def lift(expression: Expr, data: Data, slab: Slab) -> Expr:
    """The same function of x and t, in the slab's coordinates."""
    y = fd.SpatialCoordinate(slab.mesh)
    d = slab.domain.dimension
    expression = expand_derivatives(expression)  # now only functions stand under a gradient
    mapping = {data.t: y[d]}
    for node in unique_pre_traversal(expression):
        if isinstance(node, SpatialCoordinate):
            mapping[node] = ufl.as_vector([y[i] for i in range(d)])
        elif isinstance(node, Coefficient | Grad | GeometricQuantity):
            mapping[node] = _extruded(node, slab)
    return ufl.replace(expression, mapping)


def _extruded(field: Expr, slab: Slab) -> fd.Function:
    """A copy that is constant in time. Discontinuous polynomials hold a function of any family."""
    element = fd.FiniteElement("DG", slab.domain.mesh.ufl_cell(), estimate_total_polynomial_degree(field))
    column = fd.TensorProductElement(element, fd.FiniteElement("R", ufl.interval, 0))
    if field.ufl_shape:
        element, column = (fd.TensorElement(each, shape=field.ufl_shape) for each in (element, column))
    flat = fd.Function(fd.FunctionSpace(slab.domain.mesh, element)).interpolate(field)
    lifted = fd.Function(fd.FunctionSpace(slab.mesh, column))
    lifted.dat.data_wo[:] = flat.dat.data_ro
    return lifted
