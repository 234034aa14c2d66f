"""The limiter for a species, which conserves its storage."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from st_solvers.linalg.coupled.roots import increasing_roots
from st_solvers.linalg.coupled.stencil import Array
from st_solvers.mesh.time_grid import just_before
from st_solvers.model.nonlinear.species import Species
from st_solvers.model.nonlinear.terms import Sample, added, added_at
from st_solvers.runtime import parallel
from st_solvers.schemes.coupled.boundaries import wells
from st_solvers.schemes.limiter.limiter import Limited, Limiter
from st_solvers.spaces import SpaceTimeFunction


class SpeciesLimiter:
    """Brings a copy of one species within its bounds.

    Parameters
    ----------
    species : Species
        The species.
    carriers : sequence of Species
        Those whose flux carries it. The value at one of their wells is that of what it pumps, and so must stay.
    """

    def __init__(self, species: Species, carriers: Sequence[Species]) -> None:
        self._species = species
        self._limiter = Limiter(species.model, species.nodes, wells(species, carriers))
        self._volumes = species.nodes.on_cells(slice(None))[:, None]

    def __call__(self, functions: Mapping[str, SpaceTimeFunction], low: Array, high: Array) -> Limited:
        """Return the species within its bounds at each level, given all species on a slab. This is collective."""
        species = self._species
        u = functions[species.name]
        comm = u.space.comm
        levels = {name: each.at_levels for name, each in functions.items()}
        times = just_before(u.grid.levels)
        if species.has_plain_storage and not any(term.is_nonlinear_in(species.name) for term in species.storage):
            capacity = self._stored({species.name: self._volumes}, times[:1], ()).slopes.get(
                species.name, self._volumes
            )
            return self._limiter.within(u, low, high, capacity)
        values = u.values.copy(order="F")
        if parallel.global_any(comm, (u.at_levels < low) | (u.at_levels > high)):
            positive = [species.name] * bool(low.min() >= 0)
            values[:, :: u.grid.degree] = self._at_levels(levels, times, positive, low, high)
        limited = self._limiter.within(SpaceTimeFunction(u.space, values), low, high, self._volumes)
        return limited._replace(change=parallel.global_max(comm, abs(limited.u.values - u.values)))

    def _stored(self, values: Mapping[str, Array], times: Array, positive: Collection[str]) -> Sample:
        return added(self._species.storage, len(self._volumes), lambda term: term(values, times, positive))

    def _at_levels(
        self, levels: Mapping[str, Array], times: Array, positive: list[str], low: Array, high: Array
    ) -> Array:
        """Limit the storage, and recover u from it."""
        name = self._species.name
        u = levels[name]

        def density(at: Array) -> Array:
            finite = np.broadcast_to(np.where(np.isfinite(at), at, u), u.shape)
            return np.where(
                np.isfinite(at), self._stored({**levels, name: finite}, times, positive).value / self._volumes, at
            )

        least, most, before = map(density, (low, high, u))
        after = self._limiter.in_space(before, self._volumes, least, most)
        result = np.where(after <= least, low, np.where(after >= most, high, u))
        vertices, columns = pairs = np.nonzero((after != before) & (least < after) & (after < most))
        wanted = (after * self._volumes)[pairs]

        def excess(at: Array, some: NDArray[np.intp]) -> tuple[Array, Array]:
            places = vertices[some], columns[some]
            there = {other: each[places] for other, each in levels.items()} | {name: at}
            value, slope = added_at(self._species.storage, name, there, times, positive, *places)
            return value - wanted[some], slope

        result[pairs] = increasing_roots(excess, u[pairs], low[columns], high[columns], 1e-13 * abs(wanted))
        return result
