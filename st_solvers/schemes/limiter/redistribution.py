"""Clipping that conserves mass."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from st_solvers.linalg.algebra import vectors
from st_solvers.linalg.nodal_maps import adjacency
from st_solvers.runtime import parallel
from st_solvers.spaces import Nodes

#: Clipped mass goes to the nodes within so many edges, in turn.
REACHES = (1, 4, 16)
#: What is less than this share of all the room is spread over the whole domain at once.
NEGLIGIBLE = 1e-5


class Redistribution:
    """Clips coefficients, and gives the clipped mass to nearby nodes in proportion to their room.

    Parameters
    ----------
    nodes : Nodes
        The spatial nodes.
    is_free : numpy.ndarray
        The own nodes that may take mass. The others are only clipped.
    """

    def __init__(self, nodes: Nodes, is_free: NDArray[np.bool_]) -> None:
        self._nodes = nodes
        self._is_free = is_free[:, None]

    def __call__(
        self, values: NDArray[np.float64], masses: NDArray[np.float64], low: NDArray, high: NDArray
    ) -> NDArray[np.float64]:
        """Return the values within their bounds, with the same mass at each time if there is room for it.

        Parameters
        ----------
        values : numpy.ndarray
            The coefficients: [own node, time].
        masses : numpy.ndarray
            The positive mass of each basis function: [own node, time or one for all].
        low, high : numpy.ndarray
            The bounds, which broadcast against the values and may be infinite.
        """
        result = np.clip(values, low, high)
        clipped = masses * (values - result)
        # Mass that was clipped at the top goes in below the top, and mass that was added is taken from above the floor.
        for sign, bound in ((1, high), (-1, low)):
            excess = np.maximum(sign * clipped, 0)
            amounts = self._sums(excess)
            times = np.flatnonzero(amounts)
            if len(times):
                limits = np.broadcast_to(bound, values.shape)[:, times]
                weights = np.broadcast_to(masses, values.shape)[:, times]
                gaps = np.nan_to_num(sign * (limits - result[:, times]), posinf=0) * self._is_free
                result[:, times] += sign * gaps * self._shares(excess[:, times], weights * gaps, amounts[times])
        return np.clip(result, low, high, out=result)

    @cached_property
    def _adjacency(self) -> PETSc.Mat:
        return adjacency(self._nodes)

    def _sums(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return parallel.global_sums(self._nodes.domain.comm, values.sum(axis=0))

    def _shares(self, excess: NDArray, room: NDArray, amounts: NDArray) -> NDArray[np.float64]:
        """Return the share of each node's room that the excess fills: [own node, time]."""
        left = np.ones(room.shape, order="F")
        total = self._sums(room)
        for time in np.flatnonzero(amounts > NEGLIGIBLE * total):
            rest = excess[:, time]
            for reach in REACHES:
                rest = self._spread(rest, room[:, time], left[:, time], reach)
                amounts[time] = self._sums(rest)
                if amounts[time] <= NEGLIGIBLE * total[time]:
                    break
        total = self._sums(room * left)
        return 1 - left * (1 - np.minimum(amounts / np.where(total > 0, total, np.inf), 1))

    def _spread(self, excess: NDArray, room: NDArray, left: NDArray, reach: int) -> NDArray[np.float64]:
        """Give an excess to the nodes within reach, lower their share of room `left`, and return the rest."""
        available = room * left
        nearby = self._within(available, reach)
        given = np.minimum(excess, nearby)
        filled = self._within(given / np.where(nearby > 0, nearby, 1), reach)
        left *= np.maximum(1 - filled, 0)
        return excess - given + available * np.maximum(filled - 1, 0)

    def _within(self, values: NDArray[np.float64], reach: int) -> NDArray[np.float64]:
        """Return a sum over the nodes within so many edges, with symmetric weights that fall with the distance."""
        sums = np.array(values), np.empty(len(values))
        with vectors(self._adjacency, *sums) as views:
            for step in range(reach):
                self._adjacency.mult(views[step % 2], views[1 - step % 2])
        return sums[reach % 2]
