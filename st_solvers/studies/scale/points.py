"""One point of a scaling study, and its files."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from st_solvers.studies.status import read_status


@dataclass(frozen=True)
class Point:
    """One measurement of a scaling study, on a given number of ranks and of time groups.

    Parameters
    ----------
    ranks : int
        The number of ranks.
    time_ranks : int
        The number of time groups that they form.
    stem : pathlib.Path
        The path of the point's files, without a suffix. A digest in it tells them from those of any other study.
    command : list of str
        The command line that measures the point.
    """

    ranks: int
    time_ranks: int
    stem: Path
    command: list[str]

    def __str__(self) -> str:
        if self.time_ranks > 1:
            return f"{self.ranks} rank(s) in {self.time_ranks} time groups"
        return f"{self.ranks} rank(s)"

    def file(self, kind: str) -> Path:
        """Return the path of one of the point's files.

        Parameters
        ----------
        kind : {"json", "status", "log", "job"}
            The report, the worker's status file, its output, or the number of its SLURM job.
        """
        return self.stem.with_suffix(f".{kind}")

    def result(self) -> dict[str, Any] | None:
        """Return the report of the point's median run, or None if the point is not done."""
        try:
            report = json.loads(self.file("json").read_bytes())
            return report if report["scaling"]["status"] == "done" else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def placeholder(self, *, is_queued: bool) -> dict[str, Any]:
        """Return the entry of ``scale.json`` for a point that has no report, which says why it has none.

        Parameters
        ----------
        is_queued : bool
            Whether the point's job is waiting or running.
        """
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
