"""The projection in time of a series of fields, or of an earlier result, whose times the layers do not resolve."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from ufl.classes import Expr

from st_solvers.model.projector import Projector
from st_solvers.model.rules import Role
from st_solvers.model.time_projection import layer_of, limited
from st_solvers.problem.series import Series
from st_solvers.runtime import parallel
from st_solvers.runtime.caching import Latest
from st_solvers.spaces import quadrature


def project_fields(expression: Expr, projector: Projector, role: Role) -> None:
    """Have a tabulated field refilled with its projection in the layers that do not resolve it. This is collective.

    Whether they do is told from two sums over the field's nodes, at each of its own times.

    Parameters
    ----------
    expression : ufl.core.expr.Expr
        The field as the converter has made it. Nothing happens unless it changes in time. Its table must then
        tell its `times`, and its `degree` between them.
    projector : Projector
        What the projections share.
    role : Role
        How the field enters the equations.
    """
    variables = projector.variables
    grid = projector.rules.grid
    comm = projector.domain.comm
    if not variables.is_tabulated(expression):
        return
    holder, values = variables.table_of(expression)
    rows = values.times
    rows = rows[(grid.levels[0] < rows) & (rows < grid.levels[-1])]
    above = np.searchsorted(grid.levels, rows)
    rows = rows[np.minimum(grid.levels[above] - rows, rows - grid.levels[above - 1]) > 1e-12 * rows]
    if not len(rows):
        return

    # Both sides of each time are looked at, since a series may jump there.
    edges = np.union1d(grid.levels, rows)
    times = edges
    if isinstance(values, Series):
        times = np.column_stack([edges, np.nextafter(edges, np.inf)]).ravel()
    sums = np.array([[(field := values(time)).sum(), (field**2).sum()] for time in times])
    sums = comm.allreduce(sums)
    signals = (Series(times, signal) for signal in (sums[:, 0], np.sqrt(sums[:, 1])))
    noise = 1e-9 * np.sqrt(sums[:, 1].max() * parallel.global_sum(comm, holder.dat.data_ro.size))
    unresolved = np.zeros(len(grid.steps), dtype=bool)
    for signal in signals:
        if np.ptp(signal.values) > noise:
            unresolved |= projector.in_time(signal, Role.LOAD if role is Role.LOAD else Role.COEFFICIENT).unresolved
    if not unresolved.any():
        return

    rule = quadrature.gauss(1, values.degree + grid.degree - 1)
    latest = Latest[NDArray[np.float64]]()

    def project(layer: int) -> NDArray[np.float64]:
        bottom, top = grid.levels[layer : layer + 2]
        ends = edges[(bottom <= edges) & (edges <= top)]
        points = (ends[:-1, None] + np.outer(np.diff(ends), rule.points)).ravel()
        weights = np.outer(np.diff(ends), rule.weights).ravel() / (top - bottom)
        tests = legendre.legvander(2 * (points - bottom) / (top - bottom) - 1, grid.degree - 1)
        tests *= weights[:, None] * (2 * np.arange(grid.degree) + 1)
        low = np.minimum(values(bottom + 1e-12 * (top - bottom)), values(top))
        high = np.maximum(values(bottom + 1e-12 * (top - bottom)), values(top))
        coefficients = np.zeros((grid.degree, *low.shape))
        for point, test in zip(points, tests, strict=True):
            field = values(point)
            coefficients += np.multiply.outer(test, field)
            low = np.minimum(low, field)
            high = np.maximum(high, field)
        # Scaling a flow node by node would give it a divergence.
        return coefficients if holder.ufl_shape else limited(coefficients, low, high)

    def projected(time: float) -> NDArray[np.float64]:
        layer, place = layer_of(grid, time)
        return legendre.legval(place, latest.get(layer, lambda: project(layer))) if unresolved[layer] else values(time)

    variables.retabulate(holder, projected)
