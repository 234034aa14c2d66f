"""The nodes whose values are given: the initial level and the Dirichlet boundary."""

from __future__ import annotations

from typing import NamedTuple

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from .. import parallel
from ..coefficients import Data, at_nodes
from ..exceptions import InputError
from ..mesh import Slab
from ..problem.values import GUARD


class Dirichlet(NamedTuple):
    """The given values, 0 elsewhere, and which of this rank's nodes have one: [spatial node, level]."""

    values: fd.Function
    fixed: NDArray[np.bool_]

    def condition(self) -> fd.DirichletBC:
        """The same as a Firedrake boundary condition."""
        space = self.values.function_space()
        marks = fd.Function(space)
        marks.dat.data_wo[:] = self.fixed.ravel()
        condition = fd.DirichletBC(space, self.values, "on_boundary")
        condition.nodes = np.flatnonzero(marks.dat.data_ro_with_halos).astype(fd.PETSc.IntType)
        return condition


def dirichlet(data: Data, slab: Slab) -> Dirichlet:
    """Evaluate the given values. At a node that two entries share, the later one holds."""
    entry_at, function = slab.domain.dirichlet_entry, fd.Function(slab.space)
    values = slab.columns(function.dat.data_wo)
    if not slab.steady:
        values[:, :1] = _finite("initial", slice(None), slab.levels[:1], data)
    for index, entry in enumerate(data.problem.boundary):
        if entry.type == "dirichlet":
            nodes = np.flatnonzero(entry_at == index)
            values[nodes, slab.first :] = _finite(f"boundary[{index}].value", nodes, slab.tops, data)
    return Dirichlet(function, (entry_at >= 0)[:, None] | (np.arange(len(slab.levels)) < slab.first))


def _finite(name: str, nodes: NDArray | slice, times: NDArray, data: Data) -> NDArray[np.float64]:
    values = at_nodes(name, nodes, times, data)
    if place := parallel.first_place(data.domain.comm, ~np.isfinite(values), data.domain.points[nodes], times):
        keys = (part.key for part in data.parts.values() if name in (part.key, part.name))
        raise InputError(f"it is not finite at {place}: {GUARD}", " or ".join(keys))
    return values
