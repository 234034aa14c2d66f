"""The budget of one species of a problem that Newton's method solves."""

from __future__ import annotations

from typing import Any

import numpy as np

from st_solvers.diagnostics.budget import Array, Budget
from st_solvers.diagnostics.diagnostic import Record
from st_solvers.model.nonlinear.species import Species
from st_solvers.runtime import parallel
from st_solvers.schemes.coupled.equation import SpeciesEquation
from st_solvers.schemes.coupled.slab import Slab
from st_solvers.spaces import Points


class SpeciesBudget(Budget):
    """The budget of one species. The constructor is collective.

    Its point sources are its own, followed by those of the species that carry it, whose wells pump it out. What a
    carrier's source takes of it counts as its own source.

    Parameters
    ----------
    equation : SpeciesEquation
        The species' equation.
    """

    def __init__(self, equation: SpeciesEquation) -> None:
        species = equation.species
        parts = species.model.domain.facets.parts
        carriers = [each.species for each in equation.carriers.values()]
        self._keys = _keys(species)
        wells = {key: shares for each in carriers for key, shares in zip(_keys(each), _shares(each), strict=True)}
        self._all_keys = list(dict.fromkeys([*self._keys, *wells]))
        names = [species.part.with_own_keys(name) if name.startswith("boundary[") else name for name in parts]
        super().__init__(self._all_keys, names, is_stored=species.is_stored)
        self._equation = equation
        self._count = count = len(species.nodes.points)
        shares = np.reshape([wells.get(key, np.zeros(count)) for key in self._all_keys], (len(self._all_keys), count))
        self._wells = shares / shares.sum(axis=0).clip(min=1e-300)
        self._shares = {
            group: np.reshape([equation.shares(on, facets) for on in parts.values()], (len(parts), count))
            for group, facets in equation.facets.items()
        }

    def gains(self, slab: Slab) -> Array:
        """Return what each term has brought in the layers of a solved slab: [term, layer]. This is collective.

        Parameters
        ----------
        slab : Slab
            The slab.
        """
        equation = self._equation
        species = equation.species
        in_time = slab.in_time
        balance = slab.balances[species.name]
        shape = self._count, len(in_time.times)

        def total(terms: list[Any], ending: str) -> Array:
            chosen = [term for term in terms if term.key.endswith(ending)]
            return np.broadcast_to(equation.sample(chosen, slab.values, in_time.times, slab).value, shape).sum(axis=0)

        rates = np.zeros((2 + len(self._all_keys) + len(self._boundaries), shape[1]))
        points, boundaries = np.split(rates[2:], [len(self._all_keys)])
        rates[0] = total(species.in_volume, "source")
        rates[1] = total(species.in_volume, "reaction")
        for carried in balance.spread[bool(species.in_volume) :]:
            rates[0] += carried.value.sum(axis=0)
        for index, key in enumerate(self._keys):
            points[index] = total(species.at_points, f"{key}.rate")
        for carried in balance.pointed[bool(species.at_points) :]:
            points += self._wells @ carried.value
        for group, inflow in balance.inflows.items():
            boundaries += self._shares[group] @ np.broadcast_to(inflow.value, shape)
        rates = parallel.global_sums(in_time.space.comm, rates)
        rates[2 : 2 + len(self._keys)] += species.model.point_rates(in_time.times)
        return (rates * in_time.weights).reshape(len(rates), in_time.layers, -1).sum(axis=2)

    def measure(self, course: Any) -> Record:
        """Return the gains that a `Course` holds."""
        return self._record(course.budget)


def _keys(species: Species) -> list[str]:
    return [f"point_source[{index}]" for index in species.part.indices["point_source"]]


def _shares(species: Species) -> list[Array]:
    """Return each of a species' point sources' share of each own vertex."""
    places = species.model.problem.source_places
    return [species.nodes.add_up(*Points(species.model.domain, [at]).around(species.nodes)) for at in places]
