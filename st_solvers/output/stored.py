"""The solution as a Firedrake checkpoint, which any number of ranks can load."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.driver import Result
from st_solvers.mesh import Domain, Names, TensorProductMesh, TimeGrid, checkpoint
from st_solvers.mesh.folding import set_moving
from st_solvers.mesh.motion import Motion
from st_solvers.mesh.spacetime import SPACETIME, with_start
from st_solvers.output.checkpoint_file import CheckedCheckpointFile
from st_solvers.output.kept import named, on_one_space, pictured_times
from st_solvers.output.labels import Labels
from st_solvers.problem import AXES, Expression
from st_solvers.runtime.exceptions import InputError, message_prefix, suggest
from st_solvers.spaces import AdaptedFunction, AdaptedSpace, SpaceTimeFunction, SpaceTimeSpace
from st_solvers.spaces.stored import StoredNames, has_all, read_solution, stored_names, write_blocks


def write_checkpoint(result: Result, times: Sequence[float], notes: dict[str, Any], path: Path) -> None:
    """Write ``solution.h5``. This is collective over the ranks of the spatial mesh.

    The file has "u", or each species, on the spatial mesh at some times and at the end. For a run of a single slab it
    also has them on the whole space-time mesh. Any other run stores all times only if ``output.times`` is "all".

    Parameters
    ----------
    result : Result
        The result of a solve.
    times : sequence of float
        The times to store.
    notes : dict
        More entries for the JSON that is stored beside the functions: the pictures' ``title``, and the fingerprints of
        the run's other ``files``.
    path : pathlib.Path
        The file.
    """
    # There is no `with` here: closing is collective, so a rank whose write has failed must not attempt it.
    file = CheckedCheckpointFile(path, result.space.comm)
    listed: dict[str, list[str]] = {}
    save = partial(checkpoint.save_function, file, listed)
    notes = _notes(result) | notes
    for name, u in on_one_space(result).items():
        names = stored_names(notes)[name]
        if isinstance(u, AdaptedFunction):  # Each time has a spatial mesh of its own, so only the last is kept.
            end = result.problem.duration
            save(with_start(u.function, result.problem.clock.start))
            save(u.at(end), idx=0, timestepping_info=_time_info(result, end))
        else:
            _write_layers(result, u, names, times, file, save)
            if result.problem.output.has_all_times and result.is_whole and not result.is_one_piece:
                notes["blocks"] = write_blocks(u, names.blocks, save)
    text = np.frombuffer(json.dumps(notes | {"functions": listed}).encode(), dtype=np.uint8)
    file.require_room(text.size)
    file.h5pyfile.create_dataset(checkpoint.NOTES, text.shape, text.dtype)[:] = text
    file.close()


def read_checkpoint(
    path: Path, comm: MPI.Comm, species: str | None = None
) -> tuple[SpaceTimeFunction | AdaptedFunction, dict[str, Any]]:
    """Read what `write_checkpoint` wrote, in any format so far. This is collective.

    Parameters
    ----------
    path : pathlib.Path
        The file.
    comm : mpi4py.MPI.Comm
        The ranks to load it on, which need not be as many as wrote it.
    species : str, optional
        The species to read. The default is the first, or the u of a single equation.

    Returns
    -------
    u : SpaceTimeFunction or AdaptedFunction
        The solution: whole if the file has that, or else at the stored times.
    notes : dict
        The JSON that is stored beside it. Its entry ``whole`` tells which of the two u is.

    Raises
    ------
    InputError
        If the file is damaged, is not a solution of st-solvers, or lacks the species.
    """
    with message_prefix(path), checkpoint.opened(path, comm) as file:
        if not (notes := checkpoint.notes(file)):
            raise InputError("it is not a solution of st-solvers: name the output folder of a solve")
        unknowns = list(stored_names(notes))
        if species is not None and species not in unknowns:
            raise InputError(f"it has no species {species!r}. {suggest(species, unknowns)}")
        levels = np.array(notes["levels"])
        clock = Labels.noted(notes).clock
        if "rounds" in notes and len(levels) > 1:
            return _read_adapted(file, levels, clock.start), notes
        u = read_solution(file, notes, species or unknowns[0])
    notes["whole"] = has_all(notes)
    if motion := notes.get("motion"):
        formulas = [Expression(text, (*AXES, "t"), motion["parameters"], clock=clock) for text in motion["formulas"]]
        degree = u.grid.degree if notes["whole"] else notes.get("time_degree", u.nodes.degree)
        set_moving(u.domain, Motion(u.domain, formulas, TimeGrid(levels, degree)))
    return u, notes


def _notes(result: Result) -> dict[str, Any]:
    """Return what Firedrake does not store.

    A file takes the lowest format that can hold it, so that earlier versions read as many files as they can.
    """
    problem = result.problem
    space = result.space
    is_whole = result.is_one_piece
    groups = [[dimension, number, name] for (dimension, number), name in space.domain.names.groups.items()]
    notes = {"format": 1 if is_whole else 2, "levels": space.grid.levels.tolist(), "groups": groups}
    if space.domain.motion:
        formulas = [each if isinstance(each, str) else repr(problem.number(each)) for each in problem.motion or ()]
        notes["time_degree"] = space.grid.degree
        notes |= {"format": 3, "whole": is_whole, "motion": {"formulas": formulas, "parameters": problem.constants}}
    if problem.adapt:
        notes |= {"format": 3, "whole": True, "rounds": result.report["rounds"]}
    if result.species:
        notes |= {"format": 4, "whole": is_whole, "species": list(result.species)}
    if problem.clock.start or problem.clock.date or space.domain.body.power or space.domain.is_periodic:
        notes |= {"format": 5, "whole": notes.get("whole", is_whole)}
    return notes | Labels.of(problem).as_notes()


def _time_info(result: Result, elapsed: float) -> dict[str, float]:
    """Return a field's t. After a late start that has lost digits, so the time since the start comes with it."""
    clock = result.problem.clock
    return {"time": clock.time(elapsed)} | ({"elapsed": elapsed} if clock.start else {})


