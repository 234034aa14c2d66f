"""What surrounds the solver on many ranks: the mesh, the messages and the output; and a model of a whole run."""

from __future__ import annotations

import json
import math
import tempfile
from pathlib import Path
from typing import Any

from .page import Headline, Table
from .running import file_of, measured, python

#: The model's assumptions about a cluster: the seconds for a message and for a byte, and the iterations.
LATENCY = 5e-6
BYTE = 1e-9
ITERATIONS = 10
#: The bytes a second that all ranks write together.
ALL_WRITERS = 5e10
#: In a cycle each level exchanges its ghosts 10 times, with about 6 neighbours. The set-up sends as many messages as
#: this many cycles, and as many bytes as one.
EXCHANGES = 10
NEIGHBOURS = 6
SET_UP = 20
#: A run has this many collective calls. The bytes of its lists with an entry for each rank come to so many a rank.
COLLECTIVES = 2500
LISTS = 2000


def _solved(case: str, ranks: int, *words: str, variables: dict[str, str] | None = None) -> dict[str, Any]:
    """The report of a run with the default settings, with the sizes of its files."""
    with tempfile.TemporaryDirectory() as folder:
        python(["-m", "st_solvers", "solve", file_of(case), "--output", folder, *words], ranks, variables or {})
        sizes = {path.name: path.stat().st_size for path in Path(folder).iterdir()}
        return json.loads(Path(folder, "report.json").read_bytes()) | {"files": sizes}


def meshing(quick: bool, images: Path) -> Table:
    """The time to mesh a cube, and the memory of the largest of 8 ranks."""
    cells = 3 if quick else 48
    ours, theirs = measured("own_box", cells=cells)
    table = Table(["mesh", "on 1 rank", "on the largest of 8", "ratio"])
    table.add(f"{cells}³: our time, and `UnitCubeMesh`'s", f"{ours:.1f} s, {theirs:.1f} s", "", f"{theirs / ours:.1f}")
    table.headlines.append(Headline("a box of 48³: the time of Firedrake's `UnitCubeMesh` over ours", theirs / ours))
    meshes: dict[str, tuple[Any, ...]] = {
        "a box of 56³": ("heat3d", "mesh.cells", 2, 56, "--set=time.layers=2"),
        "the pipe, refined 3 times": ("pipe", "mesh.refine", 0, 3),
    }
    for name, (case, key, small, large, *words) in meshes.items():
        peaks = []
        for ranks in (1, 8):
            empty = _solved(case, ranks, f"--set={key}={small}", *words, "--no-fields")
            full = _solved(case, ranks, f"--set={key}={small + 1 if quick else large}", *words)
            peaks.append(full["peak_rank_memory_bytes"] - empty["peak_rank_memory_bytes"])
        table.add(f"{name}: memory", *(f"{each / 1e9:.2f} GB" for each in peaks), f"{peaks[1] / peaks[0]:.2f}")
        table.headlines.append(Headline(f"{name}: the memory of the largest of 8 ranks over 1's", peaks[1] / peaks[0]))
    return table


def messages(quick: bool, images: Path) -> Table:
    """What a rank sends in a weak study, as Open MPI's monitoring counts it. Collective calls count by their parts."""
    columns = ["without fields: the busiest rank", "with fields: the busiest but the first", "the first", "files"]
    table = Table(["ranks", "cells a side", *columns])
    for ranks in (2, 4) if quick else (4, 16, 32):
        cells = round((2 if quick else 64) * math.sqrt(ranks))
        words = f"--set=mesh.cells={cells}", "--set=time.layers=16", "--set=solver.preset=waveform"
        found = []
        for more in (["--no-fields"], []):
            with tempfile.TemporaryDirectory() as folder:
                watched = {"": "ob1,monitoring", "_monitoring_enable": "1", "_monitoring_enable_output": "3"}
                watched["_monitoring_filename"] = f"{folder}/rank"
                variables = {f"OMPI_MCA_pml{name}": value for name, value in watched.items()}
                report = _solved("heat2d", ranks, *words, *more, variables=variables)
                found.append([_sent(Path(folder, f"rank.{rank}.prof")) for rank in range(ranks)])
        counts = (map(max, zip(*each, strict=True)) for each in (found[0], found[1][1:], found[1][:1]))
        table.add(ranks, cells, *(f"{n:,} of {size / 1e6:.0f} MB" for n, size in counts), len(report["files"]))
    return table


def _sent(profile: Path) -> tuple[int, int]:
    """The messages and the bytes that one rank has sent."""
    rows = [line.split() for line in profile.read_text().splitlines() if line.startswith("E\t")]
    return sum(int(row[5]) for row in rows), sum(int(row[3]) for row in rows)


def model(quick: bool, images: Path) -> Table:
    """A weak study of the first test, from `scale` on two ranks here. Each rank has n² vertices and n layers."""
    n = 4 if quick else 256
    sizes = f"--set=mesh.cells={n}", f"--set=time.layers={2 * n}", "--set=solver.preset=waveform"
    with tempfile.TemporaryDirectory() as folder:
        study = "--ranks=2", "--time-ranks=2", f"--repeats={1 if quick else 3}", "--output", folder
        python(["-m", "st_solvers", "scale", file_of("heat2d"), *sizes, *study])
        (report,) = json.loads(Path(folder, "scale.json").read_bytes())["runs"]
    files = _solved("heat2d", 2, *sizes, "--time-ranks=2", "--set=output.estimate=false")["files"]
    seconds = report["seconds"]
    once = seconds["assemble"] + seconds["setup"] + seconds["measure"]

    head = ["ranks", "space × time", "mesh", "work", "messages", "efficiency without fields"]
    table = Table([*head, "output", "efficiency with fields"])
    first = seconds["mesh"], once + seconds["solve"]
    cells = [f"{each:.1f} s" for each in (*first, seconds["output"])]
    table.add("2, measured", "1 × 2", *cells[:2], "", "", cells[2], "")
    for ranks in (1024, 4096, 16384):
        groups = 2 ** round(math.log2(ranks) / 3)
        parts = ranks // groups
        # The histories around a square part, in single precision. All levels together have four times the finest's.
        halo = 4 * 4 * n * n * 4 * EXCHANGES
        exchanges = math.log(parts * n**2, 3) * EXCHANGES * NEIGHBOURS + groups
        talk = (SET_UP + ITERATIONS) * exchanges * LATENCY + (1 + ITERATIONS) * halo * BYTE
        talk += COLLECTIVES * 2 * math.log2(ranks) * LATENCY + LISTS * ranks * BYTE
        work = once + seconds["solve"] * ITERATIONS / report["iterations"]
        output = seconds["output"] + parts * (files["solution.h5"] + files["solution.vtkhdf"]) / ALL_WRITERS
        plain = seconds["mesh"] + work + talk
        shares = sum(first) / plain, (sum(first) + seconds["output"]) / (plain + output)
        cells = [f"{each:.1f} s" for each in (seconds["mesh"], work, talk, output)]
        table.add(f"{ranks:,}", f"{parts} × {groups}", *cells[:3], f"{shares[0]:.0%}", *cells[3:], f"{shares[1]:.0%}")
    for name, share in zip(("without", "with"), shares, strict=True):
        table.headlines.append(Headline(f"the model's weak efficiency on 16,384 ranks, {name} fields", share))
    return table


MANY_RANKS = {study.__name__: study for study in (meshing, messages, model)}
