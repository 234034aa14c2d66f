"""What Newton's method needs of some nonlinear equations on a slab."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from st_solvers.linalg.coupled.jacobian import SlabJacobian
from st_solvers.linalg.coupled.stencil import Array


@dataclass(frozen=True)
class Linearized:
    """Some equations at one iterate. Arrays are [unknown, own vertex, time], and are rates of mass.

    Attributes
    ----------
    values : numpy.ndarray
        The iterate.
    residual : numpy.ndarray
        The residual.
    jacobian : SlabJacobian
        Its derivative.
    terms : numpy.ndarray
        The sum of the sizes of the terms that the residual balances: storage, transport and gains.
    held : sequence of numpy.ndarray
        For each unknown, the size of its storage over a time step: [own vertex, time or one for all].
    """

    values: Array
    residual: Array
    jacobian: SlabJacobian
    terms: Array
    held: Sequence[Array]

    @cached_property
    def magnitudes(self) -> Array:
        """The size of what cancels in each row, whose rounding limits the residual."""
        magnitudes = self.terms.copy()
        sizes = abs(self.values)
        for (row, column), size in self.jacobian.sizes.items():
            magnitudes[row] += size * sizes[column]
        for row, held in enumerate(self.held):
            magnitudes[row] += held
        magnitudes[self.jacobian.is_given] = self.terms[self.jacobian.is_given]
        return np.nan_to_num(magnitudes, copy=False, posinf=0)


class Equations(ABC):
    """The equations of some unknowns that depend on each other, on this time group's part of a slab.

    All methods are collective over the slab's time groups.
    """

    #: The names of the unknowns.
    names: Sequence[str]
    #: Whether the Jacobian is the same for all iterates.
    is_linear: bool
    #: Whether each unknown has a storage, so that a shorter step makes the equations easier.
    is_stored: Sequence[bool]

    @abstractmethod
    def linearize(self, values: Array) -> Linearized:
        """Return the residual and the Jacobian.

        Parameters
        ----------
        values : numpy.ndarray
            The iterate: [unknown, own vertex, time].
        """

    @abstractmethod
    def advance(self, start: Linearized, step: Array) -> Array:
        """Return the iterate that a Newton step leads to, which is the sum of the two to first order.

        Parameters
        ----------
        start : Linearized
            The iterate that the step starts from.
        step : numpy.ndarray
            The step.
        """
