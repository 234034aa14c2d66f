"""The solution as a Firedrake checkpoint, which any number of ranks can load."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ..driver import Result
from ..driver.record import frame_times
from ..exceptions import InputError, about
from ..mesh import Domain, Field, Names, Slab, Timeline, checkpoint
from ..mesh.slab import SPACETIME

#: The series of a run of several slabs or time groups that has u at the times that only pictures take.
OVERVIEW = "overview"


def pictured(result: Result) -> Field:
    """What pictures are drawn from: all of a single slab, or some times of several."""
    if result.is_one_piece:
        return result.field
    times = frame_times(result.problem, result.slab, asked=False)
    return Field(result.slab.nodes, Timeline(times), result.field.between(times))


def write_checkpoint(result: Result, times: Sequence[float], title: str, path: Path) -> None:
    """The function "u" on the spatial mesh at these times and the end; and of a single slab, whole on its mesh."""
    slab, is_whole = result.slab, result.is_one_piece
    groups = [[dimension, number, name] for (dimension, number), name in slab.domain.names.groups.items()]
    notes = {"format": 1 if is_whole else 2, "title": title, "levels": slab.levels.tolist(), "groups": groups}
    series = {"u": [] if slab.steady else sorted({*times, float(slab.levels[-1])})}
    with fd.CheckpointFile(str(path), "w", comm=slab.comm) as file:
        if is_whole:
            file.save_function(result.extruded)
        else:
            file.save_mesh(slab.domain.mesh)
            series[OVERVIEW] = sorted({*frame_times(result.problem, slab, asked=False).tolist()} - {*series["u"]})
        for name, chosen in series.items():
            trace = fd.Function(slab.nodes.space, name=name)
            for index, time in enumerate(chosen):
                file.save_function(result.field.at(time, trace), idx=index, timestepping_info={"time": time})
        text = np.frombuffer(json.dumps(notes).encode(), dtype=np.uint8)
        file.h5pyfile.create_dataset(checkpoint.NOTES, text.shape, text.dtype)[:] = text


def read_checkpoint(path: Path, comm: MPI.Comm) -> tuple[Field, dict[str, Any]]:
    """What `write_checkpoint` wrote: the solution, whole or at the times that it has, and the notes."""
    with about(path), checkpoint.opened(path, comm) as file:
        if not (notes := checkpoint.notes(file)):
            raise InputError("it is not a solution of st-solvers: name the output folder of a solve")
        if notes["format"] == 2:
            return _frames(file), notes
        steady = len(notes["levels"]) == 1
        mesh = file.load_mesh(next(iter(checkpoint.catalogue(file))) if steady else SPACETIME)
        u = file.load_function(mesh, "u")
    domain, degree = Domain(mesh if steady else mesh._base_mesh, Names()), int(np.max(u.ufl_element().degree()))
    slab = Slab(domain, np.array(notes["levels"]), degree)
    if not steady:
        slab.mesh = mesh
    return Field(slab.nodes, slab, slab.columns(u.dat.data_ro)), notes


def _frames(file: fd.CheckpointFile) -> Field:
    ((name, functions),) = checkpoint.catalogue(file).items()
    mesh, frames = file.load_mesh(name), {}
    for function in (each for each in ("u", OVERVIEW) if each in functions):
        history = file.get_timestepping_history(mesh, function)
        for index, time in zip(history["index"], history["time"], strict=True):
            frames[time] = (u := file.load_function(mesh, function, idx=int(index))).dat.data_ro.copy()
    nodes, times = Domain(mesh, Names()).nodes(u.ufl_element().degree()), sorted(frames)
    return Field(nodes, Timeline(np.array(times)), np.array([frames.pop(time) for time in times]).T)