def _write_layers(
    result: Result,
    u: SpaceTimeFunction,
    names: StoredNames,
    times: Sequence[float],
    file: fd.CheckpointFile,
    save: Callable[..., None],
) -> None:
    """Store the mesh as it is at t = 0, and an unknown. If the mesh moves, "position" has its vertices."""
    space = result.space
    domain = result.space.domain
    series = {names.unknown: [] if space.grid.steady else sorted({*times, float(space.grid.levels[-1])})}
    whole = with_start(named(u.extruded(), names.unknown), result.problem.clock.start) if result.is_one_piece else None
    domain.move_to(0)
    if whole is None or domain.motion:
        file.save_mesh(domain.mesh)
    if whole is None:
        series[names.overview] = sorted({*pictured_times(result).tolist()} - {*series[names.unknown]})
    else:
        save(whole)
    for name, chosen in series.items():
        trace = fd.Function(space.nodes.space, name=name)
        for index, time in enumerate(chosen):
            save(u.at(time, trace), idx=index, timestepping_info=_time_info(result, time))
            if domain.motion and name == names.unknown:
                position = fd.Function(domain.mesh.coordinates, name="position")
                save(position, idx=index, timestepping_info=_time_info(result, time))


def _read_adapted(file: fd.CheckpointFile, levels: NDArray[np.float64], start: float) -> AdaptedFunction:
    u = file.load_function(mesh := file.load_mesh(SPACETIME), "u")
    mesh.coordinates.dat.data[:, -1] -= start
    (name,) = checkpoint.catalogue(file)
    reported = SpaceTimeSpace(TensorProductMesh(Domain(file.load_mesh(name), Names()), TimeGrid(levels)), 1)
    space = AdaptedSpace(Domain(mesh, Names(), has_time=True), u.ufl_element().degree(), reported)
    return AdaptedFunction(SpaceTimeFunction(space, u.dat.data_ro[:, None]))
