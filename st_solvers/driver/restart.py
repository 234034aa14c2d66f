"""A run's checkpoint: all that it takes to go on after a slab, on any number of ranks.

`state.json` names the arrays that belong to it. It is replaced last and in one step, and no file that it names is ever
written to again. So whenever a run is ended, the folder holds one whole checkpoint, or none.
"""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from st_solvers.driver import checkpoint_files
from st_solvers.driver.arrays import Arrays
from st_solvers.driver.checkpoint_files import STATE
from st_solvers.driver.parts import Discrete
from st_solvers.driver.record import Record
from st_solvers.mesh import Nodes
from st_solvers.problem import Problem
from st_solvers.problem.identity import differences, identity
from st_solvers.runtime import files, parallel
from st_solvers.runtime.exceptions import InputError, Stopped
from st_solvers.runtime.progress import Progress
from st_solvers.runtime.time_communicator import TimeCommunicator

FORMAT = 1
FOLDER = "checkpoint"
EARLIER = "checkpoint-earlier"

#: A checkpoint is written when the run has gone on for this many times as long as the last one took.
PATIENCE = 20

AFRESH = "leave out --resume to start again, or choose another output folder"


class Restart:
    """The checkpoint in an output folder. `is_warned` tells whether this rank has been asked to save and stop."""

    def __init__(self, output: Path, *, resume: bool, is_warned: Callable[[], bool]) -> None:
        self._folder = output / FOLDER
        self._resume = resume
        self._is_warned = is_warned
        #: What `state.json` holds.
        self._state: dict[str, Any] = {}
        self._identity: dict[str, Any] = {}
        self._due = -math.inf
        self._arrays: Arrays | None = None

    def open(self, problem: Problem, keep: str, progress: Progress) -> int | None:
        """Find the checkpoint to go on from. Returns the layers of its slabs, if there is one."""
        self._problem = problem
        self._keep = keep
        self._progress = progress
        self._identity, self._state = progress.comm.bcast(parallel.run_on_root(progress.comm, self._look))
        return self._state.get("slab_layers")

    def make_room(self) -> None:
        """The problem has been found sound. If it starts afresh, put an earlier run's checkpoint aside."""
        comm = self._progress.comm
        aside = self._folder.with_name(EARLIER)

        if self._resume:
            return
        try:
            is_moved = comm.bcast(parallel.run_on_root(comm, lambda: checkpoint_files.move(self._folder, aside)))
        except OSError as error:
            raise files.unwritable(aside, error) from None
        if is_moved:
            hint = f"to go on from it, move its files back to {self._folder} and add --resume"
            self._progress.warn(f"an unfinished run's checkpoint has been moved to {aside}: {hint}")

    def restore(self, discrete: Discrete, record: Record) -> tuple[int, NDArray[np.float64], dict[str, Any]] | None:
        """The slabs that are done, u at their top, and the run's figures. The record gets its frames back."""
        time_comm = discrete.time_comm
        nodes = discrete.slab.nodes
        top = None
        if discrete.slabs > 1:
            parallel.run_on_root(time_comm.world, lambda: checkpoint_files.require_ours(self._folder))
        if not self._state:
            return None
        record.keep(np.array(self._state["times"]))
        with time_comm.together():
            if not time_comm.group:
                arrays = self._opened(nodes)
                names = self._state["arrays"]
                points = np.column_stack(list(arrays.read(names["points"])))
                if parallel.global_any(time_comm.space, abs(points - nodes.points) > 1e-9 * nodes.domain.length):
                    raise InputError(f"{self._folder} is of a mesh in another order: use the stack that wrote it")
                for entry in names["frames"]:
                    for frame in arrays.read(entry):
                        record.append(frame[None])
                (top,) = arrays.read(names["top"])
        self._progress.say(f"going on after slab {self._state['slabs_done']} of {discrete.slabs}", at_once=True)
        return self._state["slabs_done"], time_comm.time.bcast(top), self._state["figures"]

    def after(self, done: int, top: NDArray, figures: Callable[[], dict], discrete: Discrete, record: Record) -> None:
        """So many slabs are done, and more are to come. Save, if that is due; and raise `Stopped`, if that is asked."""
        world = discrete.time_comm.world
        start = time.monotonic()
        stops = parallel.global_any(world, self._is_warned())
        if stops or world.bcast(start >= self._due):
            state = {"format": FORMAT, "problem": self._identity, "keep": self._keep, "slabs_done": done}
            state |= {"slab_layers": discrete.slab_layers, "times": record.times.tolist(), "figures": figures()}
            try:
                self._save(state, top, discrete.time_comm, discrete.slab.nodes, record)
            except OSError as error:
                self._progress.warn_anew(f"no checkpoint could be written to {self._folder} ({error.strerror})")
            self._due = time.monotonic() + PATIENCE * (time.monotonic() - start)
        if stops:
            saved = self._state.get("slabs_done", 0)
            raise Stopped(f"stopped with {saved} of {discrete.slabs} slabs saved in {self._folder}: --resume goes on")

    def discard(self, time_comm: TimeCommunicator) -> None:
        """The run's results are written."""
        if time_comm.world.rank == 0 and self._state:
            with suppress(OSError):  # The folder holds something else.
                checkpoint_files.remove(self._folder)
                self._folder.rmdir()

    def _look(self) -> tuple[dict[str, Any], dict[str, Any]]:
        found = identity(self._problem) if self._problem.time else {}
        output = self._folder.parent
        if not self._resume:
            return found, {}
        if (self._folder / STATE).exists():
            checkpoint_files.require_ours(self._folder)
            return found, self._read(self._folder / STATE, found)
        earlier = f" but an earlier run's, in {EARLIER}" * (output / EARLIER / STATE).exists()
        self._progress.say(f"{output} has no checkpoint{earlier}: starting at the beginning", at_once=True)
        return found, {}

    def _read(self, path: Path, found: dict[str, Any]) -> dict[str, Any]:
        try:
            state = json.loads(path.read_bytes())
            if state["format"] != FORMAT:
                raise InputError(f"{path} is of format {state['format']}, and not {FORMAT}: upgrade st-solvers")
            keys = differences(state["problem"], found)
            layers = state["slab_layers"]
            keep = state["keep"]
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{path} is damaged: {AFRESH}", "--resume") from None
        keys += ["time.slab_layers"] * (getattr(self._problem.time, "slab_layers", None) not in (None, layers))
        if keys:
            other = f"{self._folder} is of another problem, which differs in {', '.join(keys[:4])}"
            raise InputError(f"{other}{' and more' * (len(keys) > 4)}: give that problem, {AFRESH}", "--resume")
        if keep != self._keep:
            run, hint = ("with", "add it") if keep == "report" else ("without", "leave it out")
            raise InputError(f"{self._folder} is of a run {run} --no-fields: {hint}", "--resume")
        return state

    def _opened(self, nodes: Nodes) -> Arrays:
        self._arrays = self._arrays or Arrays(self._folder, nodes, AFRESH)
        return self._arrays

    def _save(
        self, state: dict[str, Any], top: NDArray, time_comm: TimeCommunicator, nodes: Nodes, record: Record
    ) -> None:
        with time_comm.together():
            if not time_comm.group:
                parallel.run_on_root(time_comm.space, lambda: checkpoint_files.begin(self._folder))
                arrays = self._opened(nodes)
                done = state["slabs_done"]
                old = self._state.get("arrays") or {"points": arrays.write("points", nodes.points.T), "frames": []}
                frames = record.frames()[sum(len(entry["sums"]) for entry in old["frames"]) :]
                new = [arrays.write(f"frames-{done}", frames)] if len(frames) else []
                state["arrays"] = old | {"frames": old["frames"] + new, "top": arrays.write(f"top-{done}", top[None])}
                parallel.run_on_root(time_comm.space, lambda: self._commit(state))
        self._state = state

    def _commit(self, state: dict[str, Any]) -> None:
        files.replace(self._folder / STATE, json.dumps(state))
        arrays = state["arrays"]
        named = {STATE, *(entry["file"] for entry in (arrays["points"], arrays["top"], *arrays["frames"]))}
        for path in checkpoint_files.ours(self._folder):
            if path.name not in named:
                path.unlink()
