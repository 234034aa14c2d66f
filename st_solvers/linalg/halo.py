"""The nodes of other ranks that this rank's rows refer to, and the exchange of whole time histories with them."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.runtime import neighbours

#: The tag of these messages.
TAG = 4171


class Halo:
    """A local numbering of distributed nodes: first this rank's own, and then its ghosts by their global numbers.

    The constructor and all methods but `local` are collective.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks that share the nodes.
    bounds : numpy.ndarray
        Rank p owns the global numbers from ``bounds[p]`` up to ``bounds[p + 1]``.
    needed : numpy.ndarray
        The global numbers that this rank refers to. They may repeat, and may be its own.

    Attributes
    ----------
    owned : int
        The number of own nodes.
    numbers : numpy.ndarray
        The global number of each local node.
    ghosts : dict of int to slice
        The local numbers of the ghosts that each neighbouring rank owns.
    shared : dict of int to numpy.ndarray
        The own nodes that each neighbouring rank has as ghosts.
    """

    def __init__(self, comm: MPI.Comm, bounds: NDArray, needed: NDArray) -> None:
        self.comm = comm
        self.bounds = bounds
        self._first, last = (int(each) for each in bounds[comm.rank :][:2])
        self.owned = last - self._first
        foreign = np.unique(needed[(needed < self._first) | (needed >= last)])
        self.numbers: NDArray[np.int64] = np.r_[np.arange(self._first, last), foreign]
        cuts = np.searchsorted(foreign, bounds)
        places = cuts + self.owned
        self.ghosts = {int(rank): slice(*places[rank:][:2]) for rank in np.flatnonzero(np.diff(cuts))}
        wanted = neighbours.exchange(comm, {rank: foreign[self._among_ghosts(rank)] for rank in self.ghosts})
        self.shared = {rank: numbers - self._first for rank, numbers in wanted.items()}

    def local(self, numbers: NDArray) -> NDArray[np.int32]:
        """Return the local numbers of some own nodes or ghosts.

        Parameters
        ----------
        numbers : numpy.ndarray of int
            Their global numbers.
        """
        local = (numbers - self._first).astype(np.int32)
        foreign = np.flatnonzero((numbers < self._first) | (numbers >= self._first + self.owned))
        local[foreign] = self.owned + np.searchsorted(self.numbers[self.owned :], numbers[foreign])
        return local

    def update(self, own: NDArray, ghosts: NDArray) -> None:
        """Copy the owners' values to the ghosts.

        Parameters
        ----------
        own : numpy.ndarray
            The values at the own nodes: [node, …].
        ghosts : numpy.ndarray
            A contiguous array [ghost, …], which is overwritten.
        """
        received = {rank: ghosts[self._among_ghosts(rank)] for rank in self.ghosts}
        self._swap({rank: own[nodes] for rank, nodes in self.shared.items()}, received)

    def extended(self, own: NDArray) -> NDArray:
        """Return the values at the own nodes and at the ghosts, in a new array.

        Parameters
        ----------
        own : numpy.ndarray
            The values at the own nodes: [node, …].
        """
        values = np.empty((len(self.numbers), *own.shape[1:]), own.dtype)
        values[: self.owned] = own
        self.update(values[: self.owned], values[self.owned :])
        return values

    def accumulate(self, values: NDArray) -> None:
        """Add what the ghosts hold to their owners' values.

        Parameters
        ----------
        values : numpy.ndarray
            A contiguous array [own node or ghost, …].
        """
        received = {rank: values[nodes] for rank, nodes in self.shared.items()}
        self._swap({rank: values[ghosts] for rank, ghosts in self.ghosts.items()}, received)
        for rank, nodes in self.shared.items():
            values[nodes] += received[rank]

    def to_owners(self, nodes: NDArray, items: NDArray) -> list[NDArray]:
        """Send the items that belong to ghosts to their owners, and return what each other rank has sent.

        Parameters
        ----------
        nodes : numpy.ndarray of int
            The local node that each item belongs to.
        items : numpy.ndarray
            The items: [figure, item].
        """
        sent = {}
        foreign = np.flatnonzero(nodes >= self.owned)
        for rank, ghosts in self.ghosts.items():
            sent[rank] = items[:, foreign[(ghosts.start <= nodes[foreign]) & (nodes[foreign] < ghosts.stop)]]
        return list(neighbours.exchange(self.comm, sent, self.shared).values())

    def _among_ghosts(self, rank: int) -> slice:
        return slice(self.ghosts[rank].start - self.owned, self.ghosts[rank].stop - self.owned)

    def _swap(self, sent: dict[int, NDArray], received: dict[int, NDArray]) -> None:
        if sent or received:
            requests = [self.comm.Irecv(values, rank, TAG) for rank, values in received.items()]
            requests += [self.comm.Isend(values, rank, TAG) for rank, values in sent.items()]
            MPI.Request.Waitall(requests)
