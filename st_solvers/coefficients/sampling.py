"""Integrals of coefficients over the spatial mesh, one time after another."""

from __future__ import annotations

from collections.abc import Mapping

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from numpy.typing import NDArray
from ufl.classes import Expr, Zero

from ..mesh import quadrature
from ..mesh.quadrature import Rule
from .data import Data

#: Cell means and facet fluxes are exact up to this degree. A divergence-free flow stays so, to that accuracy.
DEGREE = 5


def at_times(form: ufl.Form, space: fd.FunctionSpace, data: Data, times: NDArray) -> NDArray[np.float64]:
    """A linear form on `space`, assembled: [own node, time, …]. One time stands for all if t is not in it."""
    vector = fd.Cofunction(space.dual())
    if not any(data.varies_in_time(integral.integrand()) for integral in form.integrals()):
        times = times[:1]
    values = np.zeros((space.dof_dset.size, len(times), *space.value_shape))
    if form.arguments():  # a form of zero has none
        assembler = get_assembler(form)
        for index, time in enumerate(times):
            data.t.assign(time)
            values[:, index] = assembler.assemble(tensor=vector).dat.data_ro.reshape(values[:, index].shape)
    return values


def cell_means(expression: Expr, data: Data, times: NDArray, rule: Rule | None = None) -> NDArray[np.float64]:
    """The mean of a scalar or a vector over each of this rank's own cells: [cell, time, …]."""
    mesh, shape = data.domain.mesh, expression.ufl_shape
    if isinstance(expression, Zero):
        return np.zeros((mesh.cell_set.size, 1, *shape))
    rule = rule or quadrature.gauss(data.domain.dimension, DEGREE if data.varies_in_space(expression) else 0)
    space = fd.VectorFunctionSpace(mesh, "DG", 0, dim=shape[0]) if shape else fd.FunctionSpace(mesh, "DG", 0)
    form = ufl.inner(expression, fd.TestFunction(space)) / fd.CellVolume(mesh) * rule.dx(mesh)
    return at_times(form, space, data, times)[space.cell_node_map().values[:, 0]]


def facet_means(integrands: Mapping[int, Expr], data: Data, times: NDArray, rule: Rule) -> NDArray[np.float64]:
    """The mean of each boundary entry's integrand over each outer facet: [facet, time], and 0 on ghosts."""
    domain, facets = data.domain, data.domain.facets
    space = fd.VectorFunctionSpace(domain.mesh, "DG", 0, dim=domain.dimension + 1)
    test = data.sides.here(fd.TestFunction(space))
    integrals, areas = (
        at_times(data.sides.integral(each, test, rule), space, data, times)
        for each in (integrands, dict.fromkeys(integrands, ufl.as_ufl(1.0)))
    )
    own = (facets.cells < domain.mesh.cell_set.size) & np.isin(facets.entry, list(integrands))
    rows, local = space.cell_node_map().values[facets.cells[own], 0], facets.local[own]
    means = np.zeros((len(own), integrals.shape[1]))
    means[own] = integrals[rows, :, local] / areas[rows, :, local]
    return means
