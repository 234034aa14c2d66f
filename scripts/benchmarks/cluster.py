"""The iterations on many ranks, and what tuning gains."""

from __future__ import annotations

import json
import tempfile
from pathlib import Path
from typing import Any

from st_solvers.output.tuning import shortened

from .page import Headline, Table
from .running import EXAMPLES, python, solved


def crowd(quick: bool, images: Path) -> Table:
    """Iterations on more ranks than there are cores."""
    shapes = [(1, 1), (2, 2)] if quick else [(1, 1), (4, 2), (16, 1), (16, 16)]
    table = Table(["test", "scheme", "preset", *(f"{ranks // groups} × {groups}" for ranks, groups in shapes)])
    runs = [("heat2d", "eafe", "waveform"), ("rotating", "eafe", "waveform"), ("rotating", "eafe", "amg")]
    for case, method, preset in [*runs, ("heat2d", "sd", "amg")][: 1 if quick else None]:
        n = 2 if quick else 64
        keys: dict[str, Any] = {"scheme__method": method, "solver__preset": preset}
        counts = [solved(case, n, n, ranks, groups, **keys)["iterations"] for ranks, groups in shapes]
        table.add(case, method.upper(), preset, *counts)
        work = f"{case}, {method.upper()}, `{preset}`: the most iterations on up to 16 ranks over those on 1"
        table.headlines.append(Headline(work, max(counts) / counts[0]))
    return table


def tuning(quick: bool, images: Path) -> Table:
    """What `tune` finds in a minute, and what `solve` makes of it."""
    table = Table(["test", "n", "the best setting", "gain in `tune`", "gain in `solve`"])
    for case, n in [("heat2d", 2)] if quick else [("heat2d", 64), ("oscillating", 64), ("rotating", 64)]:
        with tempfile.TemporaryDirectory() as folder:
            sizes = f"--set=mesh.cells={n}", f"--set=time.layers={n}", f"--budget={1 if quick else 60}"
            python(["-m", "st_solvers", "tune", EXAMPLES / f"{case}.toml", *sizes, "--output", folder])
            best = json.loads(Path(folder, "tune.json").read_bytes())["best"]
            rivals = (), ("-options_file", f"{folder}/best.opts")
            runs = [
                [solved(case, n, n, petsc=words, solver__preset="amg") for words in rivals]
                for _ in range(1 if quick else 4)
            ]
        plain, tuned = (
            min(r["seconds"]["setup"] + r["seconds"]["solve"] for r in each) for each in zip(*runs, strict=True)
        )
        words = shortened(best["setting"])
        table.add(case, n, f"`{words}`" if words else "the preset", f"{best['speedup']:.2f}", f"{plain / tuned:.2f}")
    return table


CLUSTER = {study.__name__: study for study in (crowd, tuning)}
