"""Messages between those ranks alone that have something to tell each other. Every rank must make each call."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5
from numpy.typing import NDArray

from st_solvers.runtime.parallel import global_max, global_min, sum_before

T = TypeVar("T")

#: The tags of messages whose senders are known beforehand, and of those whose senders are not.
EXPECTED = 4172
UNEXPECTED = 4173


def exchange(comm: MPI.Comm, parts: Mapping[int, T], senders: Iterable[int] | None = None) -> dict[int, T]:
    """Send objects to some ranks, and return those received, by their senders in rising order.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks.
    parts : mapping
        The object for each rank that is to get one. A rank's object for itself is not copied.
    senders : iterable of int, optional
        The ranks that send to this one. If all ranks give them, no rank waits for any but those.
    """
    received = {comm.rank: parts[comm.rank]} if comm.rank in parts else {}
    if comm.size == 1:
        return received
    wide = pkl5.Intracomm(comm)  # It copies no array, and has no limit of 2 GiB.
    others = {to: part for to, part in parts.items() if to != comm.rank}
    if senders is not None:
        requests = [wide.isend(part, to, EXPECTED) for to, part in others.items()]
        received |= {sender: wide.recv(source=sender, tag=EXPECTED) for sender in senders if sender != comm.rank}
        pkl5.Request.waitall(requests)
        return dict(sorted(received.items()))
    # A rank enters the barrier once all its messages are received, so none is under way when that ends.
    requests = [wide.issend(part, to, UNEXPECTED) for to, part in others.items()]
    status = MPI.Status()
    barrier = None
    while barrier is None or not barrier.Test():
        if message := wide.improbe(MPI.ANY_SOURCE, UNEXPECTED, status):
            received[status.source] = message.recv()
        if barrier is None and pkl5.Request.testall(requests)[0]:
            barrier = comm.Ibarrier()
    comm.Barrier()  # No rank may send the next call's messages while another still listens for these.
    return dict(sorted(received.items()))


def ask(comm: MPI.Comm, questions: Mapping[int, NDArray], answer: Callable[[NDArray], T]) -> list[T]:
    """Send arrays to some ranks, and return what those make of them, in the order of the ranks.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks.
    questions : mapping
        The array for each rank that is asked.
    answer : callable
        What this rank does with each array that it gets.
    """
    answers = {rank: answer(question) for rank, question in exchange(comm, questions).items()}
    return list(exchange(comm, answers, questions).values())


def ranges(numbers: NDArray, bounds: NDArray, own: int) -> dict[int, slice]:
    """Return the part of some sorted numbers that each rank owns, for the ranks that own any, and for one more.

    Parameters
    ----------
    numbers : numpy.ndarray
        The numbers, in rising order.
    bounds : numpy.ndarray
        Rank p owns the numbers from ``bounds[p]`` up to, but not including, ``bounds[p + 1]``.
    own : int
        The rank that is listed even if its part is empty.
    """
    cuts = np.searchsorted(numbers, bounds)
    return {rank: slice(cuts[rank], cuts[rank + 1]) for rank in sorted({own, *np.flatnonzero(np.diff(cuts)).tolist()})}


def fetch(comm: MPI.Comm, bounds: NDArray, values: Callable[[NDArray], NDArray], numbers: NDArray) -> NDArray:
    """Return the values of distributed items, from whichever ranks own them.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks, which must all make this call.
    bounds : numpy.ndarray
        The ownership ranges. Rank p owns the global numbers from ``bounds[p]`` up to, but not including, ``bounds[p +
        1]``.
    values : callable
        A function that takes local indices of this rank's items, and returns an array with a row for each.
    numbers : numpy.ndarray
        The global numbers of the items that this rank wants, in any shape. They may repeat.

    Returns
    -------
    numpy.ndarray
        The values, with the shape of the numbers as the leading axes.
    """
    distinct, which = np.unique(numbers, return_inverse=True)
    wanted = {rank: distinct[part] - bounds[rank] for rank, part in ranges(distinct, bounds, comm.rank).items()}
    return np.concatenate(ask(comm, wanted, values))[which.reshape(numbers.shape)]


def owners(comm: MPI.Comm, keys: NDArray[np.int64], labels: NDArray) -> NDArray[np.int64]:
    """Agree on an owner for each item that several ranks may hold: the highest of them.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks.
    keys : numpy.ndarray
        What identifies each of this rank's items, as rows of numbers from 0, sorted by their first column.
    labels : numpy.ndarray
        This rank's own number for each item.

    Returns
    -------
    numpy.ndarray
        For each item, its owner, the owner's label of it, and the count of the ranks that hold it.
    """
    count = comm.allreduce(int(keys[:, 0].max(initial=0)), MPI.MAX) + 1
    bounds = np.arange(comm.size + 1) * -(-count // comm.size)
    rows = np.column_stack([keys, np.full(len(keys), comm.rank), labels])
    sent = {rank: rows[part] for rank, part in ranges(keys[:, 0], bounds, comm.rank).items()}
    received = exchange(comm, sent)
    rows = np.concatenate(list(received.values()))
    order = np.lexsort(rows.T[::-1])
    is_last = np.r_[np.diff(rows[order, :-2], axis=0).any(axis=1), True][: len(rows)]
    lasts = np.flatnonzero(is_last)
    verdicts = np.empty((len(rows), 3), np.int64)
    verdicts[order] = np.column_stack([rows[order[lasts], -2:], np.diff(lasts, prepend=-1)])[is_last.cumsum() - is_last]
    return _answered(comm, sent, received, verdicts)


def sorted_numbers(comm: MPI.Comm, keys: NDArray[np.float64]) -> NDArray[np.int64]:
    """Number the distinct rows of all ranks in their lexical order, and return the numbers of this rank's rows.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks.
    keys : numpy.ndarray
        This rank's rows. The work is shared out by the range of their first column.
    """
    rows, which = np.unique(keys, axis=0, return_inverse=True)
    cuts = np.linspace(global_min(comm, rows[:, 0]), global_max(comm, rows[:, 0]), comm.size + 1)[1:-1]
    sent = {rank: rows[part] for rank, part in ranges(rows[:, 0], np.r_[-np.inf, cuts, np.inf], comm.rank).items()}
    received = exchange(comm, sent)
    distinct, numbers = np.unique(np.concatenate(list(received.values())), axis=0, return_inverse=True)
    return _answered(comm, sent, received, numbers + sum_before(comm, len(distinct)))[which]


def _answered(comm: MPI.Comm, asked: Iterable[int], received: Mapping[int, NDArray], answers: NDArray) -> NDArray:
    """Send an answer back for each row that was received, and return those to the rows that this rank has sent."""
    parts = np.split(answers, np.cumsum(list(map(len, received.values())))[:-1])
    return np.concatenate(list(exchange(comm, dict(zip(received, parts, strict=True)), asked).values()))
