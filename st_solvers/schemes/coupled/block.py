"""The equations of species that depend on each other, as Newton's method sees them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from st_solvers.linalg.coupled.dual import Dual, Variable
from st_solvers.linalg.coupled.equations import Equations, Linearized
from st_solvers.linalg.coupled.jacobian import SlabJacobian, StorageTerm
from st_solvers.linalg.coupled.stencil import Array, Stencil, typical
from st_solvers.schemes.coupled.equation import SpeciesEquation
from st_solvers.schemes.coupled.slab import Balance, Slab
from st_solvers.schemes.coupled.update import stepped


class Block(Equations):
    """Some species on a slab. Evaluating them leaves their values and their balances in the slab.

    Parameters
    ----------
    equations : sequence of SpeciesEquation
        Their equations, each after those of its carriers.
    slab : Slab
        The slab, which has the values of all species that they depend on.
    stencil : Stencil
        The pattern in space.
    """

    def __init__(self, equations: Sequence[SpeciesEquation], slab: Slab, stencil: Stencil) -> None:
        self.equations = equations
        self.names = [each.species.name for each in equations]
        self.is_linear = all(each.is_linear for each in equations)
        self.is_stored = [each.species.is_stored for each in equations]
        self._slab = slab
        self._stencil = stencil
        self._units: dict[str, float] = {}

    def linearize(self, values: Array) -> Linearized:
        """Return the residual and the Jacobian. A Dirichlet vertex has the equation u = value."""
        slab = self._slab
        slab.values.update(zip(self.names, values, strict=True))
        residual = np.empty(values.shape)
        terms = np.empty(values.shape)
        direct = {}
        stored = []
        held = []
        with np.errstate(all="ignore"):
            for row, equation in enumerate(self.equations):
                balance = slab.balances[self.names[row]] = equation.balance(slab)
                imposed = self._imposed(equation, balance)
                residual[row] = imposed.value
                terms[row] = balance.terms()
                terms[row, equation.has_relation] += abs(residual[row, equation.has_relation])
                held.append(abs(balance.storage.value) * (slab.in_time.own_rates * self.is_stored[row]))
                for (name, is_rate), coupling in imposed.partials.items():
                    if is_rate:
                        slopes = slab.balances[name].storage.partials
                        stored += [
                            StorageTerm(row, self.names.index(each.species), coupling, slope.diagonal)
                            for each, slope in slopes.items()
                        ]
                    elif name in self.names:
                        direct[row, self.names.index(name)] = coupling
        is_given = np.array([each.is_dirichlet & ~each.has_relation for each in self.equations])
        return Linearized(
            values, residual, SlabJacobian(self._stencil, slab.in_time, direct, stored, is_given), terms, held
        )

    def advance(self, start: Linearized, step: Array) -> Array:
        """Return the next iterate. Where a storage or a sink is steep, the step is taken in that and not in u."""
        values = dict(self._slab.values) | dict(zip(self.names, start.values, strict=True))
        step = np.where(start.jacobian.is_given[..., None], 0, step)
        return np.array(
            [stepped(each, self._slab, values, change) for each, change in zip(self.equations, step, strict=True)]
        )

    def _imposed(self, equation: SpeciesEquation, balance: Balance) -> Dual:
        species = equation.species
        if "dirichlet" not in equation.facets:
            return balance.defect
        u = equation.unknown(self._slab.values[species.name])
        unit = self._unit(equation, balance)
        is_given = equation.is_dirichlet & ~equation.has_relation
        given = Dual(np.zeros((1, 1)), u.scaled(np.where(is_given, unit, 0.0)[:, None]).partials)
        if species.dirichlet:
            related = u - equation.dual(species.dirichlet, self._slab)
            given += related.scaled(np.where(equation.has_relation, unit, 0.0)[:, None])
        return balance.defect.scaled((~equation.is_dirichlet)[:, None].astype(float)) + given

    def _unit(self, equation: SpeciesEquation, balance: Balance) -> float:
        """Return a typical entry of the Jacobian's diagonal, which gives the Dirichlet rows the units of the others."""
        species = equation.species
        name = species.name
        if name not in self._units:
            in_time = self._slab.in_time
            is_steep = any(term.is_nonlinear_in(name) for term in species.storage)  # Its slope may then be anything.
            own = [each.partials.get(Variable(name)) for each in (balance.transport, balance.storage)]
            sizes = np.zeros(len(equation.is_dirichlet))
            for coupling, factor in zip(own, (1, in_time.own_rates[0] * (not is_steep)), strict=True):
                sizes += 0 if coupling is None else factor * abs(coupling.diagonal[:, 0])
            self._units[name] = typical(in_time.space.time_comm.world, sizes)
        return self._units[name]
