"""How the cost of `st-solvers solve` grows, and where it goes. With `quick`, each study runs at a toy size."""

from __future__ import annotations

import math
import tempfile
import time
from itertools import product
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from st_solvers.runtime.phases import PHASES

from .page import Headline, Table
from .running import EXAMPLES, measured, python, quickest, solved

TURN = {"time__end": "pi/2"}


def _total(report: dict[str, Any]) -> float:
    return report["seconds"]["total"]


def _costs(report: dict[str, Any]) -> list[object]:
    seconds = [f"{report['seconds'][phase]:.2f}" for phase in (*PHASES, "total")]
    return [report["iterations"], *seconds, f"{report['peak_memory_bytes'] / 1e9:.2f}"]


def _warm(case: str, quick: bool, **keys: Any) -> None:
    """Compile the kernels, on a run that is long enough to take every path."""
    if not quick:
        solved(case, 32, 100, **keys | {"time__slab_layers": 10})


def growth(quick: bool, images: Path) -> Table:
    """The first test with waveform multigrid, on ever finer meshes."""
    table = Table(["n", "unknowns", "iterations", *PHASES, "total", "GB", "µs an unknown", "bytes an unknown"])
    reports = []
    sizes = (2, 4) if quick else (64, 128, 256)
    _warm("heat2d", quick, solver__preset="waveform")
    for n in sizes:
        keys: dict[str, Any] = {"time__slab_layers": n, "solver__preset": "waveform"}
        reports.append(report := quickest([solved("heat2d", n, n, **keys) for _ in range(1 if quick else 3)]))
        each = (
            f"{1e6 * _total(report) / report['unknowns']:.2f}",
            round(report["peak_memory_bytes"] / report["unknowns"]),
        )
        table.add(n, f"{report['unknowns']:,}", *_costs(report), *each)
    first, last = (_total(report) / report["unknowns"] for report in (reports[0], reports[-1]))
    table.headlines = [
        Headline("from n = 64 to 256: the growth of the time for an unknown", last / first),
        Headline("n = 256: bytes an unknown", report["peak_memory_bytes"] / report["unknowns"]),
    ]

    figure = Figure(figsize=(7.5, 2.4), layout="constrained")
    below = [0.0] * len(sizes)
    axes = figure.subplots()
    for phase in PHASES[:-1]:
        widths = [1e6 * report["seconds"][phase] / report["unknowns"] for report in reports]
        axes.barh([f"n = {n}" for n in sizes], widths, left=below, label=phase)
        below = [start + width for start, width in zip(below, widths, strict=True)]
    axes.set(title="The first test, with waveform multigrid", xlabel="µs for each unknown")
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(images / "growth.png", dpi=90)
    return table


