"""Small collective operations. Every rank of the communicator must call them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

T = TypeVar("T")


def run_on_root(comm: MPI.Comm, action: Callable[[], T]) -> T | None:
    """Run an action on the first rank. If it fails, raise its exception on all ranks.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks, which must all make this call.
    action : callable
        A function without arguments. It must not wait for another rank.

    Returns
    -------
    object
        The action's value on the first rank, and None on the others.
    """
    value: Any = None
    failure = None
    if comm.rank == 0:
        try:
            value = action()
        except Exception as error:
            failure = error
    if shared := comm.bcast(failure):
        raise failure or shared
    return value


def run_on_each(comm: MPI.Comm, action: Callable[..., T], *arguments: Any) -> T:
    """Run an action on every rank and return its value. If it fails on any rank, raise that exception on all.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks, which must all make this call.
    action : callable
        The function. It must not wait for another rank.
    *arguments : object
        The function's arguments.
    """
    value: Any = None
    failure = None
    try:
        value = action(*arguments)
    except Exception as error:
        failure = error
    if global_any(comm, failure is not None):
        raise next(filter(None, comm.allgather(failure)))
    return value


def sum_before(comm: Any, count: int) -> int:
    """Return the sum of the counts of the ranks before this one.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks, which must all make this call.
    count : int
        This rank's count.
    """
    return comm.exscan(count) or 0


def global_sums(comm: MPI.Comm, values: ArrayLike) -> NDArray[np.float64]:
    """Return the sums over the ranks of some numbers, one by one. That is far quicker than to pickle an array.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks, which must all make this call.
    values : array_like
        This rank's numbers, as many on each rank.
    """
    sums = np.array(values, dtype=float)
    comm.Allreduce(MPI.IN_PLACE, sums)
    return sums


def global_maxima(comm: MPI.Comm, values: ArrayLike) -> NDArray[np.float64]:
    """Return the largest over the ranks of some numbers, one by one.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks.
    values : array_like
        This rank's numbers, of the same shape on all.
    """
    maxima = np.array(values, dtype=float, order="C")
    comm.Allreduce(MPI.IN_PLACE, maxima, MPI.MAX)
    return maxima


def global_sum(comm: MPI.Comm, values: ArrayLike) -> float:
    """Return the sum of all ranks' values.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks, which must all make this call.
    values : array_like
        This rank's values.
    """
    return comm.allreduce(float(np.asarray(values).sum()))


def global_max(comm: MPI.Comm, values: ArrayLike) -> float:
    """Return the largest of all ranks' values, or −∞ if there are none.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks, which must all make this call.
    values : array_like
        This rank's values. It may have none.
    """
    return comm.allreduce(float(np.max(np.asarray(values, dtype=float), initial=-np.inf)), MPI.MAX)


def global_min(comm: MPI.Comm, values: ArrayLike) -> float:
    """Return the smallest of all ranks' values, or ∞ if there are none.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks, which must all make this call.
    values : array_like
        This rank's values. It may have none.
    """
    return comm.allreduce(float(np.min(np.asarray(values, dtype=float), initial=np.inf)), MPI.MIN)


def global_any(comm: MPI.Comm, flags: ArrayLike) -> bool:
    """Return whether any flag is set on any rank.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks, which must all make this call.
    flags : array_like of bool
        This rank's flags.
    """
    return comm.allreduce(bool(np.asarray(flags).any()), MPI.LOR)


def first_place(
    comm: MPI.Comm,
    flags: NDArray[np.bool_],
    points: NDArray,
    times: NDArray,
    in_words: Callable[[float], str] = "t = {:.6g}".format,
) -> str | None:
    """Describe, for a message, the earliest point at which a flag is set on any rank.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks, which must all make this call.
    flags : numpy.ndarray of bool
        The flags, with a row for each of this rank's points and a column for each time.
    points : numpy.ndarray
        The coordinates, with a row for each point.
    times : numpy.ndarray
        The times, in increasing order.
    in_words : callable, optional
        What turns a time into text.

    Returns
    -------
    str or None
        A text such as ``"x = 0.5, t = 2"``, or None if no flag is set. A time of 0 is left out. Of several points at
        one time the lexicographically first is taken, so the text does not depend on the number of ranks.
    """
    candidates = []
    if flags.any():
        level = int(flags.any(axis=0).argmax())
        candidates.append((times[level], min(map(tuple, points[flags[:, level]].tolist()))))
    candidates = comm.allreduce(candidates)
    if not candidates:
        return None
    time, point = min(candidates)
    words = [f"{axis} = {value:.{9 if abs(value) >= 1e4 else 6}g}" for axis, value in zip("xyz", point, strict=False)]
    return ", ".join([*words, in_words(time)] if time else words)
