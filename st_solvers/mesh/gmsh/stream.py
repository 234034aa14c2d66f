"""The sections of a Gmsh file, and the numbers in them, as text or as binary."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from st_solvers.runtime.exceptions import InputError

OPENING = re.compile(rb"^[ \t]*\$(\w+)[ \t]*\r?\n", re.MULTILINE)
SAVE_AGAIN = "save it from Gmsh, or copy it, again"


def sections(content: bytes) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the body of each section of a Gmsh file.

    Parameters
    ----------
    content : bytes
        The whole file.

    Raises
    ------
    InputError
        If the file ends inside a section.
    """
    position = 0
    while opening := OPENING.search(content, position):
        name = opening[1].decode()
        position = content.find(b"$End" + opening[1], opening.end())
        if position < 0:
            raise InputError(f"the file is truncated: it ends inside ${name}. Please {SAVE_AGAIN}")
        yield name, content[opening.end() : position]
        position += len(b"$End")


class Stream:
    """A reader of a section's numbers, in order.

    Its methods raise `ValueError` if the numbers do not agree with the section's own counts.

    Parameters
    ----------
    body : bytes
        The body of the section.
    binary_types : dict of str to str, or None
        For a binary file, NumPy's type for each kind of number: ``"int"``, ``"size"`` and ``"real"``. For a text file
        it is None.
    """

    def __init__(self, body: bytes, binary_types: dict[str, str] | None) -> None:
        self._body = body
        self._types = binary_types
        self._position = 0
        self._numbers = np.empty(0) if binary_types else np.fromstring(body, sep=" ")

    @property
    def is_binary(self) -> bool:
        """Whether the numbers are stored as bytes."""
        return self._types is not None

    def peek(self, kind: str) -> NDArray:
        """Return all remaining numbers, without consuming them.

        Parameters
        ----------
        kind : {"int", "size", "real"}
            The kind as which to read the bytes of a binary file. A text file always gives floats.
        """
        if self._types is None:
            return self._numbers[self._position :]
        dtype = np.dtype(self._types[kind])
        return np.frombuffer(self._body, dtype, (len(self._body) - self._position) // dtype.itemsize, self._position)

    def take(self, kind: str, count: int) -> NDArray:
        """Consume the next numbers, and return them as an array.

        Parameters
        ----------
        kind : {"int", "size", "real"}
            Their kind.
        count : int
            How many to read.
        """
        values = self.peek(kind)[:count]
        if len(values) != count:
            raise ValueError("too few numbers")
        self._position += values.nbytes if self.is_binary else count
        return values.astype(float if kind == "real" else np.int64)

    def one(self, kind: str) -> int:
        """Consume and return the next whole number.

        Parameters
        ----------
        kind : {"int", "size"}
            Its kind.
        """
        return int(self.take(kind, 1)[0])

    def leading_count(self) -> int:
        """Consume and return the count that opens a section of format 2.2. It is text even in a binary file."""
        if not self.is_binary:
            return self.one("size")
        self._position = self._body.index(b"\n") + 1
        return int(self._body[: self._position])

    def tagged_points(self, count: int) -> tuple[NDArray, NDArray]:
        """Consume the nodes of format 2.2, each of which is a tag and three coordinates.

        Parameters
        ----------
        count : int
            The number of nodes.

        Returns
        -------
        tags : numpy.ndarray
            The tag of each node.
        points : numpy.ndarray
            The coordinates, with a row for each node.
        """
        if self._types is None:
            rows = self.take("real", 4 * count).reshape(count, 4)
            return rows[:, 0].astype(np.int64), rows[:, 1:]
        record = np.dtype([("tag", self._types["int"]), ("point", self._types["real"], 3)])
        records = np.frombuffer(self._body, record, count, self._position)
        self._position += records.nbytes
        return records["tag"].astype(np.int64), records["point"].astype(float)

    def finish(self) -> None:
        """Raise a `ValueError` if any numbers remain."""
        if len(self.peek("int")):
            raise ValueError("too many numbers")
