"""A run's checkpoint: all that it takes to go on after a slab, on any number of ranks.

`state.json` names the arrays that belong to it. It is replaced last and in one step, and no file that it names is ever
written to again. So whenever a run is ended, the folder holds one whole checkpoint, or none.
"""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from st_solvers.driver import checkpoint_files
from st_solvers.driver.arrays import Arrays
from st_solvers.driver.checkpoint_files import STATE
from st_solvers.driver.checkpoint_state import FORMAT, RESTART_HINT, as_in_format_1, read_state
from st_solvers.driver.deadline import Allowance, Deadline
from st_solvers.driver.discretization import Discretization
from st_solvers.driver.earlier_order import earlier_centres
from st_solvers.driver.store import SolutionStore
from st_solvers.mesh.checkpoint import is_checkpoint
from st_solvers.problem import MeshFile, Problem
from st_solvers.problem.identity import identity
from st_solvers.runtime import files, parallel
from st_solvers.runtime.exceptions import Stopped
from st_solvers.runtime.progress import Progress
from st_solvers.runtime.time_communicator import TimeCommunicator
from st_solvers.spaces import Nodes

FOLDER = "checkpoint"
EARLIER = "checkpoint-earlier"

#: A checkpoint is written when the run has gone on for this many times as long as the last one took.
WORK_PER_SAVE = 20


