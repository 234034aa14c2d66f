"""How well the error bars hold and what they cost, and chosen steps against equal ones."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from .page import Headline, Table
from .running import measured

DEFAULT: dict[str, Any] = {"scheme": {}}

#: Each row's name, problem file and overrides.
COSTS: list[tuple[str, str, dict[str, Any]]] = [
    ("a column, 120 cells", "column", {"time.layers": 100}),
    ("first test, n = 16", "heat2d", {"mesh.cells": 16, "time.layers": 16}),
    ("first test, n = 32", "heat2d", {}),
    ("first test, n = 128", "heat2d", {"mesh.cells": 128, "time.layers": 128}),
    ("second test, n = 48", "oscillating", {"mesh.cells": 48, "time.layers": 48} | DEFAULT),
    ("heat in 3 + 1, 20³ × 32", "heat3d", {"mesh.cells": 20, "time.layers": 32}),
    ("a pipe from Gmsh", "pipe", {}),
    ("Fisher's front, 64² × 16", "fisher", {"time.layers": 16}),
]
STEPS: list[tuple[str, str, dict[str, Any]]] = [
    ("the flash", "flash", {}),
    ("first test, n = 32", "heat2d", {}),
    ("first test, n = 128", "heat2d", {"mesh.cells": 128}),
    ("first test by default, n = 128", "heat2d", {"mesh.cells": 128} | DEFAULT),
]


def bars(quick: bool, images: Path) -> Table:
    """Compare the bars of the probes with their true errors."""
    table = Table(["problems", "count", "probes", "twice the bar covers the error", "median of bar over error"])
    found = measured("accuracy_runs", task="bars", most=1 if quick else None)
    found["all"] = [pair for pairs in found.values() for pair in pairs]
    for name, pairs in found.items():
        bar, error = np.hstack(pairs)
        covered, ratio = np.mean(2 * bar >= error), np.median(bar / np.maximum(error, 1e-300))
        table.add(name, len(pairs), len(bar), f"{100 * covered:.1f} %", f"{ratio:.2f}")
    return table


def estimate(quick: bool, images: Path) -> Table:
    """Time the estimate against the rest of the run."""
    table = Table(["problem", "the run without it", "the estimate", "ratio"])
    for name, case, overrides in COSTS[: 1 if quick else None]:
        rest, own = measured("accuracy_runs", task="cost", case=case, overrides=overrides)
        table.add(name, f"{rest:.2f} s", f"{own:.2f} s", f"{own / rest:.2f}")
    return table


def steps(quick: bool, images: Path) -> Table:
    """Time chosen steps, with the time to choose them, against the fewest equal steps that are as accurate."""
    table = Table(["problem", "error", "chosen layers", "time", "equal layers", "time", "equal over chosen"])
    for name, case, overrides in STEPS[1:2] if quick else STEPS:
        error, chosen, ours, equal, theirs = measured("accuracy_runs", task="steps", case=case, overrides=overrides)
        table.add(
            name, f"{error:.1e}", chosen, f"{ours:.2f} s", f"{equal:,}", f"{theirs:.2f} s", f"{theirs / ours:.2f}"
        )
        if case == "flash":
            table.headlines.append(
                Headline("the flash: the time of equal steps over that of chosen ones", theirs / ours)
            )
    return table


ACCURACY = {"bars": bars, "estimate": estimate, "steps": steps}
