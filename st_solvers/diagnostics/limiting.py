"""What the limiter has done."""

from __future__ import annotations

from typing import Any

from st_solvers.diagnostics.diagnostic import Diagnostic, Record, SlabSolution


class Limiting(Diagnostic):
    """The limiter's bounds at the last level so far, and the largest change that it has made."""

    def measure(self, solution: SlabSolution) -> Record:
        """Return the figures of one slab."""
        limited = solution.limited
        return {"limiter": {"bounds": [float(limited.low[-1]), float(limited.high[-1])], "change": limited.change}}

    def merge(self, earlier: Record, later: Record) -> Record:
        """Return the later bounds, and the larger change."""
        return {"limiter": later["limiter"] | {"change": max(earlier["limiter"]["change"], later["limiter"]["change"])}}

    def report(self, record: Record) -> dict[str, Any]:
        """Return the largest change, relative to the range of u."""
        scale = record["max"] - record["min"]
        is_flat = scale <= 1e-9 * abs(record["max"])
        return {"limited": record["limiter"]["change"] / (abs(record["max"]) or 1.0 if is_flat else scale)}