class Restart:
    """The checkpoint in an output folder, which the caller must own. All methods are collective.

    Parameters
    ----------
    output : pathlib.Path
        The output folder.
    resume : bool
        Whether to go on from a checkpoint that is there, or to put it aside and start again.
    is_warned : callable
        Returns whether this rank has been asked to save and stop.
    deadline : Deadline, optional
        The end of the job. The run stops before a slab that would not be saved by then.

    Attributes
    ----------
    levels : list of float or None
        The time levels, if the run has chosen them. A checkpoint keeps them.
    """

    def __init__(
        self, output: Path, *, resume: bool, is_warned: Callable[[], bool], deadline: Deadline | None = None
    ) -> None:
        self._folder = output / FOLDER
        self._resume = resume
        self._is_warned = is_warned
        self._deadline = deadline or Deadline()
        #: What `state.json` holds.
        self._state: dict[str, Any] = {}
        self._identity: dict[str, Any] = {}
        self._next_save = -math.inf
        self.levels: list[float] | None = None
        self._arrays: Arrays | None = None

    def open(self, problem: Problem, keep: str, progress: Progress) -> tuple[Problem, int | None]:
        """Find the checkpoint to go on from. Call this first; it changes no file.

        Parameters
        ----------
        problem : Problem
            The problem, which must be that of the checkpoint.
        keep : str
            What the run keeps of finished slabs, which must be as in the checkpoint.
        progress : Progress
            The run's log and communicator.

        Returns
        -------
        problem : Problem
            The problem, with the scheme and the grid that the checkpoint was begun with.
        slab_layers : int or None
            The number of layers in the checkpoint's slabs, or None if the run starts at the beginning.

        Raises
        ------
        InputError
            If the checkpoint is damaged, is not ours, or is of another run.
        """
        self._problem = problem
        self._keep = keep
        self._progress = progress
        self._identity, self._state = progress.comm.bcast(parallel.run_on_root(progress.comm, self._find))
        self.levels = self._state.get("levels")
        if self._state.get("format") == 1:
            problem = as_in_format_1(problem, self._state["problem"])
            self._identity = self._state["problem"]
            scheme = f'with scheme.method = "{problem.method}" and no limiter'
            progress.say(f"{self._folder} is of format 1, so the run goes on as it began: {scheme}", at_once=True)
        return problem, self._state.get("slab_layers")

    def make_room(self) -> None:
        """Move an earlier run's checkpoint to ``checkpoint-earlier``, unless this run resumes it.

        Call this once the problem has been found valid, so that a refused run changes nothing.

        Raises
        ------
        InputError
            If that would replace a file that is not ours.
        """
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

    def restore(
        self, discretization: Discretization, stores: Sequence[SolutionStore]
    ) -> tuple[int, NDArray[np.float64], dict[str, Any]] | None:
        """Read the checkpoint, if the run resumes one. Every run of several slabs must call this before it solves.

        Parameters
        ----------
        discretization : Discretization
            The run's discretization.
        stores : sequence of SolutionStore
            Each unknown's store of finished slabs, which gets its frames back.

        Returns
        -------
        tuple or None
            What `after` was given as `done` and as `top`, and the report's figures so far. None if the run starts at
            the beginning.

        Raises
        ------
        InputError
            If an array is damaged, or if the run's checkpoints would replace a file that is not ours.
        """
        self._deadline.lap()
        time_comm = discretization.time_comm
        nodes = discretization.space.nodes
        top = None
        total, part = self._parts(discretization)
        if total > 1:
            parallel.run_on_root(time_comm.world, lambda: checkpoint_files.require_ours(self._folder))
        if not self._state:
            return None
        for store in stores:
            store.keep(np.array(self._state["times"]))
        with time_comm.together():
            if not time_comm.group:
                arrays = self._array_files(nodes)
                names = self._state["arrays"]
                mesh = self._problem.mesh
                is_gmsh = isinstance(mesh, MeshFile) and not is_checkpoint(self._problem.path(mesh.file))
                arrays.read_nodes(
                    names["points"], partial(earlier_centres, self._problem, nodes.degree) if is_gmsh else None
                )
                for entry in names["frames"]:
                    for frame in arrays.read(entry):
                        stores[entry.get("unknown", 0)].append(frame[None])
                top = np.array(list(arrays.read(names["top"])))
        self._progress.say(f"going on after {part} {self._state['slabs_done']} of {total}", at_once=True)
        return self._state["slabs_done"], time_comm.time.bcast(top), self._state["figures"]

    def after(
        self,
        done: int,
        top: NDArray,
        figures: Callable[[], dict],
        discretization: Discretization,
        stores: Sequence[SolutionStore],
        *,
        is_due: bool = False,
    ) -> None:
        """Save a checkpoint after a slab that is not the last, if one is due. A failed write only costs a warning.

        Parameters
        ----------
        done : int
            The number of slabs that are solved; or of layers, where Newton's method chooses the slabs.
        top : numpy.ndarray
            Each unknown at the top of the last of them: [unknown, own node].
        figures : callable
            Returns the report's figures so far. It is called on all ranks, and only for a save.
        discretization : Discretization
            The run's discretization.
        stores : sequence of SolutionStore
            Each unknown's store of finished slabs.
        is_due : bool
            Whether to save however lately the last checkpoint was written.

        Raises
        ------
        Stopped
            If any rank has been asked to stop. The run has then tried to save.
        """
        world = discretization.time_comm.world
        start = time.monotonic()
        seconds = self._deadline.lap()
        is_late, warnings = world.bcast((self._deadline.is_near and not is_due, self._deadline.warnings()))
        self._progress.warn_once(warnings)
        stops = parallel.global_any(world, self._is_warned()) or is_late
        if done != self._state.get("slabs_done") and (stops or is_due or world.bcast(start >= self._next_save)):
            state = {"format": self._state.get("format", FORMAT), "problem": self._identity}
            state |= {"keep": self._keep, "slabs_done": done}
            state |= {
                "slab_layers": discretization.slab_layers,
                "times": stores[0].times.tolist(),
                "figures": figures(),
            }
            state |= {"levels": self.levels} if self.levels else {}
            try:
                self._save(state, top, discretization.time_comm, discretization.space.nodes, stores)
            except OSError as error:
                self._progress.warn_once(
                    {"checkpoint": f"no checkpoint could be written to {self._folder} ({error.strerror})"}
                )
            self._next_save = time.monotonic() + WORK_PER_SAVE * (time.monotonic() - start)
        if stops:
            saved = self._state.get("slabs_done", 0)
            total, part = self._parts(discretization)
            why = f", as another slab of {seconds:.3g} s would not end within the job's time limit" * is_late
            raise Stopped(f"stopped with {saved} of {total} {part}s saved in {self._folder}{why}: --resume goes on")

    def allowance(self) -> Allowance:
        """Return the time that the job has left, once its run is solved."""
        progress = self._progress
        return Allowance(progress.comm, progress.seconds()["total"], self._deadline.end, self._is_warned)

    def discard(self, time_comm: TimeCommunicator) -> None:
        """Remove the checkpoint, once the run's results are written.

        Parameters
        ----------
        time_comm : TimeCommunicator
            The run's ranks.
        """
        if time_comm.world.rank == 0:
            with suppress(OSError):  # The folder holds something else.
                is_of_another_run = not self._state and (self._folder / STATE).exists()
                if not is_of_another_run and checkpoint_files.ours(self._folder):
                    checkpoint_files.remove(self._folder)
                    self._folder.rmdir()

    def _parts(self, discretization: Discretization) -> tuple[int, str]:
        """Return the number and the name of the parts of the run that a checkpoint counts."""
        return (
            (discretization.problem.layers, "layer") if self._problem.needs_newton else (discretization.slabs, "slab")
        )

    def _find(self) -> tuple[dict[str, Any], dict[str, Any]]:
        found = identity(self._problem) if self._problem.time else {}
        output = self._folder.parent
        if not self._resume:
            return found, {}
        if (self._folder / STATE).exists():
            checkpoint_files.require_ours(self._folder)
            return found, read_state(self._folder / STATE, self._problem, found, self._keep)
        earlier = f" but an earlier run's, in {EARLIER}" if (output / EARLIER / STATE).exists() else ""
        self._progress.say(f"{output} has no checkpoint{earlier}: starting at the beginning", at_once=True)
        return found, {}

    def _array_files(self, nodes: Nodes) -> Arrays:
        self._arrays = self._arrays or Arrays(self._folder, nodes, RESTART_HINT)
        return self._arrays

    def _save(
        self,
        state: dict[str, Any],
        top: NDArray,
        time_comm: TimeCommunicator,
        nodes: Nodes,
        stores: Sequence[SolutionStore],
    ) -> None:
        with time_comm.together():
            if not time_comm.group:
                parallel.run_on_root(time_comm.space, lambda: checkpoint_files.begin(self._folder))
                arrays = self._array_files(nodes)
                done = state["slabs_done"]
                old = self._state.get("arrays") or {"points": arrays.write_nodes(), "frames": []}
                saved = sum(len(entry["sums"]) for entry in old["frames"] if "unknown" not in entry)
                new = []
                for index, store in enumerate(stores):
                    if len(frames := store.frames()[saved:]):
                        entry = arrays.write(f"frames-{done}" + f"-{index}" * bool(index), frames)
                        new.append(entry | {"unknown": index} if index else entry)
                state["arrays"] = old | {"frames": old["frames"] + new, "top": arrays.write(f"top-{done}", top)}
                parallel.run_on_root(time_comm.space, lambda: self._commit(state))
        self._state = state

    def _commit(self, state: dict[str, Any]) -> None:
        files.replace(self._folder / STATE, json.dumps(state))
        arrays = state["arrays"]
        named = {STATE, *(entry["file"] for entry in (arrays["points"], arrays["top"], *arrays["frames"]))}
        for path in checkpoint_files.ours(self._folder):
            if path.name not in named:
                path.unlink()
