"""The state of all species on a slab, and the terms of one species' balance there."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field

from st_solvers.linalg.coupled.dual import Dual
from st_solvers.linalg.coupled.jacobian import TimeDerivative
from st_solvers.linalg.coupled.stencil import Array


@dataclass(frozen=True)
class Balance:
    """The terms of one species' equation at each vertex and time. All but `storage` are rates of mass.

    Attributes
    ----------
    storage, rate : Dual
        The mass that is lumped at the vertex, and its rate of change.
    in_volume : Dual
        What source and reaction bring.
    spread, pointed : list of Dual
        What is brought within the domain, over its volume and at points. That includes what a carrier's sinks take.
    inflows : dict
        What enters across each group of facets. The last group is the Dirichlet boundary, if there is one.
    transport : Dual
        What convection and diffusion carry to other vertices.
    remainder : Dual or None
        What SUPG takes the transport to balance, for each unit of volume. Its mass would blur a point source.
    defect : Dual
        The rate and the transport, less all that is brought. At a Dirichlet vertex it is what enters there.
    """

    storage: Dual
    rate: Dual
    in_volume: Dual
    spread: list[Dual]
    pointed: list[Dual]
    inflows: dict[Hashable, Dual]
    transport: Dual
    remainder: Dual | None
    defect: Dual

    @property
    def gains(self) -> list[Dual]:
        """All that is brought within the domain."""
        return [*self.spread, *self.pointed]

    def terms(self) -> Array:
        """Return the sum of the sizes of the terms."""
        sizes = abs(self.transport.value)
        for each in (self.rate, *self.gains, *self.inflows.values()):
            sizes += abs(each.value)
        return sizes


@dataclass
class Slab:
    """All species on this time group's part of a slab.

    Attributes
    ----------
    in_time : TimeDerivative
        The slab's space, and its points in time.
    bottoms : dict of str to numpy.ndarray
        Each species at the bottom of the whole slab: [own vertex].
    positive : collection of str
        The species that are taken never to be negative.
    values : dict of str to numpy.ndarray
        Each species at the points in time: [own vertex, time].
    stored : dict of str to numpy.ndarray
        The mass of each species at the bottom: [own vertex].
    balances : dict of str to Balance
        The terms of those species that have been evaluated, at the latest values.
    """

    in_time: TimeDerivative
    bottoms: dict[str, Array]
    positive: Collection[str]
    values: dict[str, Array] = field(default_factory=dict)
    stored: dict[str, Array] = field(default_factory=dict)
    balances: dict[str, Balance] = field(default_factory=dict)
