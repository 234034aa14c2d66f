"""What the report says of a solution: its errors and its values at the probes."""

from __future__ import annotations

import math
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from ufl.algorithms import expand_derivatives

from .. import parallel
from ..coefficients import Data
from ..exceptions import InputError
from ..mesh import Slab, quadrature, sample
from ..problem import Problem

ERROR_DEGREE = 5


def errors(u: fd.Function, data: Data, slab: Slab) -> dict[str, float]:
    """The errors against `exact` itself, by Gauss quadrature on every prism."""
    domain, exact = slab.domain, data.by_key["equation.exact"]
    values = slab.columns(u.dat.data_ro)
    slope = expand_derivatives(ufl.grad(exact)) if data.varies_in_space(exact) else ufl.zero(domain.dimension)
    dx = quadrature.gauss(domain.dimension, ERROR_DEGREE).dx(domain.mesh)

    # One layer at a time, on the spatial mesh. The rule in time is written out, so that the compiler
    # evaluates what does not depend on t once for all of its points, and for both norms.
    bottom, top, start, step = fd.Function(domain.space), fd.Function(domain.space), fd.Constant(0), fd.Constant(0)
    squares = ufl.zero(2)
    for (fraction,), weight in zip(*(part.tolist() for part in quadrature.gauss(1, ERROR_DEGREE)), strict=True):
        now, trace = {data.t: start + fraction * step}, (1 - fraction) * bottom + fraction * top
        gradient = ufl.grad(trace) - ufl.replace(slope, now)
        squares += weight * step * ufl.as_vector([(trace - ufl.replace(exact, now)) ** 2, ufl.dot(gradient, gradient)])
    cells = fd.VectorFunctionSpace(domain.mesh, "DG", 0, dim=2)
    assembler, by_cell = get_assembler(ufl.dot(squares, fd.TestFunction(cells)) * dx), fd.Cofunction(cells.dual())

    sums = np.zeros(2)
    for layer, duration in enumerate(slab.steps):
        bottom.dat.data_wo[:], top.dat.data_wo[:] = values[:, layer], values[:, layer + 1]
        start.assign(slab.levels[layer])
        step.assign(duration)
        sums += assembler.assemble(tensor=by_cell).dat.data_ro.sum(axis=0)
    nodal = abs(values - data.at_nodes("equation.exact", slice(None), slab.levels))
    data.t.assign(slab.levels[-1])
    return {
        "l2": math.sqrt(parallel.total(slab.comm, sums[0])),
        "l2_final": math.sqrt(fd.assemble((top - exact) ** 2 * dx)),
        "h1": math.sqrt(parallel.total(slab.comm, sums[1])),
        # A formula may have no value at a corner, as erfc(x / √t) at x = t = 0.
        "max_nodal": parallel.largest(slab.comm, nodal[np.isfinite(nodal)]),
    }


def probes(u: fd.Function, problem: Problem, slab: Slab) -> list[dict[str, Any]]:
    """u at each probe, in the problem's order."""
    places = np.array([[problem.number(value) for value in probe] for probe in problem.output.probes])
    if not len(places):
        return []
    times, columns = np.unique(places[:, -1], return_inverse=True)
    values = sample(slab, u, places[:, :-1], times)[np.arange(len(places)), columns]
    for index in np.flatnonzero(np.isnan(values)):
        raise InputError(f"{places[index, :-1].tolist()} is outside the mesh: move it in", f"output.probes[{index}]")
    return [{"at": at, "value": value} for at, value in zip(places.tolist(), values.tolist(), strict=True)]
