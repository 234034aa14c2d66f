"""A slab: the spatial mesh extruded over some time levels."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from .domain import Domain


class Slab:
    """The space-time mesh, in the user's units with time as its last coordinate, and its function space.

    Each rank owns whole columns in time, and the nodes of a column are consecutive.
    """

    def __init__(self, domain: Domain, levels: NDArray[np.float64]) -> None:
        self.domain, self.levels, self.comm = domain, levels, domain.comm
        self.steps = np.diff(levels)
        self.mesh = fd.ExtrudedMesh(domain.mesh, len(self.steps), layer_height=self.steps[0])
        coordinates = self.mesh.coordinates
        heights = coordinates.dat.data_with_halos[:, -1]
        heights[:] = levels[np.rint(heights / self.steps[0]).astype(int)]
        self.space = fd.FunctionSpace(self.mesh, "CG", 1)

    @property
    def tops(self) -> NDArray[np.float64]:
        """The time at the top of each layer, a hair inside it, so that data may jump at a level."""
        return self.levels[1:] * (1 - 2.0**-46)

    def columns(self, values: NDArray) -> NDArray:
        """A view of this rank's nodal values as [spatial node, level]."""
        return values.reshape(-1, len(self.levels))

    def at(self, u: fd.Function, time: float, out: fd.Function | None = None) -> fd.Function:
        """The trace of u at one time, on the spatial mesh."""
        out = fd.Function(self.domain.space, name=u.name()) if out is None else out
        layer = int(np.clip(np.searchsorted(self.levels, time) - 1, 0, len(self.steps) - 1))
        weight = np.clip((time - self.levels[layer]) / self.steps[layer], 0, 1)
        values = self.columns(u.dat.data_ro)
        out.dat.data_wo[:] = (1 - weight) * values[:, layer] + weight * values[:, layer + 1]
        return out
