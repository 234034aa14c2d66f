"""A Firedrake checkpoint that no rank has to fill with zeros, and that counts its mesh only once.

PETSc stores an array as one chunk, and parallel HDF5 has one rank fill a new chunk with zeros. But PETSc extends a data
set that it finds, so each large one is made here first, without that fill. This takes private interfaces of Firedrake.
``tests/runtime/test_compat.py`` compares the file with Firedrake's own.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

#: The most values in a chunk. HDF5 allows a chunk 4 GB.
CHUNK_VALUES = 2**25
#: A chunk of the mesh's arrays has an entry for each so many points. An array's last chunk is partly empty.
POINTS_PER_ENTRY = 32

SECTION = ("order", "section/atlasDof", "section/atlasOff")


class QuickCheckpointFile(fd.CheckpointFile):
    """A new `firedrake.CheckpointFile` with Firedrake's layout, to which a rank writes only its own values.

    Parameters
    ----------
    path : str
        The file.
    comm : mpi4py.MPI.Comm
        The ranks that write it.
    """

    def __init__(self, path: str, comm: MPI.Comm) -> None:
        super().__init__(path, "w", comm=comm)
        self._plexes: list[PETSc.DMPlex] = []
        self._chunk = 1
        #: The arrays of integers that PETSc will write next, if Firedrake finds that they are not in the file.
        self._next: list[str] = []
        self._inserted_options = self.opts.inserted_options
        self.opts.inserted_options = self._writing

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """Make the next arrays. Firedrake enters this when it has looked for them, just before it calls PETSc."""
        for path in self._next:
            self._make(path, PETSc.IntType, (0, 1), maxshape=(None, 1), chunks=(self._chunk, 1))
        self._next = []
        with self._inserted_options():
            yield

    def _make(self, path: str, dtype: type, shape: tuple[int, ...], **layout: Any) -> Any:
        return self.h5pyfile.create_dataset(path, shape, dtype, fill_time="never", **layout)

    def _save_mesh_topology(self, tmesh: Any) -> None:
        plex = tmesh.topology_dm
        if plex in self._plexes:  # Firedrake would count its points four times for each function.
            return
        self._plexes.append(plex)
        points = self.comm.allreduce(plex.getChart()[1])
        self._chunk = min(math.ceil(points / POINTS_PER_ENTRY), CHUNK_VALUES)
        home = self._path_to_topology(plex.getName())
        distribution = self._path_to_distribution(plex.getName(), tmesh._distribution_name)
        permutation = self._path_to_permutation(plex.getName(), tmesh._distribution_name, tmesh._permutation_name)
        self._next = [f"{distribution}/owners", f"{distribution}/global_point_numbers", f"{permutation}/permutation"]
        self._next += [f"{home}/{name}" for name in _arrays_of(plex, self.comm)]
        is_new = home not in self.h5pyfile
        super()._save_mesh_topology(tmesh)
        self._next = []
        if is_new:
            self._make_coordinates(plex, f"{home}/dms/{plex.getCoordinateDM().getName()}")

    def _make_coordinates(self, plex: PETSc.DMPlex, home: str) -> None:
        """Make the arrays of PETSc's own copy of the coordinates."""
        fields = range(plex.getCoordinateSection().getNumFields())
        for name in (*SECTION, *(f"section/field{k}/{each}" for k in fields for each in ("atlasDof", "atlasOff"))):
            self._make(f"{home}/{name}", PETSc.IntType, (0, 1), maxshape=(None, 1), chunks=(self._chunk, 1))
        self._make(
            f"{home}/vecs/coordinates/coordinates", PETSc.RealType, (0,), maxshape=(None,), chunks=(self._chunk,)
        )

    def _save_function_space_topology(self, space: Any) -> None:
        self._save_mesh_topology(space.mesh())
        layout = self._get_dm_name_for_checkpointing(space.mesh(), space.ufl_element())
        self._next = [f"{self._path_to_dm(space.mesh().name, layout)}/{name}" for name in SECTION]
        super()._save_function_space_topology(space)
        self._next = []

    def _save_function_topology(self, tf: Any, idx: int | None = None) -> None:
        space = tf.function_space()
        self._save_function_space_topology(space)
        layout = self._get_dm_name_for_checkpointing(space.mesh(), space.ufl_element())
        path = f"{self._path_to_vec(space.mesh().name, layout, tf.name())}/{tf.name()}"
        if path not in self.h5pyfile:
            size = space.dim()
            chunk = math.ceil(size / math.ceil(size / CHUNK_VALUES))
            if idx is None:
                self._make(path, PETSc.ScalarType, (size,), chunks=(chunk,))
            else:
                series = self._make(path, PETSc.ScalarType, (0, size), maxshape=(None, size), chunks=(1, chunk))
                series.attrs["timestepping"] = np.uint8(1)
        super()._save_function_topology(tf, idx)


def _arrays_of(plex: PETSc.DMPlex, comm: MPI.Comm) -> list[str]:
    """Return the arrays in which PETSc stores a mesh's cones, and the labels that are on many points."""
    depths = range(plex.getDimension() + 1)
    cones = [f"topology/strata/{depth}/{name}" for depth in depths for name in ("cone_sizes", "cones", "orientations")]
    labels = {
        f"labels/{name}/{value}/indices"
        for name in map(plex.getLabelName, range(plex.getNumLabels()))
        if name != "depth" and plex.getLabelOutput(name)
        for value in plex.getLabelIdIS(name).indices
        if plex.getStratumSize(name, value) * POINTS_PER_ENTRY > plex.getChart()[1]
    }
    return cones + sorted(comm.allreduce(labels, set.union))
