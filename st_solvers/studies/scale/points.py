"""A point of a study, and its files."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from st_solvers.studies.status import read_status


@dataclass(frozen=True)
class Point:
    """The names of its files start with `stem`, which tells it from the points of any other study."""

    ranks: int
    time_ranks: int
    stem: Path
    command: list[str]

    def __str__(self) -> str:
        if self.time_ranks > 1:
            return f"{self.ranks} rank(s) in {self.time_ranks} time groups"
        return f"{self.ranks} rank(s)"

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

    def placeholder(self, *, is_queued: bool) -> dict[str, Any]:
        """x"""
        status = read_status(self.file("status"), self.file("log"))
        scaling: dict[str, Any]
        if is_queued:
            scaling = {"status": "queued"}
        elif status is None or not status.error:  # A worker that succeeded has no report if the user has deleted it.
            scaling = {"status": "not run"}
        else:
            scaling = {
                "status": "failed",
                "error": status.error,
                "log": str(self.file("log")),
                "exit_status": status.exit_status,
            }
        return {"converged": False, "ranks": self.ranks, "time_ranks": self.time_ranks, "scaling": scaling}
