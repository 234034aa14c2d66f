"""Measure the figures of docs/performance.md, and print them as its tables.

usage: scripts/run python scripts/benchmark.py [assembly | solves]

Run it on an idle machine. Every timing follows a small run that compiles the kernels.
"""

from __future__ import annotations

import argparse
import gc
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import st_solvers as st

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
TESTS = ("heat2d", "oscillating")


def assembly_seconds(name: str, n: int) -> tuple[float, float, float]:
    """On new meshes: EAFE's matrix, EAFE's whole system, and Firedrake's first assembly of the Galerkin matrix."""
    import firedrake as fd

    from st_solvers.coefficients import lift
    from st_solvers.driver.parts import discretize
    from st_solvers.schemes import System, eafe
    from st_solvers.schemes.eafe.matrix import space_time_matrix
    from st_solvers.schemes.eafe.spatial import Spatial

    problem = st.load(EXAMPLES / f"{name}.toml", {"mesh.cells": n, "time.layers": n})
    (data, slab, *_), (other_data, other, *_) = (discretize(problem, fd.COMM_WORLD) for _ in range(2))
    slab.space.cell_node_map(), other.space.cell_node_map()  # part of the mesh, for both sides
    K, beta = (lift(each, data, slab) for each in (data.diffusion, data.velocity))
    u, v = fd.TrialFunction(slab.space), fd.TestFunction(slab.space)
    flux = [K * u.dx(i) - beta[i] * u for i in range(2)]
    galerkin = (u.dx(2) * v + flux[0] * v.dx(0) + flux[1] * v.dx(1)) * fd.dx(degree=2)
    return (
        seconds(lambda: space_time_matrix(Spatial(data, slab), data.problem, slab)),
        seconds(lambda: System(eafe.assemble(other_data, other), other_data, other)),
        seconds(partial(fd.assemble, galerkin, mat_type="aij")),
    )


def seconds(work: Callable[[], object]) -> float:
    """The wall time of one call."""
    gc.collect()
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def assembly(n: int, repeats: int) -> Iterator[Iterable[object]]:
    """The rows of the assembly table: medians."""
    yield "test", "n", "EAFE matrix", "with load and boundary", "Galerkin matrix", "ratio of the matrices"
    for name in TESTS:
        assembly_seconds(name, 2)
        runs = [assembly_seconds(name, n) for _ in range(repeats)]
        times = [statistics.median(column) for column in zip(*runs, strict=True)]
        yield name, n, *(f"{each:.2f} s" for each in times), f"{times[2] / times[0]:.0f}"


def report_of(name: str, method: str, n: int, ranks: int) -> dict[str, Any]:
    """One run of the command, fields and picture included, in a process of its own."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    overrides = [f"--set=mesh.cells={n}", f"--set=time.layers={n}", f"--set=scheme.method={method}"]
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


def show(rows: Iterator[Iterable[object]]) -> None:
    """Print a Markdown table, row by row as it is measured."""
    for index, row in enumerate(rows):
        cells = [str(cell) for cell in row]
        print(f"| {' | '.join(cells)} |" + ("" if index else "\n|" + " --- |" * len(cells)), flush=True)
    print()


def main() -> None:
    """Measure the tables that are asked for."""
    parser = argparse.ArgumentParser(description="Measure the figures of docs/performance.md.")
    parser.add_argument("table", nargs="?", choices=["assembly", "solves"], help="only this table")
    parser.add_argument("--size", type=int, metavar="N", help="cells a side and layers (default: 96 and 128)")
    parser.add_argument("--repeats", type=int, default=3, help="of each assembly (default: 3)")
    arguments = parser.parse_args()
    del sys.argv[1:]  # they are not PETSc's
    if arguments.table != "assembly":
        show(solves(arguments.size or 128))
    if arguments.table != "solves":
        show(assembly(arguments.size or 96, arguments.repeats))


if __name__ == "__main__":
    main()
