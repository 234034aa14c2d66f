"""The baselines: time loops in Firedrake. Each yields, after every step, u within that step as a function of time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import firedrake as fd
import numpy as np
import scipy.sparse
import ufl
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc

from .cases import Case

#: From a share of the step, u at that time.
Step = Callable[[float], fd.Function]

KRYLOV = {"ksp_rtol": 1e-8, "ksp_norm_type": "unpreconditioned", "ksp_initial_guess_nonzero": True}
AMG = KRYLOV | {
    "pc_type": "hypre",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4,
    "pc_hypre_boomeramg_no_CF": True,
}
AGGRESSIVE = {"pc_hypre_boomeramg_agg_nl": 1, "pc_hypre_boomeramg_agg_num_paths": 2}
OWN = {"ksp_type": "preonly", "pc_factor_mat_solver_type": "petsc", "pc_factor_mat_ordering_type": "nd"}
MUMPS = {"ksp_type": "preonly", "pc_factor_mat_solver_type": "mumps"}

SOLVERS: dict[str, dict[str, Any]] = {
    "Cholesky": OWN | {"pc_type": "cholesky"},
    "MUMPS Cholesky": MUMPS | {"pc_type": "cholesky"},
    "LU": OWN | {"pc_type": "lu"},
    "MUMPS LU": MUMPS | {"pc_type": "lu"},
    "CG, BoomerAMG": AMG | {"ksp_type": "cg"},
    "CG, aggressive BoomerAMG": AMG | AGGRESSIVE | {"ksp_type": "cg"},
    "GMRES, BoomerAMG": AMG | {"ksp_type": "gmres"},
    "GMRES, aggressive BoomerAMG": AMG | AGGRESSIVE | {"ksp_type": "gmres"},
    "GMRES, LU": OWN | KRYLOV | {"ksp_type": "gmres", "pc_type": "lu"},
    "BiCGStab, ILU": KRYLOV | {"ksp_type": "bcgs", "pc_type": "ilu"},
}


def _start(case: Case, cells: int, degree: int) -> fd.Function:
    mesh = fd.UnitSquareMesh(cells, cells, diagonal="right")
    mesh.coordinates.dat.data[:] += case.corner
    u = fd.Function(fd.FunctionSpace(mesh, "CG", degree))
    return u.interpolate(_exact(case, mesh, 0.0)) if case.exact else u


def _exact(case: Case, mesh: fd.MeshGeometry, time: float) -> Any:
    assert case.exact
    x, y = fd.SpatialCoordinate(mesh)
    return case.exact(ufl, x, y, time)


def crank_nicolson(
    case: Case, cells: int, steps: int, solver: str, lag: int = 1, by_hand: bool = False
) -> Iterator[Step]:
    """Linear elements, with SUPG where there is a flow. The unknown is u in the middle of the step.

    The matrix is assembled again only if β changes, and its preconditioner then every `lag` steps. With `by_hand`, the
    user has noticed that the first test's source is e⁻ᵗ times its first, and assembles it once.
    """
    old = _start(case, cells, 1)
    space = old.function_space()
    mesh = old.function_space().mesh()
    dx = fd.dx(degree=2)
    u = fd.TrialFunction(space)
    v = fd.TestFunction(space)
    (x, y) = fd.SpatialCoordinate(mesh)
    t, dt, K, h = (fd.Constant(value) for value in (0, case.end / steps, case.diffusion, 1 / cells))
    test = v
    transport = K * fd.dot(fd.grad(u), fd.grad(v))
    if case.velocity:
        beta = fd.as_vector(case.velocity(ufl, x, y, t))
        test += fd.dot(beta, fd.grad(v)) / fd.sqrt(4 / dt**2 + 4 * fd.dot(beta, beta) / h**2 + (12 * K / h**2) ** 2)
        transport += fd.dot(beta, fd.grad(u)) * test
    left = get_assembler((u * test + dt / 2 * transport) * dx, mat_type="aij")
    mass = None if case.moves else fd.assemble(u * test * dx, mat_type="aij").petscmat
    known = (old if case.moves else 0) + (dt / 2 * case.source(ufl, x, y, t) if case.source else 0)
    right = get_assembler(known * test * dx) if case.source else None
    matrix = left.assemble()
    load = fd.Cofunction(space.dual())
    new = fd.Function(space)
    wall = space.boundary_nodes("on_boundary")
    on_wall = mesh.coordinates.dat.data_ro[wall].T
    (middle, rhs) = matrix.petscmat.createVecs()

    ksp = PETSc.KSP().create()
    options = PETSc.Options("loop_")
    for name, value in SOLVERS[solver].items():
        options[name] = value
    ksp.setOptionsPrefix("loop_")
    ksp.setOperators(matrix.petscmat)
    ksp.setFromOptions()
    ksp.setErrorIfNotConverged(True)
    for name in SOLVERS[solver]:
        del options[name]

    def within(share: float) -> fd.Function:
        return fd.Function(space, val=(1 - share) * old.dat.data_ro + share * new.dat.data_ro)

    middle.array_w[:] = old.dat.data_ro
    for step in range(steps):
        t.assign((step + 0.5) * float(dt))
        if case.moves:
            left.assemble(tensor=matrix)
            ksp.pc.setReusePreconditioner(step % lag > 0)
        if case.moves or not step:
            (matrix.petscmat.zeroRows if case.open else matrix.petscmat.zeroRowsColumns)(wall, cells**-2.0)
        if right and not (by_hand and step):
            right.assemble(tensor=load)
        rhs.array_w[:] = load.dat.data_ro * (math.exp(-step * float(dt)) if by_hand else 1)
        if mass:
            with old.dat.vec_ro as values:
                mass.multAdd(values, rhs, rhs)
        given = case.exact(np, on_wall[0], on_wall[1], (step + 1) * float(dt)) if case.exact and case.open else 0
        rhs.array[wall] = cells**-2.0 * (old.dat.data_ro[wall] + given) / 2
        before = middle.array_r.copy()
        ksp.solve(rhs, middle)
        new.dat.data_wo[:] = 2 * middle.array_r - old.dat.data_ro
        yield within
        old.dat.data_wo[:] = new.dat.data_ro
        middle.array[:] += (middle.array_r - before) * (step > 0)  # the next guess
    ksp.destroy()


def radau(case: Case, cells: int, steps: int, solver: str, degree: int, stages: int) -> Iterator[Step]:
    """Irksome's Radau IIA, for a problem without flow whose boundary values are 0."""
    from irksome import Dt, RadauIIA, TimeStepper

    assert case.source
    new = _start(case, cells, degree)
    space = new.function_space()
    tableau = RadauIIA(stages)
    u = fd.TrialFunction(space)
    v = fd.TestFunction(space)
    (x, y) = fd.SpatialCoordinate(space.mesh())
    t = fd.Constant(0)
    dt = fd.Constant(case.end / steps)
    residual = (Dt(u) - case.source(ufl, x, y, t)) * v + case.diffusion * fd.dot(fd.grad(u), fd.grad(v))
    stepper = TimeStepper(
        residual * fd.dx(degree=2 * degree + 1),
        tableau,
        t,
        dt,
        new,
        bcs=fd.DirichletBC(space, 0, "on_boundary"),
        constant_jacobian=True,
        solver_parameters={"mat_type": "aij", "snes_type": "ksponly"} | SOLVERS[solver],
    )

    def within(share: float) -> fd.Function:
        """The collocation polynomial, from the step's end and its stages' rates."""
        powers = np.arange(1, stages + 1)
        weights = np.linalg.solve(np.vander(tableau.c, increasing=True).T, (share**powers - 1) / powers)
        rates = np.reshape(stepper.stages.dat.data_ro, (stages, -1))
        return fd.Function(space, val=new.dat.data_ro + float(dt) * weights @ rates)

    for step in range(steps):
        t.assign(step * float(dt))
        stepper.advance()
        yield within


