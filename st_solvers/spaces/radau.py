"""Radau IIA collocation in time, which at degree 1 is the implicit Euler method."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh import TimeGrid
from st_solvers.mesh.lagrange import Lagrange
from st_solvers.spaces import quadrature
from st_solvers.spaces.space import SpaceTimeSpace


class TimeMatrices(NamedTuple):
    """The factors M_t and A_t of a slab's operator, layer by layer.

    Attributes
    ----------
    weights : numpy.ndarray
        The diagonal of M_t: [layer, stage].
    rates : numpy.ndarray
        A_t: [layer, stage, j], where j runs over the top of the layer below, the stages, and the layer above.
    leak : float
        The weight of the first solved level in the flux through the slab's bottom. It is 0 for a causal element.
    """

    weights: NDArray[np.float64]
    rates: NDArray[np.float64]
    leak: float = 0.0


class RadauIIA:
    """The time element whose equations hold at each layer's Radau points, of which the last is the layer's top.

    Parameters
    ----------
    degree : int
        The degree in time, which is the number of stages in a layer.
    """

    def __init__(self, degree: int) -> None:
        self.degree = degree
        points, self._weights = quadrature.radau(degree)
        #: The Radau points, as fractions of a layer.
        self.fractions: NDArray[np.float64] = points[:, 0]
        self._basis = Lagrange(np.r_[[[0]], points], degree)

    def matrices(self, space: SpaceTimeSpace) -> TimeMatrices:
        """Return M_t and A_t.

        Parameters
        ----------
        space : SpaceTimeSpace
            The space whose layers they are for.
        """
        steps = space.grid.steps
        rates = np.zeros((len(steps), self.degree, self.degree + 2))
        rates[..., :-1] = self._weights[:, None] * self._basis.gradients(self.fractions[:, None])[0]
        return TimeMatrices(np.outer(steps, self._weights), rates)

    def to_nodes(self, values: NDArray[np.float64], grid: TimeGrid) -> NDArray[np.float64]:
        """Return the values at the grid's nodes, from those at the Radau points. A constant keeps its last digit.

        Parameters
        ----------
        values : numpy.ndarray
            The values at the slab's bottom and then at each layer's Radau points: [spatial node, time]. At degree 1
            this array itself is returned.
        grid : TimeGrid
            The slab's levels, with the degree of this element.
        """
        r = self.degree
        if r == 1:
            return values
        result = values.copy(order="K")
        weights = self._basis.values(grid.in_time.nodes)
        tops = values[:, r::r]
        for place in range(1, r):
            result[:, place::r] = tops + sum(weights[place, j] * (values[:, j:-1:r] - tops) for j in range(r))
        return result
