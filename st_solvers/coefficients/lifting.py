"""UFL on the spatial mesh becomes UFL on a slab."""

from __future__ import annotations

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.classes import Coefficient, Expr, GeometricQuantity, Grad, SpatialCoordinate
from ufl.corealg.traversal import unique_pre_traversal

from ..mesh import Slab, quadrature
from .data import Data


def lift(expression: Expr, data: Data, slab: Slab) -> Expr:
    """The same function of x and t, in the slab's coordinates."""
    if slab.steady:
        return expression
    y = fd.SpatialCoordinate(slab.mesh)
    d = slab.domain.dimension
    expression = expand_derivatives(expression)  # now only functions stand under a gradient
    mapping = {data.clock.t: y[d]}
    for node in unique_pre_traversal(expression):
        is_series = isinstance(node, fd.Constant) and node is not data.clock.t and data.clock.moves(node)
        if isinstance(node, SpatialCoordinate):
            mapping[node] = ufl.as_vector([y[i] for i in range(d)])
        elif is_series or isinstance(node, Coefficient | Grad | GeometricQuantity):
            mapping[node] = _extruded(node, data, slab)
    return ufl.replace(expression, mapping)


def _extruded(field: Expr, data: Data, slab: Slab) -> fd.Function:
    """A copy on the slab. Discontinuous polynomials hold a function of any family.

    One that moves is linear in each layer, and right at the two Gauss points, where SD evaluates it.
    """
    moves = data.clock.moves(field)
    element = fd.FiniteElement("DG", slab.domain.mesh.ufl_cell(), estimate_total_polynomial_degree(field))
    in_time = (
        fd.FiniteElement("DG", ufl.interval, 1, variant="spectral") if moves else fd.FiniteElement("R", ufl.interval, 0)
    )
    column = fd.TensorProductElement(element, in_time)
    if field.ufl_shape:
        element, column = (fd.TensorElement(each, shape=field.ufl_shape) for each in (element, column))
    flat, lifted = (
        fd.Function(fd.FunctionSpace(slab.domain.mesh, element)),
        fd.Function(fd.FunctionSpace(slab.mesh, column)),
    )
    if not moves:
        lifted.dat.data_wo[:] = flat.interpolate(field).dat.data_ro
        return lifted

    below, above = flat.cell_node_map().values, lifted.cell_node_map()
    for index, fraction in enumerate(np.sort(quadrature.gauss(1, 3).points[:, 0])):
        for layer, time in enumerate(slab.levels[:-1] + fraction * slab.steps):
            data.clock.set(time)
            nodes = above.values[:, index::2] + layer * above.offset[index::2]
            lifted.dat.data_wo[nodes] = flat.interpolate(field).dat.data_ro[below]
    return lifted
