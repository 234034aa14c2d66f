"""A slab: the spatial mesh extruded over some time levels."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh.domain import Domain
from st_solvers.mesh.field import Field
from st_solvers.mesh.lagrange import lagrange
from st_solvers.mesh.split import Split
from st_solvers.mesh.time_grid import TimeGrid
from st_solvers.runtime.time_communicator import TimeCommunicator

#: The extruded mesh's name, under which a checkpoint has it.
SPACETIME = "spacetime"


class Slab(TimeGrid):
    """The space-time mesh, in the user's units with time as its last coordinate, and its function space.

    Both are built on first use: EAFE needs neither. Each rank owns whole columns in time. The slab of a steady
    problem is the spatial mesh itself.
    """

    def __init__(
        self,
        domain: Domain,
        levels: NDArray[np.float64],
        degree: int = 1,
        steps: NDArray[np.float64] | None = None,
        *,
        split: bool = False,
    ) -> None:
        super().__init__(levels, degree, steps)
        self.domain = domain
        self.comm = domain.comm
        self.nodes = domain.nodes(degree)
        #: The ranks that solve it, with the parts of other time groups; and the step of the layer that joins it above.
        self.time_comm = TimeCommunicator(domain.comm)
        self.beyond = np.zeros(0)
        #: Whether the scheme is to be on simplices.
        self.is_split = split and not self.steady
        self.kept: dict[Hashable, Any] = {}
        #: What is to be done whenever the slab has moved to other levels.
        self.followers: list[Callable[[], None]] = []

    @property
    def unknowns(self) -> int:
        """The nodes of all ranks."""
        return int(self.nodes.bounds[-1]) * len(self.times)

    @cached_property
    def split(self) -> Split | None:
        """The prisms as simplices, if the scheme is to be on those."""
        return Split(self) if self.is_split else None

    @cached_property
    def mesh(self) -> fd.MeshGeometry:
        """The mesh of prisms."""
        if self.steady:
            return self.domain.mesh
        self.domain.go(0)
        mesh = fd.ExtrudedMesh(self.domain.mesh, len(self.steps), layer_height=1, name=SPACETIME)
        if self.domain.motion:
            return self._bent(mesh)
        heights = mesh.coordinates.dat.data_with_halos[:, -1]
        heights[:] = self.levels[np.rint(heights).astype(int)]
        return mesh

    @cached_property
    def space(self) -> fd.FunctionSpace:
        """The continuous functions of the slab's degree, in space and in time."""
        return fd.FunctionSpace(self.mesh, "CG", self.degree)

    @cached_property
    def numbers(self) -> NDArray[np.int32]:
        """Where each node is among a function's values, ghosts included: [spatial node, time]."""
        count = self.nodes.space.dof_dset.total_size
        r = self.degree
        if self._is_by_column:
            return np.arange(count * len(self.times), dtype=fd.PETSc.IntType).reshape(count, len(self.times))
        prisms = self.space.cell_node_map()
        order = lagrange(1, r).nodes[:, 0].argsort()
        lowest = np.empty((count, r + 1), fd.PETSc.IntType)
        stride = np.empty(count, fd.PETSc.IntType)
        lowest[self.nodes.of_cells] = prisms.values_with_halo.reshape(*self.nodes.of_cells.shape, r + 1)[..., order]
        stride[self.nodes.of_cells] = prisms.offset[:: r + 1]
        layer, place = np.divmod(np.arange(len(self.times), dtype=fd.PETSc.IntType), r)
        return lowest[:, place] + stride[:, None] * layer

    @property
    def _is_by_column(self) -> bool:
        """Firedrake interleaves the columns of one edge, face or cell, which has several from degree 3."""
        return self.steady or self.degree < 3

    def pieces(self, most: int, time_comm: TimeCommunicator | None = None, skipped: int = 0) -> Iterator[Slab | None]:
        """Slabs of so many layers, one after the other; with a team, this group's part of each, if it has one.

        One serves again and again, so that its mesh does.
        """
        time_comm = time_comm or self.time_comm
        if len(self.steps) <= most and time_comm.count == 1:
            yield self
            return
        piece = None
        for start in range(skipped * most, len(self.steps), most):
            count = min(most, len(self.steps) - start)
            if (sharing := time_comm.first(count)) is None:
                yield None
                continue
            first, last = (start + layer for layer in (sharing.share(count).start, sharing.share(count).stop))
            levels = self.levels[first : last + 1]
            steps = self.steps[first:last]
            if piece is None or self.is_split or len(steps) != len(piece.steps):
                if piece:
                    piece.kept.clear()
                piece = Slab(self.domain, levels, self.degree, steps, split=self.is_split)
            else:
                piece.move(levels, steps)
            piece.time_comm = sharing
            piece.beyond = self.steps[last : last + sharing.has_above]
            yield piece

    def move(self, levels: NDArray[np.float64], steps: NDArray[np.float64]) -> None:
        """Become a slab of as many other layers, with the same mesh and all that is kept."""
        if "mesh" in vars(self) and not self.domain.motion:
            heights = self.mesh.coordinates.dat.data_with_halos[:, -1]
            heights[:] = levels[np.searchsorted(self.levels, heights)]
        TimeGrid.__init__(self, levels, self.degree, steps)
        for follow in self.followers:
            follow()

    def thinned(self, most: int) -> Slab:
        """Some of the layers, evenly chosen, for a quick look at the data. They keep their times and steps."""
        if len(self.steps) <= most:
            return self
        layers = np.linspace(0, len(self.steps) - 1, most).round().astype(int)
        return Slab(self.domain, self.levels[np.r_[0, layers + 1]], self.degree, self.steps[layers])

    def _bent(self, straight: fd.MeshGeometry) -> fd.MeshGeometry:
        """The prisms of a moving domain: straight in space, and of the slab's degree in time."""
        motion = self.domain.motion
        mesh = straight
        assert motion
        if self.degree > 1:
            space = fd.VectorFunctionSpace(straight, "CG", 1, vfamily="CG", vdegree=self.degree)
            mesh = fd.Mesh(fd.Function(space).interpolate(straight.coordinates), name=SPACETIME)
            mesh._base_mesh = self.domain.mesh  # Firedrake forgets it, and a checkpoint needs it

        def follow() -> None:
            columns = mesh.coordinates.dat.data_wo.reshape(-1, len(self.times), self.domain.dimension + 1)
            columns[..., :-1] = motion.vertices(self.times, slice(len(columns)))
            columns[..., -1] = self.times

        follow()
        self.followers.insert(0, follow)
        return mesh

    def columns(self, values: NDArray) -> NDArray:
        """This rank's nodal values as [spatial node, time], for reading."""
        if self._is_by_column:
            return values.reshape(-1, len(self.times))
        return values[self.numbers[: len(values) // len(self.times)]]

    def flat(self, columns: NDArray) -> NDArray:
        """The inverse of `columns`."""
        if self._is_by_column:
            return columns.ravel()
        values = np.empty(columns.size, columns.dtype)
        values[self.numbers[: len(columns)]] = columns
        return values

    def function(self, columns: NDArray[np.float64]) -> fd.Function:
        """The function u with these nodal values, on the prisms."""
        u = fd.Function(self.space, name="u")
        u.dat.data_wo[:] = self.flat(columns)
        return u

    def on_simplices(self, u: Field) -> Field:
        """What u stands for on a split slab, as a steady field in one more dimension."""
        assert self.split
        values = self.split.carried(self.function(u.values)).dat.data_ro
        return Field(self.split.domain.nodes(self.degree), TimeGrid(np.zeros(1)), values[:, None])
