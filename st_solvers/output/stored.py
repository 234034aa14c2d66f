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
from ..exceptions import InputError, about
from ..mesh import Domain, Names, Slab, checkpoint
from ..mesh.slab import SPACETIME


def write_checkpoint(result: Result, times: Sequence[float], title: str, path: Path) -> None:
    """The function "u": on the spatial mesh at these times and the end, and whole on the extruded mesh."""
    slab = result.slab
    groups = [[dimension, number, name] for (dimension, number), name in slab.domain.names.groups.items()]
    notes = {"format": checkpoint.FORMAT, "title": title, "levels": slab.levels.tolist(), "groups": groups}
    with fd.CheckpointFile(str(path), "w", comm=slab.comm) as file:
        file.save_function(result.extruded)
        trace = fd.Function(slab.nodes.space, name="u")
        for index, time in enumerate(() if slab.steady else sorted({*times, float(slab.levels[-1])})):
            file.save_function(slab.at(result.extruded, time, trace), idx=index, timestepping_info={"time": time})
        text = np.frombuffer(json.dumps(notes).encode(), dtype=np.uint8)
        file.h5pyfile.create_dataset(checkpoint.NOTES, text.shape, text.dtype)[:] = text


def read_checkpoint(path: Path, comm: MPI.Comm) -> tuple[Slab, fd.Function, dict[str, Any]]:
    """What `write_checkpoint` wrote: the slab, the whole solution, and the notes."""
    with about(path), checkpoint.opened(path, comm) as file:
        if not (notes := checkpoint.notes(file)):
            raise InputError("it is not a solution of st-solvers: name the output folder of a solve")
        steady = len(notes["levels"]) == 1
        mesh = file.load_mesh(next(iter(checkpoint.catalogue(file))) if steady else SPACETIME)
        u = file.load_function(mesh, "u")
    domain, degree = Domain(mesh if steady else mesh._base_mesh, Names()), int(np.max(u.ufl_element().degree()))
    return Slab(domain, np.array(notes["levels"]), degree), u, notes
