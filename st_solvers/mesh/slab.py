"""A slab: the spatial mesh extruded over some time levels."""

from __future__ import annotations

from functools import cached_property

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from .domain import Domain

#: The extruded mesh's name, under which a checkpoint has it.
SPACETIME = "spacetime"


def just_before(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """A hair earlier: more than rounding, so that data which jump at these times have their earlier value."""
    return times * (1 - 2.0**-46)


class Slab:
    """The space-time mesh, in the user's units with time as its last coordinate, and its function space.

    Each rank owns whole columns in time, and the nodes of a column are consecutive. A steady problem
    has one level, and its slab is the spatial mesh itself.
    """

    def __init__(self, domain: Domain, levels: NDArray[np.float64]) -> None:
        self.domain, self.levels, self.comm = domain, levels, domain.comm
        self.steps, self.steady = np.diff(levels), len(levels) == 1
        #: The first level that is solved for.
        self.first = 0 if self.steady else 1
        #: The time of each such level, a hair inside the layer below it, so that data may jump at a level.
        self.tops = just_before(levels[self.first :])

    @cached_property
    def mesh(self) -> fd.MeshGeometry:
        """The mesh of prisms."""
        if self.steady:
            return self.domain.mesh
        mesh = fd.ExtrudedMesh(self.domain.mesh, len(self.steps), layer_height=1, name=SPACETIME)
        heights = mesh.coordinates.dat.data_with_halos[:, -1]
        heights[:] = self.levels[np.rint(heights).astype(int)]
        return mesh

    @cached_property
    def space(self) -> fd.FunctionSpace:
        """The continuous functions of degree 1."""
        return fd.FunctionSpace(self.mesh, "CG", 1)

    def thinned(self, most: int) -> Slab:
        """Some of the layers, evenly chosen, for a quick look at the data. They keep their times and steps."""
        if len(self.steps) <= most:
            return self
        layers = np.linspace(0, len(self.steps) - 1, most).round().astype(int)
        thin = Slab(self.domain, self.levels[np.r_[0, layers + 1]])
        thin.steps = self.steps[layers]
        return thin

    def columns(self, values: NDArray) -> NDArray:
        """A view of this rank's nodal values as [spatial node, level]."""
        return values.reshape(-1, len(self.levels))

    def between_levels(self, columns: NDArray, nodes: NDArray, times: NDArray) -> NDArray[np.float64]:
        """Values [spatial node, level] at some nodes and any times: [node, time]."""
        position = np.interp(times, self.levels, np.arange(len(self.levels)))
        below, above = np.floor(position).astype(int), np.ceil(position).astype(int)
        share = position - below
        return (1 - share) * columns[nodes[:, None], below] + share * columns[nodes[:, None], above]

    def at(self, u: fd.Function, time: float, out: fd.Function | None = None) -> fd.Function:
        """The trace of u at one time, on the spatial mesh."""
        out = fd.Function(self.domain.space, name=u.name()) if out is None else out
        columns = self.columns(u.dat.data_ro)
        out.dat.data_wo[:] = self.between_levels(columns, np.arange(len(columns)), np.array([time]))[:, 0]
        return out
