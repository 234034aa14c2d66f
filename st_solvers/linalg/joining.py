"""The joining of the time groups' matrices into one matrix on all their ranks.

The level between two groups belongs to the lower. The upper hands over its share of that level's rows.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from st_solvers.runtime import neighbours
from st_solvers.runtime.kernels import Index
from st_solvers.spaces import ColumnLayout, SpaceTimeSpace


class JoinedLayout:
    """The numbering of the joined matrix: on each rank Firedrake's, less the level that the group below owns.

    Parameters
    ----------
    space : SpaceTimeSpace
        This time group's part of the slab.
    columns : ColumnLayout
        The numbering of this group's own matrix.
    """

    def __init__(self, space: SpaceTimeSpace, columns: ColumnLayout) -> None:
        self._space = space
        self._columns = columns
        self._skipped = int(space.time_comm.has_below)
        self._bottom, self._top = columns.numbers[: len(space.nodes.points), [0, -1]].T
        self._is_own = np.ones(len(self._top) * len(space.grid.times), dtype=bool)
        self._is_own[self._bottom] = not self._skipped

    def flat(self, columns: NDArray) -> NDArray:
        """Return this rank's part of a vector of the joined matrix.

        Parameters
        ----------
        columns : numpy.ndarray
            The values: [own spatial node, time that this group owns].
        """
        return self._columns.flat(np.pad(columns, [(0, 0), (self._skipped, 0)]))[self._is_own]

    def columns(self, values: NDArray) -> NDArray:
        """Return a vector's values as [own spatial node, time that this group owns]. This inverts `flat`.

        Parameters
        ----------
        values : numpy.ndarray
            This rank's part of the vector.
        """
        whole = np.zeros(len(self._is_own), values.dtype)
        whole[self._is_own] = values
        return self._columns.columns(whole)[:, self._skipped :]

    def join(self, part: PETSc.Mat) -> PETSc.Mat:
        """Return the matrix of the whole slab. This is collective over all time groups.

        Parameters
        ----------
        part : PETSc.Mat
            This group's matrix, in Firedrake's numbering. It is destroyed.
        """
        space = self._space
        time_comm = self._space.time_comm
        size = int(self._is_own.sum())
        sizes = time_comm.world.allgather(size)
        places = np.cumsum(self._is_own) - 1
        numbers = (sum(sizes[: time_comm.world.rank]) + places).astype(Index)
        if (below := time_comm.send_up(numbers[self._top])) is not None:
            numbers[self._bottom] = below

        starts, columns, values = part.getValuesCSR()
        bounds = space.nodes.bounds * len(space.grid.times)
        part.destroy()
        first, last = bounds[space.comm.rank :][:2]
        foreign = np.flatnonzero((columns < first) | (columns >= last))
        fetched = neighbours.fetch(space.comm, bounds, numbers.take, columns[foreign])
        columns = numbers.take(columns - Index(first), mode="clip") if len(numbers) else columns
        columns[foreign] = fetched
        rows = scipy.sparse.csr_array((values, columns, starts), (len(numbers), sum(sizes)))
        del starts, columns, values

        above = time_comm.send_down(rows[self._bottom].tocoo())
        rows = rows[self._is_own] if self._skipped else rows
        rows.sort_indices()
        if above is not None:
            rows += scipy.sparse.csr_array((above.data, (places[self._top][above.row], above.col)), rows.shape)
        csr = rows.indptr.astype(Index, copy=False), rows.indices.astype(Index, copy=False), rows.data
        return PETSc.Mat().createAIJ(((size, None), (size, None)), csr=csr, comm=time_comm.world)