def slabs(quick: bool, images: Path) -> Table:
    """Ten times as long a run, with fields and the picture."""
    table = Table(["test", "scheme", "layers", "slabs", "iterations", *PHASES, "total", "GB"])
    n = 2 if quick else 64
    ratios = []
    for case, method in [("heat2d", "eafe"), ("oscillating", "eafe"), ("heat2d", "sd")][: 1 if quick else None]:
        keys: dict[str, Any] = {"scheme__method": method, "time__slab_layers": n // 2}
        _warm(case, quick, **keys)
        short, long = (solved(case, n, n * times, fields=True, time__end=times, **keys) for times in (1, 10))
        for report in (short, long):
            table.add(case, method.upper(), report["problem"]["time"]["layers"], report["slabs"], *_costs(report))
        ratios.append((long["peak_memory_bytes"] / short["peak_memory_bytes"], _total(long) / _total(short)))
    memory, seconds = map(max, zip(*ratios, strict=True))
    table.headlines = [
        Headline("10 times the layers, in slabs: the growth of memory", memory),
        Headline("10 times the layers, in slabs: the growth of time", seconds),
    ]
    return table


def ranks(quick: bool, images: Path) -> Table:
    """Waveform multigrid on one rank, on two in space, and on two in time, after a solve to warm up."""
    table = Table(["test", "n", "space × time", "iterations", *PHASES, "total", "speed-up of the solver", "of the run"])
    for case, n in [("heat2d", 2)] if quick else [("heat2d", 256), ("oscillating", 128)]:
        keys = {"mesh.cells": n, "time.layers": n, "time.slab_layers": n}
        shapes = [(1, 1), (2, 1), (2, 2)]
        runs: dict[tuple[int, int], list[dict[str, Any]]] = {shape: [] for shape in shapes}
        for count, groups in shapes * (1 if quick else 2):
            plan: dict[str, Any] = {"presets": ["waveform"], "repeats": 1 if quick else 2, "groups": groups}
            runs[count, groups] += measured("presets", {}, count, case=case, overrides=keys, **plan)["waveform"]
        solver = {shape: min(r["seconds"]["setup"] + r["seconds"]["solve"] for r in runs[shape]) for shape in shapes}
        for count, groups in shapes:
            report = quickest(runs[count, groups])
            gains = solver[1, 1] / solver[count, groups], _total(quickest(runs[1, 1])) / _total(report)
            costs = [f"{report['seconds'][phase]:.2f}" for phase in (*PHASES, "total")]
            table.add(
                case, n, f"{count // groups} × {groups}", report["iterations"], *costs, *(f"{g:.2f}" for g in gains)
            )
            if count > 1 and case == "heat2d":
                kind = "time ranks" if groups > 1 else "ranks"
                table.headlines.append(Headline(f"first test, n = 256: the run's speed-up on 2 {kind}", gains[1]))
    return table


def sd(quick: bool, images: Path) -> Table:
    """SD of degree 1 with its default weight, and n layers."""
    table = Table(["test", "n", "preset", "iterations", *PHASES, "total", "GB"])
    counts = []
    for case in ("heat2d", "oscillating", "rotating")[: 1 if quick else None]:
        keys: dict[str, Any] = {"scheme__method": "sd", **(TURN if case == "rotating" else {})}
        _warm(case, quick, **keys)
        reports = [solved(case, n, n, **keys) for n in ((2, 4) if quick else (32, 64, 128))]
        for report in reports:
            table.add(case, report["problem"]["mesh"]["cells"], report["solver"]["preset"], *_costs(report))
        counts.append([report["iterations"] if report["solver"]["pc_type"] != "lu" else math.inf for report in reports])
    table.headlines = [
        Headline("SD, n = 32 to 128: the most iterations", max(map(max, counts))),
        Headline("SD, n = 32 to 128: their growth", max(max(each) / each[0] for each in counts)),
    ]
    return table


def degrees(quick: bool, images: Path) -> Table:
    """The first test at the higher degrees."""
    table = Table(["scheme", "degree", "n", "unknowns", "error", "order", "preset", "iterations", "time", "GB"])
    plan = [("eafe", 2, (12, 24, 48)), ("eafe", 3, (6, 12, 24)), ("eafe", 4, (3, 6, 12)), ("sd", 2, (6, 12, 24))]
    for method, degree, sizes in [("eafe", 2, (2, 4))] if quick else plan:
        preset = "waveform" if method == "eafe" else "amg"
        keys: dict[str, Any] = {"scheme__method": method, "scheme__degree": degree, "solver__preset": preset}
        before = None
        for n in sizes[:: len(sizes) - 1] if method == "eafe" else sizes[:1]:  # These compile the kernels.
            solved("heat2d", n, n, **keys)
        for n in sizes:
            report = solved("heat2d", n, n, **keys)
            error = report["errors"]["l2"]
            order = f"{math.log(before[1] / error, n / before[0]):.2f}" if before else ""
            before = (n, error)
            costs = report["iterations"], f"{_total(report):.1f} s", f"{report['peak_memory_bytes'] / 1e9:.2f}"
            table.add(method.upper(), degree, n, f"{report['unknowns']:,}", f"{error:.3e}", order, preset, *costs)
    return table


def assembly(quick: bool, images: Path) -> Table:
    """Our matrices against Firedrake's."""
    table = Table(["test", "degree", "n", "EAFE", "SD", "SD by Firedrake alone", "that over EAFE"])
    for degree, case in list(product((1, 2), ("heat2d", "oscillating")))[: 1 if quick else None]:
        n = 2 if quick else 96 // degree
        times = measured("matrices", case=case, n=n, degree=degree)
        table.add(case, degree, n, *(f"{each:.2f} s" for each in times), f"{times[2] / times[0]:.0f}")
    return table


def startup(quick: bool, images: Path) -> Table:
    """Whole processes on a tiny problem: with no compiled kernel, and with all."""
    table = Table(["process", "cold", "warm"])
    tiny: dict[str, Any] = {"case": "heat2d", "cells": 4, "steps": 4, "norm": None, "repeats": 0}
    contenders = {
        "st-solvers, EAFE of degree 1": {},
        "st-solvers, EAFE of degree 4": {"scheme.degree": 4},
        "st-solvers, SD of degree 1": {"scheme.method": "sd"},
        "Crank–Nicolson": {"solver": "Cholesky"},
        "Irksome, degree 7 with 3 stages": {"solver": "LU", "degree": 7, "stages": 3},
    }

    def seconds(work: Any, *arguments: Any, **options: Any) -> float:
        start = time.perf_counter()
        work(*arguments, **options)
        return time.perf_counter() - start

    for name, options in [] if quick else contenders.items():
        with tempfile.TemporaryDirectory() as folder:
            caches = dict.fromkeys(("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME"), folder)
            cold, *warm = (seconds(measured, "contender", caches, **tiny, options=options) for _ in range(3))
        table.add(name, f"{cold:.1f} s", f"{min(warm):.1f} s")
    mistake = ["solve", EXAMPLES / "heat2d.toml", "--set", "equation.source=sin(x"]
    for name, words, status in (("`st-solvers --help`", ["--help"], 0), ("a mistake in the problem file", mistake, 2)):
        taken = max(seconds(python, ["-m", "st_solvers", *words], status=status) for _ in range(3))
        table.add(name, "", f"{taken:.2f} s")
        table.headlines.append(Headline(f"{name}: seconds", taken))
    return table


def repeated(quick: bool, images: Path) -> Table:
    """Solves of one column with a new velocity each, against time loops that keep their forms."""
    found = measured("column", cells=8 if quick else 200, steps=4 if quick else 100, repeats=1 if quick else 40)
    (ours, _), (_, _), (_, fresh), (loop, _), _ = found.values()
    table = Table(["who", "median time", "largest difference from a new `solve`"])
    for name, (seconds, values) in found.items():
        difference = max(abs(value - expected) for value, expected in zip(values, fresh, strict=True))
        table.add(name, f"{1000 * seconds:.1f} ms", f"{difference:.0e}" if difference else "0")
    table.headlines.append(
        Headline("a column with a new velocity: the time of `Simulation` over the loop's", ours / loop)
    )
    return table


STUDIES = {study.__name__: study for study in (growth, slabs, ranks, sd, degrees, assembly, repeated, startup)}
