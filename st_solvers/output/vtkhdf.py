"""A time series on an unstructured grid as one VTKHDF file, which all ranks write together."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import h5py
import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

from st_solvers.output.checkpoint_file import require_room_on_all
from st_solvers.output.ownership import SOFTWARE
from st_solvers.output.vtk_cells import VtkCells

VERSION = (2, 0)

#: A dataset grows in chunks as large as its first piece, within these numbers of rows.
CHUNK_ROWS = (64, 2**17)


class VtkHdfFile:
    """A new file, to be used in a ``with`` block. Each rank's cells are one part of the grid. All is collective.

    Parameters
    ----------
    path : pathlib.Path
        The file.
    comm : mpi4py.MPI.Comm
        The ranks that write it.

    Raises
    ------
    NoRoom
        Before a write that would not fit.
    """

    def __init__(self, path: Path, comm: MPI.Comm) -> None:
        self._path = path
        self._comm = comm
        require_room_on_all(path, 0, comm)
        self._file = h5py.File(path, "w", driver="mpio", comm=comm) if comm.size > 1 else h5py.File(path, "w")
        self._file.attrs["Software"] = np.bytes_(SOFTWARE)
        self._root = self._file.create_group("VTKHDF")
        self._root.attrs["Version"] = VERSION
        self._root.attrs["Type"] = np.bytes_("UnstructuredGrid")
        self._offsets: dict[str, ArrayLike] = {}
        self._steps: list[dict[str, ArrayLike]] = []

    def __enter__(self) -> VtkHdfFile:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            columns = {f"Steps/{name}": np.array([step[name] for step in self._steps]) for name in self._offsets}
            self._append({name: rows[: len(rows) * (self._comm.rank == 0)] for name, rows in columns.items()})
            self._root["Steps"].attrs["NSteps"] = len(self._steps)
        if kind is None or self._comm.size == 1:  # A rank that has failed alone would wait here for good.
            self._file.close()

    def set_cells(self, cells: VtkCells) -> None:
        """Store the cells and the points that the next steps have.

        Parameters
        ----------
        cells : VtkCells
            This rank's cells.
        """
        count, size = cells.connectivity.shape
        starts = self._append(
            {
                "NumberOfPoints": np.array([cells.connectivity.max(initial=-1) + 1]),
                "NumberOfCells": np.array([count]),
                "NumberOfConnectivityIds": np.array([count * size]),
                "Connectivity": cells.connectivity.ravel(),
                "Offsets": size * np.arange(count + 1),
                "Types": np.full(count, cells.type, np.uint8),
            }
        )
        self._offsets |= {"PartOffsets": starts["NumberOfCells"], "NumberOfParts": self._comm.size}
        self._offsets |= {"CellOffsets": [starts["Types"]], "ConnectivityIdOffsets": [starts["Connectivity"]]}
        self.move_points(cells.points())

    def move_points(self, points: NDArray[np.float64]) -> None:
        """Store where the points are in the next steps.

        Parameters
        ----------
        points : numpy.ndarray
            This rank's points: [point, axis].
        """
        self._offsets["PointOffsets"] = self._append({"Points": points})["Points"]

    def add_step(self, time: float, fields: Mapping[str, NDArray[np.float64]]) -> None:
        """Store the fields of one time.

        Parameters
        ----------
        time : float
            The time.
        fields : mapping of str to numpy.ndarray
            The values at this rank's points, by the field's name.
        """
        starts = self._append({f"PointData/{name}": values for name, values in fields.items()})
        self._offsets |= {f"PointDataOffsets/{name}": starts[f"PointData/{name}"] for name in fields}
        self._offsets["Values"] = float(time)
        if not self._steps:  # ParaView colours by this field at first.
            self._root["PointData"][next(iter(fields))].attrs["Attribute"] = np.bytes_("Scalars")
        self._steps.append(dict(self._offsets))

    def _append(self, arrays: Mapping[str, NDArray]) -> dict[str, int]:
        """Add the ranks' rows to some datasets, in the order of the ranks. Return the rows that each had before."""
        own = np.array([len(rows) for rows in arrays.values()])
        firsts = MPI.Intracomm(self._comm).scan(own) - own
        totals = self._comm.allreduce(own)
        chunks = np.clip(totals, *CHUNK_ROWS)
        widths = [rows.itemsize * np.prod(rows.shape[1:], dtype=int) for rows in arrays.values()]
        require_room_on_all(self._path, int((totals + chunks) @ widths), self._comm, self._file.close)
        starts = {}
        for (name, rows), first, total, chunk in zip(arrays.items(), firsts, totals, chunks, strict=True):
            rest = rows.shape[1:]
            if name not in self._root:
                shapes = {"maxshape": (None, *rest), "chunks": (chunk, *rest)}
                self._root.create_dataset(name, (0, *rest), rows.dtype, fill_time="never", **shapes)
            dataset = self._root[name]
            starts[name] = start = len(dataset)
            dataset.resize(start + total, axis=0)
            if len(rows):
                dataset[start + first : start + first + len(rows)] = rows
        return starts
