"""What the limiter has done."""

from __future__ import annotations

import math
from typing import Any

from st_solvers.diagnostics.diagnostic import Diagnostic, Record, SlabSolution


class Limiting(Diagnostic):
    """The limiter's bounds at the last level so far, and the largest change that it has made.

    The record has neither until a slab has been limited.
    """

    def measure(self, solution: SlabSolution) -> Record:
        """Return the figures of one slab."""
        if not (limited := solution.limited):
            return {}
        return {"bounds": [float(limited.low[-1]), float(limited.high[-1])], "limited": limited.change}

    def merge(self, earlier: Record, later: Record) -> Record:
        """Return the later bounds, and the larger change."""
        if "bounds" not in later:
            return {}
        return {"bounds": later["bounds"], "limited": max(earlier.get("limited", 0.0), later["limited"])}

    def report(self, record: Record) -> dict[str, Any]:
        """Return the largest change, relative to the range of u, and the guarantee that the bounds give."""
        if "bounds" not in record:
            return {}
        low, high = record["bounds"]
        scale = record["max"] - record["min"]
        if scale <= 1e-9 * abs(record["max"]):
            scale = abs(record["max"]) or 1.0
        guarantee = "bounds" if math.isfinite(high - low) else "positivity" if low >= 0 else "none"
        return {"scheme": {"limited": record["limited"] / scale}, "monotonicity": {"guarantee": guarantee}}
