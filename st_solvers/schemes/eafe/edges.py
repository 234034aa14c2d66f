"""The spatial mesh's directed edges, each kept by the rank that owns its first vertex."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from st_solvers.runtime import neighbours
from st_solvers.spaces import Nodes


class Edges:
    """A numbering of the edges of this rank's cells, which adds up what several ranks hold of one edge.

    No ghost cell is needed, so any partition and any overlap will do.

    Parameters
    ----------
    nodes : Nodes
        The vertices of the spatial mesh.
    """

    def __init__(self, nodes: Nodes) -> None:
        self.comm = comm = nodes.domain.comm
        space = nodes.space
        bounds = nodes.bounds
        cells = space.dof_dset.lgmap.indices.astype(np.int64)[space.cell_node_map().values]
        vertices = bounds[-1]

        # Sorted by this key, edges are grouped by owner, then by row, then by column.
        tail, head = np.nonzero(~np.eye(cells.shape[1], dtype=bool))
        keys, numbers = np.unique(cells[:, tail] * vertices + cells[:, head], return_inverse=True)
        #: The number of edges of this rank's cells, and their indices as an array [cell, ordered pair of corners].
        self.count = len(keys)
        self.of_cells = numbers.reshape(len(cells), len(tail))
        self._ranges = neighbours.ranges(keys, bounds * vertices, comm.rank)

        received = self._exchange(keys, None)
        own_keys, places = np.unique(np.concatenate(list(received.values())), return_inverse=True)
        cuts = np.cumsum([len(part) for part in received.values()])[:-1]
        self._places = dict(zip(received, np.split(places, cuts), strict=True))
        #: Where each kept edge is among this rank's own shares, and the edges that are not.
        self._sources = np.full(len(own_keys), -1)
        self._sources[self._places[comm.rank]] = np.arange(len(received[comm.rank]))
        self._foreign = np.flatnonzero(self._sources < 0)
        #: The edges that this rank keeps: from its own vertex `rows` to the global vertex `neighbours`.
        self.rows = own_keys // vertices - bounds[comm.rank]
        self.neighbours = own_keys % vertices

    def collect(self, shares: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the sums of all ranks' shares, for the edges that this rank keeps. This is collective.

        Parameters
        ----------
        shares : numpy.ndarray
            This rank's shares, with a row for each of the `count` edges of its cells.
        """
        if self.comm.size == 1:
            return shares
        parts = self._exchange(shares, self._places)
        own = parts[self.comm.rank]
        sums = own.take(self._sources, axis=0) if len(own) else np.empty((len(self.rows), *shares.shape[1:]))
        sums[self._foreign] = 0
        for rank, part in parts.items():
            if rank != self.comm.rank:
                sums[self._places[rank]] += part
        return sums

    def _exchange(self, values: NDArray, senders: Iterable[int] | None) -> dict[int, NDArray]:
        return neighbours.exchange(self.comm, {rank: values[part] for rank, part in self._ranges.items()}, senders)
