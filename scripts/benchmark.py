"""Measure the figures of docs/performance.md, and print them as its tables.

usage: scripts/run python scripts/benchmark.py [assembly | solves | degrees]

Run it on an idle machine. Every timing follows a small run that compiles the kernels.
"""

from __future__ import annotations

import argparse
import gc
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import st_solvers as st

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
TESTS = ("heat2d", "oscillating")


def assembly_seconds(name: str, n: int, degree: int) -> tuple[float, float, float]:
    """On new meshes: EAFE's matrix, EAFE's whole system, and Firedrake's first assembly of a matrix.

    That is Galerkin's at degree 1, and else SD's.
    """
    import firedrake as fd

    from st_solvers.driver.parts import discretize
    from st_solvers.schemes import System, eafe, sd
    from st_solvers.schemes.cells import Cells
    from st_solvers.schemes.eafe import matrix, spatial
    from st_solvers.schemes.eafe.higher import radau

    problem = st.load(EXAMPLES / f"{name}.toml", {"mesh.cells": n, "time.layers": n, "scheme.degree": degree})
    (data, slab, *_), (other_data, other, *_) = (discretize(problem, fd.COMM_WORLD) for _ in range(2))
    slab.space.cell_node_map(), other.space.cell_node_map()  # part of the mesh, for both sides
    cells, u, v = Cells(other_data, other), fd.TrialFunction(other.space), fd.TestFunction(other.space)
    flux = cells.lift(other_data.diffusion) * cells.grad(u) - cells.lift(other_data.velocity) * u
    form = (u.dx(2) * v + fd.dot(flux, cells.grad(v))) * fd.dx(degree=2) if degree == 1 else sd.forms(cells).a

    def ours() -> object:
        if degree == 1:
            return matrix.space_time_matrix(spatial.Spatial(data, slab), problem, slab)
        in_time = radau.Radau(slab)
        return in_time.matrix(radau.Spatial(data, slab, slab.instants(in_time.fractions)))

    return (
        seconds(ours),
        seconds(lambda: System(eafe.assemble(other_data, other), other_data, other)),
        seconds(partial(fd.assemble, form, mat_type="aij")),
    )


def seconds(work: Callable[[], object]) -> float:
    """The wall time of one call."""
    gc.collect()
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def assembly(n: int, repeats: int) -> Iterator[Iterable[object]]:
    """The rows of the assembly table: medians."""
    yield "test", "degree", "n", "EAFE matrix", "with load and boundary", "Firedrake's matrix", "ratio of the matrices"
    for degree, name in product((1, 2), TESTS):
        assembly_seconds(name, 2, degree)
        runs = [assembly_seconds(name, n // degree, degree) for _ in range(repeats)]
        times = [statistics.median(column) for column in zip(*runs, strict=True)]
        yield name, degree, n // degree, *(f"{each:.2f} s" for each in times), f"{times[2] / times[0]:.0f}"


def report_of(name: str, method: str, n: int, ranks: int, *flags: str) -> dict[str, Any]:
    """One run of the command, in a process of its own."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    overrides = [f"--set=mesh.cells={n}", f"--set=time.layers={n}", f"--set=scheme.method={method}", *flags]
    with tempfile.TemporaryDirectory() as folder:
        solve = [sys.executable, "-m", "st_solvers", "solve", str(EXAMPLES / f"{name}.toml"), "--output", folder]
        # MPI, once started in this process, has changed the C library's environment, but not Python's.
        done = subprocess.run([*launcher, *solve, *overrides], env=os.environ, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        return json.loads(Path(folder, "report.json").read_text(encoding="utf-8"))


def solves(n: int) -> Iterator[Iterable[object]]:
    """The rows of the table of whole runs."""
    phases = ("assemble", "setup", "solve", "total")
    yield "test", "scheme", "n", "ranks", "iterations", *phases, "bytes an unknown"
    for method, size in (("eafe", n), ("sd", n // 2)):
        for name in TESTS:
            report_of(name, method, 2, 1)
            for ranks in (1, 2):
                report = report_of(name, method, size, ranks)
                times = (f"{report['seconds'][phase]:.1f} s" for phase in phases)
                memory = round(report["peak_memory_bytes"] / report["unknowns"])
                yield name, method.upper(), size, ranks, report["iterations"], *times, memory


def degrees(nodes: int) -> Iterator[Iterable[object]]:
    """The rows of the table of higher degrees: the first test, with up to so many steps between nodes along a side."""
    yield "scheme", "degree", "n", "unknowns", "error", "order", "iterations", "on 2 ranks", "time", "bytes an unknown"
    for method, degree, most in (
        ("eafe", 2, nodes),
        ("eafe", 3, nodes),
        ("eafe", 4, nodes // 2),
        ("sd", 2, nodes // 2),
    ):
        flags, before = ("--no-fields", f"--set=scheme.degree={degree}"), None
        report_of("heat2d", method, 2, 1, *flags)
        for n in (round(most / degree / coarser) for coarser in (4, 2, 1)):
            report, shared = (report_of("heat2d", method, n, ranks, *flags) for ranks in (1, 2))
            error, unknowns = report["errors"]["l2"], report["unknowns"]
            order = f"{math.log(before[1] / error, n / before[0]):.2f}" if before else ""
            cost = f"{report['seconds']['total']:.1f} s", round(report["peak_memory_bytes"] / unknowns)
            counts, before = (report["iterations"], shared["iterations"]), (n, error)
            yield method.upper(), degree, n, f"{unknowns:,}", f"{error:.3e}", order, *counts, *cost


def show(rows: Iterator[Iterable[object]]) -> None:
    """Print a Markdown table, row by row as it is measured."""
    for index, row in enumerate(rows):
        cells = [str(cell) for cell in row]
        print(f"| {' | '.join(cells)} |" + ("" if index else "\n|" + " --- |" * len(cells)), flush=True)
    print()


def main() -> None:
    """Measure the tables that are asked for."""
    parser = argparse.ArgumentParser(description="Measure the figures of docs/performance.md.")
    parser.add_argument("table", nargs="?", choices=["assembly", "solves", "degrees"], help="only this table")
    parser.add_argument("--size", type=int, metavar="N", help="n at degree 1 (default: 96 for assembly, else 128)")
    parser.add_argument("--repeats", type=int, default=3, help="of each assembly (default: 3)")
    arguments = parser.parse_args()
    del sys.argv[1:]  # they are not PETSc's
    if arguments.table in (None, "solves"):
        show(solves(arguments.size or 128))
    if arguments.table in (None, "degrees"):
        show(degrees(arguments.size or 128))
    if arguments.table in (None, "assembly"):
        show(assembly(arguments.size or 96, arguments.repeats))


if __name__ == "__main__":
    main()
