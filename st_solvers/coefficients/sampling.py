"""Integrals of coefficients over the spatial mesh, one time after another."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from numpy.typing import NDArray
from ufl.classes import Expr, Zero

from ..mesh import Nodes, Slab, quadrature
from ..mesh.quadrature import Rule
from ..problem.values import is_formula
from .data import Data

#: Cell means and facet fluxes are exact up to this degree. A divergence-free flow stays so, to that accuracy.
DEGREE = 5


def moves(form: ufl.Form, data: Data) -> bool:
    """Whether the form changes in time."""
    return any(data.clock.moves(integral.integrand()) for integral in form.integrals())


def each_time(form: ufl.Form, space: fd.FunctionSpace, data: Data, times: NDArray) -> Iterator[NDArray[np.float64]]:
    """A linear form on `space`, assembled for one time after another into the same array [own node, …]."""
    vector = fd.Cofunction(space.dual())
    assembler = get_assembler(form) if form.arguments() else None  # a form of zero has none
    changes = moves(form, data)
    for index, time in enumerate(times):
        if assembler and (index == 0 or changes):
            data.clock.set(time)
            assembler.assemble(tensor=vector)
        yield vector.dat.data_ro.reshape(space.dof_dset.size, *space.value_shape)


def at_times(form: ufl.Form, space: fd.FunctionSpace, data: Data, times: NDArray) -> NDArray[np.float64]:
    """The same as one array [own node, time, …]. One time stands for all if t is not in the form."""
    times = times if moves(form, data) else times[:1]
    values = np.zeros((space.dof_dset.size, len(times), *space.value_shape))
    for index, vector in enumerate(each_time(form, space, data, times)):
        values[:, index] = vector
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


def rule_for(degree: int, data: Data, *, on_facets: bool = False) -> Rule:
    """How EAFE integrates what it does not fit: by the vertex rule at degree 1, and else by Gauss's."""
    dimension = data.domain.dimension - on_facets
    if degree == 1:
        return quadrature.lumping(dimension, data.domain.noise)
    return quadrature.gauss(dimension, 2 * degree + 1)


def moments(inside: Expr, on_sides: Mapping[int, Expr], data: Data, times: NDArray, degree: int = 1) -> NDArray:
    """∫ inside φ_i dx + ∫ on_sides φ_i dS by EAFE's rules: [node, time]."""
    space = data.domain.nodes(degree).space
    v = fd.TestFunction(space)
    forms = [inside * v * rule_for(degree, data).dx(data.domain.mesh)]
    if on_sides:
        forms.append(data.sides.integral(on_sides, v, rule_for(degree, data, on_facets=True)))
    return sum(at_times(form, space, data, times) for form in forms)  # type: ignore[return-value]


def at_nodes(name: str, nodes: Nodes, chosen: NDArray | slice, times: NDArray, data: Data) -> NDArray[np.float64]:
    """The initial value, the exact solution or the part of that key, at some of this rank's nodes: [node, time].

    Regions and fields may jump at a node. It then gets the mean of its cells' values, weighted by their capacity.
    """
    part, *others = (part for part in data.parts.values() if name in (part.key, part.name))
    points = nodes.points[chosen]
    if not others and is_formula(part.given):
        return data.problem.expression(part.given)(points[:, None], times)
    if not others and isinstance(part.given, Mapping) and "csv" in part.given:
        return np.tile(data.problem.series(part.given)(times), (len(points), 1))
    expression = getattr(data, name) if others else part.expression
    masses, capacities = (
        at_times(each * fd.TestFunction(nodes.space) * nodes.rule.dx(data.domain.mesh), nodes.space, data, times)
        for each in (data.capacity * expression, data.capacity)
    )
    return np.broadcast_to(masses[chosen] / capacities[chosen], (len(points), len(times)))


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
