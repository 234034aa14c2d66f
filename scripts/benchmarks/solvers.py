"""Waveform multigrid against the other presets and against the machine, and how well `auto` chooses."""

from __future__ import annotations

import platform
from pathlib import Path
from typing import Any

from .page import Headline, Table
from .running import EXAMPLES, file_of, measured, python

#: Each problem's name, its file, and its cells and layers.
PROBLEMS = [
    ("first test", "heat2d", 128, 128),
    ("heat in 3 + 1", "heat3d", 32, 64),
    ("second test", "oscillating", 128, 128),
    ("moving source", "stirred", 128, 128),
]


def _sizes(cells: int, layers: int) -> dict[str, Any]:
    return {"mesh.cells": cells, "time.layers": layers}


def _best(reports: list[dict[str, Any]], *phases: str) -> float:
    return min(sum(report["seconds"][phase] for phase in phases) for report in reports)


def waveform(quick: bool, images: Path) -> Table:
    """The set-up and the solve of one slab."""
    table = Table(
        ["problem", "unknowns", "`waveform`", "iterations", "`amg`", "iterations", "`sweep`", "gain over `amg`"]
    )
    for name, case, cells, layers in PROBLEMS[: 1 if quick else None]:
        sizes = _sizes(4, 4) if quick else _sizes(cells, layers)
        presets = ["waveform", "amg", "sweep"]
        found = measured(
            "presets", case=case, overrides=sizes, presets=presets, repeats=1 if quick else 3, patient=True
        )
        ours, amg, sweep = (_best(found[preset], "setup", "solve") for preset in presets)
        counts = [found[preset][0]["iterations"] for preset in presets]
        unknowns = f"{found['amg'][0]['unknowns']:,}"
        table.add(
            name, unknowns, f"{ours:.2f} s", counts[0], f"{amg:.2f} s", counts[1], f"{sweep:.2f} s", f"{amg / ours:.1f}"
        )
        table.headlines.append(Headline(f"{name}: set-up and solve with `amg` over `waveform`", amg / ours))
    return table


def bandwidth(quick: bool, images: Path) -> Table:
    """The kernels' share of the memory's bandwidth, with the widest vectors and with AVX2."""
    table = Table(["test", "layers in a vector", "axpy", "residual", "sweep", "V-cycle"])
    sets = [{}, {"PYOP2_CFLAGS": "-mno-avx512f"}] if platform.machine() == "x86_64" else [{}]
    for case in ("heat2d", "oscillating")[: 1 if quick else None]:
        for variables in sets:
            found = measured("bandwidth", variables, case=case, n=4 if quick else 256)
            peak, *rates = (found[name][0] / found[name][1] for name in ("axpy", "residual", "sweep"))
            shares = (f"{rate / 1e9:.1f} GB/s, {100 * rate / peak:.0f} %" for rate in rates)
            table.add(case, found["lanes"], f"{peak / 1e9:.1f} GB/s", *shares, f"{found['cycle'][1]:.2f} s")
    return table


def auto(quick: bool, images: Path) -> Table:
    """Whole runs of the examples and of the benchmarks' problems, with `auto` and each preset that serves them."""
    presets = ["auto", "sweep", "waveform", "amg"]
    table = Table(["problem", "scheme", "`auto` takes", *(f"`{preset}`" for preset in presets), "`auto` over the best"])
    default = {"scheme.method": "auto", "scheme.limiter": True}
    runs: list[tuple[str, str, dict[str, Any]]] = [
        (path.stem, path.stem, {}) for path in sorted(EXAMPLES.glob("*.toml"))
    ]
    runs += [
        ("first test, n = 128", "heat2d", _sizes(128, 128)),
        ("first test, n = 64", "heat2d", _sizes(64, 64) | default),
        ("first test, degree 4, n = 12", "heat2d", _sizes(12, 12) | {"scheme.degree": 4}),
        ("second test, n = 32", "oscillating", _sizes(32, 32) | default),
        ("heat in 3 + 1, 20³ × 64", "heat3d", _sizes(20, 64)),
        ("moving source, n = 96", "stirred", _sizes(96, 96)),
        ("rotating hill", "rotating", _sizes(48, 24) | default),
        ("rotating hill, degree 4", "rotating", _sizes(14, 18) | {"scheme.method": "eafe", "scheme.degree": 4}),
    ]
    ratios = []
    python([EXAMPLES / "darcy.py"])  # The plume needs its flow.
    for name, case, overrides in [("heat2d", "heat2d", _sizes(4, 4))] if quick else runs:
        if "[adapt]" in file_of(case).read_text(encoding="utf-8"):
            continue  # Only `amg` serves an adapted mesh.
        found = measured("presets", case=case, overrides=overrides, presets=presets, repeats=1 if quick else 15)
        first = found["auto"][0]
        seconds = {  # A preset that changes the scheme, or that is passed over, is no rival.
            preset: _best(reports, "total")
            for preset, reports in found.items()
            if reports[0]["scheme"]["method"] == first["scheme"]["method"]
            and preset in ("auto", reports[0]["solver"]["preset"])
        }
        ratios.append(seconds["auto"] / min(value for preset, value in seconds.items() if preset != "auto"))
        times = (f"{seconds[preset]:.2f} s" if preset in seconds else "" for preset in presets)
        table.add(name, first["scheme"]["method"], first["solver"]["preset"], *times, f"{ratios[-1]:.2f}")
    table.headlines.append(Headline("the time of `auto` over the best preset's, at worst", max(ratios)))
    return table


def sharing(quick: bool, images: Path) -> Table:
    """The solver on one rank and on two, in turn in one job."""
    table = Table(["how", "iterations", "set-up and solve", "speed-up"])
    found = measured("sharing", {}, 2, case="heat2d", n=4 if quick else 256, repeats=1 if quick else 6)
    alone = next(iter(found.values()))[0]
    for name, (seconds, iterations) in found.items():
        table.add(name, iterations, f"{seconds:.2f} s", f"{alone / seconds:.2f}")
        if name.startswith("two"):
            table.headlines.append(Headline(f"first test, n = 256: the solver's speed-up on {name}", alone / seconds))
    return table


SOLVERS = {study.__name__: study for study in (waveform, bandwidth, auto, sharing)}
