"""The diagonal of a box's cells, where the flow that it should follow has yet to be computed."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import firedrake as fd

from st_solvers.driver.coupled.discretization import CoupledDiscretization
from st_solvers.driver.coupled.sizes import MOST_IN_A_STEP
from st_solvers.driver.coupled.stepper import Stepper
from st_solvers.mesh import MeshSource
from st_solvers.mesh.diagonal import box_diagonal
from st_solvers.mesh.grid_lines import with_cells
from st_solvers.problem import Box, Output, Problem, Solver
from st_solvers.problem.species import needs, split
from st_solvers.problem.tables import LISTS
from st_solvers.problem.unknowns import carriers
from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.progress import Progress
from st_solvers.runtime.time_communicator import TimeCommunicator
from st_solvers.schemes.coupled.bounds import first_bounds
from st_solvers.solvers import OptionsDatabase
from st_solvers.solvers.newton.solver import BlockSolver

#: The flow is computed on so many cells a side, by the dimension.
CELLS = {2: 16, 3: 6}


def oriented(problem: Problem, time_comm: TimeCommunicator) -> Problem:
    """Return a problem whose box has the diagonal that suits the flux of a species, if one carries another.

    That species is solved for on a coarse grid, in a single step. Where that fails, or where the flow depends on what
    it carries, the problem stays as it is. This is collective.

    Parameters
    ----------
    problem : Problem
        A problem that needs Newton's method.
    time_comm : TimeCommunicator
        The ranks of the run.
    """
    mesh = problem.mesh
    if not (isinstance(mesh, Box) and isinstance(mesh.diagonal, str) and len(mesh.ends) > 1):
        return problem
    needed = needs(problem)
    for name, equation in problem.equations.items():
        for carrier in carriers(problem, equation.velocity):
            if name not in needed[carrier]:
                with suppress(InputError):  # The run itself will name it.
                    coarse = _coarse(problem, needed[carrier])
                    if flow := _flow(coarse, carrier, TimeCommunicator(time_comm.space)):
                        linear = split(problem)[name].linear
                        carried = replace(linear, equation=replace(linear.equations["u"], velocity=flow))
                        diagonal = time_comm.time.bcast(box_diagonal(carried, time_comm.space))
                        return replace(problem, mesh=replace(mesh, diagonal=diagonal))
    return problem


def _coarse(problem: Problem, names: frozenset[str]) -> Problem:
    """Return the problem of some species alone, on a coarse grid."""
    entries = {
        kind: [replace(entry, species=name) for name in sorted(names) for entry in problem.entries(kind, name).values()]
        for kind in LISTS
    }
    others = set(problem.unknowns) - names
    dimension = len(problem.mesh.ends)
    return replace(
        problem,
        mesh=replace(problem.mesh, diagonal=[1] * dimension, **with_cells(problem, [CELLS[dimension]] * dimension)),
        time=problem.time and problem.with_levels([0, problem.duration]).time,
        parameters={
            name: value for name, value in problem.parameters.items() if not problem.unknowns_in(value) & others
        },
        species={name: each for name, each in problem.equations.items() if name in names},
        solver=Solver(),
        output=Output(),
        **entries,  # type: ignore[arg-type]
    )


def _flow(problem: Problem, name: str, time_comm: TimeCommunicator) -> list[fd.Function] | None:
    """Return the components of a species' diffusive flux at the end, or None if Newton's method fails."""
    on = CoupledDiscretization(problem, time_comm, MeshSource(problem, time_comm.space))
    progress = Progress(time_comm.space, is_silent=True)
    solver = BlockSolver("auto", on.properties, OptionsDatabase("diagonal_"), progress)
    space = on.first.space
    values = on.form.initial_values(space)
    try:
        solver.prepare(on.form.names(on_a_level=False), time_comm, 1)
        verdict, courses = Stepper(on, solver, progress).attempt(
            space, values, {}, first_bounds(on.form, values), MOST_IN_A_STEP
        )
    finally:
        solver.destroy()
    if verdict.culprits:
        return None
    species = on.form.equations[name].species
    diffusion = 1 if species.is_symbolic("diffusion") else species.model.diffusion
    flux = -diffusion * fd.grad(courses[name].unlimited.at(problem.duration))
    cells = fd.FunctionSpace(space.domain.mesh, "DG", 0)
    return [fd.Function(cells).interpolate(flux[axis]) for axis in range(space.domain.dimension)]
