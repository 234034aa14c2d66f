"""A point of a study, and its files."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from st_solvers.studies.workers import cause

#: The last line of a failed point's log.
EXIT = "exit status "


@dataclass(frozen=True)
class Point:
    """The names of its files start with `stem`, which tells it from the points of any other study."""

    ranks: int
    time_ranks: int
    stem: Path
    command: list[str]

    def __str__(self) -> str:
        return f"{self.ranks} rank(s)" + f" in {self.time_ranks} time groups" * (self.time_ranks > 1)

    def file(self, kind: str) -> Path:
        """Its `json` with the result, its `log`, or the `job` with the number that SLURM has given it."""
        return self.stem.with_suffix(f".{kind}")

    def result(self) -> dict[str, Any] | None:
        """The report of its median run, if it is done."""
        try:
            report = json.loads(self.file("json").read_bytes())
            return report if report["scaling"]["status"] == "done" else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def absence(self, *, is_queued: bool) -> dict[str, Any]:
        """What stands in the place of a report that there is not."""
        scaling: dict[str, Any] = {"status": "queued" if is_queued else "not run"}
        if not is_queued and (log := self.file("log")).exists():
            status = re.findall(rf"^{EXIT}(-?\d+)$", log.read_text(encoding="utf-8", errors="replace"), re.MULTILINE)
            scaling = {"status": "failed", "error": cause(log), "log": str(log)}
            scaling["exit_status"] = int(status[-1]) if status else None
        return {"converged": False, "ranks": self.ranks, "time_ranks": self.time_ranks, "scaling": scaling}
