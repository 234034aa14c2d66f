"""FiPy on the nonlinear problems. Each step is of second order, and takes one linear solve."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import fipy
import numpy as np

from .nonlinear_cases import FISHER_END, FISHER_SIDE, IONS, LAYER_END, PERMITTIVITY, Array, Final, electrode, wave

#: From a time, a step, the values before it and a guess of those after it, the result of an implicit Euler step.
Euler = Callable[[float, float, Array, Array], Array]


def _solver(name: str, tolerance: float) -> Any:
    """`FIPY_SOLVERS` decides whether it is SciPy's or PETSc's."""
    method, _, preconditioner = name.partition(", ")
    if method == "LU":
        return fipy.LinearLUSolver(tolerance=tolerance, criterion="initial")
    precon = getattr(fipy, f"{preconditioner}Preconditioner")() if preconditioner else None
    return getattr(fipy, f"Linear{method}Solver")(tolerance=tolerance, criterion="initial", precon=precon)


def _march(euler: Euler, values: Array, end: float, steps: int, stepper: str) -> Array:
    """Return the values at the end, by BDF2 or by the midpoint rule. Either costs one implicit Euler step a step."""
    step = end / steps
    before = values
    known = [(0.0, values)]
    for level in range(steps):
        time = (level + (1 if stepper == "BDF2" else 0.5)) * step
        times = [each for each, _ in known]
        guess = np.linalg.solve(np.vander(times).T, np.vander([time], len(times))[0])
        guess = np.tensordot(guess, [each for _, each in known], 1)
        if stepper != "BDF2":
            found = euler(time, step / 2, values, guess)
        elif level:
            found = euler(time, 2 * step / 3, (4 * values - before) / 3, guess)
        else:
            found = euler(time, step, values, guess)
        before = values
        values = found if stepper == "BDF2" else 2 * found - values
        known = [known[-1], (time, found)]
    return values


def _grown(u: Array, time: float) -> Array:
    """The exact solution of Fisher's equation without diffusion."""
    return u / (u + (1 - u) * np.exp(-6 * time))


def fisher(cells: Sequence[int], steps: int, stepper: str, solver: str, tolerance: float = 1e-3) -> Final:
    """The source is linearized as in Newton's method, or else Strang's splitting integrates it exactly."""
    mesh = fipy.Grid2D(FISHER_SIDE / cells[0], FISHER_SIDE / cells[1], *cells)
    x, y = mesh.cellCenters.value
    u = fipy.CellVariable(mesh, value=wave(np, x, y, 0))
    outer = mesh.exteriorFaces.value
    outer_x, outer_y = mesh.faceCenters.value[:, outer]
    edge = fipy.FaceVariable(mesh, value=0.0)
    u.constrain(edge, mesh.exteriorFaces)
    # FiPy would make a growing source explicit, so the time derivative shares a term with it.
    diagonal = fipy.CellVariable(mesh, value=1.0)
    load = fipy.CellVariable(mesh, value=0.0)
    equation = fipy.ImplicitSourceTerm(diagonal) == fipy.DiffusionTerm(1.0) + load
    linear = _solver(solver, tolerance)

    def euler(time: float, step: float, old: Array, guess: Array) -> Array:
        # The midpoint rule is more accurate with the mean of the boundary values than with those of the midpoint.
        times = [time] if stepper == "BDF2" else [time - step, time + step]
        edge[outer] = np.mean([wave(np, outer_x, outer_y, each) for each in times], axis=0)
        diagonal.value = 1 / step - 6 + 12 * guess
        load.value = old / step + 6 * guess**2
        u.value = guess
        equation.solve(u, solver=linear)
        return np.array(u.value)

    if stepper != "Strang":
        return Final(x, y, _march(euler, u.value.copy(), FISHER_END, steps, stepper)[None])

    half = FISHER_END / steps / 2
    equation = fipy.TransientTerm() == fipy.DiffusionTerm(1.0)
    for level in range(steps):
        start = _grown(wave(np, outer_x, outer_y, 2 * level * half), half)
        edge[outer] = (start + _grown(wave(np, outer_x, outer_y, 2 * (level + 1) * half), -half)) / 2
        old = _grown(u.value, half)
        u.value = old
        equation.solve(u, dt=half, solver=linear)
        u.value = _grown(2 * u.value - old, half)
    return Final(x, y, u.value[None])


