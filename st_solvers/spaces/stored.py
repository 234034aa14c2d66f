"""Functions of space and time in our own checkpoints, which hold them whole, in blocks of times, or at some times."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh import Domain, Names, SingleLevelMesh, TensorProductMesh, TimeGrid, checkpoint
from st_solvers.mesh.spacetime import SPACETIME
from st_solvers.runtime import compat
from st_solvers.spaces.function import SpaceTimeFunction
from st_solvers.spaces.space import SpaceTimeSpace

#: A block has up to so many times, and so many values on all ranks, unless that would take too many blocks.
BLOCK_TIMES = 256
BLOCK_VALUES = 2**23

#: Firedrake rewrites the list of a series' indices at each save, and HDF5 limits the length of that list.
MOST_BLOCKS = 2000


class StoredNames(NamedTuple):
    """The names under which a checkpoint of ours has one unknown.

    Attributes
    ----------
    unknown : str
        The series at the output times, and the function on the space-time mesh.
    overview : str
        In a run of several slabs or time groups, the series at the times that only pictures need.
    blocks : str
        If such a run stores all times, the series that has them. Each vector's components are consecutive times.
    """

    unknown: str = "u"
    overview: str = "overview"
    blocks: str = "u_blocks"


def stored_names(notes: dict[str, Any]) -> dict[str, StoredNames]:
    """Return the names of each unknown's functions, by its own. A species has no dot in its name, so none collide.

    Parameters
    ----------
    notes : dict
        The checkpoint's notes.
    """
    if "species" not in notes:
        return {"u": StoredNames()}
    return {name: StoredNames(name, f"{name}.overview", f"{name}.blocks") for name in notes["species"]}


def write_blocks(u: SpaceTimeFunction, name: str, save: Callable[..., None]) -> dict[str, int]:
    """Save all of a function, with only one block of times in memory at once. This is collective.

    Parameters
    ----------
    u : SpaceTimeFunction
        The function.
    name : str
        The name of the series.
    save : callable
        Saves a Firedrake function under an ``idx``.

    Returns
    -------
    dict
        What the notes must have under "blocks": the degree in time, and the number of times in a block.
    """
    count = len(u.grid.times)
    size = max(min(BLOCK_TIMES, BLOCK_VALUES // int(u.nodes.bounds[-1]), count), math.ceil(count / MOST_BLOCKS), 2)
    block = fd.Function(fd.VectorFunctionSpace(u.domain.mesh, "CG", u.nodes.degree, dim=size), name=name)
    for index, start in enumerate(range(0, count, size)):
        values = u.values[:, start : start + size]
        block.dat.data_wo[:] = np.pad(values, [(0, 0), (0, size - values.shape[1])])
        save(block, idx=index)
    return {"time_degree": u.grid.degree, "size": size}


def has_all(notes: dict[str, Any]) -> bool:
    """Return whether a checkpoint of ours holds u at all nodes in time.

    Parameters
    ----------
    notes : dict
        The checkpoint's notes.
    """
    return notes.get("whole", notes["format"] == 1) or "blocks" in notes


def read_solution(file: fd.CheckpointFile, notes: dict[str, Any], unknown: str) -> SpaceTimeFunction:
    """Return an unknown from a checkpoint of ours: all of it if the file has that, or else at the stored times.

    This is collective, and it ignores any motion of the domain.

    Parameters
    ----------
    file : firedrake.CheckpointFile
        The open checkpoint of a run that was not adapted in space and time. No mesh may have been loaded from it.
    notes : dict
        Its notes.
    unknown : str
        "u", or the name of a species.
    """
    names = stored_names(notes)[unknown]
    levels = np.array(notes["levels"])
    if "blocks" in notes:
        return _read_blocks(
            file, names.blocks, TimeGrid(levels, notes["blocks"]["time_degree"]), notes["blocks"]["size"]
        )
    return _read_whole(file, unknown, levels) if has_all(notes) else _read_frames(file, names)


def _read_whole(file: fd.CheckpointFile, name: str, levels: NDArray[np.float64]) -> SpaceTimeFunction:
    steady = len(levels) == 1
    mesh = file.load_mesh(_spatial_mesh_name(file) if steady else SPACETIME)
    u = file.load_function(mesh, name)
    degree, time_degree = map(int, np.broadcast_to(u.ufl_element().degree(), 2))
    kind = SingleLevelMesh if steady else TensorProductMesh
    domain = Domain(mesh if steady else compat.base_mesh(mesh), Names())
    space = SpaceTimeSpace(kind(domain, TimeGrid(levels, time_degree)), degree)
    space.mesh.firedrake = mesh
    return SpaceTimeFunction(space, space.layout.columns(u.dat.data_ro))


def _read_blocks(file: fd.CheckpointFile, name: str, grid: TimeGrid, size: int) -> SpaceTimeFunction:
    mesh = file.load_mesh(_spatial_mesh_name(file))
    block = file.load_function(mesh, name, idx=0)
    space = SpaceTimeSpace(TensorProductMesh(Domain(mesh, Names()), grid), block.ufl_element().degree())
    values = np.empty(space.shape, order="F")
    for index, start in enumerate(range(0, len(grid.times), size)):
        if index:
            block = file.load_function(mesh, name, idx=index)
        values[:, start : start + size] = block.dat.data_ro[:, : len(grid.times) - start]
    return SpaceTimeFunction(space, values)


def _read_frames(file: fd.CheckpointFile, names: StoredNames) -> SpaceTimeFunction:
    ((name, functions),) = checkpoint.catalogue(file).items()
    mesh = file.load_mesh(name)
    frames = {}
    for function in (each for each in (names.unknown, names.overview) if each in functions):
        history = file.get_timestepping_history(mesh, function)
        for index, time in zip(history["index"], history.get("elapsed", history["time"]), strict=True):
            frames[time] = (u := file.load_function(mesh, function, idx=int(index))).dat.data_ro.copy()
    times = sorted(frames)
    space = SpaceTimeSpace(
        TensorProductMesh(Domain(mesh, Names()), TimeGrid(np.array(times))), u.ufl_element().degree()
    )
    return SpaceTimeFunction(space, np.array([frames.pop(time) for time in times]).T)


def _spatial_mesh_name(file: fd.CheckpointFile) -> str:
    return next(iter(checkpoint.catalogue(file)))
