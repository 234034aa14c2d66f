"""Initial and Dirichlet values at the nodes around cells that do not resolve them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.classes import Expr, Zero

from st_solvers.model.datum import Datum
from st_solvers.model.time_projection import TimeProjection
from st_solvers.spaces import Nodes, nodes_of


@dataclass
class NodalDatum:
    """The projections of the initial value, or of one entry's Dirichlet value.

    Attributes
    ----------
    formulas : list of Datum
        Those of its formulas that have a projection, or may get one with other parameters.
    series : TimeProjection, optional
        Its measured series, if it is one.
    cut : ufl.core.expr.Expr, optional
        The function that is 1 in the cells which its regions cut.
    """

    formulas: list[Datum] = field(default_factory=list)
    series: TimeProjection | None = None
    cut: Expr | None = None
    _is_compiled: bool = field(default=False, init=False)

    def in_time(self, places: NDArray[np.float64], times: NDArray[np.float64]) -> NDArray[np.float64] | None:
        """Return the values [node, time] with the projections in time, or None if there are none.

        Parameters
        ----------
        places : numpy.ndarray
            The nodes: [node, time or one for all, axis].
        times : numpy.ndarray
            The times.
        """
        if self.series is not None:
            return np.broadcast_to(self.series(times), (len(places), len(times)))
        if self.formulas and self.formulas[0].is_active_in_time:
            return self.formulas[0].at_points(places, times)
        return None

    def in_space(
        self, values: NDArray, expression: Expr, lump: Callable[[Expr], NDArray], nodes: Nodes, chosen: NDArray | slice
    ) -> NDArray[np.float64]:
        """Return some values, with the lumped projection around the cells that need it. This is collective.

        That projection is of degree 1 whatever the nodes' degree, so it keeps both the range and the integral.

        Parameters
        ----------
        values : numpy.ndarray
            The values at the chosen nodes: [node, time].
        expression : ufl.core.expr.Expr
            The datum, with its projections.
        lump : callable
            The function that integrates an expression against each vertex's basis function, by the vertex rule.
        nodes : Nodes
            The nodes of one degree.
        chosen : numpy.ndarray or slice
            The nodes that are wanted, among this rank's own.
        """
        factors = [factor for formula in self.formulas for factor in formula.space_factors]
        is_active = self.cut is not None or any(factor.projection.is_active for factor in factors)
        if not is_active and (self._is_compiled or not factors):
            return values
        self._is_compiled = True
        mask = sum((factor.mask for factor in factors), Zero() if self.cut is None else self.cut)
        weights = lump(ufl.as_ufl(1.0))
        weights = np.where(weights > 0, weights, np.inf)
        means, marks = np.broadcast_arrays(lump(expression) / weights, lump(mask) / weights)
        found = np.stack([means, marks > 1e-9], axis=1)
        if nodes.degree == 1:
            found = found[chosen]
        else:
            vertices = nodes_of(nodes.domain, 1)
            corners, shares = (each[chosen] for each in nodes.between_vertices)
            numbers, which = np.unique(vertices.space.dof_dset.lgmap.indices[corners], return_inverse=True)
            at_corners = vertices.fetch(found.__getitem__, numbers)[which.reshape(corners.shape)]
            found = np.einsum("nc,ncft->nft", shares, np.where(shares[..., None, None] > 0, at_corners, 0))
        return np.where(found[:, 1] > 0, found[:, 0], values)
