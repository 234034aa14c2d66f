"""Firedrake checkpoints: opening one, and taking its mesh."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import firedrake as fd
import h5py
import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.mesh.gmsh.formats import Block, Contents
from st_solvers.mesh.names import Groups, Names
from st_solvers.mesh.spacetime import SPACETIME
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError

#: The data set in which our own checkpoints keep what Firedrake does not, as JSON, and its latest version.
NOTES = "st_solvers"
FORMAT = 3

#: From Firedrake's order of a square's or a cube's corners to Gmsh's.
GMSH_ORDER = [0, 1, 3, 2, 4, 5, 7, 6]


def is_checkpoint(path: Path) -> bool:
    """Whether the file is, or is named as, HDF5."""
    return path.suffix.lower() in (".h5", ".hdf5") or h5py.is_hdf5(path)


@contextmanager
def opened(path: Path, comm: MPI.Comm) -> Iterator[fd.CheckpointFile]:
    """A checkpoint, for reading. A bad file is refused on all ranks, before PETSc meets it."""

    def try_it() -> None:
        try:
            with h5py.File(path, "r") as file:
                has_mesh = "topologies" in file
        except OSError as error:
            raise InputError(f"it is not a whole HDF5 file ({error}): write it, or copy it, again") from None
        if not has_mesh:
            raise InputError("it holds no Firedrake mesh: write it with firedrake.CheckpointFile")

    parallel.run_on_root(comm, try_it)
    with fd.CheckpointFile(str(path), "r", comm=comm) as file:
        yield file


def catalogue(file: fd.CheckpointFile) -> dict[str, list[str]]:
    """The names of the functions on each mesh of space alone. Firedrake has no public way to list them."""
    found = {}
    ours = NOTES in file.h5pyfile
    for mesh, topology in file._get_mesh_name_topology_name_map().items():
        if file._path_to_topology_extruded(topology) not in file.h5pyfile and (mesh, ours) != (SPACETIME, True):
            names = file._get_function_name_function_space_name_map(topology, mesh)
            found[mesh] = [name for name in names if not name.startswith("firedrake_embedded")]
    return found


def notes(file: fd.CheckpointFile) -> dict:
    """What we stored beside the solution, or nothing if the checkpoint is another program's."""
    stored = json.loads(file.h5pyfile[NOTES][:].tobytes()) if NOTES in file.h5pyfile else {}
    if stored.get("format", FORMAT) not in range(1, FORMAT + 1):
        raise InputError(f"this version reads up to format {FORMAT}, not {stored['format']}: upgrade st-solvers")
    return stored


def require_fixed(file: fd.CheckpointFile, mend_if_adapted: str | None) -> None:
    """Refuse our solution on a moving domain, whose mesh is that of t = 0; given a mend, one adapted in time too."""
    stored = notes(file)
    if mend_if_adapted and "rounds" in stored and len(stored["levels"]) > 1:
        raise InputError(f"of an adapted run it has only the cut at the final time: {mend_if_adapted}")
    if "motion" in stored:
        hint = 'load "u" and "position" with Firedrake, and save u on the mesh that they make'
        raise InputError(f"a solution on a moving domain is not supported as input: {hint}")


def read_mesh(path: Path) -> Contents:
    """The checkpoint's mesh, whole and on this rank alone, as if from a Gmsh file."""
    with opened(path, MPI.COMM_SELF) as file:
        require_fixed(file, "give the mesh that the run started from")
        meshes = list(catalogue(file))
        if len(meshes) != 1:
            raise InputError(f"it has {len(meshes)} meshes that are not extruded: save just one in a file of its own")
        mesh = file.load_mesh(meshes[0])
        names = {(dimension, number): name for dimension, number, name in notes(file).get("groups", [])}

    d = mesh.topological_dimension
    cell = mesh.ufl_cell()
    space = mesh.coordinates.function_space()
    nodes = space.cell_node_map().values
    if nodes.shape[1] != cell.num_vertices or space.node_count != mesh.num_vertices():
        raise InputError("its mesh is curved or periodic: save one with continuous coordinates of degree 1")

    def block(dimension: int, rows: NDArray, groups: tuple[int, ...]) -> Block:
        return Block(
            dimension, rows if rows.shape[1] == dimension + 1 else rows[:, GMSH_ORDER[: rows.shape[1]]], groups
        )

    closures = fd.FunctionSpace(mesh, "CG", 1).finat_element.entity_closure_dofs()[d - 1]
    corners = np.sort([closures[facet] for facet in sorted(closures)])
    blocks = [block(d, nodes, ())]
    regions, boundaries = (Groups(mesh, Names(), kind) for kind in ("region", "boundary"))
    for number in regions.names:
        blocks.append(block(d, nodes[np.isin(mesh.cell_closure[:, -1], regions.points([number]))], (number,)))
    for number in boundaries.names:
        cells, local = np.nonzero(np.isin(mesh.cell_closure[:, -1 - len(corners) : -1], boundaries.points([number])))
        blocks.append(block(d - 1, nodes[cells[:, None], corners[local]], (number,)))
    points = mesh.coordinates.dat.data_ro.reshape(space.node_count, -1)
    return Contents(np.pad(points, [(0, 0), (0, 3 - points.shape[1])]), blocks, names, periodic=False)
