"""UFL on the spatial mesh becomes UFL on a slab."""

from __future__ import annotations

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.classes import Coefficient, Expr, GeometricQuantity, Grad, SpatialCoordinate
from ufl.corealg.traversal import unique_pre_traversal

from st_solvers.coefficients.data import Data
from st_solvers.mesh import Slab
from st_solvers.mesh.split import Split
from st_solvers.reuse import kept
from st_solvers.spaces import quadrature


def lift(expression: Expr, data: Data, slab: Slab) -> Expr:
    """The same function of x and t, on the slab's prisms, or on its simplices if it is split."""
    if slab.steady:
        return expression
    y = fd.SpatialCoordinate(slab.split.domain.mesh if slab.split else slab.mesh)
    d = slab.domain.dimension
    expression = expand_derivatives(expression)  # now only functions stand under a gradient
    mapping = {data.clock.t: y[d]}
    for node in unique_pre_traversal(expression):
        is_series = isinstance(node, fd.Constant) and node is not data.clock.t and data.clock.moves(node)
        if isinstance(node, SpatialCoordinate):
            mapping[node] = ufl.as_vector([y[i] for i in range(d)])
        elif is_series or isinstance(node, Coefficient | Grad | GeometricQuantity):
            extruded = _extruded(node, data, slab)
            mapping[node] = _on_simplices(extruded, slab.split) if slab.split else extruded
    return ufl.replace(expression, mapping)


@kept
def _extruded(field: Expr, data: Data, slab: Slab) -> fd.Function:
    """A copy on the slab. Discontinuous polynomials hold a function of any family.

    One that moves has the slab's degree in each layer, and is right at the Gauss points, where SD evaluates it.
    """
    moves = data.clock.moves(field)
    r = slab.degree
    element = fd.FiniteElement("DG", slab.domain.mesh.ufl_cell(), estimate_total_polynomial_degree(field))
    in_time = (
        fd.FiniteElement("DG", ufl.interval, r, variant="spectral") if moves else fd.FiniteElement("R", ufl.interval, 0)
    )
    column = fd.TensorProductElement(element, in_time)
    if field.ufl_shape:
        element, column = (fd.TensorElement(each, shape=field.ufl_shape) for each in (element, column))
    flat = fd.Function(fd.FunctionSpace(slab.domain.mesh, element))
    lifted = fd.Function(fd.FunctionSpace(slab.mesh, column))
    if not moves:
        lifted.dat.data_wo[:] = flat.interpolate(field).dat.data_ro
        return lifted

    def fill() -> None:
        below = flat.cell_node_map().values
        above = lifted.cell_node_map()
        for index, fraction in enumerate(np.sort(quadrature.gauss(1, 2 * r + 1).points[:, 0])):
            for layer, time in enumerate(slab.levels[:-1] + fraction * slab.steps):
                data.clock.set(time)
                nodes = above.values[:, index :: r + 1] + layer * above.offset[index :: r + 1]
                lifted.dat.data_wo[nodes] = flat.interpolate(field).dat.data_ro[below]

    fill()
    slab.followers.append(fill)
    return lifted


def _on_simplices(field: fd.Function, split: Split) -> fd.Function:
    """An exact copy of a field on the prisms."""
    mesh = split.domain.mesh
    shape = field.ufl_shape
    element = fd.FiniteElement("DG", mesh.ufl_cell(), sum(field.ufl_element().degree()))
    copy = fd.Function(fd.FunctionSpace(mesh, fd.TensorElement(element, shape=shape) if shape else element))
    values = field.dat.data_ro_with_halos.reshape(-1, field.function_space().value_size)
    values = split.weights(field.function_space(), copy.function_space()) @ values
    copy.dat.data_wo[:] = values.reshape(copy.dat.data_ro.shape)
    return copy
