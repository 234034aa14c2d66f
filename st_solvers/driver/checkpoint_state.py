"""Reading a checkpoint's ``state.json``, and deciding whether a run may go on from it."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from st_solvers.problem import Box, Problem
from st_solvers.problem.identity import differences, identity
from st_solvers.problem.tables import Default
from st_solvers.runtime.exceptions import InputError

FORMAT = 3

#: The keys that a checkpoint of format 1 does not have.
NOT_IN_FORMAT_1 = ("scheme.limiter", "mesh.diagonal", "mesh.fit")

RESTART_HINT = "leave out --resume to start again, or choose another output folder"


def read_state(path: Path, problem: Problem, found: dict[str, Any], keep: str) -> dict[str, Any]:
    """Return the content of the file, or raise `InputError` if it is damaged or of another run.

    Parameters
    ----------
    path : pathlib.Path
        The file.
    problem : Problem
        The problem that is to be resumed.
    found : dict
        Its `identity`.
    keep : str
        What the run keeps of u.
    """
    folder = path.parent
    try:
        state = json.loads(path.read_bytes())
        if state["format"] not in range(1, FORMAT + 1):
            raise InputError(f"{path} is of format {state['format']}, and not {FORMAT}: upgrade st-solvers")
        if state["format"] == 1:
            found = identity(as_in_format_1(problem, state["problem"]))
            found = {key: value for key, value in found.items() if key not in NOT_IN_FORMAT_1}
        keys = differences(state["problem"], found)
        layers = state["slab_layers"]
        kept = state["keep"]
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged: {RESTART_HINT}", "--resume") from None
    if getattr(problem.time, "slab_layers", None) not in (None, layers):
        keys.append("time.slab_layers")
    if keys:
        other = f"{folder} is of another problem, which differs in {', '.join(keys[:4])}"
        raise InputError(
            f"{other}{' and more' if len(keys) > 4 else ''}: give that problem, {RESTART_HINT}", "--resume"
        )
    if kept != keep:
        difference = "with --no-fields: add it" if kept == "report" else "without --no-fields: leave it out"
        raise InputError(f"{folder} is of a run {difference}", "--resume")
    return state


def as_in_format_1(problem: Problem, stored: dict[str, Any]) -> Problem:
    """Return a problem with the defaults under which a checkpoint of format 1 was written.

    Parameters
    ----------
    problem : Problem
        The problem as it is read today.
    stored : dict
        The checkpoint's keys of the problem.
    """
    method = stored["scheme.method"] if isinstance(problem.scheme.method, Default) else problem.scheme.method
    mesh = problem.mesh
    if isinstance(mesh, Box):
        mesh = replace(mesh, diagonal=[1] * len(mesh.ends), fit=False)
    return replace(problem, mesh=mesh, scheme=replace(problem.scheme, method=method, limiter=False))
