"""The ranks of a run, divided in space and in time."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from mpi4py import MPI

from st_solvers.runtime.exceptions import InputError

T = TypeVar("T")


class TimeCommunicator:
    """Groups of consecutive ranks, each with a copy of the spatial mesh and a part of each slab.

    The constructor and all methods but `local_steps` are collective.

    Parameters
    ----------
    world : mpi4py.MPI.Comm
        The ranks of all groups.
    count : int
        The number of groups, which must divide the number of ranks.

    Attributes
    ----------
    group : int
        The index of this rank's group. Group 0 has the earliest layers.
    space : mpi4py.MPI.Comm
        The ranks of this group.
    time : mpi4py.MPI.Comm
        The ranks that hold the same spatial nodes as this one, one from each group.
    """

    def __init__(self, world: MPI.Comm, count: int = 1) -> None:
        self.world = world
        self.count = count
        self.group, place = divmod(world.rank, world.size // count)
        self.space = world if count == 1 else _split(world, ("space", count), self.group)
        self.time = MPI.COMM_SELF if count == 1 else _split(world, ("time", count), place)
        #: Whether another group has the layers just below this one's, and those just above.
        self.has_below = self.group > 0
        self.has_above = self.group < count - 1

    def first_groups(self, count: int) -> TimeCommunicator | None:
        """Return the communicator of the earliest groups, or None on the ranks of the others.

        Parameters
        ----------
        count : int
            The largest number of groups to keep.
        """
        if count >= self.count:
            return self
        world = _split(self.world, ("first", count * self.space.size), self.group >= count)
        return TimeCommunicator(world, count) if self.group < count else None

    def local_steps(self, layers: int) -> range:
        """Return the range of time steps that this group of ranks owns.

        Parameters
        ----------
        layers : int
            The number of layers in the slab.
        """
        return range(layers * self.group // self.count, layers * (self.group + 1) // self.count)

    def gather(self, value: T) -> list[T]:
        """Return the value of each group, from the earliest to the latest.

        Parameters
        ----------
        value : object
            This rank's value, which must be picklable. It goes to the ranks that hold the same spatial nodes.
        """
        return [value] if self.count == 1 else self.time.allgather(value)

    def send_up(self, value: T) -> T | None:
        """Send a value to the group above, and return that of the group below, or None in the first group.

        Parameters
        ----------
        value : object
            This rank's value, which must be picklable. It goes to the ranks that hold the same spatial nodes.
        """
        return self._shift(value, 1)

    def send_down(self, value: T) -> T | None:
        """Send a value to the group below, and return that of the group above, or None in the last group.

        Parameters
        ----------
        value : object
            This rank's value, which must be picklable. It goes to the ranks that hold the same spatial nodes.
        """
        return self._shift(value, -1)

    @contextmanager
    def together(self) -> Iterator[None]:
        """Run a block in which each group works alone. If some fail, all raise the error of the earliest.

        Only an `InputError` or an `OSError` is shared in this way.
        """
        failure: Exception | None = None
        try:
            yield
        except (InputError, OSError) as error:
            if self.count == 1:
                raise
            failure = error
        for earliest in filter(None, self.gather(failure)):
            raise earliest

    def _shift(self, value: T, step: int) -> T | None:
        to, source = (
            each if 0 <= each < self.count else MPI.PROC_NULL for each in (self.group + step, self.group - step)
        )
        return self.time.sendrecv(value, to, source=source) if self.count > 1 else None


def _split(comm: MPI.Comm, name: tuple[str, int], colour: int) -> MPI.Comm:
    """Split a communicator, once for each name. MPI has few communicators, and Firedrake's caches are tied to them."""
    made: Any = comm.Get_attr(_key())
    if made is None:
        comm.Set_attr(_key(), made := {})
    if name not in made:
        made[name] = comm.Split(colour, comm.rank)
    return made[name]


@cache
def _key() -> int:
    return MPI.Comm.Create_keyval()
