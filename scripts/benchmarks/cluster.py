"""What many ranks cost: measured as far as this machine goes, and modelled beyond."""

from __future__ import annotations

import json
import math
import tempfile
from pathlib import Path
from typing import Any

from st_solvers.output.tuning import shortened

from .page import Headline, Table
from .running import EXAMPLES, python, quickest, solved

#: The model's assumptions about a cluster: the seconds for a message and for a byte, and the iterations.
LATENCY = 5e-6
BYTE = 1e-9
ITERATIONS = 10
#: In a cycle each level exchanges its ghosts 10 times, with about 6 neighbours. The set-up sends as many messages as
#: this many cycles.
EXCHANGES = 10
NEIGHBOURS = 6
SET_UP = 20
#: A time group has this many layers.
GROUP_LAYERS = 64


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


def model(quick: bool, images: Path) -> Table:
    """The first test with 1000 cells a side and 1000 layers, from the costs of two time groups here."""
    n = 2 if quick else 256
    report = quickest([solved("heat2d", n, n, 2, 2, solver__preset="waveform") for _ in range(1 if quick else 3)])
    seconds = report["seconds"]
    share = report["unknowns"] / 2
    cell = seconds["mesh"] / (2 * n**2)
    cycle = seconds["solve"] / report["iterations"] / share
    once = (seconds["assemble"] + seconds["setup"] + seconds["measure"]) / share
    small = solved("heat2d", 2, 2, 2, 2, solver__preset="waveform")["peak_rank_memory_bytes"]
    size = (report["peak_rank_memory_bytes"] - small) / share

    table = Table(["ranks", "unknowns a rank", "mesh", "work", "messages", "total", "GB a rank"])
    unknowns = 1001**3
    levels = math.log(1001**2, 3)
    groups = round(1000 / GROUP_LAYERS)
    for ranks in (1024, 4096, 16384):
        own = unknowns / ranks
        # The histories around a square part, in single precision. All levels together have four times the finest's.
        halo = 4 * 4 * math.sqrt(own / GROUP_LAYERS) * GROUP_LAYERS * 4 * EXCHANGES
        messages = levels * EXCHANGES * NEIGHBOURS + groups
        parts = (
            2e6 * cell,
            own * (once + ITERATIONS * cycle),
            (SET_UP + ITERATIONS) * (messages * LATENCY + halo * BYTE),
        )
        table.add(
            f"{ranks:,}",
            f"{own:,.0f}",
            *(f"{each:.1f} s" for each in (*parts, sum(parts))),
            f"{(small + size * own) / 1e9:.2f}",
        )
    costs = (
        f"m = {1e6 * cell:.1f} µs",
        f"a = {1e6 * once:.2f} µs, c = {1e6 * cycle:.2f} µs",
        "",
        "",
        f"{size:.0f} B an unknown",
    )
    table.add("measured", f"{share:,.0f}", *costs)
    return table


CLUSTER = {study.__name__: study for study in (crowd, tuning, model)}
