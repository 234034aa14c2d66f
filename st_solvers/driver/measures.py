"""What the report says of a solution: its errors and its values at the probes."""

from __future__ import annotations

import math
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from numpy.typing import NDArray
from ufl.algorithms import expand_derivatives

from .. import parallel
from ..coefficients import Data, at_nodes
from ..mesh import Points, Slab, quadrature
from ..problem import Problem

ERROR_DEGREE = 5


def errors(u: fd.Function, data: Data, slab: Slab) -> dict[str, float]:
    """The errors against `exact` itself, by Gauss quadrature on every cell."""
    in_time = quadrature.gauss(1, 0 if slab.steady else ERROR_DEGREE)
    l2, h1 = _norms(u, data, slab, in_time)
    nodal = abs(slab.columns(u.dat.data_ro) - at_nodes("exact", slice(None), slab.levels, data))
    data.clock.set(slab.levels[-1])
    dx = quadrature.gauss(slab.domain.dimension, ERROR_DEGREE).dx(slab.domain.mesh)
    return {
        "l2": l2,
        "l2_final": l2 if slab.steady else math.sqrt(fd.assemble((slab.at(u, slab.levels[-1]) - data.exact) ** 2 * dx)),
        "h1": h1,
        # A formula may have no value at a corner, as erfc(x / √t) at x = t = 0.
        "max_nodal": parallel.largest(slab.comm, nodal[np.isfinite(nodal)]),
    }


def _norms(u: fd.Function, data: Data, slab: Slab, in_time: quadrature.Rule) -> list[float]:
    """The L² norms of the error and of its spatial gradient."""
    domain, exact, values = slab.domain, data.exact, slab.columns(u.dat.data_ro)
    slope = expand_derivatives(ufl.grad(exact)) if data.varies_in_space(exact) else ufl.zero(domain.dimension)
    dx = quadrature.gauss(domain.dimension, ERROR_DEGREE).dx(domain.mesh)

    # One layer at a time, on the spatial mesh. The rule in time is written out, so that the compiler
    # evaluates what does not depend on t once for all of its points, and for both norms.
    bottom, top, start, step = fd.Function(domain.space), fd.Function(domain.space), fd.Constant(0), fd.Constant(0)
    squares = ufl.zero(2)
    for (fraction,), weight in zip(*(part.tolist() for part in in_time), strict=True):
        now, trace = {data.clock.t: start + fraction * step}, (1 - fraction) * bottom + fraction * top
        gradient = ufl.grad(trace) - ufl.replace(slope, now)
        squares += weight * ufl.as_vector([(trace - ufl.replace(exact, now)) ** 2, ufl.dot(gradient, gradient)])
    cells = fd.VectorFunctionSpace(domain.mesh, "DG", 0, dim=2)
    assembler, by_cell = get_assembler(ufl.dot(squares, fd.TestFunction(cells)) * dx), fd.Cofunction(cells.dual())

    sums: NDArray[np.float64] = np.zeros(2)
    for layer, duration in enumerate([0] if slab.steady else slab.steps):
        bottom.dat.data_wo[:], top.dat.data_wo[:] = values[:, layer], values[:, layer + slab.first]
        start.assign(slab.levels[layer])
        step.assign(duration)
        sums += (duration or 1) * assembler.assemble(tensor=by_cell).dat.data_ro.sum(axis=0)
    return [math.sqrt(parallel.total(slab.comm, each)) for each in sums]


def probes(u: fd.Function, problem: Problem, points: Points, slab: Slab) -> list[dict[str, Any]]:
    """u at each probe, in the problem's order."""
    places = [[problem.number(value) for value in probe] for probe in problem.output.probes]
    times, columns = np.unique([0.0 if slab.steady else place[-1] for place in places], return_inverse=True)
    values = points.sample(slab, u, times)[np.arange(len(places)), columns]
    return [{"at": at, "value": value} for at, value in zip(places, values.tolist(), strict=True)]
