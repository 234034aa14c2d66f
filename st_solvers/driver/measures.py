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
from ufl.classes import Expr

from .. import parallel
from ..coefficients import Data, at_nodes
from ..mesh import Points, Slab, quadrature
from ..problem import Problem
from ..schemes import sd
from ..schemes.cells import cells_of


def errors(u: fd.Function, data: Data, slab: Slab) -> dict[str, float]:
    """The errors against `exact` itself, by Gauss quadrature on every cell."""
    exactness, cells = 2 * slab.degree + 3, cells_of(data, slab)

    def whole_error() -> Expr:
        return cells.function(u) - cells.lift(data.exact)

    if slab.split:
        error = whole_error()
        l2, h1 = (_root(ufl.inner(each, each) * cells.dx(exactness)) for each in (error, cells.grad(error)))
    else:
        l2, h1 = _norms(u, data, slab, exactness)
    nodal = abs(slab.columns(u.dat.data_ro) - at_nodes("exact", slab.nodes, slice(None), slab.times, data))
    data.clock.set(slab.levels[-1])
    dx = quadrature.gauss(slab.domain.dimension, exactness).dx(slab.domain.mesh)
    final = (slab.at(u, slab.levels[-1]) - data.exact) ** 2
    found = {
        "l2": l2,
        "l2_final": l2 if slab.steady else _root(final * dx),
        "h1": h1,
        # A formula may have no value at a corner, as erfc(x / √t) at x = t = 0.
        "max_nodal": parallel.largest(slab.comm, nodal[np.isfinite(nodal)]),
    }
    if data.problem.scheme.method == "sd":
        at_end = 0 if slab.steady else _root(data.capacity * final * dx)
        found["energy"] = math.hypot(_root(sd.energy(whole_error(), cells) * cells.dx(exactness)), at_end)
    return found


def _root(form: ufl.Form) -> float:
    return math.sqrt(abs(fd.assemble(form))) if form.integrals() else 0.0


def _norms(u: fd.Function, data: Data, slab: Slab, exactness: int) -> list[float]:
    """The L² norms of the error and of its spatial gradient, on prisms."""
    domain, exact, values = slab.domain, data.exact, slab.columns(u.dat.data_ro)
    slope = expand_derivatives(ufl.grad(exact)) if data.varies_in_space(exact) else ufl.zero(domain.dimension)
    dx = quadrature.gauss(domain.dimension, exactness).dx(domain.mesh)
    in_time = quadrature.gauss(1, 0 if slab.steady else exactness)

    # One layer at a time, on the spatial mesh. The rule in time is written out, so that the compiler
    # evaluates what does not depend on t once for all of its points, and for both norms.
    traces = fd.Function(fd.VectorFunctionSpace(domain.mesh, "CG", slab.degree, dim=len(in_time.weights)))
    start, step, squares = fd.Constant(0), fd.Constant(0), ufl.zero(2)
    for trace, (fraction,), weight in zip(traces, *(part.tolist() for part in in_time), strict=True):
        now = {data.clock.t: start + fraction * step}
        gradient = ufl.grad(trace) - ufl.replace(slope, now)
        squares += weight * ufl.as_vector([(trace - ufl.replace(exact, now)) ** 2, ufl.dot(gradient, gradient)])
    cells = fd.VectorFunctionSpace(domain.mesh, "DG", 0, dim=2)
    assembler, by_cell = get_assembler(ufl.dot(squares, fd.TestFunction(cells)) * dx), fd.Cofunction(cells.dual())

    sums: NDArray[np.float64] = np.zeros(2)
    r, basis = slab.degree, slab.in_time.values(in_time.points).T
    for layer, duration in enumerate([0] if slab.steady else slab.steps):
        at_points = values if slab.steady else values[:, r * layer : r * layer + r + 1] @ basis
        traces.dat.data_wo[:] = at_points.reshape(traces.dat.data_ro.shape)
        start.assign(slab.levels[layer])
        step.assign(duration)
        sums += (duration or 1) * assembler.assemble(tensor=by_cell).dat.data_ro.sum(axis=0)
    return [math.sqrt(parallel.total(slab.comm, each)) for each in sums]


def probes(u: fd.Function, problem: Problem, points: Points, slab: Slab) -> list[dict[str, Any]]:
    """u at each probe, in the problem's order."""
    places = [[problem.number(value) for value in probe] for probe in problem.output.probes]
    times, columns = np.unique([0.0 if slab.steady else place[-1] for place in places], return_inverse=True)
    values = points.sample(slab, u, times)[np.arange(len(places)), columns]
    if slab.split and places:
        whole = Slab(slab.split.domain, np.zeros(1), slab.degree)
        on_simplices = Points(whole.domain, places).sample(whole, slab.split.carried(u), 0)[:, 0]
        values = np.where(np.isnan(on_simplices), values, on_simplices)  # a probe may be a hair outside
    return [{"at": at, "value": value} for at, value in zip(places, values.tolist(), strict=True)]
