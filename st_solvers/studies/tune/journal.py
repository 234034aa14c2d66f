"""The trials so far. They are kept in a file, so that they outlive the ranks that a setting crashes."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from st_solvers.runtime import files

#: PETSc options; a flag's value is None.
Setting = dict[str, str | None]


@dataclass
class Trial:
    """A setting on top of the `amg` preset, and what came of it."""

    setting: Setting
    #: "converged", or else "diverged", "too slow", "refused" or "crashed"; with a `note` on why.
    status: str = "running"
    note: str = ""
    #: Of set-up and solve, in each run.
    times: list[float] = field(default_factory=list)
    iterations: int | None = None
    residual: float | None = None
    #: All the options that took effect.
    options: dict[str, str] = field(default_factory=dict)

    @property
    def seconds(self) -> float:
        """The least time: whatever else a machine does only adds to it, and so does memory that is new."""
        return min(self.times)


@dataclass
class Journal:
    """The first trial is the untuned preset."""

    trials: list[Trial] = field(default_factory=list)
    #: The trial under way, the count of runs that have begun, and how many seconds this one may take.
    running: int | None = None
    runs: int = 0
    limit: float | None = None
    is_finished: bool = False
    #: What the ranks have found of the system.
    facts: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def load(cls, path: Path) -> Journal:
        """What `save` wrote."""
        content = json.loads(path.read_bytes())
        return cls(**content | {"trials": [Trial(**trial) for trial in content["trials"]]})

    def save(self, path: Path) -> None:
        """Write it in one step."""
        files.replace(path, json.dumps(asdict(self)))

    def ranked(self) -> list[Trial]:
        """The trials that have converged, from the fastest."""
        return sorted((each for each in self.trials if each.status == "converged"), key=lambda each: each.seconds)
