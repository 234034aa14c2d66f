"""The nodes of a mesh among those of a list that other ranks have written, found by their places."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from st_solvers.runtime import neighbours, parallel
from st_solvers.spaces.nodes import Nodes

#: A listed node is one of the mesh's if it is off by less than this share of the domain.
SAME = 1e-10


def signatures(nodes: Nodes) -> NDArray[np.float64]:
    """Return each own node's coordinates, and the mean centre of its cells, which tells the sides of a crack apart.

    This is collective.

    Parameters
    ----------
    nodes : Nodes
        The spatial nodes.
    """
    centres = nodes.domain.centres
    cells = nodes.of_cells[: len(centres)]
    counts = nodes.add_up(cells, 1.0)
    return np.column_stack([nodes.points, *(nodes.add_up(cells, each[:, None]) / counts for each in centres.T)])


def places_in_list(nodes: Nodes, listed: NDArray[np.float64], first: int) -> NDArray[np.int64] | None:
    """Return the index of each own node in a list, or None unless each has just one. This is collective.

    Parameters
    ----------
    nodes : Nodes
        The spatial nodes.
    listed : numpy.ndarray
        This rank's part of the list: the `signatures` of some nodes, or their coordinates alone.
    first : int
        The index of that part's first row.
    """
    domain = nodes.domain
    comm = domain.comm
    d = domain.dimension
    slack = SAME * domain.length + 64 * np.spacing(abs(np.r_[domain.low, domain.high]).max())
    own = signatures(nodes)[:, : listed.shape[1]]
    boxes = np.empty((comm.size, 2, d))
    comm.Allgather(_box(own[:, :d]) + np.array([[-slack], [slack]]), boxes)
    low, high = _box(listed[:, :d])
    sent = {}
    for rank in {comm.rank, *np.flatnonzero(((boxes[:, 0] <= high) & (low <= boxes[:, 1])).all(axis=1)).tolist()}:
        inside = np.flatnonzero(((boxes[rank, 0] <= listed[:, :d]) & (listed[:, :d] <= boxes[rank, 1])).all(axis=1))
        sent[rank] = np.column_stack([listed[inside], first + inside])
    near = np.concatenate(list(neighbours.exchange(comm, sent).values()))
    gaps, nearest = KDTree(near[:, :-1]).query(own, k=2, distance_upper_bound=2 * slack)
    if parallel.global_any(comm, np.isfinite(gaps).sum(axis=1) != 1):
        return None
    return near[nearest[:, 0], -1].astype(np.int64)


def _box(points: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.array([points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)])
