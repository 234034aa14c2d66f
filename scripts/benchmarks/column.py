"""Time repeated solves of a soil column, each with a new velocity: by a Simulation, and by Firedrake time loops.

usage: python -m benchmarks.column JSON
"""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Callable

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler

import st_solvers as st

LENGTH = 12
END = 5
DIFFUSION = 0.6
PROBE = 2.5
LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "petsc"}

#: Solves for a speed, and returns u at the probe at the end.
Contender = Callable[[float], float]


def problem(cells: int, steps: int, method: str) -> st.Problem:
    """Return the column, whose speed is a parameter."""
    return st.Problem(
        mesh=st.Box([[0, LENGTH]], cells),
        time=st.Time(END, steps),
        parameters={"speed": 0.6},
        equation=st.Equation(diffusion=DIFFUSION, velocity=["speed"]),
        boundary=[st.Boundary(on="xmin", type="dirichlet", value=1), st.Boundary(on="xmax", type="outflow")],
        scheme=st.Scheme(method=method),
        solver=st.Solver("sweep" if method == "eafe" else "auto"),
        output=st.Output(probes=[[PROBE, END]], estimate=False),
    )


def again(given: st.Problem) -> Contender:
    """Return a contender that keeps one Simulation."""
    simulation = st.Simulation(given)
    return lambda speed: simulation.solve({"speed": speed}).report["probes"][0]["value"]


def afresh(given: st.Problem) -> Contender:
    """Return a contender that calls `solve` for each speed."""
    return lambda speed: st.solve(given.with_parameters({"speed": speed})).report["probes"][0]["value"]


def loop(cells: int, steps: int, *, by_hand: bool) -> Contender:
    """Return an implicit Euler loop that keeps its forms, and factors its matrix once for each speed.

    It takes its steps with a LinearVariationalSolver; or, `by_hand`, with PETSc's matrices and no assembly at all.
    """
    mesh = fd.IntervalMesh(cells, LENGTH)
    space = fd.FunctionSpace(mesh, "CG", 1)
    trial = fd.TrialFunction(space)
    v = fd.TestFunction(space)
    u = fd.Function(space)
    velocity = fd.Constant(0.0)
    a = (
        trial * v + fd.Constant(END / steps) * (velocity * trial.dx(0) * v + DIFFUSION * trial.dx(0) * v.dx(0))
    ) * fd.dx
    inlet = fd.DirichletBC(space, 1, 1)
    stepping = fd.LinearVariationalProblem(a, u * v * fd.dx, new := fd.Function(space), inlet, constant_jacobian=True)
    solver = fd.LinearVariationalSolver(stepping, solver_parameters=LU)
    assembler = get_assembler(a, mat_type="aij")
    matrix = assembler.assemble()
    mass = fd.assemble(trial * v * fd.dx, mat_type="aij").petscmat
    ksp = fd.PETSc.KSP().create()
    ksp.setType("preonly")
    ksp.pc.setType("lu")
    order = mesh.coordinates.dat.data_ro.argsort()

    def with_solver() -> None:
        solver.invalidate_jacobian()
        for _ in range(steps):
            solver.solve()
            u.assign(new)

    def with_petsc() -> None:
        assembler.assemble(tensor=matrix).petscmat.zeroRows(inlet.nodes)
        ksp.setOperators(matrix.petscmat)
        rhs = mass.createVecLeft()
        with u.dat.vec as values:
            for _ in range(steps):
                mass.mult(values, rhs)
                rhs.array[inlet.nodes] = 1
                ksp.solve(rhs, values)

    def solve(speed: float) -> float:
        velocity.assign(speed)
        u.zero()
        (with_petsc if by_hand else with_solver)()
        return float(np.interp(PROBE, mesh.coordinates.dat.data_ro[order], u.dat.data_ro[order]))

    return solve


def main(cells: int, steps: int, repeats: int) -> None:
    """Print each contender's median seconds and its values. They take turns, so that all meet the same machine."""
    contenders = {
        "`Simulation`": again(problem(cells, steps, "auto")),
        '`Simulation`, with `method = "eafe"` and the sweep': again(problem(cells, steps, "eafe")),
        "`solve`, called anew": afresh(problem(cells, steps, "auto")),
        "a loop with `LinearVariationalSolver`": loop(cells, steps, by_hand=False),
        "a loop of bare PETSc calls": loop(cells, steps, by_hand=True),
    }
    found: dict[str, list[tuple[float, float]]] = {name: [] for name in contenders}
    for speed in np.linspace(0.3, 0.9, repeats + 1):
        for name, contender in contenders.items():
            start = time.perf_counter()
            value = contender(speed)
            found[name].append((time.perf_counter() - start, value))
    runs = {name: np.array(each[1:]).T for name, each in found.items()}  # The first run compiles the kernels.
    print(json.dumps({name: [np.median(seconds), values.tolist()] for name, (seconds, values) in runs.items()}))


if __name__ == "__main__":
    main(**json.loads(sys.argv.pop()))
