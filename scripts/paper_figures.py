"""Redraw the paper's figures: both tests' traces on x = ½, and both schemes' errors on the first test.

usage: scripts/run python scripts/paper_figures.py [--finest N] [--output DIR]

The schemes have the paper's parameters. It also runs under mpiexec.
"""

from __future__ import annotations

import argparse
from pathlib import Path

from firedrake.petsc import PETSc
from matplotlib.figure import Figure
from mpi4py import MPI

import st_solvers as st
from st_solvers.output.convergence import plot_errors
from st_solvers.output.picture import paint
from st_solvers.output.planes import Plane, View

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
EAFE = "EAFE, ε = 1e-5"
SD = "SD, θ = 0.01"
SCHEMES = {EAFE: {"method": "eafe", "epsilon": 1e-5}, SD: {"method": "sd", "theta": 0.01}}


def solve(name: str, scheme: str, n: int) -> st.Result:
    """An example with n cells a side and n layers. Prints a line about it."""
    result = st.solve(
        st.load(
            EXAMPLES / f"{name}.toml",
            {"mesh.cells": n, "time.layers": n, "scheme": SCHEMES[scheme] | {"limiter": False}},
        ).without_estimate()
    )
    report = result.report
    error = f", L² error {report['errors']['l2']:.3e}" if "errors" in report else ""
    PETSc.Sys.Print(
        f"{name}, {scheme}, n = {n}: {report['unknowns']:,} vertices, {report['iterations']} iterations{error}"
    )
    return result


def middle_plane(result: st.Result) -> Plane:
    """The trace on x = ½."""
    return View(result.function, [0.5, 0.5]).trace(1)


def draw(planes: dict[str, Plane], sizes: list[int], errors: dict[str, list[float]]) -> Figure:
    """The three figures, side by side."""
    figure = Figure(figsize=(14, 4.2), layout="constrained")
    first, convergence, second = figure.subplots(1, 3)
    for axes, (title, plane) in zip((first, second), planes.items(), strict=True):
        figure.colorbar(paint(axes, plane, plane.values.min(), plane.values.max()), ax=axes, label="u")
        axes.set_title(f"{title}: EAFE on x = ½")
    plot_errors(convergence, sizes, errors)
    span = f"{(sizes[0] + 1) ** 3:,} to {(sizes[-1] + 1) ** 3:,} vertices"
    convergence.set(title=f"First test: {span}", xlabel="n: cells a side, and layers", ylabel="L² error in space-time")
    return figure


def main() -> None:
    """Solve, and draw."""
    parser = argparse.ArgumentParser(description="Redraw the paper's figures.")
    parser.add_argument("--finest", type=int, default=128, choices=[2**k for k in range(2, 9)], help="(default: 128)")
    parser.add_argument("--output", type=Path, default=Path("results/paper"), help="(default: results/paper)")
    arguments = parser.parse_args()
    PETSc.Options()["options_left"] = False  # PETSc would list our own flags as unused
    arguments.output.mkdir(parents=True, exist_ok=True)

    sizes = [2**k for k in range(1, arguments.finest.bit_length())]
    errors: dict[str, list[float]] = {EAFE: [], SD: []}
    planes = {}
    for scheme in SCHEMES:
        for n in sizes:
            result = solve("heat2d", scheme, n)
            errors[scheme].append(result.report["errors"]["l2"])
            if (scheme, n) == (EAFE, sizes[-1]):
                planes["First test"] = middle_plane(result)
    planes["Second test"] = middle_plane(solve("oscillating", EAFE, sizes[-1]))
    if MPI.COMM_WORLD.rank == 0:
        draw(planes, sizes, errors).savefig(arguments.output / "paper.png", dpi=110)
        print(f"wrote {arguments.output / 'paper.png'}")


if __name__ == "__main__":
    main()
