"""Point sources as a density on the spatial mesh."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from numpy.typing import NDArray
from ufl.classes import Expr, Zero

from st_solvers.coefficients.clock import Clock
from st_solvers.mesh import Domain, Points
from st_solvers.mesh.motion import signed_volumes
from st_solvers.problem import Problem
from st_solvers.problem.values import GUARD, is_formula
from st_solvers.runtime.exceptions import InputError


def wells(problem: Problem, domain: Domain, clock: Clock) -> Expr:
    """A density whose integral against φ_i is each source's rate · φ_i(at). At degree 1 that is by the vertex rule.

    It lies on all cells around the nodes, so it does not matter which cell a source on a facet is found in.
    """
    if not (sources := problem.point_source):
        return Zero()
    places = np.array([[problem.number(value) for value in source.at] for source in sources])
    histories = [problem.history(source.rate, at) for source, at in zip(sources, places, strict=True)]
    nodes = domain.nodes(int(problem.scheme.degree))
    first = (Points(domain, places), nodes.on_cells(slice(None)))
    shares = fd.Function(nodes.space)
    function = fd.Function(nodes.space if nodes.degree == 1 else fd.FunctionSpace(domain.mesh, nodes.broken))
    dual = np.linalg.inv(nodes.element.mass) / len(nodes.element.nodes)

    def density(time: float) -> NDArray[np.float64]:
        rates = np.array([history(time) for history in histories])
        for index in np.flatnonzero(~np.isfinite(rates)) if time > 0 or problem.time is None else ():
            raise InputError(f"it is not finite at t = {time:.6g}: {GUARD}", f"point_source[{index}].rate")
        points, volumes = first
        if motion := domain.motion:  # the source stays where it is, and may be outside while it is off
            points = Points(domain, places, time)
            sizes = abs(signed_volumes(motion.corners(time)))
            volumes = nodes.add_up(nodes.of_cells[: len(sizes)], sizes / nodes.of_cells.shape[1])
        around, weights = points.require_found("point_source[{}].at", (rates != 0) | (not motion)).around(nodes)
        shares.dat.data_wo[:] = nodes.add_up(around, weights * rates[points.mine, None]) / volumes
        if nodes.degree == 1:
            return shares.dat.data_ro
        cells = function.cell_node_map().values
        values = np.empty(function.dof_dset.size)
        values[cells] = shares.dat.data_ro_with_halos[nodes.of_cells[: len(cells)]] @ dual
        return values

    function.dat.data_wo[:] = density(problem.end)
    is_fixed = all(is_formula(each.rate) and "t" not in problem.expression(each.rate).names for each in sources)
    return function if is_fixed and not domain.motion else clock.follow(function, density)
