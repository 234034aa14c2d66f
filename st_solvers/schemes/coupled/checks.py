"""What can be wrong with a slab's iterate: data that are no numbers, and wrong signs."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product

import numpy as np

from st_solvers.linalg.coupled.stencil import Array
from st_solvers.model import refuse_non_finite
from st_solvers.model.nonlinear.terms import NodalTerm
from st_solvers.problem.values import GUARD
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError
from st_solvers.schemes.coupled.equation import SpeciesEquation
from st_solvers.schemes.coupled.slab import Slab

#: A change of u by this share of its range is more than an error of the scheme.
CHANGE = 0.05
#: A diffusion is negative if it is below this share of its largest value.
NEGATIVE = -1e-3


def strays(slab: Slab, name: str) -> bool:
    """Return whether a species that cannot be negative is so by far more than a scheme's error: a false root.

    This is collective over the slab's time groups.

    Parameters
    ----------
    slab : Slab
        The solved slab.
    name : str
        The species.
    """
    world = slab.in_time.space.time_comm.world
    u = slab.values[name]
    largest = parallel.global_max(world, [u.max(initial=0), abs(slab.bottoms[name]).max(initial=0)])
    return parallel.global_min(world, u) < -largest


def require_signs(
    equation: SpeciesEquation, slab: Slab, values: Mapping[str, Array], *, only_storage: bool = False
) -> None:
    """Refuse a storage that decreases with its unknown, and a negative diffusion. This is collective.

    Parameters
    ----------
    equation : SpeciesEquation
        The species' equation.
    slab : Slab
        The slab.
    values : mapping of str to numpy.ndarray
        The values of the unknowns at which to look: [own vertex, time].
    only_storage : bool
        Whether to leave the diffusion out, because the values may never occur.
    """
    species = equation.species
    name = species.name
    world = slab.in_time.space.time_comm.world
    for term in species.storage if species.is_stored and species.is_symbolic("storage", "capacity") else ():
        slope = term(values, slab.in_time.times, slab.positive).slopes.get(name, np.zeros((1, 1)))
        if place := _place(equation, slab, term, slope < -1e-9 * abs(slope).max(initial=0), values):
            fault = "decreases with" if term.key.endswith("storage") else "is negative, so the storage decreases with"
            raise InputError(f"it {fault} {name} at {place}: make the storage increase", term.key)
    for term in () if only_storage else species.diffusivities:
        value = np.atleast_2d(term(values, slab.in_time.times, ()).value)
        if place := _place(equation, slab, term, value < NEGATIVE * parallel.global_max(world, abs(value)), values):
            raise InputError(f"it is negative at {place}: make it 0 or positive, as with max(0, …)", term.key)


def require_defined(equation: SpeciesEquation, slab: Slab, values: Mapping[str, Array]) -> None:
    """Refuse a root, a power or a logarithm of a number that is negative by more than an error. This is collective.

    Parameters
    ----------
    equation : SpeciesEquation
        The species' equation.
    slab : Slab
        The solved slab.
    values : mapping of str to numpy.ndarray
        The values of the unknowns at which to look: [own vertex, time].
    """
    species = equation.species
    world = slab.in_time.space.time_comm.world
    for term in filter(None, (each.unguarded for each in (*species.terms, *species.diffusivities))):
        is_undefined = np.isnan(term(values, slab.in_time.times, ()).value)
        if parallel.global_any(world, is_undefined):
            for name, sign in product(term.unknowns, (-1, 1)):
                u = values[name]
                error = (
                    CHANGE * (parallel.global_max(world, u) - parallel.global_min(world, u)) + 1e-6 * abs(u) + 1e-300
                )
                shifted = {**values, name: u + sign * error}
                is_undefined = is_undefined & np.isnan(term(shifted, slab.in_time.times, ()).value)
            if place := _place(equation, slab, term, is_undefined, values):
                raise InputError(f"it is not finite at {place}: {GUARD}", term.key)


def require_finite(equation: SpeciesEquation, slab: Slab) -> None:
    """Refuse the coefficient that makes a species' terms infinite or NaN at the slab's values. This is collective.

    Parameters
    ----------
    equation : SpeciesEquation
        The species' equation.
    slab : Slab
        The slab, with the species' balance.
    """
    species = equation.species
    space = slab.in_time.space
    if not parallel.global_any(space.time_comm.world, ~np.isfinite(slab.balances[species.name].defect.value)):
        return
    for term in (*species.terms, *species.diffusivities):
        if term.key in map(species.part.with_own_keys, species.part.symbolic):
            value = np.atleast_2d(term(slab.values, slab.in_time.times, slab.positive).value)
            if place := _place(equation, slab, term, ~np.isfinite(value), slab.values):
                raise InputError(f"it is not finite at {place}: {GUARD}", term.key)
    with space.time_comm.together(), species.part.errors():
        refuse_non_finite(species.model, space.grid)


def _place(
    equation: SpeciesEquation, slab: Slab, term: NodalTerm, flags: np.ndarray, values: Mapping[str, Array]
) -> str | None:
    """Return a place where a term is flagged, with the values of its unknowns there, or None if there is none."""
    time_comm = slab.in_time.space.time_comm
    problem = equation.species.model.problem
    points = equation.species.nodes.points
    rows = np.arange(len(points)) if term.rows is None else term.rows
    flags = np.broadcast_to(flags, (len(rows), len(slab.in_time.times)))
    if not parallel.global_any(time_comm.world, flags):
        return None
    found = []
    for column in np.flatnonzero(flags.any(axis=0))[:1]:
        row = min(rows[flags[:, column]], key=lambda each: tuple(points[each]))
        where = [f"{name} = {values[name][row, column]:.6g}" for name in term.unknowns]
        where += [f"{axis} = {value:.6g}" for axis, value in zip("xyz", points[row], strict=False)]
        where += [problem.clock.words(slab.in_time.times[column])] * (problem.time is not None)
        found.append((slab.in_time.times[column], tuple(points[row]), ", ".join(where)))
    return min(time_comm.world.allreduce(found))[-1]