def l2_final(case: Case, loop: Iterator[Step], steps: int) -> float:
    """The error at the end."""
    (u,) = (step(1) for index, step in enumerate(loop) if index == steps - 1)
    error = u - _exact(case, u.function_space().mesh(), case.end)
    return math.sqrt(fd.assemble(error**2 * fd.dx(degree=2 * u.ufl_element().degree() + 3)))


def l2(case: Case, loop: Iterator[Step], steps: int) -> float:
    """The error over space-time, in the first test. Its solution is e⁻ᵗ g, so the integrals of g are taken once."""
    dt = case.end / steps
    square = 0.0
    for index, step in enumerate(loop):
        if not index:
            space = step(0).function_space()
            degree = space.ufl_element().degree()
            g = _exact(case, space.mesh(), 0.0)
            near = fd.Function(space).interpolate(g)
            v = fd.TestFunction(space)
            dx = fd.dx(degree=2 * degree + 3)
            rest = fd.assemble((g - near) ** 2 * dx)
            moments = fd.assemble((g - near) * v * dx).dat.data_ro
            mass = scipy.sparse.csr_array(fd.assemble(fd.TrialFunction(space) * v * dx).petscmat.getValuesCSR()[::-1])
            points, weights = np.polynomial.legendre.leggauss(degree + 2)
        for share, weight in zip((points + 1) / 2, weights * dt / 2, strict=True):
            decay = math.exp(-(index + share) * dt)
            gap = step(share).dat.data_ro - decay * near.dat.data_ro
            square += weight * (gap @ (mass @ gap - 2 * decay * moments) + decay**2 * rest)
    return math.sqrt(square)