def double_layer(
    cells: Sequence[int], steps: int, stepper: str, convection: str, solver: str, tolerance: float = 1e-3
) -> Final:
    """One coupled system: the ions drift in the guessed field, and the change of the field moves the guessed ions."""
    mesh = fipy.Grid2D(1 / cells[0], 1 / cells[1], *cells)
    # The unknowns are the ions' charges, since FiPy would make a source with a negative coefficient explicit.
    ions = [fipy.CellVariable(mesh, value=float(charge)) for charge, _ in IONS]
    olds = [fipy.CellVariable(mesh, value=1.0) for _ in IONS]
    phi = fipy.CellVariable(mesh, value=0.0)
    change = fipy.CellVariable(mesh, value=0.0)
    wall = fipy.FaceVariable(mesh, value=0.0)
    length = fipy.Variable(1.0)
    phi.constrain(wall, mesh.facesLeft)
    phi.constrain(0.0, mesh.facesRight)
    change.constrain(0.0, mesh.facesLeft | mesh.facesRight)
    field = fipy.FaceVariable(mesh, rank=1, value=0.0)
    mobilities = [fipy.FaceVariable(mesh, value=0.0) for _ in IONS]
    is_open = ~mesh.facesLeft.value
    bound = fipy.CellVariable(mesh, value=0.0)
    equations = []
    for (charge, diffusivity), ion, old, mobility in zip(IONS, ions, olds, mobilities, strict=True):
        ion.constrain(float(charge), mesh.facesRight)
        drift = getattr(fipy, f"{convection}ConvectionTerm")(charge * diffusivity * field, var=ion)
        moved = fipy.DiffusionTerm(diffusivity, var=ion) + drift + fipy.DiffusionTerm(mobility, var=change)
        equations.append(fipy.ImplicitSourceTerm(1 / length, var=ion) == moved + old / length)
    charges = fipy.ImplicitSourceTerm(1.0, var=ions[0]) + fipy.ImplicitSourceTerm(1.0, var=ions[1])
    system = equations[0] & equations[1] & (fipy.DiffusionTerm(PERMITTIVITY, var=change) + charges + bound == 0)
    linear = _solver(solver, tolerance)

    def euler(time: float, step: float, old: Array, guess: Array) -> Array:
        length.value = step
        wall.value = electrode(mesh.faceCenters.value[1], time)
        phi.value = guess[2]
        change.value = 0.0
        field.value = phi.faceGrad.value
        bound.value = PERMITTIVITY * field.divergence.value
        field.value = field.value * is_open
        for index, (charge, diffusivity) in enumerate(IONS):
            olds[index].value = old[index]
            ions[index].value = guess[index]
            mobilities[index].value = charge * diffusivity * ions[index].faceValue.value * is_open
        system.solve(solver=linear)
        return np.array([ions[0].value, ions[1].value, phi.value + change.value])

    values = _march(euler, np.array([ions[0].value, ions[1].value, phi.value]), LAYER_END, steps, stepper)
    if stepper != "BDF2":  # The midpoint rule does not give the potential at the end.
        wall.value = electrode(mesh.faceCenters.value[1], LAYER_END)
        bound.value = values[0] + values[1]
        (fipy.DiffusionTerm(PERMITTIVITY) + bound == 0).solve(phi, solver=_solver("LU", 1e-8))
        values[2] = phi.value
    x, y = mesh.cellCenters.value
    values[1] *= -1
    return Final(x, y, values)
