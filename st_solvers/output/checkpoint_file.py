"""A Firedrake checkpoint that makes sure of room on the disk before each thing that it saves.

If a write fails within parallel HDF5, the ranks may wait for each other there forever, and no error reaches Python.
On one rank, HDF5 can crash as it closes such a file. So a write must not begin unless it will fit.
"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from firedrake.petsc import PETSc
from mpi4py import MPI

from st_solvers.runtime.files import require_room
from st_solvers.runtime.parallel import run_on_root
from st_solvers.runtime.quick_checkpoint import QuickCheckpointFile

#: Upper bounds of the bytes stored for each cell, facet, edge and vertex: by a mesh, and by a space of functions.
MESH_BYTES = 24 * PETSc.IntType().itemsize
SPACE_BYTES = 4 * PETSc.IntType().itemsize
SCALAR_BYTES = PETSc.ScalarType().itemsize

#: An upper bound of the bytes that HDF5 adds of its own to one save.
METADATA_BYTES = 2**17


class NoRoom(Exception):
    """A save would not fit, for the reason in the message. It is raised on all ranks, with the file closed."""


def require_room_on_all(path: Path, size: int, comm: MPI.Comm, close: Callable[[], None] = lambda: None) -> None:
    """Raise `NoRoom` if an HDF5 file cannot grow. This is collective.

    Parameters
    ----------
    path : pathlib.Path
        The file.
    size : int
        The bytes of data, without HDF5's own.
    comm : mpi4py.MPI.Comm
        The ranks that write it.
    close : callable, optional
        Closes the file before the error is raised.
    """
    try:
        run_on_root(comm, lambda: require_room(path, size + METADATA_BYTES))
    except OSError as error:
        close()
        raise NoRoom(error.strerror) from None


class CheckedCheckpointFile(QuickCheckpointFile):
    """A new `firedrake.CheckpointFile`, whose saves raise `NoRoom` before they would fail.

    Parameters
    ----------
    path : pathlib.Path
        The file.
    comm : mpi4py.MPI.Comm
        The ranks that write it.
    """

    def __init__(self, path: Path, comm: MPI.Comm) -> None:
        self._target = path
        self._writers = comm
        self._saved: list[Any] = []
        require_room_on_all(path, 0, comm)
        super().__init__(str(path), comm)

    def save_mesh(self, mesh: Any, *arguments: Any, **options: Any) -> None:
        """Save a mesh, unless it is saved already. This is collective.

        Parameters
        ----------
        mesh : firedrake.MeshGeometry
            The mesh.
        *arguments, **options
            Those of `firedrake.CheckpointFile.save_mesh`.
        """
        mesh = mesh.unique()
        if self._is_new(mesh):
            copies = 1 if mesh.extruded else 2  # PETSc stores the coordinates of a plain mesh too.
            coordinates = SCALAR_BYTES * mesh.coordinates.function_space().dim()
            self.require_room((MESH_BYTES + SPACE_BYTES) * self._count_points(mesh) + copies * coordinates)
        super().save_mesh(mesh, *arguments, **options)

    def save_function(self, function: Any, *arguments: Any, **options: Any) -> None:
        """Save a function, with its mesh and its space. This is collective.

        Parameters
        ----------
        function : firedrake.Function
            The function.
        *arguments, **options
            Those of `firedrake.CheckpointFile.save_function`.
        """
        space = function.function_space()
        self.save_mesh(space.mesh())
        layout = SPACE_BYTES * self._count_points(space.mesh()) if self._is_new(space) else 0
        self.require_room(SCALAR_BYTES * space.dim() + layout)
        super().save_function(function, *arguments, **options)

    def require_room(self, size: int) -> None:
        """Close the file and raise `NoRoom` if it cannot grow. This is collective.

        Parameters
        ----------
        size : int
            The bytes of data, without HDF5's own.
        """
        require_room_on_all(self._target, size, self._writers, self.close)

    def _is_new(self, item: Any) -> bool:
        """Return whether a mesh or a space is met for the first time."""
        if item in self._saved:
            return False
        self._saved.append(item)
        return True

    def _count_points(self, mesh: Any) -> int:
        return self._writers.allreduce(mesh.topology_dm.getChart()[1])
