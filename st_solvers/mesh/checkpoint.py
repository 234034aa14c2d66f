"""Firedrake checkpoints: opening one, and listing its functions."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import firedrake as fd
import h5py
from mpi4py import MPI

from st_solvers.mesh.spacetime import SPACETIME
from st_solvers.runtime import compat, parallel
from st_solvers.runtime.exceptions import InputError

#: The data set in which our own checkpoints keep what Firedrake does not, as JSON.
NOTES = "st_solvers"

#: The latest version of those notes.
FORMAT = 5

#: Under these keys of its `timestepping_info`, a checkpoint may tell the times of a series.
TIME_KEYS = ("time", "t")


def is_checkpoint(path: Path) -> bool:
    """Return whether a file is an HDF5 file, or is named as one.

    Parameters
    ----------
    path : pathlib.Path
        The file.
    """
    return path.suffix.lower() in (".h5", ".hdf5") or h5py.is_hdf5(path)


@contextmanager
def opened(path: Path, comm: MPI.Comm) -> Iterator[fd.CheckpointFile]:
    """Open a checkpoint for reading. This is collective.

    Parameters
    ----------
    path : pathlib.Path
        The file.
    comm : mpi4py.MPI.Comm
        The ranks that read it.

    Yields
    ------
    firedrake.CheckpointFile
        The open file.

    Raises
    ------
    InputError
        On all ranks, before PETSc meets the file, if it is damaged or holds no mesh.
    """

    def check_file() -> None:
        try:
            with h5py.File(path, "r") as file:
                has_mesh = "topologies" in file
        except OSError as error:
            raise InputError(f"it is not a whole HDF5 file ({error}): write it, or copy it, again") from None
        if not has_mesh:
            raise InputError("it holds no Firedrake mesh: write it with firedrake.CheckpointFile")

    parallel.run_on_root(comm, check_file)
    with fd.CheckpointFile(str(path), "r", comm=comm) as file:
        yield file


def catalogue(file: fd.CheckpointFile) -> dict[str, list[str]]:
    """Return the names of the functions on each mesh of space alone, by the name of the mesh.

    They come from the entry "functions" of our notes. A file without that entry is scanned.

    Parameters
    ----------
    file : firedrake.CheckpointFile
        An open checkpoint.
    """
    listed = notes(file).get("functions")
    return scan(file) if listed is None else listed


def scan(file: fd.CheckpointFile) -> dict[str, list[str]]:
    """Return what `catalogue` does, but from Firedrake's private tables.

    This also finds the functions that another program has added to a checkpoint of ours.

    Parameters
    ----------
    file : firedrake.CheckpointFile
        An open checkpoint.
    """
    found = {}
    is_ours = NOTES in file.h5pyfile
    for mesh, topology in compat.stored_meshes(file).items():
        has_time = compat.is_stored_extruded(file, topology) or (is_ours and mesh == SPACETIME)
        if not has_time:
            found[mesh] = compat.stored_functions(file, topology, mesh)
    return found


def save_function(file: fd.CheckpointFile, listed: dict[str, list[str]], function: fd.Function, **options: Any) -> None:
    """Save a function, and list it if its mesh is of space alone. This is collective.

    Parameters
    ----------
    file : firedrake.CheckpointFile
        A checkpoint that is open for writing.
    listed : dict of str to list of str
        The names of the functions saved so far, by the name of the mesh. It is updated, and belongs in the notes under
        "functions".
    function : firedrake.Function
        The function to save.
    **options
        The keyword arguments of `firedrake.CheckpointFile.save_function`.
    """
    file.save_function(function, **options)
    mesh = function.function_space().mesh()
    if not mesh.extruded and mesh.name != SPACETIME:
        names = listed.setdefault(mesh.name, [])
        if function.name() not in names:
            names.append(function.name())


def notes(file: fd.CheckpointFile) -> dict:
    """Return what we stored beside the solution, which is empty if another program wrote the checkpoint.

    Parameters
    ----------
    file : firedrake.CheckpointFile
        An open checkpoint.

    Raises
    ------
    InputError
        If the notes are in a later format than this version knows.
    """
    stored = json.loads(file.h5pyfile[NOTES][:].tobytes()) if NOTES in file.h5pyfile else {}
    if stored.get("format", FORMAT) not in range(1, FORMAT + 1):
        raise InputError(f"this version reads up to format {FORMAT}, not {stored['format']}: upgrade st-solvers")
    return stored


def times_of(history: Mapping[str, Any]) -> Sequence[float]:
    """Return the times of a series of fields, or none if it was saved without them.

    Parameters
    ----------
    history : mapping
        What `firedrake.CheckpointFile.get_timestepping_history` has returned.
    """
    return next((history[key] for key in history if key.lower() in TIME_KEYS), ())


def require_fixed(file: fd.CheckpointFile, hint_if_adapted: str | None) -> None:
    """Refuse a solution of ours on a moving domain, because its stored mesh is that of t = 0.

    Parameters
    ----------
    file : firedrake.CheckpointFile
        An open checkpoint.
    hint_if_adapted : str or None
        If given, a solution that was adapted in space and time is refused too, with this advice.

    Raises
    ------
    InputError
        If the checkpoint is refused.
    """
    stored = notes(file)
    if hint_if_adapted and "rounds" in stored and len(stored["levels"]) > 1:
        raise InputError(f"of an adapted run it has only the cut at the final time: {hint_if_adapted}")
    if "motion" in stored:
        hint = 'load "u" and "position" with Firedrake, and save u on the mesh that they make'
        raise InputError(f"a solution on a moving domain is not supported as input: {hint}")
