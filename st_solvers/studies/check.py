"""What can be known of a problem before it is solved, and quickly."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

from st_solvers.driver import indices, memory
from st_solvers.driver.accuracy.steps import data_levels
from st_solvers.driver.discretization import Discretization
from st_solvers.driver.discretize import lay_out, mesh_source, preview
from st_solvers.driver.stopping import StoppingCriterion
from st_solvers.mesh import MeshSource, TimeGrid
from st_solvers.model.input_warnings import input_warnings, slab_warnings
from st_solvers.model.schedule import Schedule
from st_solvers.problem import Problem
from st_solvers.runtime.exceptions import error_context
from st_solvers.runtime.time_communicator import TimeCommunicator
from st_solvers.schemes.form import Monotonicity
from st_solvers.studies import survey
from st_solvers.studies.check_species import check_species

#: With fewer unknowns, any solver is done in a moment.
LARGE = 200_000


def check(problem: Problem, comm: MPI.Comm) -> dict[str, Any]:
    """Return the content of `check.json`. This is collective.

    It raises the `InputError` that a solve would, as far as a sample of the cells and the layers shows.

    Parameters
    ----------
    problem : Problem
        The problem.
    comm : mpi4py.MPI.Comm
        All ranks of the run.
    """
    with error_context(file=problem.file):
        source = mesh_source(problem, comm)
        chosen = {"chooses_steps": True} if problem.chooses_steps else {}
        if chosen:  # Choosing them takes solves.
            fewest = data_levels(problem, Schedule(problem, source.size().dimension), problem.layers)
            problem = problem.with_levels(fewest, keeps_slabs=True)
        if problem.needs_newton:
            return check_species(problem, source, comm) | chosen
        size = source.size()
        slab_layers = memory.slab_layers(problem, size, TimeCommunicator(comm))
        indices.require_indices(problem, size, slab_layers)
        levels = problem.levels()
        sampled, discretization = survey.sample(problem, source, comm, partial(_sample, problem, comm))
        model = discretization.model
        domain = model.domain
        grid = discretization.space.grid
        monotonicity = _edges(discretization)
        warnings = [
            *problem.idle_settings(),
            *problem.series_warnings(),
            *discretization.warnings,
            *input_warnings(model, levels[:1] if problem.adapt else levels),
            *monotonicity.warnings.values(),
            *slab_warnings(model, grid).values(),
        ]

    needed = memory.needed(problem, size, slab_layers, TimeCommunicator(comm))
    found: dict[str, Any] = {
        **survey.extent(problem, size, domain, slab_layers, needed, (sampled, grid)),
        "boundaries": survey.boundaries(problem, domain),
        "regions": survey.regions(domain),
        **survey.cell_numbers(model, grid, size, sampled),
        "scheme": discretization.scheme,
        "monotonicity": monotonicity.report,
        "warnings": warnings,
    }
    if domain.motion:
        found["motion"] = {"box": np.column_stack([domain.motion.low, domain.motion.high]).tolist()}
    if problem.adapt:
        dimension = size.dimension + bool(problem.layers)
        with error_context(file=problem.file):
            goal = StoppingCriterion(problem, found["unknowns"], dimension, comm)
        found["adapt"] = {"most_unknowns": goal.most, "limit": goal.limit}
        found["memory_bytes"] = round(
            comm.size * memory.RANK_BYTES + goal.most * memory.adapted_bytes(problem, dimension)
        )
    return found | {"advice": _advice(found, problem)} | chosen


def _sample(problem: Problem, comm: MPI.Comm, source: MeshSource, coarser: int) -> Discretization:
    domain = source.domain(problem, -coarser)
    grid = TimeGrid(problem.levels()).thinned(survey.MOST_LAYERS)
    return lay_out(problem, source, domain, grid, problem.layers, TimeCommunicator(comm), degree=1)


def _edges(discretization: Discretization) -> Monotonicity:
    """Refuse what a solve would, and return what EAFE's edges show.

    The edges' guarantee holds for EAFE of degree 1 on prisms or in a steady problem. Any other comes from the limiter.
    """
    space = discretization.space
    grid = space.grid
    scheme = discretization.lowest_order
    is_lumped = discretization.method.lumped and discretization.problem.scheme.degree == 1
    preview(discretization)
    if is_lumped:
        scheme.check_data(grid)
    found = scheme.linearize(grid, grid.tops).monotonicity
    survey.require_finite_data(discretization, space)
    is_monotone = is_lumped and discretization.problem.time_degree == 1 and not discretization.geometry.simplicial
    if is_monotone and (found.report["guarantee"] != "none" or not discretization.problem.scheme.limiter):
        return found
    guarantee = "none"
    if discretization.problem.scheme.limiter and not (discretization.problem.adapt and discretization.problem.time):
        guarantee = "bounds" if scheme.has_maximum_principle(grid) else "positivity"
    return Monotonicity(found.report | {"guarantee": guarantee})


def _advice(found: dict[str, Any], problem: Problem) -> list[str]:
    if problem.adapt:  # The first mesh's numbers say little about the last one's.
        if problem.method == "eafe":
            return ["under adaptivity EAFE is less accurate than SD, and has no bounds by default"]
        return []
    advice = survey.memory_advice(found)
    if problem.is_tensor_product and problem.solver.preset == "amg" and found["unknowns"] > LARGE:
        advice.append('solver.preset = "auto" gives the same u in less memory, and is several times faster')
    advice += survey.flow_advice(found, problem)
    if (problem.method, problem.scheme.mesh) == ("eafe", "simplicial") and problem.time is not None:
        advice.append('EAFE on simplices is not causal, and `solve` tests its epsilon; mesh = "extruded" is safer')
    return advice
