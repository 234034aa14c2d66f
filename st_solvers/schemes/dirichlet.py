"""The nodes whose values are given: the initial level and the Dirichlet boundary."""

from __future__ import annotations

from typing import NamedTuple

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from .. import parallel
from ..coefficients import Data
from ..exceptions import InputError
from ..mesh import Slab


class Dirichlet(NamedTuple):
    """The given values, 0 elsewhere, and which of this rank's spatial nodes are on a Dirichlet boundary."""

    values: fd.Function
    boundary: NDArray[np.bool_]

    @property
    def fixed(self) -> NDArray[np.bool_]:
        """Which of this rank's nodes have a given value: [spatial node, level]."""
        levels = self.values.function_space().mesh().layers
        return self.boundary[:, None] | (np.arange(levels) == 0)

    def condition(self) -> fd.DirichletBC:
        """The same as a Firedrake boundary condition."""
        space = self.values.function_space()
        marks = fd.Function(space, val=self.fixed.ravel().astype(float))
        condition = fd.DirichletBC(space, self.values, "bottom")
        condition.nodes = np.flatnonzero(marks.dat.data_ro_with_halos).astype(fd.PETSc.IntType)
        return condition


def dirichlet(data: Data, slab: Slab) -> Dirichlet:
    """Evaluate the given values. At a node that two entries share, the later one holds."""
    domain = slab.domain
    entry_at = np.full(domain.space.dof_dset.size, -1)
    entries = [index for index, entry in enumerate(data.problem.boundary) if entry.type == "dirichlet"]
    for index in entries:
        entry_at[domain.nodes_of(domain.facets.entry == index)] = index

    function = fd.Function(slab.space)
    values = slab.columns(function.dat.data_wo)
    values[:, :1] = _finite("equation.initial", slice(None), slab.levels[:1], data)
    for index in entries:
        nodes = np.flatnonzero(entry_at == index)
        values[nodes, 1:] = _finite(f"boundary[{index}].value", nodes, slab.tops, data)
    return Dirichlet(function, entry_at >= 0)


def _finite(key: str, nodes: NDArray | slice, times: NDArray, data: Data) -> NDArray[np.float64]:
    values = data.at_nodes(key, nodes, times)
    if place := parallel.first_place(data.domain.comm, ~np.isfinite(values), data.domain.points[nodes], times):
        raise InputError(f"it is not finite at {place}: guard it with where(condition, value, otherwise)", key)
    return values
