"""The record of a search's trials. It is kept in a file, so that it survives when a setting crashes the ranks."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from st_solvers.problem import Problem, Solver
from st_solvers.problem.petsc import PRESET
from st_solvers.runtime import files

#: PETSc options by name. The value of a flag is None.
Setting = dict[str, str | None]


def with_preset(problem: Problem, setting: Setting) -> Problem:
    """Return a problem with the preset that a setting names, if it names one.

    Parameters
    ----------
    problem : Problem
        The problem.
    setting : dict
        The setting.
    """
    return replace(problem, solver=Solver(setting[PRESET] or "")) if PRESET in setting else problem


@dataclass
class Trial:
    """One setting on top of a preset, and its outcome.

    Parameters
    ----------
    setting : dict
        The PETSc options that are tried.
    status : str
        ``"running"`` at first, and then ``"converged"``, ``"diverged"``, ``"too slow"``, ``"refused"``, ``"crashed"``
        or ``"not tried"``.
    note : str
        The reason for the status, or a remark on options that nothing has read.
    times : list of float
        The seconds of set-up and solve together, in each run.
    iterations : int or None
        The number of iterations in the last run.
    residual : float or None
        The true relative residual after the last run, if it is finite.
    options : dict of str to str
        All the options that took effect, with those of the preset unless the problem needs Newton's method.
    """

    setting: Setting
    status: str = "running"
    note: str = ""
    times: list[float] = field(default_factory=list)
    iterations: int | None = None
    residual: float | None = None
    options: dict[str, str] = field(default_factory=dict)

    @property
    def seconds(self) -> float:
        """The shortest of the times. Other work on the machine, and the first use of memory, can only add to a time."""
        return min(self.times)


@dataclass
class Journal:
    """The state of a search, which the ranks share with the process that watches them.

    Parameters
    ----------
    trials : list of Trial
        The trials so far. The first is the untuned preset.
    running : int or None
        The index of the trial that is under way.
    runs : int
        The number of runs that have begun.
    limit : float or None
        The seconds that the present run may take, or None if it has no limit.
    is_finished : bool
        Whether the search has ended.
    facts : dict
        What the ranks add to ``tune.json``, such as the number of unknowns.
    """

    trials: list[Trial] = field(default_factory=list)
    running: int | None = None
    runs: int = 0
    limit: float | None = None
    is_finished: bool = False
    facts: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def load(cls, path: Path) -> Journal:
        """Read a journal.

        Parameters
        ----------
        path : pathlib.Path
            A file that `save` has written.
        """
        content = json.loads(path.read_bytes())
        return cls(**content | {"trials": [Trial(**trial) for trial in content["trials"]]})

    def save(self, path: Path) -> None:
        """Write the journal atomically, so that a reader never sees a part of it.

        Parameters
        ----------
        path : pathlib.Path
            The file.
        """
        files.replace(path, json.dumps(asdict(self)))

    def ranked(self) -> list[Trial]:
        """Return the trials that have converged, with the fastest first."""
        return sorted((each for each in self.trials if each.status == "converged"), key=lambda each: each.seconds)
