"""From the edges' weights to the rows of A_x."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from st_solvers.linalg.spatial_matrices import SpatialMatrices
from st_solvers.schemes.eafe.edges import Edges
from st_solvers.spaces import Nodes


class Entries:
    """A_x in CSR form, filled in by layers. Only edges that couple get an entry: a box cell's diagonal does not.

    Parameters
    ----------
    edges : Edges
        The directed edges, which give the entries off the diagonal.
    vertices : Nodes
        The vertices of the spatial mesh.
    layers : int
        The number of layers that have their own A_x; 1 if all are alike.
    """

    def __init__(self, edges: Edges, vertices: Nodes, layers: int) -> None:
        own = np.arange(len(vertices.points))
        rows = np.r_[own, edges.rows]
        columns = np.r_[vertices.bounds[edges.comm.rank] + own, edges.neighbours]
        order = np.argsort(rows * vertices.bounds[-1] + columns, kind="stable")
        self._vertices = vertices
        self._rows = rows[order]
        self._columns = columns[order]
        #: The edge that each possible entry stands for; those on the diagonal are negative.
        self._order = order - len(own)
        self._used = self._order < 0
        self._values = np.zeros((layers, len(own)), order="F")  # Time is contiguous, as waveform multigrid reads it.
        self._idle = np.arange(len(edges.rows))
        self._sources = own

    def fill(self, layers: slice, diagonal: NDArray[np.float64], arriving: NDArray[np.float64]) -> None:
        """Set the entries of some layers, and widen the pattern if new edges couple.

        Parameters
        ----------
        layers : slice
            The layers. They must be filled in rising order.
        diagonal : numpy.ndarray
            The sum of the weights with which u leaves each vertex: [own vertex, layer or one for all].
        arriving : numpy.ndarray
            The weight with which u arrives from each edge's far end: [kept edge, layer or one for all].
        """
        if (idle := arriving[self._idle]).any():
            couples = idle.any(axis=1)
            used = self._used | np.isin(self._order, self._idle[couples])
            self._idle = self._idle[~couples]
            values = np.zeros((len(self._values), used.sum()), order="F")
            values[: layers.start or 0, self._used[used]] = self._values[: layers.start or 0]
            self._used = used
            self._values = values
            self._sources = self._order[used] + len(diagonal)
        self._values[layers] = np.concatenate([diagonal, -arriving]).take(self._sources, axis=0).T

    def matrices(self, capacity: NDArray[np.float64], sink: NDArray[np.float64]) -> SpatialMatrices:
        """Return M_x and A_x. Call this only once, since it adds the sinks to the stored diagonal.

        Parameters
        ----------
        capacity : numpy.ndarray
            The lumped mass: [own vertex, layer or one for all].
        sink : numpy.ndarray
            What is added to the diagonal of A_x: [own vertex, layer or one for all].
        """
        diagonal = np.flatnonzero(self._order[self._used] < 0)
        mass = np.zeros((capacity.shape[1], self._used.sum()))
        mass[:, diagonal] = capacity.T
        if sink.any():
            self._values[:, diagonal] += sink.T
        starts = np.searchsorted(self._rows[self._used], np.arange(len(capacity) + 1))
        return SpatialMatrices(self._vertices, starts, self._columns[self._used], mass, self._values)
