"""Integrals of coefficients over the spatial mesh, one time after another."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from numpy.typing import NDArray
from ufl.classes import Expr, Zero

from st_solvers.coefficients.data import Data
from st_solvers.coefficients.separable import Inseparable, Separated, evaluated
from st_solvers.mesh import Nodes, Slab
from st_solvers.mesh.time_grid import just_before
from st_solvers.problem.series import Series
from st_solvers.problem.values import is_formula
from st_solvers.reuse import kept
from st_solvers.runtime import parallel
from st_solvers.spaces import quadrature
from st_solvers.spaces.quadrature import Rule

#: Cell means and facet fluxes are exact up to this degree. A divergence-free flow stays so, to that accuracy.
DEGREE = 5


def moves(form: ufl.Form, data: Data) -> bool:
    """Whether the form changes in time."""
    return any(data.domain.motion or data.clock.moves(integral.integrand()) for integral in form.integrals())


class Sampler:
    """A linear form on `space`, set up once to be assembled at any times."""

    def __init__(self, form: ufl.Form, space: fd.FunctionSpace, data: Data, rows: NDArray | None = None) -> None:
        self._form = form
        self._clock = data.clock
        self._moves = moves(form, data)
        self._may_separate = not data.domain.motion
        self._vector = fd.Cofunction(space.dual())
        self._rows = slice(None) if rows is None else rows
        self._shape = space.dof_dset.size, *space.value_shape

    def __call__(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """[own node or row, time, …], for reading. One time stands for all if t is not in the form."""
        if not self._moves:
            return self._fixed
        if self._may_separate and self._separated:
            courses = self._separated[0].courses(times)
            parts = self._separated[1]
            if np.isfinite(courses).all():
                return np.tensordot(courses, parts, 1).swapaxes(0, 1)
        values = np.empty((len(times), *self._vector.dat.data_ro.reshape(self._shape)[self._rows].shape))
        for index, time in enumerate(times):
            self._clock.set(time)
            values[index] = self._assembled(self._assembler)
        return values.swapaxes(0, 1)

    @cached_property
    def _assembler(self) -> Any:
        return get_assembler(self._form) if self._form.arguments() else None  # a form of zero has none

    @cached_property
    def _fixed(self) -> NDArray[np.float64]:
        values = self._assembled(self._assembler)[:, None]
        values.flags.writeable = False
        return values

    @cached_property
    def _separated(self) -> tuple[Separated, NDArray[np.float64]] | None:
        """If the form is Σ a_k(t) g_k, the a_k and the assembled g_k."""
        integrals = self._form.integrals()
        try:
            terms = Separated([integral.integrand() for integral in integrals], self._clock)
        except Inseparable:
            return None
        form = ufl.Form([old.reconstruct(new) for old, new in zip(integrals, terms.expressions, strict=True)])
        assembler = get_assembler(form)
        parts = []
        for weights in np.eye(terms.count):
            terms.assign(weights)
            parts.append(self._assembled(assembler))
        return None if parallel.global_any(self._vector.comm, ~np.isfinite(parts)) else (terms, np.array(parts))

    def _assembled(self, assembler: Any) -> NDArray[np.float64]:
        if assembler:
            assembler.assemble(tensor=self._vector)
        return self._vector.dat.data_ro.reshape(self._shape)[self._rows].copy()


def cell_means(expression: Expr, data: Data, times: NDArray, rule: Rule | None = None) -> NDArray[np.float64]:
    """The mean of a scalar, a vector or a matrix over each of this rank's own cells: [cell, time, …]."""
    if not data.varies_in_space(expression) and not data.clock.moves(expression):
        mean = np.reshape(
            [evaluated(expression, index) for index in np.ndindex(expression.ufl_shape)], expression.ufl_shape
        )
        if np.isfinite(mean).all():
            return np.broadcast_to(mean, (data.domain.mesh.cell_set.size, 1, *mean.shape))
    return _on_cells(expression, rule, data)(times)


@kept
def _on_cells(expression: Expr, rule: Rule | None, data: Data) -> Sampler:
    mesh = data.domain.mesh
    shape = expression.ufl_shape
    rule = rule or quadrature.gauss(data.domain.dimension, DEGREE if data.varies_in_space(expression) else 0)
    space = fd.TensorFunctionSpace(mesh, "DG", 0, shape=shape) if shape else fd.FunctionSpace(mesh, "DG", 0)
    form = ufl.inner(expression, fd.TestFunction(space)) / fd.CellVolume(mesh) * rule.dx(mesh)
    return Sampler(form, space, data, space.cell_node_map().values[:, 0])


