"""A cache of one value."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class Latest(Generic[T]):
    """The value that was computed last, with a key that stands for all of its inputs."""

    def __init__(self) -> None:
        self._entry: tuple[object, T] | None = None

    @property
    def key(self) -> object:
        """The key of the value that is held, or None."""
        return self._entry and self._entry[0]

    def get(self, key: object, compute: Callable[[], T]) -> T:
        """Return the value for a key, and compute it unless it is the one that is held.

        Parameters
        ----------
        key : object
            It is compared with ``==``. If `compute` is collective, the key must change on all ranks together.
        compute : callable
            Makes the value. The old value is dropped first, so that the two never share the memory.
        """
        if self._entry is None or self._entry[0] != key:
            self._entry = None
            self._entry = key, compute()
        return self._entry[1]

    def clear(self) -> None:
        """Drop the value."""
        self._entry = None
