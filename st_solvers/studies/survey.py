"""A coarse sample of a problem, and what `check` reads off it for any kind of equation."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from st_solvers.driver import indices
from st_solvers.driver.discretization import Discretization
from st_solvers.mesh import Domain, MeshSource, Size, TimeGrid
from st_solvers.model import Model, refuse_non_finite
from st_solvers.model.peclet import peclet
from st_solvers.problem import Problem
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import NothingSelected
from st_solvers.runtime.limits import available
from st_solvers.schemes.dirichlet import given_values
from st_solvers.spaces import SpaceTimeSpace

FORMAT = 1

#: To stay quick, the data are looked at on about this many cells and in this many layers, at most.
MOST_CELLS = 100_000
MOST_LAYERS = 12

Built = TypeVar("Built")


def sample(
    problem: Problem, source: MeshSource, comm: MPI.Comm, build: Callable[[MeshSource, int], Built]
) -> tuple[Size, Built]:
    """Return the size of a coarser mesh, and what has been built on it. The cells of a mesh file cannot be merged.

    Parameters
    ----------
    problem : Problem
        The problem.
    source : MeshSource
        Its mesh, which has not been built yet.
    comm : mpi4py.MPI.Comm
        All ranks of the run.
    build : callable
        A function of a source and of the number of refinements to undo. If a selection misses all of its cells, it is
        called again for a finer mesh.
    """
    coarser = 0
    while (cells := source.size(-coarser).cells) > MOST_CELLS and source.size(-coarser - 1).cells < cells:
        coarser += 1
    while True:
        try:
            return source.size(-coarser), build(source, coarser)
        except NothingSelected as error:
            if not coarser:
                raise
            coarser = coarser - 1
            source = MeshSource(problem, comm)
            if source.size(-coarser).cells > 40 * MOST_CELLS:
                error.message += ". But this was a coarser mesh than yours, which is too large for `check` to build"
                raise


def extent(
    problem: Problem, size: Size, domain: Domain, slab_layers: int, needed: float, sampled: tuple[Size, TimeGrid]
) -> dict[str, Any]:
    """Return the entries of `check.json` that tell how large the run is. This is collective.

    Parameters
    ----------
    problem : Problem
        The problem.
    size : Size
        The size of its spatial mesh.
    domain : Domain
        The sample's mesh.
    slab_layers : int
        The most layers of a slab.
    needed : float
        The bytes that such a slab needs.
    sampled : tuple of Size and TimeGrid
        The size of the sample's mesh, and its layers.
    """
    return {
        "format": FORMAT,
        **size._asdict(),
        "box": np.column_stack([domain.low, domain.high]).tolist(),
        "coordinates": problem.coordinates,
        "periodic": domain.is_periodic,
        "layers": problem.layers,
        "slab_layers": slab_layers,
        "slabs": problem.slabs_of(slab_layers),
        "unknowns": len(problem.equations) * indices.count_unknowns(problem, size, problem.layers),
        "memory_bytes": round(needed),
        "available_bytes": available(domain.comm),
        "sampled": {"cells": sampled[0].cells, "layers": len(sampled[1].steps)},
    }


def require_finite_data(discretization: Discretization, space: SpaceTimeSpace) -> None:
    """Refuse a load, an initial value or a Dirichlet value that is not finite. This is collective.

    Parameters
    ----------
    discretization : Discretization
        A linear problem on the sample's mesh.
    space : SpaceTimeSpace
        The layers to look at.
    """
    grid = space.grid
    if not math.isfinite(parallel.global_sum(space.comm, discretization.lowest_order.load(grid, grid.tops))):
        refuse_non_finite(discretization.model, grid)
    given_values(discretization.model, space)


def boundaries(problem: Problem, domain: Domain) -> list[dict[str, Any]]:
    """Return the name, the numbers, the size and the conditions of each named boundary. This is collective.

    Parameters
    ----------
    problem : Problem
        A problem of one unknown.
    domain : Domain
        Its mesh.
    """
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


def regions(domain: Domain) -> list[dict[str, Any]]:
    """Return the name, the numbers and the size of each named group of cells. This is collective.

    Parameters
    ----------
    domain : Domain
        The mesh.
    """
    numbers = {name: domain.regions.find(name) for name in domain.regions.names.values()}
    return [
        {
            "name": name,
            "numbers": each,
            "size": parallel.global_sum(domain.comm, domain.volumes[domain.in_groups(each)]),
        }
        for name, each in numbers.items()
    ]


def cell_numbers(model: Model, grid: TimeGrid, size: Size, sampled: Size) -> dict[str, Any]:
    """Return the cells' Péclet numbers |β|h / 2K and Courant numbers |β|Δt / ch, in summary.

    Parameters
    ----------
    model : Model
        The model on the sample's mesh. All ranks of that must call this together.
    grid : TimeGrid
        The layers to look at.
    size, sampled : Size
        The sizes of the true mesh, which the numbers are for, and of the sample's.
    """
    shrink = (sampled.cells / size.cells) ** (1 / size.dimension)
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


def memory_advice(found: dict[str, Any]) -> list[str]:
    """Return what to do if the run will not fit in memory.

    Parameters
    ----------
    found : dict
        The entries from `extent`.
    """
    if found["memory_bytes"] <= found["available_bytes"]:
        return []
    return [f"the run will not fit in the memory here: use more machines, or {indices.smaller(found['slab_layers'])}"]


def flow_advice(numbers: dict[str, Any], problem: Problem) -> list[str]:
    """Return what to do about large Péclet and Courant numbers.

    Parameters
    ----------
    numbers : dict
        The entries from `cell_numbers`. One that is None is not known.
    problem : Problem
        The problem.
    """
    advice = []
    is_convective = bool(numbers["peclet"] and numbers["peclet"]["share_over_1"] > 0)
    if is_convective and (problem.method, problem.scheme.degree) == ("eafe", 1):
        advice.append(
            'where the Péclet number is over 1, EAFE adds more diffusion than K: refine, or use scheme.method = "auto"'
        )
    elif is_convective and not problem.scheme.limiter:
        advice.append("where the Péclet number is over 1, u may overshoot at fronts: refine there, or use the limiter")
    if (numbers["courant"] or 0) > 2 * problem.time_degree:
        advice.append("the flow crosses several cells in a time step, which smears fronts: take more layers")
    return advice
