"""The limiter of a slab's solution."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.mesh import TimeGrid
from st_solvers.model import Model
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError
from st_solvers.schemes.form import SlabForm
from st_solvers.schemes.limiter.bernstein import BernsteinLimiter
from st_solvers.schemes.limiter.data_bounds import DataBounds
from st_solvers.schemes.limiter.redistribution import Redistribution
from st_solvers.spaces import Nodes, SpaceTimeFunction

#: About so many values are limited at once.
BATCH = 200_000

#: From some times of a slab to the mass of each basis function: [own node, time or one for all].
Masses = Callable[[NDArray], NDArray[np.float64]]


class Limited(NamedTuple):
    """A solution within its bounds.

    Attributes
    ----------
    u : SpaceTimeFunction
        The solution.
    low, high : numpy.ndarray
        The bounds at each level, which hold in the layer below it too. They may be infinite.
    change : float
        The largest change of a nodal value.
    """

    u: SpaceTimeFunction
    low: NDArray[np.float64]
    high: NDArray[np.float64]
    change: float


class Limiter:
    """Limits a copy of each slab's solution. The next slab starts from the unlimited values, so the order is kept.

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    nodes : Nodes
        The spatial nodes of the scheme.
    is_held : numpy.ndarray or bool
        Further own nodes that are only clipped, and take no mass from others.
    """

    def __init__(self, model: Model, nodes: Nodes, is_held: NDArray[np.bool_] | bool = False) -> None:
        self._nodes = nodes
        self._model = model
        self._bounds = DataBounds(model, nodes)
        # A Robin condition holds u near its value, so such nodes take no mass either.
        robin = model.problem.boundary_entries("robin")
        is_free = (nodes.dirichlet_entry < 0) & (nodes.on_facets(np.isin(model.domain.facets.entry, robin)) == 0)
        kind = Redistribution if nodes.degree == 1 else BernsteinLimiter
        #: The limiter of the coefficients at single times.
        self.in_space = kind(nodes, is_free & np.logical_not(is_held), self._is_closed)

    def compile(self, grid: TimeGrid) -> None:
        """Compile the kernels that find the bounds. This is collective.

        Parameters
        ----------
        grid : TimeGrid
            The levels of the whole run.
        """
        with suppress(InputError), np.errstate(all="ignore"):
            self._bounds.forcing(grid, grid.tops[:1])

    def __call__(self, form: SlabForm, u: SpaceTimeFunction, before: list[float] | None) -> Limited:
        """Return a slab's solution within its bounds. This is collective over the slab's time groups.

        Parameters
        ----------
        form : SlabForm
            The form, bound to the slab.
        u : SpaceTimeFunction
            Its solution, at the nodes. It is not changed.
        before : list of float or None
            The lower and the upper bound at the top of the slab below, or None for the first slab.
        """
        negated, high = self._bounds(form, u, before and [-before[0], before[1]])[:, 1 - u.grid.first :]
        low = -negated
        is_known = low <= high  # A steady problem may have no datum at all that bounds u.
        return self.within(u, np.where(is_known, low, -np.inf), np.where(is_known, high, np.inf), form.terms.capacity)

    def within(self, u: SpaceTimeFunction, low: NDArray, high: NDArray, capacity: NDArray[np.float64]) -> Limited:
        """Return a function within given bounds. This is collective over the ranks of the mesh.

        Parameters
        ----------
        u : SpaceTimeFunction
            The function. It is not changed.
        low, high : numpy.ndarray
            The bounds at each level, which hold in the layer below it too.
        capacity : numpy.ndarray
            The mass of each basis function: [own node, level or one for all].
        """
        grid = u.grid
        level_of = -(-np.arange(len(grid.times)) // grid.degree)
        masses = self._masses(capacity, u)
        values = u.values
        batch = max(BATCH * u.space.comm.size // int(self._nodes.bounds[-1]), 1)
        # A parabola in time can leave its bounds between its nodes, so its middle is limited apart from the levels.
        has_parabolas = self._nodes.degree == 1 and grid.degree == 2 and not grid.steady
        times = np.arange(0, len(grid.times), 2 if has_parabolas else 1)
        times = times[
            self._may_exceed(values[:, :: 2 if has_parabolas else 1], low[level_of[times]], high[level_of[times]])
        ]
        for some in np.array_split(times, np.arange(batch, len(times), batch)) if len(times) else ():
            values = values.copy(order="F") if values is u.values else values
            values[:, some] = self.in_space(values[:, some], masses(some), low[level_of[some]], high[level_of[some]])
        for first in range(0, len(grid.steps) if has_parabolas else 0, batch):
            layers = np.arange(first, min(first + batch, len(grid.steps)))
            middles = self._parabolas(u.values, values, layers, masses, low[layers + 1], high[layers + 1])
            if middles is not None:
                values = values.copy(order="F") if values is u.values else values
                values[:, 2 * layers + 1] = middles
        if values is u.values:
            return Limited(u, low, high, 0.0)
        change = max(abs(new - old).max(initial=0) for new, old in zip(values.T, u.values.T, strict=True))
        return Limited(SpaceTimeFunction(u.space, values), low, high, parallel.global_max(u.space.comm, change))

    def _is_closed(self) -> bool:
        """Return whether no reaction and no boundary value can have caused an excess of mass."""
        has_values = self._model.problem.boundary_entries("dirichlet", "robin")
        return not has_values and self._model.vanishes("reaction")

    def _may_exceed(self, values: NDArray[np.float64], low: NDArray, high: NDArray) -> NDArray[np.bool_]:
        """Return at which times u may be out of bounds. From degree 2 it may be so between its nodes alone."""
        if self._nodes.degree > 1:
            return np.isfinite(low) | np.isfinite(high)
        flags = (values.min(axis=0, initial=np.inf) < low) | (values.max(axis=0, initial=-np.inf) > high)
        self._nodes.domain.comm.Allreduce(MPI.IN_PLACE, flags, MPI.LOR)
        return flags

    def _masses(self, capacity: NDArray[np.float64], u: SpaceTimeFunction) -> Masses:
        if capacity.shape[1] == 1:
            return lambda times: capacity

        def between_levels(times: NDArray) -> NDArray[np.float64]:
            level, place = np.divmod(times, u.grid.degree)
            share = u.grid.in_time.nodes[place, 0]
            return (1 - share) * capacity[:, level] + share * capacity[:, level + (place > 0)]

        return between_levels

    def _parabolas(
        self, unlimited: NDArray, limited: NDArray, layers: NDArray, masses: Masses, low: NDArray, high: NDArray
    ) -> NDArray[np.float64] | None:
        """Return the values in the middles of some layers with which u keeps its bounds at all times, if they change.

        A parabola with the ends a and b and the Bernstein coefficient c between them stays above 0 if c ≥ −√(ab).
        """
        bottom = limited[:, 2 * layers[0] : 2 * layers[-1] + 1 : 2]
        top = limited[:, 2 * layers[0] + 2 : 2 * layers[-1] + 3 : 2]
        ends = (bottom + top) / 2
        control = 2 * unlimited[:, 2 * layers[0] + 1 : 2 * layers[-1] + 2 : 2] - ends
        if not self._may_exceed(control, low, high).any():
            return None
        least = _floor(bottom, top, low)
        most = -_floor(-bottom, -top, -high)
        return np.clip((self.in_space(control, masses(2 * layers + 1), least, most) + ends) / 2, low, high)


def _floor(bottom: NDArray[np.float64], top: NDArray[np.float64], low: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the least middle coefficient with which a parabola between these ends stays above `low`."""
    if not np.isfinite(low).any():
        return low
    return low - np.sqrt(bottom - low) * np.sqrt(top - low)
