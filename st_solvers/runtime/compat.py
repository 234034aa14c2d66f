"""The private interfaces of Firedrake that st-solvers uses.

Firedrake may change them in any release. They are here, and each has a test in ``tests/runtime/test_compat.py``.
Only those that speed up the building and the storing of a mesh are apart, in `quick_mesh` and `quick_checkpoint`.
"""

from __future__ import annotations

from typing import Any

import firedrake as fd
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from mpi4py import MPI
from pyop2 import caching
from pyop2.compilation import CompilerDiskAccess

__all__ = [
    "base_mesh",
    "get_assembler",
    "is_stored_extruded",
    "set_base_mesh",
    "sfBC",
    "stored_functions",
    "stored_meshes",
]


def stored_meshes(file: fd.CheckpointFile) -> dict[str, str]:
    """Return the name of each mesh's topology, by the name of the mesh.

    Parameters
    ----------
    file : firedrake.CheckpointFile
        An open checkpoint.
    """
    return file._get_mesh_name_topology_name_map()


def is_stored_extruded(file: fd.CheckpointFile, topology: str) -> bool:
    """Return whether a topology in a checkpoint is extruded.

    Parameters
    ----------
    file : firedrake.CheckpointFile
        An open checkpoint.
    topology : str
        The name of the topology, from `stored_meshes`.
    """
    return file._path_to_topology_extruded(topology) in file.h5pyfile


def stored_functions(file: fd.CheckpointFile, topology: str, mesh: str) -> list[str]:
    """Return the names of the functions that were saved on a mesh, without Firedrake's embedded copies of them.

    Parameters
    ----------
    file : firedrake.CheckpointFile
        An open checkpoint.
    topology, mesh : str
        The names of the mesh's topology and of the mesh, from `stored_meshes`.
    """
    names = file._get_function_name_function_space_name_map(topology, mesh)
    return [name for name in names if not name.startswith("firedrake_embedded")]


def base_mesh(mesh: fd.MeshGeometry) -> fd.MeshGeometry:
    """Return the mesh that an extruded mesh was extruded from.

    Parameters
    ----------
    mesh : firedrake.MeshGeometry
        The extruded mesh.
    """
    return mesh._base_mesh


def set_base_mesh(mesh: fd.MeshGeometry, base: fd.MeshGeometry) -> None:
    """Tell an extruded mesh which mesh it was extruded from.

    A mesh that is made from a function of coordinates does not know that, and a checkpoint needs it.

    Parameters
    ----------
    mesh : firedrake.MeshGeometry
        The extruded mesh.
    base : firedrake.MeshGeometry
        The mesh that it was extruded from.
    """
    mesh._base_mesh = base


def sfBC(mesh: fd.MeshGeometry) -> PETSc.SF | None:
    """Return the star forest by which Firedrake distributed a mesh, or None if it moved nothing.

    Its roots are the DMPlex points before the distribution, and its leaves are the points after it.

    Parameters
    ----------
    mesh : firedrake.MeshGeometry
        A mesh that is not extruded.
    """
    return mesh.topology.sfBC


_own_cache_entry = caching.get_cache_entry


def _shared_cache_entry(comm: MPI.Comm, cache: Any, key: Any) -> Any:
    """Look up an entry of PyOP2's caches, and count a compiled kernel as there only if every rank has found it.

    Another job may store it while the ranks look. Those that miss it would then wait for the others for good.
    """
    entry = _own_cache_entry(comm, cache, key)
    if isinstance(cache, CompilerDiskAccess) and comm.allreduce(entry is caching.CACHE_MISS, MPI.LOR):
        return caching.CACHE_MISS
    return entry


caching.get_cache_entry = _shared_cache_entry
