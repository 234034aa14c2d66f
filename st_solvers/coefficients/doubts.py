"""Data that can be solved with, but may not be what the user means."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.classes import Zero

from st_solvers.coefficients.checks import growth, too_fast
from st_solvers.coefficients.data import Data
from st_solvers.coefficients.pulses import pulses
from st_solvers.coefficients.sampling import cell_means, facet_means, middles_and_tops
from st_solvers.mesh import WALL, Slab
from st_solvers.runtime import parallel
from st_solvers.spaces import quadrature

#: Flow through a facet counts from this share of the highest speed; less is rounding.
NOTICEABLE = 1e-6

#: The same on a moving facet, which follows its formula only as well as the mesh and the layers let it.
NOTICEABLE_IN_MOTION = 0.1

#: A capacity is rough where two rules give it means that differ by this share.
ROUGH = 1e-4


def doubts(data: Data, levels: NDArray[np.float64]) -> list[str]:
    """Warnings about a run with these levels, as a whole."""
    return [*_overridden(data), *pulses(data, levels)]


def slab_doubts(data: Data, slab: Slab) -> list[str]:
    """Warnings about the flow, the reaction and a moving capacity, seen at the slab's times."""
    return [*_flow(data, slab), *_growth(data, slab), *_swept(data, slab)]


def _overridden(data: Data) -> Iterator[str]:
    for index, entry in enumerate(data.problem.boundary):
        if not parallel.global_any(data.domain.comm, data.domain.facets.entry == index) and str(entry.on) != "all":
            yield f"boundary[{index}] has no effect: later entries hold on all its facets; put general ones first"


def _flow(data: Data, slab: Slab) -> Iterator[str]:
    """Tell of flow through a closed wall, and of flow that enters by an outflow boundary."""
    domain = data.domain
    facets = data.domain.facets
    outflows = [index for index, entry in enumerate(data.problem.boundary) if entry.type == "outflow"]
    if isinstance(data.velocity, Zero) or not parallel.global_any(slab.comm, np.isin(facets.entry, [WALL, *outflows])):
        return
    times = middles_and_tops(slab)
    noticeable = NOTICEABLE
    leaving = ufl.dot(data.velocity, data.sides.normal)
    through = abs(leaving)
    inward = -leaving
    if domain.motion:  # a flow that keeps up with a facet does not cross it, and one that stands still is no mistake
        relative = ufl.dot(data.relative, data.sides.normal)
        through = ufl.min_value(through, abs(relative))
        inward = ufl.min_value(inward, -relative)
        times = times[::2]
        noticeable = NOTICEABLE_IN_MOTION
    integrands = {WALL: through} | dict.fromkeys(outflows, ufl.max_value(inward, 0.0))
    crossing = facet_means(integrands, data, times, quadrature.gauss(domain.dimension - 1, 2))
    speed = parallel.global_max(
        slab.comm, abs(cell_means(data.velocity, data, times, quadrature.gauss(domain.dimension, 0)))
    )

    for entries, text in (
        ([WALL], 'the flow crosses a closed wall {}; to let u pass, give it a [[boundary]], such as type = "outflow"'),
        (outflows, 'the flow enters by an outflow boundary {}; say what it brings in, with "dirichlet" or "flux"'),
    ):
        flags = (crossing > noticeable * speed) & np.isin(facets.entry, entries)[:, None]
        if place := domain.first_place(flags, facets.centres, times):
            names = [
                name for name, on in facets.named.items() if name != "all" and parallel.global_any(slab.comm, flags[on])
            ]
            share = parallel.global_max(slab.comm, crossing[flags]) / speed if speed else 1
            where = f"({', '.join(names)})" if names else f"near {place}"
            yield text.format(f"{where}, at {100 * share:.2g} % of its top speed" if share < 0.995 else where)


def _growth(data: Data, slab: Slab) -> Iterator[str]:
    if (rate := growth(data, slab)) > 0.5:
        yield f"equation.reaction: {too_fast(rate)}"


def _swept(data: Data, slab: Slab) -> Iterator[str]:
    """Tell of a capacity that changes abruptly where the mesh moves. Neither kind leaves a constant u alone."""
    domain = data.domain
    vertices = data.domain.vertices
    times = slab.thinned(8).tops
    if not (motion := domain.motion) or not data.varies_in_space(data.capacity):
        return
    moves = (
        abs(motion.nodes(vertices, slice(None), times) - vertices.points[:, None]).max(axis=-1) > 1e-9 * domain.length
    )
    for part in data.parts.values():
        if part.name == "capacity" and part.cells is not None and isinstance(data.velocity, Zero):
            is_between = (vertices.on_cells(part.cells) > 0) & (vertices.on_cells(~part.cells) > 0)
            if place := domain.first_place(moves & is_between[:, None], vertices.points, times):
                yield (
                    f"the edge of {part.key} moves near {place}, but the medium stands still, so u jumps to keep c u: "
                    "give velocity as c times the mesh's, or keep that edge still"
                )
                return
    if data.capacity_degree:
        coarse, fine = (cell_means(data.capacity, data, times, quadrature.gauss(domain.dimension, n)) for n in (5, 8))
        if place := domain.first_place(abs(coarse - fine) > ROUGH * fine, domain.centres, times):
            yield (
                f"capacity changes abruptly within a moving cell near {place}, which makes errors in proportion to u: "
                "keep the mesh still at a jump, or smooth it over several cells"
            )
