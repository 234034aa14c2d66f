"""Functions on the spatial mesh in NumPy's files, which any number of ranks can read.

The first file lists the nodes, and all others have their order. Without a lock, an NFS client may write a whole page
where it is asked for a part. So each rank writes whole pages of its own, and a long row is padded to a whole page.
"""

from __future__ import annotations

import errno
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from st_solvers.driver.checkpoint_files import HEADER_BYTES, PAGE, padded
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError
from st_solvers.spaces import Nodes
from st_solvers.spaces.ordering import places_in_list, signatures

DTYPE = np.dtype("<f8")


def spans(size: int, ranks: int) -> NDArray[np.int64]:
    """Return where each rank's part of a row begins, and where the last ends. No two parts share a page of the file.

    Parameters
    ----------
    size : int
        The number of values in a row.
    ranks : int
        The number of ranks.
    """
    pages = padded(size) // PAGE
    cuts = np.arange(1, ranks) * pages // ranks * PAGE - HEADER_BYTES // DTYPE.itemsize
    return np.r_[0, cuts.clip(0, size), size]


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
        self._nodes = nodes
        self._comm = comm = nodes.domain.comm
        self._hint = hint
        self._size = int(nodes.bounds[-1])
        self._span = slice(*spans(self._size, comm.size)[comm.rank :][:2].tolist())
        self._own = nodes.space.dof_dset.layout_vec.duplicate()
        self._listed = PETSc.Vec().createMPI((self._span.stop - self._span.start, self._size), comm=comm)
        self._order(np.arange(*nodes.bounds[comm.rank :][:2]))

    def write_nodes(self) -> dict[str, Any]:
        """Write the list of the nodes, and return its entry, as `write` does."""
        return self.write("points", signatures(self._nodes).T)

    def read_nodes(self, entry: dict[str, Any], centres: Callable[[], NDArray[np.float64]] | None) -> None:
        """Take the order of the nodes from their list, for all that is read or written afterwards.

        Parameters
        ----------
        entry : dict
            What `write_nodes` has returned.
        centres : callable or None
            Returns the second half of all signatures. It is called on the first rank if the list lacks that half, and
            some nodes cannot be told apart without it.
        """
        comm = self._comm
        listed = np.column_stack(list(self._rows(entry)))
        places = places_in_list(self._nodes, listed, self._span.start)
        if places is None and centres and listed.shape[1] == self._nodes.domain.dimension:
            found = parallel.run_on_root(comm, centres)
            more = comm.scatter(None if found is None else np.split(found, spans(self._size, comm.size)[1:-1]))
            places = places_in_list(self._nodes, np.column_stack([listed, more]), self._span.start)
        if places is None:
            raise InputError(
                f"{self._folder} is of a mesh with other nodes: use the version that wrote it, {self._hint}"
            )
        self._order(places)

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
        width = padded(self._size)
        sums = []

        def create() -> None:
            self._folder.mkdir(parents=True, exist_ok=True)
            with open(path, "wb") as file:
                header = {"descr": DTYPE.str, "fortran_order": False, "shape": (len(rows), width)}
                np.lib.format.write_array_header_1_0(file, header)
                file.truncate(HEADER_BYTES + DTYPE.itemsize * len(rows) * width)
                os.fsync(file.fileno())

        def write_row(index: int, values: NDArray[np.float64]) -> None:
            with open(path, "r+b") as file:
                file.seek(HEADER_BYTES + DTYPE.itemsize * (index * width + self._span.start))
                file.write(values.astype(DTYPE))
                if index + 1 == len(rows):
                    file.flush()
                    os.fsync(file.fileno())
                    if hasattr(os, "posix_fadvise"):  # What is read back is then the disk's, and not the cache's.
                        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

        parallel.run_on_root(self._comm, create)
        for index, row in enumerate(rows):
            self._own.array_w[:] = row
            self._scatter.scatter(self._own, self._listed, mode=PETSc.ScatterMode.REVERSE)
            parallel.run_on_each(self._comm, write_row, index, self._listed.array_r)
            sums.append(self._checksum(self._listed.array_r))
        entry = {"file": path.name, "sums": sums}
        try:
            for _ in self._rows(entry):
                pass
        except InputError:
            raise OSError(errno.EIO, f"{path.name} does not read back as it was written") from None
        return entry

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
        for values in self._rows(entry):
            self._listed.array_w[:] = values
            self._scatter.scatter(self._listed, self._own)
            yield self._own.array_r.copy()

    def _order(self, places: NDArray) -> None:
        indices = PETSc.IS().createGeneral(places.astype(PETSc.IntType), comm=self._comm)
        self._scatter = PETSc.Scatter().create(self._listed, indices, self._own, None)

    def _rows(self, entry: dict[str, Any]) -> Iterator[NDArray[np.float64]]:
        """Yield this rank's span of each row of a file, if the row has its checksum."""
        path = self._folder / entry["file"]
        damaged = InputError(f"{path} is missing or damaged: {self._hint}", "--resume")
        try:
            rows = parallel.run_on_each(self._comm, lambda: np.load(path, mmap_mode="r"))
        except (OSError, ValueError, EOFError):
            raise damaged from None
        if rows.shape not in [(len(entry["sums"]), width) for width in (self._size, padded(self._size))]:
            raise damaged
        for row, expected in zip(rows, entry["sums"], strict=True):
            if self._checksum(values := np.array(row[self._span], dtype=float)) != expected:
                raise damaged
            yield values

    def _checksum(self, values: NDArray[np.float64]) -> str:
        return f"{self._comm.allreduce(int(values.view(np.uint64).sum())) % 2**64:016x}"