def facet_means(integrands: Mapping[int, Expr], data: Data, times: NDArray, rule: Rule) -> NDArray[np.float64]:
    """The mean of each boundary entry's integrand over each outer facet: [facet, time], and 0 on ghosts."""
    facets = data.domain.facets
    own = facets.own & np.isin(facets.entry, list(integrands))

    def integrals(of: Mapping[int, Expr]) -> NDArray[np.float64]:
        return _on_facets(of, rule, own, data)(times)[np.arange(own.sum()), :, facets.local[own]]

    areas = integrals(dict.fromkeys(integrands, ufl.as_ufl(1.0))) if data.domain.motion else facets.areas[own, None]
    found = integrals(integrands) / areas
    means = np.zeros((len(own), found.shape[1]))
    means[own] = found
    return means


@kept
def _on_facets(integrands: Mapping[int, Expr], rule: Rule, chosen: NDArray[np.bool_], data: Data) -> Sampler:
    domain = data.domain
    space = fd.VectorFunctionSpace(domain.mesh, "DG", 0, dim=domain.dimension + 1)
    form = data.sides.integral(integrands, data.sides.here(fd.TestFunction(space)), rule)
    return Sampler(form, space, data, space.cell_node_map().values[domain.facets.cells[chosen], 0])


def rule_for(degree: int, data: Data, *, on_facets: bool = False) -> Rule:
    """How EAFE integrates what it does not fit: by the vertex rule at degree 1, and else by Gauss's."""
    dimension = data.domain.dimension - on_facets
    if degree == 1:
        return quadrature.lumping(dimension, data.domain.noise)
    return quadrature.gauss(dimension, 2 * degree + 1)


def moments(inside: Expr, on_sides: Mapping[int, Expr], data: Data, times: NDArray, degree: int = 1) -> NDArray:
    """∫ inside φ_i dx + ∫ on_sides φ_i dS by EAFE's rules: [node, time]."""
    result = weighted(inside, rule_for(degree, data), degree, data)(times)
    return result + _on_sides(on_sides, degree, data)(times) if on_sides else result


@kept
def weighted(expression: Expr, rule: Rule, degree: int, data: Data) -> Sampler:
    """∫ expression φ_i dx."""
    space = data.domain.nodes(degree).space
    return Sampler(expression * fd.TestFunction(space) * rule.dx(data.domain.mesh), space, data)


@kept
def _on_sides(integrands: Mapping[int, Expr], degree: int, data: Data) -> Sampler:
    space = data.domain.nodes(degree).space
    form = data.sides.integral(integrands, fd.TestFunction(space), rule_for(degree, data, on_facets=True))
    return Sampler(form, space, data)


def at_nodes(name: str, nodes: Nodes, chosen: NDArray | slice, times: NDArray, data: Data) -> NDArray[np.float64]:
    """The initial value, the exact solution or the part of that key, at some of this rank's nodes: [node, time].

    Regions and fields may jump at a node. It then gets the mean of its cells' values, weighted by their capacity.
    """
    part, *others = (part for part in data.parts.values() if name in (part.key, part.name))
    points = nodes.points[chosen]
    when = just_before(points[:, -1:]) if nodes.domain.has_time else times
    if not others and is_formula(part.given):
        return data.problem.expression(part.given)(nodes.places(chosen, times), when)
    if not others and isinstance(part.given, Mapping) and "csv" in part.given:
        return np.broadcast_to(_series(part.given, data)(when), (len(points), len(times)))
    expression = getattr(data, name) if others else part.expression
    masses, capacities = (
        weighted(each, nodes.rule, nodes.degree, data)(times) for each in (data.capacity * expression, data.capacity)
    )
    return np.broadcast_to(masses[chosen] / capacities[chosen], (len(points), len(times)))


@kept
def _series(table: Mapping[str, Any], data: Data) -> Series:
    return data.problem.series(table)


def along_flow(diffusion: Expr, velocity: Expr) -> Expr:
    """A scalar for K: if it is a tensor, its size along the flow, or its mean where there is none."""
    if not diffusion.ufl_shape:
        return diffusion
    mean = ufl.tr(diffusion) / diffusion.ufl_shape[0]
    speed = ufl.dot(velocity, velocity)
    if isinstance(velocity, Zero):
        return mean
    return ufl.conditional(speed > 0, ufl.dot(velocity, diffusion * velocity) / ufl.max_value(speed, 1e-300), mean)


def middles_and_tops(slab: Slab) -> NDArray[np.float64]:
    """Two times in each layer."""
    return slab.tops if slab.steady else np.column_stack([slab.tops - slab.steps / 2, slab.tops]).ravel()
