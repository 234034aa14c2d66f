"""Small collective operations: every rank of the communicator must call them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

T = TypeVar("T")


def run_on_root(comm: MPI.Comm, action: Callable[[], T]) -> T | None:
    """The action's value on the first rank, and None on the others. If it fails, all ranks raise."""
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
    """The value of an action that waits for no other rank. If it fails on any, all ranks raise."""
    value: Any = None
    failure = None
    try:
        value = action(*arguments)
    except Exception as error:
        failure = error
    if global_any(comm, failure is not None):
        raise next(filter(None, comm.allgather(failure)))
    return value


def exchange(comm: MPI.Comm, parts: Sequence[T]) -> list[T]:
    """Send each rank its part, and get one from each. A rank's part for itself is not copied."""
    received = comm.alltoall([None if to == comm.rank else part for to, part in enumerate(parts)])
    received[comm.rank] = parts[comm.rank]
    return received


def fetch(comm: MPI.Comm, bounds: NDArray, values: Callable[[NDArray], NDArray], numbers: NDArray) -> NDArray:
    """`values(own items)` for the items with these global numbers. Rank p owns those from bounds[p] on."""
    distinct, which = np.unique(numbers, return_inverse=True)
    wanted = exchange(comm, np.split(distinct, np.searchsorted(distinct, bounds[1:-1])))
    found = exchange(comm, [values(each - bounds[comm.rank]) for each in wanted])
    return np.concatenate(found)[which.reshape(numbers.shape)]


def global_sum(comm: MPI.Comm, values: ArrayLike) -> float:
    """The sum of all ranks' values."""
    return comm.allreduce(float(np.asarray(values).sum()))


def global_max(comm: MPI.Comm, values: ArrayLike) -> float:
    """The largest of all ranks' values. A rank may have none."""
    return comm.allreduce(float(np.max(np.asarray(values, dtype=float), initial=-np.inf)), MPI.MAX)


def global_min(comm: MPI.Comm, values: ArrayLike) -> float:
    """The smallest of all ranks' values. A rank may have none."""
    return comm.allreduce(float(np.min(np.asarray(values, dtype=float), initial=np.inf)), MPI.MIN)


def global_any(comm: MPI.Comm, flags: ArrayLike) -> bool:
    """Whether any flag is set on any rank."""
    return comm.allreduce(bool(np.any(flags)), MPI.LOR)


def first_place(comm: MPI.Comm, flags: NDArray[np.bool_], points: NDArray, times: NDArray) -> str | None:
    """The earliest place where flags[point, time] is set, in words, or None. A time of 0 goes unsaid."""
    candidates = []
    if flags.any():
        level = int(flags.any(axis=0).argmax())
        candidates.append((times[level], min(map(tuple, points[flags[:, level]].tolist()))))
    candidates = comm.allreduce(candidates)
    if not candidates:
        return None
    time, point = min(candidates)
    return ", ".join(
        f"{axis} = {value:.{9 if abs(value) >= 1e4 else 6}g}"
        for axis, value in [*zip("xyz", point, strict=False), ("t", time)][: None if time else -1]
    )
