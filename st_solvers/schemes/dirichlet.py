"""The nodes whose values are given: the initial level and the Dirichlet boundary."""

from __future__ import annotations

from typing import NamedTuple

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from .. import parallel
from ..coefficients import Data, at_nodes
from ..exceptions import InputError
from ..mesh import Nodes, Slab
from ..mesh.lagrange import Lagrange
from ..problem.values import GUARD


class Dirichlet(NamedTuple):
    """The given values, 0 elsewhere, and which of this rank's nodes have one: [spatial node, time]."""

    values: fd.Function
    fixed: NDArray[np.bool_]
    slab: Slab

    def condition(self) -> fd.DirichletBC:
        """The same as a Firedrake boundary condition, on the cells that the scheme is on."""
        values, marks = self.values, fd.Function(self.slab.space)
        marks.dat.data_wo[:] = self.slab.flat(self.fixed)
        if split := self.slab.split:
            values, marks = split.carried(values), split.carried(marks)
        condition = fd.DirichletBC(values.function_space(), values, "on_boundary")
        condition.nodes = np.flatnonzero(abs(marks.dat.data_ro_with_halos - 1) < 1e-9).astype(fd.PETSc.IntType)
        return condition


def dirichlet(data: Data, slab: Slab, fractions: NDArray[np.float64] | None = None) -> Dirichlet:
    """Evaluate the given values. At a node that two entries share, the later one holds.

    They are met at these `fractions` of each layer, of which the last is 1; by default at the nodes.
    """
    nodes, function = slab.nodes, fd.Function(slab.space)
    values, entry_at = np.zeros((len(nodes.points), len(slab.times))), nodes.dirichlet_entry
    times = slab.instants(slab.in_time.nodes[1:, 0] if fractions is None else fractions)
    if not slab.steady:
        values[:, :1] = _finite("initial", nodes, slice(None), slab.levels[:1], data)
    for index in slab.domain.facets.dirichlet:
        chosen = np.flatnonzero(entry_at == index)
        values[chosen, slab.first :] = _finite(f"boundary[{index}].value", nodes, chosen, times, data)
    if fractions is not None and not slab.steady:
        values[entry_at >= 0] = _to_nodes(values[entry_at >= 0], fractions, slab)
    function.dat.data_wo[:] = slab.flat(values)
    return Dirichlet(function, (entry_at >= 0)[:, None] | (np.arange(len(slab.times)) < slab.first), slab)


def _to_nodes(values: NDArray[np.float64], fractions: NDArray[np.float64], slab: Slab) -> NDArray[np.float64]:
    """From a column's values at the fractions to those at its nodes. A constant stays so to the last digit."""
    r, result = slab.degree, values.copy()
    weights = Lagrange(np.r_[0, fractions][:, None], r).values(slab.in_time.nodes)
    tops = values[:, r::r]
    for place in range(1, r):
        result[:, place::r] = tops + sum(weights[place, j] * (values[:, j:-1:r] - tops) for j in range(r))
    return result


def _finite(name: str, nodes: Nodes, chosen: NDArray | slice, times: NDArray, data: Data) -> NDArray[np.float64]:
    values = at_nodes(name, nodes, chosen, times, data)
    if place := parallel.first_place(data.domain.comm, ~np.isfinite(values), nodes.points[chosen], times):
        keys = (part.key for part in data.parts.values() if name in (part.key, part.name))
        raise InputError(f"it is not finite at {place}: {GUARD}", " or ".join(keys))
    return values
