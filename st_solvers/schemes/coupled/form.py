"""The discrete equations of all species, on one slab after another."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from graphlib import TopologicalSorter

import numpy as np

from st_solvers.linalg.coupled.jacobian import TimeDerivative
from st_solvers.linalg.coupled.stencil import Array, Stencil
from st_solvers.model.nonlinear.species import Species
from st_solvers.runtime import parallel
from st_solvers.schemes import dirichlet
from st_solvers.schemes.coupled.block import Block
from st_solvers.schemes.coupled.cell import Cell
from st_solvers.schemes.coupled.equation import SpeciesEquation
from st_solvers.schemes.coupled.slab import Slab
from st_solvers.schemes.coupled.transport import Transport
from st_solvers.schemes.eafe.edges import Edges
from st_solvers.spaces import SpaceTimeSpace


class CoupledForm:
    """The equations of all species. It is made once, and its kernels serve every slab. All methods are collective.

    Parameters
    ----------
    species : mapping of str to Species
        The species, by their names.
    blocks : sequence of sequences of str
        The groups of species that depend on each other, each after those that it needs.
    method : {"auto", "eafe", "supg"}
        The user's choice of scheme.

    Attributes
    ----------
    equations : dict of str to SpeciesEquation
        The equation of each species, in the order of the problem.
    stencil : Stencil
        The pattern in space.
    """

    def __init__(self, species: Mapping[str, Species], blocks: Sequence[Sequence[str]], method: str) -> None:
        first = next(iter(species.values()))
        edges = Edges(first.nodes)
        cell = Cell(first.model.domain)
        self.stencil = Stencil(first.nodes, edges.rows, edges.neighbours)
        order = list(TopologicalSorter({name: list(each.carriers) for name, each in species.items()}).static_order())
        self._blocks = [sorted(block, key=order.index) for block in blocks]
        transports: dict[str, Transport] = {}
        equations: dict[str, SpeciesEquation] = {}
        for block in self._blocks:
            for name in block:
                transports[name] = Transport(species[name], cell, transports, method)
                equations[name] = SpeciesEquation(transports[name], equations, block, edges, self.stencil)
        self.equations = {name: equations[name] for name in species}

    def initial_values(self, space: SpaceTimeSpace) -> dict[str, Array]:
        """Return each species' initial value. For one that has no storage it is a guess.

        Parameters
        ----------
        space : SpaceTimeSpace
            The space of the whole run.
        """
        values = {}
        for name, equation in self.equations.items():
            species = equation.species
            with species.part.errors():
                values[name] = np.array(
                    dirichlet.finite_values("initial", species.nodes, slice(None), np.zeros(1), species.model)[:, 0]
                )
            if not species.is_stored and species.model.vanishes("initial"):
                given = self.boundary_data(equation, TimeDerivative(space.on(space.grid.start)))
                total, count = parallel.global_sums(space.comm, [given.sum(), given.size])
                values[name][:] = total / max(count, 1)
        return values

    def bind(self, space: SpaceTimeSpace, bottoms: dict[str, Array], positive: Collection[str]) -> Slab:
        """Return a slab in which each species has its Dirichlet values, and else stays as it is at the bottom.

        Parameters
        ----------
        space : SpaceTimeSpace
            This time group's part of the slab. If it has a single level, the species that have a storage stay as they
            are on the boundary too.
        bottoms : dict of str to numpy.ndarray
            Each species at the bottom of the whole slab.
        positive : collection of str
            The species that are taken never to be negative.
        """
        in_time = TimeDerivative(space)
        slab = Slab(in_time, bottoms, positive)
        at_bottom = {name: each[:, None] for name, each in bottoms.items()}
        for name, equation in self.equations.items():
            slab.stored[name] = equation.sample(equation.species.storage, at_bottom, in_time.start, slab).value[:, 0]
            slab.values[name] = values = at_bottom[name].repeat(len(in_time.times), axis=1)
            if not (space.grid.steady and equation.species.is_stored):
                is_given = ~equation.has_relation[equation.is_dirichlet]
                values[equation.is_dirichlet & ~equation.has_relation] = self._dirichlet(equation, in_time)[is_given]
        return slab

    def names(self, *, on_a_level: bool) -> list[list[str]]:
        """Return the species of each group that is solved for, in turn.

        Parameters
        ----------
        on_a_level : bool
            Whether the slab is a single level, on which only the species without storage are solved for.
        """
        is_given = {name: on_a_level and each.species.is_stored for name, each in self.equations.items()}
        return list(filter(None, ([name for name in block if not is_given[name]] for block in self._blocks)))

    def needs_floor(self, name: str) -> bool:
        """Return whether any term is different for negative values of a species if that is taken to be positive.

        Parameters
        ----------
        name : str
            The species.
        """
        return any(each.uses_floor(name) for each in self.equations.values())

    def has_negative_data(self, slab: Slab, name: str) -> bool:
        """Return whether a species has a negative Dirichlet value on a slab that has not been solved yet.

        Parameters
        ----------
        slab : Slab
            The slab.
        name : str
            The species.
        """
        equation = self.equations[name]
        given = slab.values[name][equation.is_dirichlet & ~equation.has_relation]
        return parallel.global_any(slab.in_time.space.time_comm.world, given < 0)

    def blocks(self, slab: Slab) -> Iterator[Block]:
        """Yield the groups of species to solve for, in turn. On a single level these have no storage.

        Parameters
        ----------
        slab : Slab
            The slab.
        """
        for names in self._blocks:
            block = [self.equations[name] for name in names]
            if slab.in_time.space.grid.steady and any(each.species.is_stored for each in block):
                if any(each.species.carriers and not each.species.is_stored for each in self.equations.values()):
                    for equation in block:  # One that stays as it is may carry one that is solved for.
                        slab.balances[equation.species.name] = equation.balance(slab)
                block = [each for each in block if not each.species.is_stored]
            if block:
                yield Block(block, slab, self.stencil)

    def boundary_data(self, equation: SpeciesEquation, in_time: TimeDerivative) -> Array:
        """Return the Dirichlet and the Robin values of a species that use no unknown: [some own vertices, time].

        Parameters
        ----------
        equation : SpeciesEquation
            The species' equation.
        in_time : TimeDerivative
            The slab's points in time.
        """
        species = equation.species
        model = species.model
        found = [self._dirichlet(equation, in_time)[~equation.has_relation[equation.is_dirichlet]]]
        for index in model.problem.boundary_entries("robin"):
            if (key := dirichlet.key_of(index)) not in species.part.symbolic:
                rows = np.flatnonzero(species.nodes.on_facets(model.domain.facets.entry == index))
                values = model.at_nodes(key, species.nodes, rows, in_time.times)
                found.append(values[np.isfinite(values).all(axis=1)])
        return np.vstack(found)

    def _dirichlet(self, equation: SpeciesEquation, in_time: TimeDerivative) -> Array:
        species = equation.species
        space = SpaceTimeSpace(type(in_time.space.mesh)(species.model.domain, in_time.space.grid), 1)
        with in_time.space.time_comm.together(), species.part.errors():
            values = dirichlet.boundary_values(species.model, space, None, in_time.element.fractions)
        return values[:, space.grid.first :]
