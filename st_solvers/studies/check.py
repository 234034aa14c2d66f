"""What can be known of a problem before it is solved, and quickly."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.driver import memory
from st_solvers.driver.discretization import Discretization
from st_solvers.driver.discretize import lay_out, mesh_source, preview
from st_solvers.driver.stopping import StoppingCriterion
from st_solvers.mesh import Domain, MeshSource, TimeGrid
from st_solvers.model import Model, refuse_non_finite
from st_solvers.model.input_warnings import input_warnings, slab_warnings
from st_solvers.model.peclet import peclet
from st_solvers.problem import Problem
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import NothingSelected, error_context
from st_solvers.runtime.limits import available
from st_solvers.runtime.time_communicator import TimeCommunicator
from st_solvers.schemes.dirichlet import given_values
from st_solvers.schemes.form import Monotonicity

FORMAT = 1

#: To stay quick, the data are looked at on about this many cells and in this many layers, at most.
MOST_CELLS = 100_000
MOST_LAYERS = 12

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
        size = source.size()
        slab_layers = memory.slab_layers(problem, size, TimeCommunicator(comm))
        memory.require_indices(problem, size, slab_layers)
        levels = problem.levels()
        coarser, discretization = _sample(problem, source, levels, comm)
        model = discretization.model
        domain = model.domain
        grid = discretization.space.grid
        monotonicity = _edges(discretization)
        warnings = [
            *problem.idle_settings(),
            *discretization.warnings,
            *input_warnings(model, levels[:1] if problem.adapt else levels),
            *monotonicity.warnings.values(),
            *slab_warnings(model, grid).values(),
        ]

    found: dict[str, Any] = {
        "format": FORMAT,
        **size._asdict(),
        "box": np.column_stack([domain.low, domain.high]).tolist(),
        "layers": problem.layers,
        "slab_layers": slab_layers,
        "slabs": problem.slabs_of(slab_layers),
        "unknowns": memory.count_unknowns(problem, size, problem.layers),
        "memory_bytes": round(memory.needed(problem, size, slab_layers, TimeCommunicator(comm))),
        "available_bytes": available(comm),
        "sampled": {"cells": source.size(-coarser).cells, "layers": len(grid.steps)},
        "boundaries": _boundaries(problem, domain),
        "regions": _regions(domain),
        **_cell_numbers(model, grid, (source.size(-coarser).cells / size.cells) ** (1 / size.dimension)),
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
    return found | {"advice": _advice(found, problem)}


def _sample(problem: Problem, source: MeshSource, levels: NDArray, comm: MPI.Comm) -> tuple[int, Discretization]:
    """Return the number of refinements that were undone, and the problem's discretization on that coarser mesh.

    The cells of a mesh file itself cannot be merged.
    """
    coarser = 0
    while (cells := source.size(-coarser).cells) > MOST_CELLS and source.size(-coarser - 1).cells < cells:
        coarser += 1
    while True:
        try:
            domain = source.domain(problem, -coarser)
            grid = TimeGrid(levels).thinned(MOST_LAYERS)
            return coarser, lay_out(problem, source, domain, grid, problem.layers, TimeCommunicator(comm), degree=1)
        except NothingSelected as error:
            if not coarser:
                raise
            coarser = coarser - 1
            source = MeshSource(problem, comm)
            if source.size(-coarser).cells > 40 * MOST_CELLS:
                error.message += ". But this was a coarser mesh than yours, which is too large for `check` to build"
                raise


def _edges(discretization: Discretization) -> Monotonicity:
    """Refuse what a solve would, and return what EAFE's edges show.

    The edges' guarantee holds for EAFE of degree 1 on prisms or in a steady problem. Any other comes from the limiter.
    """
    model = discretization.model
    space = discretization.space
    grid = space.grid
    scheme = discretization.lowest_order
    is_lumped = discretization.method.lumped and discretization.problem.scheme.degree == 1
    preview(discretization)
    if is_lumped:
        scheme.check_data(grid)
    found = scheme.linearize(grid, grid.tops).monotonicity
    if not math.isfinite(parallel.global_sum(space.comm, scheme.load(grid, grid.tops))):
        refuse_non_finite(model, grid)
    given_values(model, space)
    is_monotone = is_lumped and discretization.problem.time_degree == 1 and not discretization.geometry.simplicial
    if is_monotone and (found.report["guarantee"] != "none" or not discretization.problem.scheme.limiter):
        return found
    guarantee = "none"
    if discretization.problem.scheme.limiter and not (discretization.problem.adapt and discretization.problem.time):
        guarantee = "bounds" if scheme.has_maximum_principle(grid) else "positivity"
    return Monotonicity(found.report | {"guarantee": guarantee})


def _boundaries(problem: Problem, domain: Domain) -> list[dict[str, Any]]:
    facets = domain.facets
    comm = domain.comm
    kinds = [entry.type for entry in problem.boundary] + ["inside the domain", "closed wall"]  # At INTERIOR and WALL.
    named = dict(facets.named)
    grouped = np.any([np.zeros_like(facets.outer), *(on for name, on in named.items() if name != "all")], axis=0)
    if parallel.global_any(comm, facets.outer & ~grouped):
        named["(in no group)"] = facets.outer & ~grouped
    return [
        {
            "name": name,
            "numbers": domain.boundaries.find(name),
            "size": parallel.global_sum(comm, (facets.areas / (2 - facets.outer))[on & facets.own]),
            "types": sorted({kinds[entry] for entry in comm.allreduce(np.unique(facets.entry[on]).tolist())}),
        }
        for name, on in named.items()
    ]


def _regions(domain: Domain) -> list[dict[str, Any]]:
    numbers = {name: domain.regions.find(name) for name in domain.regions.names.values()}
    return [
        {
            "name": name,
            "numbers": each,
            "size": parallel.global_sum(domain.comm, domain.volumes[domain.in_groups(each)]),
        }
        for name, each in numbers.items()
    ]


def _cell_numbers(model: Model, grid: TimeGrid, shrink: float) -> dict[str, Any]:
    """Return the cells' Péclet numbers |β|h / 2K and Courant numbers |β|Δt / ch, in summary.

    The true cells are `shrink` times as wide as the model's.
    """
    comm = model.domain.comm
    h = shrink * model.domain.widths[:, None]
    numbers = shrink * peclet(model, grid)
    speed = np.linalg.norm(model.integrals.cell_means(model.relative_velocity, grid.tops), axis=-1)
    capacity = model.integrals.cell_means(model.capacity, grid.tops)
    highest = parallel.global_max(comm, numbers)
    return {
        "peclet": {
            "max": highest if math.isfinite(highest) else None,
            "share_over_1": parallel.global_sum(comm, numbers > 1) / comm.allreduce(len(numbers)),
        },
        "courant": None if grid.steady else parallel.global_max(comm, speed * grid.steps / (capacity * h)),
    }


def _advice(found: dict[str, Any], problem: Problem) -> list[str]:
    if problem.adapt:  # The first mesh's numbers say little about the last one's.
        if problem.method == "eafe":
            return ["under adaptivity EAFE is less accurate than SD, and has no bounds by default"]
        return []
    advice = []
    if found["memory_bytes"] > found["available_bytes"]:
        advice.append(
            f"the run will not fit in the memory here: use more machines, or {memory.smaller(found['slab_layers'])}"
        )
    if problem.is_tensor_product and problem.solver.preset == "amg" and found["unknowns"] > LARGE:
        advice.append('solver.preset = "auto" gives the same u in less memory, and is several times faster')
    if found["peclet"]["share_over_1"] > 0 and (problem.method, problem.scheme.degree) == ("eafe", 1):
        advice.append(
            'where the Péclet number is over 1, EAFE adds more diffusion than K: refine, or use scheme.method = "auto"'
        )
    elif found["peclet"]["share_over_1"] > 0 and not problem.scheme.limiter:
        advice.append("where the Péclet number is over 1, u may overshoot at fronts: refine there, or use the limiter")
    if (found["courant"] or 0) > 2 * problem.time_degree:
        advice.append("the flow crosses several cells in a time step, which smears fronts: take more layers")
    if (problem.method, problem.scheme.mesh) == ("eafe", "simplicial") and problem.time is not None:
        advice.append('EAFE on simplices is not causal, and `solve` tests its epsilon; mesh = "extruded" is safer')
    return advice
