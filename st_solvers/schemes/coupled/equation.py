"""The discrete balance of one species: lumped terms at the vertices, and transport from the cells' kernel."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator, Mapping
from functools import cached_property, partial, reduce
from operator import add
from typing import Any

import numpy as np
import ufl
from numpy.typing import NDArray

from st_solvers.linalg.coupled.dual import Dual, Variable
from st_solvers.linalg.coupled.stencil import Array, Coupling, Stencil
from st_solvers.mesh import INTERIOR, WALL
from st_solvers.model.nonlinear.inputs import Unknown, unknowns_in
from st_solvers.model.nonlinear.symbols import ZERO
from st_solvers.model.nonlinear.terms import NodalTerm, Sample, added
from st_solvers.runtime import parallel
from st_solvers.schemes.coupled import boundaries
from st_solvers.schemes.coupled.cell import Floor, InFlow, Remainder
from st_solvers.schemes.coupled.kernel import Assembled, CellKernel
from st_solvers.schemes.coupled.slab import Balance, Slab
from st_solvers.schemes.coupled.transport import Transport
from st_solvers.schemes.eafe.edges import Edges
from st_solvers.schemes.eafe.outflow import outflow_rule
from st_solvers.spaces.measures import radial_divergence

#: The floor of a species that may be negative. The kernel's arithmetic has no infinity.
NO_FLOOR = -1e300


class SpeciesEquation:
    """Evaluates one species' terms, with their derivatives. The constructor and all methods are collective.

    A species that ``flux(h)`` carries takes the fluxes of h's own discrete equation: those in the cells, its sinks, and
    what crosses the boundary, which at a Dirichlet vertex is the residual. A constant then stays constant.

    Parameters
    ----------
    transport : Transport
        The species' transport in a cell.
    others : mapping of str to SpeciesEquation
        The equations of the species that carry it.
    block : collection of str
        The species that are solved for together with it.
    edges : Edges
        The edges of the mesh.
    stencil : Stencil
        Their pattern.

    Attributes
    ----------
    facets : dict
        The facets of each group of `Balance.inflows`.
    is_dirichlet : numpy.ndarray
        The own vertices whose values are given.
    """

    def __init__(
        self,
        transport: Transport,
        others: Mapping[str, SpeciesEquation],
        block: Collection[str],
        edges: Edges,
        stencil: Stencil,
    ) -> None:
        self.species = species = transport.species
        self.method = transport.method
        self._block = block
        self._stencil = stencil
        self.carriers = {name: others[name] for name in species.carriers}
        self._has_leaving = any(each is not ZERO for each in transport.leaving)
        self._kernel = CellKernel(
            [transport.outflows, transport.leaving][: 1 + self._has_leaving], block, edges, stencil
        )
        self._volumes = species.nodes.on_cells(slice(None))[:, None]
        self.is_dirichlet = species.nodes.dirichlet_entry >= 0
        self._on_boundary = {index: [*terms, *self._outflow(index)] for index, terms in species.on_boundary.items()}

        entries = species.model.domain.facets.entry
        self.facets: dict[Hashable, NDArray[np.bool_]] = {index: entries == index for index in species.on_boundary}
        is_open = np.isin(entries, boundaries.open_entries(species))
        if self._has_leaving:
            self.facets["open"] = is_open
        self._crossings: dict[tuple[str, Hashable, bool], Array] = {}
        for name, carrier in self.carriers.items():
            for group, theirs in carrier.facets.items():
                for both_ways, ours in ((True, is_open), (False, np.isin(entries, [WALL, INTERIOR]))):
                    if parallel.global_any(stencil.halo.comm, theirs & ours):
                        self.facets[name, group, both_ways] = theirs & ours
                        self._crossings[name, group, both_ways] = self.shares(ours, theirs)[:, None]
        if given := species.model.domain.facets.dirichlet:
            self.facets["dirichlet"] = np.isin(entries, given)

    @property
    def is_linear(self) -> bool:
        """Whether the terms are linear in the species that are solved for together."""
        species = self.species
        terms = species.terms
        is_carried = any(name in self._block for name in self.carriers)
        return self._kernel.is_linear and not is_carried and all(term.is_affine_in(self._block) for term in terms)

    def uses_floor(self, name: str) -> bool:
        """Return whether a term is different for negative values of a species if that is taken to be positive.

        Parameters
        ----------
        name : str
            The species.
        """
        species = self.species
        terms = species.terms
        is_reflected = any(name in term.unknowns and not term.is_affine_in(term.unknowns) for term in terms)
        return is_reflected or name in unknowns_in(*species.diffusion.flat, *species.dispersivity)

    def shares(self, part: NDArray[np.bool_], whole: NDArray[np.bool_]) -> Array:
        """Return the share of some facets' area at each own vertex that lies in some others.

        Parameters
        ----------
        part, whole : numpy.ndarray
            Which of the domain's facets count, and those whose area is shared out.
        """
        areas = self.species.nodes.on_facets(whole)
        return self.species.nodes.on_facets(part & whole) / np.where(areas > 0, areas, 1)

    def sample(self, terms: list[NodalTerm], values: Mapping[str, Array], times: Array, slab: Slab) -> Sample:
        """Return the sum of some terms at all own vertices.

        Parameters
        ----------
        terms : list of NodalTerm
            The terms.
        values : mapping of str to numpy.ndarray
            The unknowns: [own vertex, time].
        times : numpy.ndarray
            The times.
        slab : Slab
            The slab, which tells which unknowns are positive.
        """
        return added(terms, len(self._volumes), lambda term: term(values, times, slab.positive))

    def dual(self, terms: list[NodalTerm], slab: Slab, values: Mapping[str, Array] | None = None) -> Dual:
        """Return the sum of some terms at the slab's points in time, with its derivatives.

        Parameters
        ----------
        terms : list of NodalTerm
            The terms.
        slab : Slab
            The slab.
        values : mapping of str to numpy.ndarray, optional
            The unknowns; by default the slab's.
        """
        value, slopes = self.sample(terms, values or slab.values, slab.in_time.times, slab)
        partials = {
            Variable(name): Coupling(self._stencil, each) for name, each in slopes.items() if name in self._block
        }
        return Dual(value, partials)

    def balance(self, slab: Slab) -> Balance:
        """Return the terms at the slab's values. The balances of the carriers must be there already.

        Parameters
        ----------
        slab : Slab
            The slab.
        """
        species = self.species
        storage = self.dual(species.storage, slab)
        rate = Dual(np.zeros((len(self._volumes), 1)))
        if species.is_stored and not slab.in_time.space.grid.steady:
            change = slab.in_time(storage.value, slab.stored[species.name])
            rate = Dual(change, {Variable(species.name, is_rate=True): self._identity})
        return self._balance(slab, slab.values, storage, rate, is_lumped=False)

    def defect_of(self, slab: Slab, values: Mapping[str, Array]) -> Array:
        """Return the defect of the lumped scheme, if the species is constant in space and in each layer.

        Parameters
        ----------
        slab : Slab
            The slab, whose other species give the flow.
        values : mapping of str to numpy.ndarray
            The unknowns in all other terms.
        """
        species = self.species
        storage = rate = Dual(np.zeros((len(self._volumes), 1)))
        if species.is_stored and not species.has_plain_storage:
            bottoms = {name: each[:, None] for name, each in slab.bottoms.items()}
            bottoms[species.name] = values[species.name][:, :1]
            bottom = self.sample(species.storage, bottoms, slab.in_time.start, slab).value[:, 0]
            rate = Dual(slab.in_time(self.dual(species.storage, slab, values).value, bottom))
        defect = self._balance(slab, values, storage, rate, is_lumped=True).defect.value
        given = values[species.name] - self.dual(species.dirichlet, slab, values).value
        return np.where(self.is_dirichlet[:, None], given * self.has_relation[:, None], defect)

    @cached_property
    def has_relation(self) -> NDArray[np.bool_]:
        """The own vertices whose Dirichlet values use an unknown."""
        flags = np.zeros(len(self._volumes), dtype=bool)
        for term in self.species.dirichlet:
            flags[term.rows] = True
        return flags

    def unknown(self, values: Array) -> Dual:
        """Return the species' own values with their derivative.

        Parameters
        ----------
        values : numpy.ndarray
            The values: [own vertex, time].
        """
        return Dual(values, {Variable(self.species.name): self._identity})

    @cached_property
    def _identity(self) -> Coupling:
        return Coupling(self._stencil, np.ones(self._volumes.shape))

    def _balance(
        self, slab: Slab, values: Mapping[str, Array], storage: Dual, rate: Dual, *, is_lumped: bool
    ) -> Balance:
        species = self.species
        u = self.unknown(values[species.name])
        in_volume = self.dual(species.in_volume, slab, values)
        spread = [in_volume] if species.in_volume else []
        pointed = [self.dual(species.at_points, slab, values)] if species.at_points else []
        inflows: dict[Hashable, Dual] = {i: self.dual(terms, slab, values) for i, terms in self._on_boundary.items()}
        factors = {name: self.dual(terms, slab, values) for name, terms in species.carriers.items()}

        def carried(name: str, flow: Dual) -> Dual:
            return factors[name] * (flow if name in self._block else Dual(flow.value))

        for name in factors:
            spread += [carried(name, each).negative_part() * u for each in slab.balances[name].spread]
            pointed += [carried(name, each).negative_part() * u for each in slab.balances[name].pointed]
        for (name, group, both_ways), shares in self._crossings.items():
            flow = carried(name, slab.balances[name].inflows[group]).scaled(shares)
            inflows[name, group, both_ways] = (flow if both_ways else flow.negative_part()) * u
        local = reduce(Dual.__sub__, spread, rate)

        remainder = None
        if Remainder(species.name) in self._kernel.given:
            sources = [self.dual(self._divergence, slab)] if self._divergence else []
            for name in factors:
                carrier = slab.balances[name]
                sources.append(carried(name, reduce(add, carrier.spread, carrier.rate.scaled(-1.0))))
            remainder = (local + reduce(add, sources) * u if sources else local).scaled((not is_lumped) / self._volumes)
        remainders = {name: each.remainder for name, each in slab.balances.items()} | {species.name: remainder}
        inputs = partial(self._input, slab, slab.values | {species.name: u.value}, remainders)
        transport, *leaving = (self._chained(each, remainders) for each in self._kernel(slab.in_time.times, inputs))
        if leaving:
            inflows["open"] = leaving[0].scaled(-1.0)
        defect = reduce(Dual.__sub__, [*pointed, *inflows.values()], local + transport)
        if "dirichlet" in self.facets:
            inflows["dirichlet"] = defect.scaled(self.is_dirichlet[:, None].astype(float))
        return Balance(storage, rate, in_volume, spread, pointed, inflows, transport, remainder, defect)

    def _input(
        self, slab: Slab, values: Mapping[str, Array], remainders: Mapping[str, Any], item: Any
    ) -> Array | float:
        if isinstance(item, Floor):
            return 0.0 if item.species in slab.positive else NO_FLOOR
        if isinstance(item, InFlow):
            return slab.values[item.species]
        return values[item.species] if isinstance(item, Unknown) else remainders[item.species].value

    def _chained(self, assembled: Assembled, remainders: Mapping[str, Any]) -> Dual:
        """Return the kernel's result with its derivatives by the unknowns, on which the remainders depend."""
        value, couplings = assembled
        partials: dict[Variable, Coupling] = {}
        for item, coupling in couplings.items():
            parts = {Variable(item.species): coupling}
            if isinstance(item, Remainder):
                inner = remainders[item.species].partials
                parts = {variable: coupling.with_columns(each.diagonal) for variable, each in inner.items()}
            for variable, part in parts.items():
                partials[variable] = partials[variable] + part if variable in partials else part
        return Dual(value, partials)

    def _outflow(self, index: int) -> Iterator[NodalTerm]:
        """Yield what a velocity that uses no unknown carries in across an entry's facets, if they are open."""
        species = self.species
        model = species.model
        if model.conditions[index].open and not species.is_symbolic("velocity"):
            flow = {index: ufl.dot(model.velocity, model.integrals.sides.normal)}
            rates = partial(model.integrals.weighted_on_sides, flow, outflow_rule(model, 1), 1)
            yield NodalTerm(f"{species.part.table}.velocity", -species.data.field(rates, model.velocity) * species.u)

    @cached_property
    def _divergence(self) -> list[NodalTerm]:
        """The lumped divergence of a velocity that uses no unknown."""
        species = self.species
        model = species.model
        density = radial_divergence(model.domain, model.velocity)
        if model.variables.varies_in_space(model.velocity):
            density += ufl.algorithms.expand_derivatives(ufl.div(model.velocity))
        if species.is_symbolic("velocity") or isinstance(density, ufl.classes.Zero):
            return []
        return [NodalTerm("", species.data.field(partial(model.integrals.load_vector, density, {}), density))]
