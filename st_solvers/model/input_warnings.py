"""Warnings of data that can be solved with, but may not be what the user means."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.classes import Zero

from st_solvers.mesh import WALL, TimeGrid
from st_solvers.model.checks import growth_per_step, too_fast
from st_solvers.model.model import Model
from st_solvers.model.pulses import pulses
from st_solvers.problem.values import side_name
from st_solvers.runtime import parallel
from st_solvers.spaces import nodes_of, quadrature

#: Flow through a facet counts from this share of the highest speed; less is rounding.
NOTICEABLE = 1e-6
#: A moving facet has a higher threshold, since it follows its formula only as well as the mesh and the layers let it.
NOTICEABLE_IN_MOTION = 0.1
#: A speed has no bound if its mean over a cell's corners is so many times the highest mean over a cell.
UNBOUNDED = 100
#: A capacity is rough where two rules give it means that differ by this share.
ROUGH = 1e-4

CLOSED_WALL = 'the flow runs into a closed wall {}; to let u pass, give it a [[boundary]], such as type = "outflow"'
BACKFLOW = 'the flow enters by an outflow boundary {}; say what it brings in, with "dirichlet" or "flux"'


def input_warnings(model: Model, levels: NDArray[np.float64]) -> list[str]:
    """Return the warnings about boundary entries that have no effect, and about data that the grid misses.

    Parameters
    ----------
    model : Model
        The model. All ranks of its mesh must call this together.
    levels : numpy.ndarray
        The time levels of the whole run.
    """
    return [*_overridden(model), *pulses(model, levels), *_rough(model)]


def slab_warnings(model: Model, grid: TimeGrid) -> dict[str, str]:
    """Return the warnings about the flow, the reaction and a moving capacity at a slab's times, each under its key.

    Parameters
    ----------
    model : Model
        The model. All ranks of its mesh must call this together.
    grid : TimeGrid
        The slab's levels.
    """
    return dict([*_flow(model, grid), *_into_axis(model, grid), *_growth(model, grid), *_swept(model, grid)])


def _overridden(model: Model) -> Iterator[str]:
    domain = model.domain
    for index, entry in enumerate(model.problem.boundary):
        if not parallel.global_any(domain.comm, domain.facets.entry == index) and side_name(entry.on) != "all":
            if domain.has_axis and entry.type != "dirichlet":
                continue  # It may only say that the axis is one of symmetry.
            yield f"boundary[{index}] has no effect: later entries hold on all its facets; put general ones first"


def _rough(model: Model) -> Iterator[str]:
    factors = model.projector.factors if model.projector else []
    for key in dict.fromkeys(key for key, factor in factors if factor.projection.is_rough):
        yield f"{key} has too much detail within the cells to be integrated well: refine the mesh, or give its mean"


def _flow(model: Model, grid: TimeGrid) -> Iterator[tuple[str, str]]:
    """Yield the warnings about flow into a closed wall, and flow that enters by an outflow boundary."""
    domain = model.domain
    comm = domain.comm
    facets = domain.facets
    integrals = model.integrals
    outflows = model.problem.boundary_entries("outflow")
    if isinstance(model.velocity, Zero) or not parallel.global_any(comm, np.isin(facets.entry, [WALL, *outflows])):
        return
    times = grid.middles_and_tops
    noticeable = NOTICEABLE
    leaving = ufl.dot(model.velocity, integrals.sides.normal)
    through = ufl.max_value(leaving, 0.0)
    inward = -leaving
    if domain.motion:  # A flow that keeps up with a facet does not cross it, and one that stands still is no mistake.
        relative = ufl.dot(model.relative_velocity, integrals.sides.normal)
        through = ufl.min_value(abs(leaving), ufl.max_value(relative, 0.0))
        inward = ufl.min_value(inward, -relative)
        times = times[::2]
        noticeable = NOTICEABLE_IN_MOTION
    integrands = {WALL: through} | dict.fromkeys(outflows, ufl.max_value(inward, 0.0))
    crossing = integrals.facet_means(integrands, times, quadrature.gauss(domain.dimension - 1, 2))
    velocity = integrals.cell_means(model.velocity, times, quadrature.gauss(domain.dimension, 0))
    speed = parallel.global_max(comm, abs(velocity))
    for kind, entries, text in (("closed wall", [WALL], CLOSED_WALL), ("backflow", outflows, BACKFLOW)):
        flags = (crossing > noticeable * speed) & np.isin(facets.entry, entries)[:, None]
        if place := domain.first_place(flags, facets.centres, times):
            names = ", ".join(
                name for name, on in facets.named.items() if name != "all" and parallel.global_any(comm, flags[on])
            )
            where = f"({names})" if names else f"near {place}"
            share = parallel.global_max(comm, crossing[flags]) / speed if speed else 1
            if share < 0.995:
                where += f", at {100 * share:.2g} % of its top speed"
            yield f"{kind}: {names}", text.format(where)


def _into_axis(model: Model, grid: TimeGrid) -> Iterator[tuple[str, str]]:
    """Yield the warning about a flow that ends on the axis of a round body, where its speed has no bound."""
    domain = model.domain
    if not domain.has_axis:
        return
    if not model.variables.varies_in_space(model.velocity) or any(at[0] == 0 for at in model.problem.source_places):
        return
    times = grid.thinned(8).tops
    inward = -model.integrals.cell_means(model.velocity[0], times, model.integrals.rule(1))
    speed = parallel.global_max(domain.comm, abs(model.integrals.cell_means(model.velocity, times)))
    if parallel.global_any(domain.comm, inward > UNBOUNDED * speed):
        hint = 'to let u out, start the mesh at the radius of the well, or give a point source with rate = "-Q*u"'
        yield "into the axis", f"the flow ends at x = 0, where u piles up; {hint}"


def _growth(model: Model, grid: TimeGrid) -> Iterator[tuple[str, str]]:
    if (rate := growth_per_step(model, grid)) > 0.5:
        yield "fast growth", f"equation.reaction: {too_fast(rate)}"


def _swept(model: Model, grid: TimeGrid) -> Iterator[tuple[str, str]]:
    """Yield the warnings about a capacity that changes abruptly where the mesh moves, which disturbs a constant u."""
    domain = model.domain
    if not domain.motion or not model.variables.varies_in_space(model.capacity):
        return
    vertices = nodes_of(domain, 1)
    times = grid.thinned(8).tops
    moves = abs(vertices.places(slice(None), times) - vertices.points[:, None]).max(axis=-1) > 1e-9 * domain.length
    for piece in model.named("capacity"):
        if piece.cells is not None and model.vanishes("velocity"):
            is_between = (vertices.on_cells(piece.cells) > 0) & (vertices.on_cells(~piece.cells) > 0)
            if place := domain.first_place(moves & is_between[:, None], vertices.points, times):
                cause = f"the edge of {piece.key} moves near {place}, but the medium stands still"
                hint = "give velocity as c times the mesh's, or keep that edge still"
                yield "moving interface", f"{cause}, so u jumps to keep c u: {hint}"
                break
    if model.capacity_degree:
        rules = (quadrature.gauss(domain.dimension, degree) for degree in (5, 8))
        coarse, fine = (model.integrals.cell_means(model.capacity, times, rule) for rule in rules)
        if place := domain.first_place(abs(coarse - fine) > ROUGH * fine, domain.centres, times):
            cause = f"capacity changes abruptly within a moving cell near {place}"
            hint = "keep the mesh still at a jump, or smooth it over several cells"
            yield "rough capacity", f"{cause}, which makes errors in proportion to u: {hint}"
