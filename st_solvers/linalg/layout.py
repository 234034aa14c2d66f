"""How the unknowns of a Kronecker operator's layers are numbered, and shared among the ranks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from st_solvers.runtime import neighbours
from st_solvers.runtime.time_communicator import TimeCommunicator
from st_solvers.spaces import Nodes


class LayerLayout:
    """The numbering of a block's unknowns: on each rank by layer, then by node, then by stage.

    In that order BoomerAMG's set-up stays in the cache. The unknowns of one time group follow those of the group below.
    The constructor is collective, and with several peers so are the methods that move values.

    Parameters
    ----------
    nodes : Nodes
        The spatial nodes.
    layers : int
        The number of layers that this time group has in the block.
    stages : int
        The number of stages in a layer.
    time_comm : TimeCommunicator
        The groups that share the slab.
    peers : int
        The number of consecutive ranks that pool their nodes into one part of the mesh, and divide its layers. It must
        divide the number of ranks in a group.
    """

    def __init__(self, nodes: Nodes, layers: int, stages: int, time_comm: TimeCommunicator, peers: int = 1) -> None:
        self.time_comm = time_comm
        self._counts = np.array(time_comm.gather(layers))
        self.comm = nodes.domain.comm
        self._stages = stages
        self._peers = peers
        part, peer = divmod(self.comm.rank, peers)
        self._first_peer = part * peers
        self._cuts = np.arange(peers + 1) * layers // peers
        #: Where the nodes of each part start, and those of each peer within ours.
        self._parts = nodes.bounds[::peers]
        own = nodes.bounds[self._first_peer :][: peers + 1]
        self._shares = own - own[0]
        #: This rank's layers.
        self.layers = range(*self._cuts[peer : peer + 2])

    def locate(self, numbers: NDArray) -> tuple[NDArray, NDArray]:
        """Return the part that each of some spatial nodes is in, and its offset within any layer of that part.

        Parameters
        ----------
        numbers : numpy.ndarray of int
            The global numbers of the nodes.
        """
        part = np.searchsorted(self._parts, numbers, side="right") - 1
        return part, (numbers - self._parts[part]) * self._stages

    def firsts(self, parts: NDArray) -> NDArray:
        """Return where some parts' unknowns begin: [layer, part], for this rank's layers and one on either side.

        Parameters
        ----------
        parts : numpy.ndarray
            The indices of the parts.
        """
        starts = np.r_[0, np.cumsum(self._counts)]
        layers = (starts[self.time_comm.group] + np.arange(self.layers.start - 1, self.layers.stop + 1)).clip(
            0, starts[-1] - 1
        )
        groups = np.searchsorted(starts, layers, side="right")[:, None] - 1
        sizes = self._parts[parts + 1] - self._parts[parts]
        within = self._counts[groups] * self._parts[parts] + (layers[:, None] - starts[groups]) * sizes
        return self._stages * (starts[groups] * self._parts[-1] + within)

    def pooled(self, values: NDArray) -> NDArray:
        """Return the arrays of all peers, joined along their last axis.

        Parameters
        ----------
        values : numpy.ndarray
            This rank's array: […, own item], where an item is a node or a matrix entry.
        """
        return values if self._peers == 1 else np.concatenate(self._exchange([values] * self._peers), axis=-1)

    def divided(self, values: NDArray) -> NDArray:
        """Return all peers' values for this rank's layers: [stage of those layers, item of any peer].

        Parameters
        ----------
        values : numpy.ndarray
            This rank's values for all layers: [stage of any layer, own item].
        """
        if self._peers == 1:
            return values
        return np.concatenate(self._exchange(np.split(values, self._stages * self._cuts[1:-1])), axis=1)

    def flat(self, columns: NDArray) -> NDArray:
        """Return this rank's part of a vector.

        Parameters
        ----------
        columns : numpy.ndarray
            The values: [own spatial node, stage of any layer].
        """
        stages = self.divided(columns.T)
        return stages.reshape(len(self.layers), self._stages, self._shares[-1]).swapaxes(1, 2).ravel()

    def columns(self, values: NDArray) -> NDArray:
        """Return a vector's values as [own spatial node, stage of any layer]. This is the inverse of `flat`.

        Parameters
        ----------
        values : numpy.ndarray
            This rank's part of the vector.
        """
        layers = len(self.layers)
        count = self._shares[-1]
        stages = values.reshape(layers, count, self._stages).swapaxes(1, 2).reshape(layers * self._stages, count)
        if self._peers > 1:
            stages = np.concatenate(self._exchange(np.split(stages, self._shares[1:-1], axis=1)))
        return stages.T

    def _exchange(self, parts: Sequence[NDArray]) -> list[NDArray]:
        sent = dict(enumerate(parts, self._first_peer))
        return list(neighbours.exchange(self.comm, sent, sent).values())
