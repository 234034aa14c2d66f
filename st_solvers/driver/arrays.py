"""Functions on the spatial mesh in NumPy's files, in an order that does not depend on the ranks."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh import Nodes
from st_solvers.mesh.ordering import Ordering
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError

NUMBER = np.dtype("<f8")


class Arrays:
    """A file has a row for each function. Each rank writes and reads one span of it. `mend` is for a damaged one."""

    def __init__(self, folder: Path, nodes: Nodes, hint: str) -> None:
        self._folder = folder
        self._comm = nodes.domain.comm
        self._ordering = Ordering(nodes)
        self._mend = hint

    def write(self, name: str, rows: NDArray[np.float64]) -> dict[str, Any]:
        """Put [function, own node] on the disk. Returns what `read` takes: the file's name, and the rows' checksums."""
        path = self._folder / f"{name}.npy"
        size = self._ordering.size
        sums = []

        def create() -> int:
            self._folder.mkdir(parents=True, exist_ok=True)
            with open(path, "wb") as file:
                header = {"descr": NUMBER.str, "fortran_order": False, "shape": (len(rows), size)}
                np.lib.format.write_array_header_1_0(file, header)
                return file.tell()

        def put(index: int, values: NDArray[np.float64]) -> None:
            with open(path, "r+b") as file:
                file.seek(start + NUMBER.itemsize * (index * size + self._ordering.span.start))
                file.write(values.astype(NUMBER))
                if index + 1 == len(rows):
                    file.flush()
                    os.fsync(file.fileno())

        start = self._comm.bcast(parallel.run_on_root(self._comm, create))
        for index, row in enumerate(rows):
            values = self._ordering.ordered(row)
            parallel.run_on_each(self._comm, put, index, values)
            sums.append(self._checksum(values))
        return {"file": path.name, "sums": sums}

    def read(self, entry: dict[str, Any]) -> Iterator[NDArray[np.float64]]:
        """Each function's values at this rank's own nodes."""
        path = self._folder / entry["file"]
        damaged = InputError(f"{path} is missing or damaged: {self._mend}", "--resume")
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
