"""Functions on the spatial mesh in NumPy's files, in an order that does not depend on the ranks."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError
from st_solvers.spaces import Nodes
from st_solvers.spaces.ordering import Ordering

DTYPE = np.dtype("<f8")


class Arrays:
    """The reader and writer of a checkpoint's arrays. Creating it and its methods are collective in space.

    A file has a row for each function. Each rank writes and reads one span of every row.

    Parameters
    ----------
    folder : pathlib.Path
        The checkpoint folder.
    nodes : Nodes
        The nodes of the spatial mesh.
    hint : str
        What the message about a damaged file tells the user to do.
    """

    def __init__(self, folder: Path, nodes: Nodes, hint: str) -> None:
        self._folder = folder
        self._comm = nodes.domain.comm
        self._ordering = Ordering(nodes)
        self._hint = hint

    def write(self, name: str, rows: NDArray[np.float64]) -> dict[str, Any]:
        """Write functions to a new file, and sync it to the disk.

        Parameters
        ----------
        name : str
            The file's name, without ``.npy``.
        rows : numpy.ndarray
            The values, with a row for each function and a column for each node that this rank owns.

        Returns
        -------
        dict
            The entry that `read` takes: the ``file``'s name, and the checksums of its rows in ``sums``.
        """
        path = self._folder / f"{name}.npy"
        size = self._ordering.size
        sums = []

        def create() -> int:
            self._folder.mkdir(parents=True, exist_ok=True)
            with open(path, "wb") as file:
                header = {"descr": DTYPE.str, "fortran_order": False, "shape": (len(rows), size)}
                np.lib.format.write_array_header_1_0(file, header)
                return file.tell()

        def write_row(index: int, values: NDArray[np.float64]) -> None:
            with open(path, "r+b") as file:
                file.seek(start + DTYPE.itemsize * (index * size + self._ordering.span.start))
                file.write(values.astype(DTYPE))
                if index + 1 == len(rows):
                    file.flush()
                    os.fsync(file.fileno())

        start = self._comm.bcast(parallel.run_on_root(self._comm, create))
        for index, row in enumerate(rows):
            values = self._ordering.ordered(row)
            parallel.run_on_each(self._comm, write_row, index, values)
            sums.append(self._checksum(values))
        return {"file": path.name, "sums": sums}

    def read(self, entry: dict[str, Any]) -> Iterator[NDArray[np.float64]]:
        """Yield each function of a file, as its values at the nodes that this rank owns.

        Parameters
        ----------
        entry : dict
            What `write` has returned.

        Raises
        ------
        InputError
            If the file is missing, or does not match its checksums.
        """
        path = self._folder / entry["file"]
        damaged = InputError(f"{path} is missing or damaged: {self._hint}", "--resume")
        try:
            rows = parallel.run_on_each(self._comm, lambda: np.load(path, mmap_mode="r"))
        except (OSError, ValueError, EOFError):
            raise damaged from None
        if rows.shape != (len(entry["sums"]), self._ordering.size):
            raise damaged
        for row, expected in zip(rows, entry["sums"], strict=True):
            if self._checksum(values := np.array(row[self._ordering.span], dtype=float)) != expected:
                raise damaged
            yield self._ordering.own(values)

    def _checksum(self, values: NDArray[np.float64]) -> str:
        return f"{self._comm.allreduce(int(values.view(np.uint64).sum())) % 2**64:016x}"
