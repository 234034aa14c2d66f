"""Clipping that conserves mass."""

from __future__ import annotations

from collections.abc import Callable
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
#: A node changes by at most so many times the root mean square of its differences from its neighbours.
ROUGHNESS = 4


class Redistribution:
    """Clips coefficients, and gives the clipped mass to nearby nodes in proportion to their room.

    A node has room only as far as u varies around it. So no mass crosses into a sealed or a still part of the domain.

    Parameters
    ----------
    nodes : Nodes
        The spatial nodes.
    is_free : numpy.ndarray
        The own nodes that may take mass. The others are only clipped.
    is_closed : callable
        Returns whether all clipped mass must be kept, even if that takes it into a region where u is flat.
    """

    def __init__(self, nodes: Nodes, is_free: NDArray[np.bool_], is_closed: Callable[[], bool]) -> None:
        self._nodes = nodes
        self._is_free = is_free[:, None]
        self._is_closed = is_closed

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
                totals = self._sums(weights * gaps)
                shares = np.broadcast_to(_share(amounts[times], totals), gaps.shape).copy(order="F")
                for index in np.flatnonzero(amounts[times] > NEGLIGIBLE * totals):
                    time = times[index]
                    usable = _share(ROUGHNESS * self._variation(values[:, time]), gaps[:, index])
                    room = weights[:, index] * gaps[:, index]
                    shares[:, index] = self._shares(excess[:, time], room, usable, NEGLIGIBLE * totals[index])
                result[:, times] += sign * gaps * shares
        return np.clip(result, low, high, out=result)

    @cached_property
    def _adjacency(self) -> PETSc.Mat:
        return adjacency(self._nodes)

    def _sums(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return parallel.global_sums(self._nodes.domain.comm, values.sum(axis=0))

    @cached_property
    def _neighbours(self) -> NDArray[np.float64]:
        return self._within(np.ones(len(self._is_free)), 1)

    def _variation(self, u: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the root mean square of each node's differences from its neighbours."""
        u = u - parallel.global_min(self._nodes.domain.comm, u)
        squares = (self._within(u * u, 1) - 2 * u * self._within(u, 1)) / self._neighbours + u * u
        return np.sqrt(squares.clip(min=0))

    def _shares(self, excess: NDArray, room: NDArray, usable: NDArray, negligible: float) -> NDArray[np.float64]:
        """Return the share of each node's room that the excess fills, of which the share `usable` is filled first."""
        left = np.ones(len(room))
        for reach in REACHES:
            excess = self._spread(excess, room * usable, left, reach)
            if (amount := self._sums(excess)) <= negligible:
                break
        total = self._sums(room * usable * left)
        shares = usable * (1 - left * (1 - _share(amount, total)))
        if amount > total and (amount <= negligible or self._is_closed()):
            shares += (1 - shares) * _share(amount - total, self._sums(room * (1 - shares)))
        return shares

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


def _share(amounts: NDArray[np.float64], room: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the share of some room that an amount fills, which is at most 1."""
    return np.minimum(amounts, room) / np.where(room > 0, room, np.inf)
