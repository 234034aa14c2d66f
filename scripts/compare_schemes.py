"""Draw the figures of docs/choosing.md: error against wall time, and what each scheme makes of a hill and a step.

usage: scripts/run python scripts/compare_schemes.py [--seconds S] [--degrees R …] [--meshes M …] [--output DIR]

Run it on one rank of an idle machine.
"""

from __future__ import annotations

import argparse
import logging
import sys
from collections.abc import Iterator
from itertools import count, product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import st_solvers as st

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
PROBLEMS = {"heat2d": "Smooth: the paper's first test", "rotating": "Convection: the rotating hill"}
METHODS = {"eafe": "o-", "sd": "s--"}
CELLS = {"extruded": "prisms", "simplicial": "simplices"}

#: Everything from the problem to its solution; not the measuring of errors.
PHASES = ("mesh", "assemble", "setup", "solve")
CELLS_TO_A_LAYER = {"heat2d": 1, "rotating": 2}

PROFILE = "exp(-((x - 0.15 - t) / 0.04)^2) + (abs(x - 0.4 - t) < 0.083)"
NODES = 120


def refinements(name: str, method: str, degree: int, mesh: str, seconds: float) -> Iterator[tuple[float, float]]:
    """The time and the error on ever finer meshes, until a run has taken these seconds."""

    def report_at(n: int) -> dict:
        layers = max(n // CELLS_TO_A_LAYER[name], 1)
        scheme = {"method": method, "degree": degree, "mesh": mesh, "limiter": False}
        return st.solve(
            st.load(
                EXAMPLES / f"{name}.toml", {"mesh.cells": n, "time.layers": layers, "scheme": scheme}
            ).without_estimate()
        ).report

    report_at(2)  # compiles the kernels
    for n in (round(max(8 / degree, 4) * 1.5**step) for step in count()):
        report = report_at(n)
        time = sum(report["seconds"][phase] for phase in PHASES)
        error = report["errors"]["l2"]
        facts = f"{report['unknowns']:,} unknowns, {report['iterations']} iterations, {time:.2f} s, error {error:.3e}"
        print(f"{name}, {method.upper()} {degree}, {mesh}, n = {n}: {facts}", flush=True)
        yield time, error
        if time > seconds:
            return


def accuracy(degrees: list[int], meshes: list[str], seconds: float) -> Figure:
    """A panel for each problem and kind of cell, and in it a curve for each method and degree."""
    figure = Figure(figsize=(11, 4.2 * len(meshes)), layout="constrained")
    panels = figure.subplots(len(meshes), len(PROBLEMS), sharex=True, sharey="col", squeeze=False)
    for axes, (mesh, name) in zip(panels.flat, product(meshes, PROBLEMS), strict=True):
        for method, degree in product(METHODS, degrees):
            times, errors = zip(*refinements(name, method, degree, mesh, seconds), strict=True)
            style = {"color": f"C{degree - 1}", "markersize": 4, "label": f"{method.upper()}, degree {degree}"}
            axes.loglog(times, errors, METHODS[method], **style)
        axes.set(title=f"{PROBLEMS[name]}, on {CELLS[mesh]}", xlabel="wall time in s", ylabel="L² error in space-time")
        axes.grid(alpha=0.3)
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def fronts(degrees: list[int]) -> Figure:
    """A hill and a step, carried for 0.4 without diffusion, with the same nodes at every degree."""
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    panels = figure.subplots(len(METHODS), len(degrees), sharex=True, sharey=True, squeeze=False)
    x = np.linspace(0.35, 1, 521)
    for axes, (method, degree) in zip(panels.flat, product(METHODS, degrees), strict=True):
        problem = st.Problem(
            mesh=st.Box([[0, 1]], NODES // degree),
            time=st.Time(0.4, NODES // degree),
            equation=st.Equation(diffusion=0, velocity=[1], initial=PROFILE),
            boundary=[st.Boundary(type="outflow"), st.Boundary(on="xmin", type="dirichlet")],
            scheme=st.Scheme(method=method, degree=degree, limiter=False),
            output=st.Output(probes=[[place, 0.4] for place in x]),
        )
        axes.fill_between(x, problem.expression(PROFILE)(x[:, None], 0.4), color="0.88")
        axes.plot(x, [probe["value"] for probe in st.solve(problem).report["probes"]], color=f"C{degree - 1}")
        axes.set(title=f"{method.upper()}, degree {degree}", xlabel="x", ylabel="u")
        axes.label_outer()
    return figure


def main() -> None:
    """Solve, and draw."""
    parser = argparse.ArgumentParser(description="Draw the figures of docs/choosing.md.")
    parser.add_argument("--seconds", type=float, default=4, help="refine until a run takes this long (default: 4)")
    parser.add_argument("--degrees", type=int, nargs="+", default=[1, 2, 3, 4], help="(default: all)")
    parser.add_argument("--meshes", nargs="+", choices=CELLS, default=list(CELLS), help="(default: both)")
    parser.add_argument("--output", type=Path, default=Path("results/schemes"), help="(default: results/schemes)")
    arguments = parser.parse_args()
    del sys.argv[1:]  # they are not PETSc's
    logging.getLogger("st_solvers").setLevel(logging.ERROR)  # coarse meshes and the step are meant
    arguments.output.mkdir(parents=True, exist_ok=True)
    fronts(arguments.degrees).savefig(arguments.output / "fronts.png", dpi=100)
    accuracy(arguments.degrees, arguments.meshes, arguments.seconds).savefig(arguments.output / "accuracy.png", dpi=100)
    print(f"wrote fronts.png and accuracy.png in {arguments.output}")


if __name__ == "__main__":
    main()
