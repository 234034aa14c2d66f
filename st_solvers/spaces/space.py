"""The finite element space of a slab, and its division among the ranks."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from st_solvers.mesh import SpaceTimeMesh, TimeGrid
from st_solvers.runtime.time_communicator import TimeCommunicator
from st_solvers.spaces.columns import ColumnLayout
from st_solvers.spaces.nodes import Nodes, nodes_of


class SpaceTimeSpace:
    """Continuous polynomials in space, times continuous polynomials in time, on one slab.

    A function of the space is an array [own spatial node, time]. With several time groups, each has a space for its
    own layers, and the level between two groups belongs to the lower.

    Parameters
    ----------
    mesh : SpaceTimeMesh
        The slab. Its grid has the degree in time.
    degree : int
        The degree in space.
    time_comm : TimeCommunicator, optional
        The groups that share the slab. By default the mesh's ranks have all of it.
    step_above : float, optional
        The length of the first layer of the group above, if there is one.
    """

    def __init__(
        self, mesh: SpaceTimeMesh, degree: int, time_comm: TimeCommunicator | None = None, step_above: float = 0.0
    ) -> None:
        self.mesh = mesh
        self.degree = degree
        self.domain = mesh.domain
        self.grid = mesh.grid
        self.comm = mesh.domain.comm
        self.nodes = nodes_of(mesh.domain, degree)
        self.time_comm = time_comm or TimeCommunicator(self.comm)
        self.step_above = step_above

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of this rank's array of a function's values: the numbers of own spatial nodes and of times."""
        return len(self.nodes.points), len(self.grid.times)

    @property
    def unknowns(self) -> int:
        """The number of nodes on all ranks of this time group."""
        return int(self.nodes.bounds[-1]) * len(self.grid.times)

    @property
    def owned(self) -> slice:
        """The times whose values belong to this time group."""
        return slice(int(self.time_comm.has_below), None)

    @property
    def reported(self) -> SpaceTimeSpace:
        """The space whose domain and levels the results are given on."""
        return self

    @cached_property
    def layout(self) -> ColumnLayout:
        """Firedrake's function space on the slab, and its numbering."""
        return ColumnLayout(self.nodes, self.mesh)

    def create_vector(self) -> PETSc.Vec:
        """Return a vector on the ranks of all time groups. It runs node by node, with the owned times contiguous."""
        size = len(self.nodes.points) * len(self.grid.times[self.owned])
        return PETSc.Vec().createMPI((size, None), comm=self.time_comm.world)

    def constrained(
        self, window: slice = slice(None), *, at_bottom: bool = True, fixed: NDArray[np.bool_] | None = None
    ) -> NDArray[np.bool_]:
        """Return which values are given, as [own spatial node, time in the window].

        Parameters
        ----------
        window : slice, optional
            The indices of the times that are wanted. By default these are all.
        at_bottom : bool
            Whether the first level of an unsteady slab counts as given. Dirichlet values always do.
        fixed : numpy.ndarray, optional
            The own spatial nodes whose Dirichlet values are imposed strongly; by default all that have one.
        """
        is_initial = np.arange(len(self.grid.times))[window] < self.grid.first * at_bottom
        return (self.nodes.dirichlet_entry >= 0 if fixed is None else fixed)[:, None] | is_initial

    def to_firedrake(self, values: NDArray[np.float64]) -> fd.Function:
        """Return the Firedrake function with these values, on the cells that the scheme works on.

        Parameters
        ----------
        values : numpy.ndarray
            This rank's values of the function: [own spatial node, time].
        """
        return self.layout.function(values)

    def by_cell(self, values: NDArray[np.float64]) -> tuple[Nodes, NDArray[np.float64]]:
        """Return the nodes of the simplices that a function is piecewise polynomial on, and its solved levels there.

        Parameters
        ----------
        values : numpy.ndarray
            This rank's values of the function: [own spatial node, time].
        """
        return self.nodes, values[:, :: self.grid.degree][:, self.grid.first :]

    def correct_samples(
        self, values: NDArray[np.float64], places: NDArray[np.float64], samples: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """Return a function's values at some places. On prisms these are the samples themselves.

        Parameters
        ----------
        values : numpy.ndarray
            This rank's values of the function: [own spatial node, time].
        places : numpy.ndarray
            The points in space and time, which are the same on all ranks: [place, axis], with time last.
        samples : numpy.ndarray
            The value at each place of the tensor-product function that has these nodal values.
        """
        return samples

    def on(self, grid: TimeGrid, time_comm: TimeCommunicator | None = None, step_above: float = 0.0) -> SpaceTimeSpace:
        """Return a space of the same kind over other levels.

        Parameters
        ----------
        grid : TimeGrid
            The new levels.
        time_comm : TimeCommunicator, optional
            The groups that share the slab. By default the mesh's ranks have all of it.
        step_above : float, optional
            The length of the first layer of the group above, if there is one.
        """
        return type(self)(type(self.mesh)(self.domain, grid), self.degree, time_comm, step_above)

    def thinned(self, most: int) -> SpaceTimeSpace:
        """Return the space on evenly chosen layers, for a quick look at the data.

        Parameters
        ----------
        most : int
            The largest number of layers to keep.
        """
        return self if len(self.grid.steps) <= most else self.on(self.grid.thinned(most))

    def slabs(
        self, layers: int, time_comm: TimeCommunicator | None = None, skipped: int = 0
    ) -> Iterator[SpaceTimeSpace | None]:
        """Yield this group's part of each slab, or None where a slab has too few layers for the group to have one.

        Parameters
        ----------
        layers : int
            The number of layers in a slab. The last may have fewer.
        time_comm : TimeCommunicator, optional
            The groups that divide each slab.
        skipped : int
            The number of slabs to leave out at the start.
        """
        time_comm = time_comm or self.time_comm
        steps = self.grid.steps
        if len(steps) <= layers and time_comm.count == 1:
            yield self
            return
        for start in range(skipped * layers, len(steps), layers):
            count = min(layers, len(steps) - start)
            sharing = time_comm.first_groups(count)
            if sharing is None:
                yield None
                continue
            own = sharing.local_steps(count)
            above = float(steps[start + own.stop]) if sharing.has_above else 0.0
            yield self.on(self.grid.section(start + own.start, start + own.stop), sharing, above)

    def copy_up(self, values: NDArray[np.float64]) -> None:
        """Set a function's first level to the last level of the time group below, in place.

        Parameters
        ----------
        values : numpy.ndarray
            This rank's values: [own spatial node, time]. All time groups must call this together.
        """
        if (below := self.time_comm.send_up(values[:, -1])) is not None:
            values[:, 0] = below

    def add_down(self, values: NDArray[np.float64]) -> None:
        """Move a linear form's share of the first level to the time group below, which owns that level, in place.

        Parameters
        ----------
        values : numpy.ndarray
            This rank's values: [own spatial node, time]. All time groups must call this together.
        """
        if (above := self.time_comm.send_down(values[:, 0])) is not None:
            values[:, -1] += above
        if self.time_comm.has_below:
            values[:, 0] = 0
