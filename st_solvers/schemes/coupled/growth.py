"""Whether a step is too long for the growth of some species. Its equations then have false roots."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from st_solvers.linalg.coupled.dual import Dual, Variable
from st_solvers.linalg.coupled.stencil import Array
from st_solvers.runtime import parallel
from st_solvers.schemes.coupled.checks import CHANGE
from st_solvers.schemes.coupled.equation import SpeciesEquation
from st_solvers.schemes.coupled.slab import Slab

#: A step may be so long that u would grow by e to this power, by the degree in time.
GROWTH = {1: 0.3, 2: 0.6, 3: 1.5, 4: 2.5}


def outrunning(block: Sequence[SpeciesEquation], slab: Slab) -> list[str]:
    """Return the species that grow too fast for a step, of themselves or through each other.

    A growth counts only where the species changes, since elsewhere diffusion or a boundary holds it. This is collective
    over the slab's time groups.

    Parameters
    ----------
    block : sequence of SpeciesEquation
        The equations of species that depend on each other.
    slab : Slab
        The solved slab.
    """
    in_time = slab.in_time
    grid = in_time.space.grid
    world = in_time.space.time_comm.world
    equations = [each for each in block if each.species.is_stored and not grid.steady]
    names = [each.species.name for each in equations]
    is_fed = any(each.species.is_symbolic("value", "coefficient", "rate") for each in equations)
    balances = [slab.balances[name] for name in names]
    if not (is_fed or any(Variable(name) in each.in_volume.partials for each in balances for name in names)):
        return []
    is_free = np.array([~each.is_dirichlet[:, None] for each in equations])
    u = np.array([slab.values[name] for name in names])
    bottoms = np.array([in_time.bottoms(slab.values[name], slab.bottoms[name]) for name in names])
    change = abs(u - bottoms.repeat(in_time.stages, axis=2)) * is_free
    steps = grid.steps.repeat(in_time.stages) / GROWTH[grid.degree]
    capacities = np.array([_slope(slab.balances[name].storage, name, u[0]) for name in names])

    def slopes(gains: Sequence[Dual]) -> Array:
        return np.array([[_slope(each, name, u[0]) for name in names] for each in gains]) * (is_free[:, None] * steps)

    is_fast = _exceeds_one(slopes([each.in_volume for each in balances]), capacities * is_free)
    if is_fed:  # What a boundary or a point brings spreads over all that changes with it.
        gains = slopes([each.dual(each.species.gains, slab) for each in equations])
        sums = [parallel.global_sums(in_time.space.comm, (each * change).sum(axis=-2)) for each in (gains, capacities)]
        is_fast |= _exceeds_one(*sums)
    if not parallel.global_any(world, is_fast):
        return []
    spans = np.array([parallel.global_max(world, each) - parallel.global_min(world, each) for each in u])
    is_changing = change > CHANGE * np.minimum(abs(u), spans[:, None, None]) + 1e-7 * abs(u)
    return [name for name, each in zip(names, is_changing, strict=True) if parallel.global_any(world, is_fast & each)]


def _slope(term: Dual, name: str, like: Array) -> Array:
    partial = term.partials.get(Variable(name))
    return np.broadcast_to(0.0 if partial is None else partial.diagonal, like.shape)


def _exceeds_one(gains: Array, capacities: Array) -> NDArray[np.bool_]:
    """Return where the matrix gains[i, j] / capacities[j] has an eigenvalue whose real part exceeds 1."""
    count = len(gains)
    with np.errstate(all="ignore"):
        rates = np.nan_to_num(np.where(capacities > 0, gains / capacities, 0), posinf=0, neginf=0)
        # None has where 1 − rates, with every coupling made a gain, is an M-matrix. Its pivots are then positive.
        rest = -abs(rates)
        for index in range(count):
            rest[index, index] = 1 - rates[index, index]
        is_possible = rest[0, 0] <= 0
        while len(rest) > 1:
            rest = rest[1:, 1:] - rest[1:, :1] * rest[:1, 1:] / rest[0, 0]
            is_possible |= ~(rest[0, 0] > 0)
    if count > 1:
        is_possible[is_possible] = np.linalg.eigvals(rates[:, :, is_possible].T).real.max(axis=1) > 1
    return is_possible
