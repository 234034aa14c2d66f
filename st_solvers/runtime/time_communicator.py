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
    """`count` groups of consecutive ranks. Each group has a copy of the spatial mesh, and a part of each slab.

    `space` links the ranks of a group, and `time` those that hold the same spatial nodes in all groups.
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
        """A team of no more than so many groups; None for the others."""
        if count >= self.count:
            return self
        world = _split(self.world, ("first", count * self.space.size), self.group >= count)
        return TimeCommunicator(world, count) if self.group < count else None

    def local_steps(self, layers: int) -> range:
        """Return the range of time steps that this group of ranks owns, in a slab of so many layers."""
        return range(layers * self.group // self.count, layers * (self.group + 1) // self.count)

    def gather(self, value: T) -> list[T]:
        """Each group's value, from the earliest."""
        return [value] if self.count == 1 else self.time.allgather(value)

    def send_up(self, value: T) -> T | None:
        """Hand a value to the group above. Returns that of the group below, if there is one."""
        return self._shift(value, 1)

    def send_down(self, value: T) -> T | None:
        """The reverse."""
        return self._shift(value, -1)

    @contextmanager
    def together(self) -> Iterator[None]:
        """Each group works alone in the block. If some fail, all raise the error of the earliest."""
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
    """Each split is made once: MPI has few communicators, and Firedrake's caches hang on them."""
    made: Any = comm.Get_attr(_key())
    if made is None:
        comm.Set_attr(_key(), made := {})
    if name not in made:
        made[name] = comm.Split(colour, comm.rank)
    return made[name]


@cache
def _key() -> int:
    return MPI.Comm.Create_keyval()
