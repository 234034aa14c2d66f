"""Irksome on Fisher's front."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import firedrake as fd
import irksome
import ufl

from .loops import SOLVERS
from .nonlinear_cases import FISHER_END, FISHER_SIDE, Final, wave

KRYLOV = {"ksp_type": "gmres", "pc_type": "ilu", "ksp_rtol": 1e-3}
NONLINEAR: dict[str, dict[str, Any]] = {
    "one Newton step, GMRES, ILU": KRYLOV | {"snes_type": "ksponly"},
    "Newton, GMRES, ILU": KRYLOV | {"snes_rtol": 1e-2, "snes_linesearch_type": "basic"},
    "one Newton step, LU": SOLVERS["LU"] | {"snes_type": "ksponly"},
}


def fisher(
    cells: Sequence[int], steps: int, degree: int, shape: str, stepper: str, solver: str, lumped: bool = False
) -> Final:
    """`stepper` is the name of a tableau and its arguments, and `shape` is "squares" or the triangles' diagonal."""
    cut: dict[str, Any] = {"quadrilateral": True} if shape == "squares" else {"diagonal": shape}
    mesh = fd.SquareMesh(*cells, FISHER_SIDE, **cut)
    space = fd.FunctionSpace(mesh, "CG", degree)
    x, y = fd.SpatialCoordinate(mesh)
    t = fd.Constant(0)
    dt = fd.Constant(FISHER_END / steps)
    exact = wave(ufl, x, y, t)
    u = fd.Function(space).interpolate(exact)
    v = fd.TestFunction(space)
    dx = fd.dx(scheme="KMV", degree=1) if lumped else fd.dx(degree=2 * degree)
    linear = (irksome.Dt(u) * v + fd.dot(fd.grad(u), fd.grad(v))) * dx
    source = 6 * u * (1 - u) * v * dx
    name, *numbers = stepper.split()
    tableau = getattr(irksome, name)(*map(int, numbers))
    loop = irksome.TimeStepper(
        linear - source,
        tableau,
        t,
        dt,
        u,
        bcs=fd.DirichletBC(space, exact, "on_boundary"),
        stage_type="dirk" if tableau.is_diagonally_implicit else "deriv",
        solver_parameters={"mat_type": "aij"} | NONLINEAR[solver],
    )
    for step in range(steps):
        t.assign(step * float(dt))
        loop.advance()
    places = fd.Function(fd.VectorFunctionSpace(mesh, "CG", degree)).interpolate(mesh.coordinates).dat.data_ro
    return Final(places[:, 0], places[:, 1], u.dat.data_ro[None])
