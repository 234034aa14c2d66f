"""Integrals of coefficients over the spatial mesh, one time after another."""

from __future__ import annotations

from collections.abc import Mapping

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from numpy.typing import NDArray
from ufl.classes import Expr, Zero

from ..mesh import Slab, quadrature
from ..mesh.quadrature import Rule
from ..problem.values import is_formula
from .data import Data

#: Cell means and facet fluxes are exact up to this degree. A divergence-free flow stays so, to that accuracy.
DEGREE = 5


def at_times(form: ufl.Form, space: fd.FunctionSpace, data: Data, times: NDArray) -> NDArray[np.float64]:
    """A linear form on `space`, assembled: [own node, time, …]. One time stands for all if t is not in it."""
    vector = fd.Cofunction(space.dual())
    if not any(data.clock.moves(integral.integrand()) for integral in form.integrals()):
        times = times[:1]
    values = np.zeros((space.dof_dset.size, len(times), *space.value_shape))
    if form.arguments():  # a form of zero has none
        assembler = get_assembler(form)
        for index, time in enumerate(times):
            data.clock.set(time)
            values[:, index] = assembler.assemble(tensor=vector).dat.data_ro.reshape(values[:, index].shape)
    return values


def cell_means(expression: Expr, data: Data, times: NDArray, rule: Rule | None = None) -> NDArray[np.float64]:
    """The mean of a scalar, a vector or a matrix over each of this rank's own cells: [cell, time, …]."""
    mesh, shape = data.domain.mesh, expression.ufl_shape
    if isinstance(expression, Zero):
        return np.zeros((mesh.cell_set.size, 1, *shape))
    rule = rule or quadrature.gauss(data.domain.dimension, DEGREE if data.varies_in_space(expression) else 0)
    space = fd.TensorFunctionSpace(mesh, "DG", 0, shape=shape) if shape else fd.FunctionSpace(mesh, "DG", 0)
    form = ufl.inner(expression, fd.TestFunction(space)) / fd.CellVolume(mesh) * rule.dx(mesh)
    return at_times(form, space, data, times)[space.cell_node_map().values[:, 0]]


def facet_means(integrands: Mapping[int, Expr], data: Data, times: NDArray, rule: Rule) -> NDArray[np.float64]:
    """The mean of each boundary entry's integrand over each outer facet: [facet, time], and 0 on ghosts."""
    domain, facets = data.domain, data.domain.facets
    space = fd.VectorFunctionSpace(domain.mesh, "DG", 0, dim=domain.dimension + 1)
    test = data.sides.here(fd.TestFunction(space))
    integrals = at_times(data.sides.integral(integrands, test, rule), space, data, times)
    own = facets.own & np.isin(facets.entry, list(integrands))
    rows, local = space.cell_node_map().values[facets.cells[own], 0], facets.local[own]
    means = np.zeros((len(own), integrals.shape[1]))
    means[own] = integrals[rows, :, local] / facets.areas[own, None]
    return means


def lumped(inside: Expr, on_sides: Mapping[int, Expr], data: Data, times: NDArray) -> NDArray[np.float64]:
    """∫ inside λ_i dx + ∫ on_sides λ_i dS by the vertex rule: [vertex, time]."""
    domain, v = data.domain, fd.TestFunction(data.domain.space)
    forms = [inside * v * quadrature.lumping(domain.dimension, domain.noise).dx(domain.mesh)]
    if on_sides:
        forms.append(data.sides.integral(on_sides, v, quadrature.lumping(domain.dimension - 1, domain.noise)))
    return sum(at_times(form, domain.space, data, times) for form in forms)  # type: ignore[return-value]


def at_nodes(name: str, nodes: NDArray | slice, times: NDArray, data: Data) -> NDArray[np.float64]:
    """The initial value, the exact solution or the part of that key, at some of this rank's nodes: [node, time].

    Regions and fields may jump at a node. It then gets the mean of its cells' values that keeps the mass.
    """
    part, *others = (part for part in data.parts.values() if name in (part.key, part.name))
    if not others and is_formula(part.given):
        return data.problem.expression(part.given)(data.domain.points[nodes, None], times)
    points = data.domain.points[nodes]
    if not others and isinstance(part.given, Mapping) and "csv" in part.given:
        return np.tile(data.problem.series(part.given)(times), (len(points), 1))
    expression = getattr(data, name) if others else part.expression
    masses, capacities = (lumped(each, {}, data, times)[nodes] for each in (data.capacity * expression, data.capacity))
    return np.broadcast_to(masses / capacities, (len(points), len(times)))


def along_flow(diffusion: Expr, velocity: Expr) -> Expr:
    """A scalar for K: if it is a tensor, its size along the flow, or its mean where there is none."""
    if not diffusion.ufl_shape:
        return diffusion
    mean, speed = ufl.tr(diffusion) / diffusion.ufl_shape[0], ufl.dot(velocity, velocity)
    if isinstance(velocity, Zero):
        return mean
    return ufl.conditional(speed > 0, ufl.dot(velocity, diffusion * velocity) / ufl.max_value(speed, 1e-300), mean)


def middles_and_tops(slab: Slab) -> NDArray[np.float64]:
    """Two times in each layer."""
    return slab.tops if slab.steady else np.column_stack([slab.tops - slab.steps / 2, slab.tops]).ravel()
