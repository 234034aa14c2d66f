"""Values at the vertices and times of a slab that carry their derivatives along."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from st_solvers.linalg.coupled.stencil import Array, Coupling


class Variable(NamedTuple):
    """What a derivative is taken with respect to.

    Attributes
    ----------
    species : str
        The name of an unknown.
    is_rate : bool
        Whether it is the rate of change of its storage, and not its value.
    """

    species: str
    is_rate: bool = False


@dataclass(frozen=True)
class Dual:
    """Values and their derivatives. Sums and products follow the rules of differentiation.

    Attributes
    ----------
    value : numpy.ndarray
        The values: [own vertex, time or one for all].
    partials : dict of Variable to Coupling
        The derivatives with respect to the variables at the same time.
    """

    value: Array
    partials: dict[Variable, Coupling] = field(default_factory=dict)

    def __add__(self, other: Dual) -> Dual:
        partials = dict(self.partials)
        for variable, partial in other.partials.items():
            partials[variable] = partials[variable] + partial if variable in partials else partial
        return Dual(self.value + other.value, partials)

    def __sub__(self, other: Dual) -> Dual:
        return self + other.scaled(-1.0)

    def __mul__(self, other: Dual) -> Dual:
        partials = (self.scaled(other.value) + other.scaled(self.value)).partials
        return Dual(self.value * other.value, partials)

    def scaled(self, factors: Array | float) -> Dual:
        """Return the product with numbers that depend on no variable.

        Parameters
        ----------
        factors : numpy.ndarray or float
            The numbers, [own vertex, time or one for all], or one for all.
        """
        return Dual(factors * self.value, {name: each.with_rows(factors) for name, each in self.partials.items()})

    def negative_part(self) -> Dual:
        """Return the lesser of each value and 0."""
        return self.scaled((self.value < 0).astype(float))
