"""Find the time that a solver takes to reach an error of 1 % on a transport problem.

usage: python -m benchmarks.transport JSON
"""

from __future__ import annotations

import json
import math
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from .page import Headline, Table
from .running import measured
from .transport_cases import TRANSPORT, Transport

GOAL = 0.01


def ours(case: Transport, cells: int, steps: int, **scheme: Any) -> list[float]:
    """Return u at the probes, from the whole call of `solve`."""
    import ufl

    import st_solvers as st

    boundary = [st.Boundary(on=case.outlets, type="dirichlet" if case.initial else "outflow")]
    if case.inlet:
        boundary.append(st.Boundary(on="xmin", type="flux", value="where(t < {1}, {0}, 0)".format(*case.inlet)))
    initial = case.initial
    problem = st.Problem(
        mesh=st.Box([case.side] * case.dimension, cells, diagonal=[1] * case.dimension if scheme else "auto"),
        time=st.Time(case.end, steps),
        equation=st.Equation(
            capacity=case.capacity,
            diffusion=case.diffusion,
            velocity=["-4*y", "4*x"] if initial else case.velocity(*[0] * case.dimension),
            initial=(lambda x, t: initial(ufl, *x)) if initial else 0,
        ),
        boundary=boundary,
        point_source=[st.PointSource(at=case.well, rate=1)] if case.well else [],
        scheme=st.Scheme(**scheme),
        output=st.Output(probes=case.probes.tolist()),
    )
    return [probe["value"] for probe in st.solve(problem.without_estimate(), whole=False).report["probes"]]


def fipy_loop(case: Transport, cells: int, steps: int, convection: str) -> list[float]:
    """Return u at the probes, by FiPy. Its implicit terms take the midpoint rule, and van Leer's is explicit."""
    import fipy

    h = (case.side[1] - case.side[0]) / cells
    d = case.dimension
    mesh = fipy.Grid1D(h, cells) if d == 1 else fipy.Grid2D(h, h, cells, cells)
    centres = mesh.cellCenters.value + case.side[0]
    u = fipy.CellVariable(mesh, value=case.initial(np, *centres) if case.initial else 0.0)
    flow = fipy.FaceVariable(mesh, rank=1, value=case.velocity(*(mesh.faceCenters.value + case.side[0])))
    is_outlet = mesh.exteriorFaces.value & ((flow.value * mesh.faceNormals).sum(axis=0) > 0)
    source = fipy.CellVariable(mesh, value=0.0)
    if case.well:
        source.value = np.maximum(1 - abs(centres - np.array(case.well)[:, None]) / h, 0).prod(axis=0) / h**d
    leaving = fipy.CellVariable(mesh, value=(flow * is_outlet).divergence.value)
    carried = getattr(fipy, f"{convection}ConvectionTerm")(flow) + fipy.ImplicitSourceTerm(leaving)
    equation = fipy.TransientTerm(case.capacity) + carried == fipy.DiffusionTerm([case.diffusion]) + source
    solver = (
        fipy.LinearLUSolver(tolerance=1e-10) if d == 1 else fipy.LinearGMRESSolver(tolerance=1e-6, criterion="initial")
    )
    step = case.end / steps
    levels = [u.value.copy()]
    for level in range(steps):
        if case.inlet:
            source[0] = case.inlet[0] * np.clip(case.inlet[1] / step - level, 0, 1) / h
        if convection == "VanLeer":
            equation.solve(u, dt=step, solver=solver)
        else:
            equation.solve(u, dt=step / 2, solver=solver)
            u.value = 2 * u.value - levels[-1]
        levels = [*levels[: None if d == 1 else 0], u.value.copy()]
    axis = case.side[0] + h * (np.arange(cells) + 0.5)
    if d == 1:
        return RegularGridInterpolator((axis, step * np.arange(steps + 1)), np.transpose(levels))(case.probes).tolist()
    return RegularGridInterpolator((axis, axis), levels[-1].reshape(cells, cells).T)(case.probes[:, :2]).tolist()


CONTENDERS: dict[str, Callable[[Transport, int, int], list[float]]] = {
    "st-solvers, by default": ours,
    "st-solvers, EAFE of degree 1": partial(ours, method="eafe", limiter=False),
    "FiPy, central differences": partial(fipy_loop, convection="CentralDifference"),
    "FiPy, van Leer": partial(fipy_loop, convection="VanLeer"),
}


class Run(NamedTuple):
    """A grid, and what it has given."""

    error: float
    seconds: float
    cells: int
    steps: int


def search(case: Transport, who: str, patience: float) -> Run:
    """Double the steps while that helps, and else refine the cells, until the goal is met or the patience ends."""

    def grid(space: int, time: int) -> tuple[int, int]:
        cells = 2 * round(case.coarsest[0] * 2 ** (space / 2) / 2)
        fewest = case.coarsest[1]
        if "van Leer" in who:  # It is explicit, so the flow must not cross more than a cell in a step.
            speed = np.abs(case.velocity(*[case.side[1]] * case.dimension)).sum() / case.capacity
            fewest *= math.ceil(speed * case.end * cells / (case.side[1] - case.side[0]) / fewest)
        return cells, fewest * 2**time

    def timed(cells: int, steps: int) -> Run:
        start = time.perf_counter()
        error = case.error(CONTENDERS[who](case, cells, steps))
        return Run(error if math.isfinite(error) else math.inf, time.perf_counter() - start, cells, steps)

    run = cache(lambda space, time: timed(*grid(space, time)))
    timed(*grid(0, 0))  # This compiles the kernels.
    space = steps = 0
    while (last := run(space, steps)).error > GOAL and last.seconds < patience:
        if run(space, steps + 1).error < max(0.85 * last.error, GOAL):
            steps += 1
        else:
            space += 1
    while steps and last.error <= GOAL and run(space, steps - 1).error <= GOAL:
        steps -= 1
        last = run(space, steps)
    return min(
        [last, *(timed(*grid(space, steps)) for _ in range(4 * (last.seconds < 1)))], key=lambda each: each.seconds
    )


def transport(quick: bool, images: Path) -> Table:
    """Time each contender on each problem, in a process of its own."""
    table = Table(["problem", "who", "cells a side", "steps", "error", "time"])
    for name in TRANSPORT:
        times = []
        for who in CONTENDERS:
            run = Run(*measured("transport", {"FIPY_SOLVERS": "scipy"}, case=name, who=who, patience=0 if quick else 3))
            more = "over " * (run.error > GOAL)
            table.add(name, who, run.cells, run.steps, f"{100 * run.error:.2f} %", f"{more}{run.seconds:.2f} s")
            times.append(run.seconds)
        table.headlines.append(Headline(f"{name} to 1 %: FiPy's best time over ours", min(times[2:]) / times[0]))
    return table


if __name__ == "__main__":
    given = json.loads(sys.argv.pop())
    print(json.dumps(search(TRANSPORT[given["case"]], given["who"], given["patience"])))
