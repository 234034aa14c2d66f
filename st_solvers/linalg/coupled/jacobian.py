"""The Jacobian of several unknowns on a slab, kept as its parts in space and in time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from st_solvers.linalg.coupled.stencil import Array, Coupling, Stencil, columns
from st_solvers.mesh.time_grid import just_before
from st_solvers.spaces import RadauIIA, SpaceTimeSpace


class TimeDerivative:
    """The derivative at a slab's Radau points. In a steady problem there is one point, and the derivative is 0.

    Parameters
    ----------
    space : SpaceTimeSpace
        This time group's part of the slab.

    Attributes
    ----------
    element : RadauIIA
        The element in time.
    layers, stages : int
        The numbers of layers, and of points in each.
    times, weights : numpy.ndarray
        The time of each point, and the length of time that it stands for.
    start : numpy.ndarray
        The time of the bottom, as an array of one.
    rates : numpy.ndarray
        The derivative from the values at a layer's bottom and at its points: [layer, point, 1 + point].
    """

    def __init__(self, space: SpaceTimeSpace) -> None:
        grid = space.grid
        self.space = space
        self.element = RadauIIA(grid.degree)
        self.times = grid.instants(self.element.fractions)
        self.start = just_before(grid.levels[:1])
        self.weights: Array = np.ones(1)
        self.rates: Array = np.zeros((1, 1, 2))
        if not grid.steady:
            weights, rates, _ = self.element.matrices(space)
            self.weights = weights.ravel()
            self.rates = rates[..., :-1] / weights[..., None]
        self.layers, self.stages = self.rates.shape[:2]

    def __call__(self, values: Array, bottom: Array | float = 0.0) -> Array:
        """Return the derivative of values [own vertex, point]. This is collective over the slab's time groups."""
        if self.space.grid.steady:
            return np.zeros(values.shape)
        stages = self.stages
        change = values - np.repeat(self.bottoms(values, bottom), stages, axis=1)
        steps = np.repeat(self.space.grid.steps, stages)
        unit = self.rates[0, :, 1:] * steps[0]
        return (change.reshape(-1, stages) @ unit.T).reshape(values.shape) / steps

    def bottoms(self, values: Array, bottom: Array | float) -> Array:
        """Return the values at each layer's bottom. This is collective over the slab's time groups.

        Parameters
        ----------
        values : numpy.ndarray
            The values: [own vertex, point].
        bottom : numpy.ndarray or float
            The values at the bottom of the whole slab.
        """
        below = self.space.time_comm.send_up(values[:, -1])
        bottoms = np.empty((len(values), self.layers))
        bottoms[:, 0] = bottom if below is None else below
        bottoms[:, 1:] = values[:, self.stages - 1 : -1 : self.stages]
        return bottoms

    @cached_property
    def own_rates(self) -> Array:
        """The weight of each point's own value in its derivative."""
        return np.einsum("lss->ls", self.rates[..., 1:]).ravel()


@dataclass(frozen=True)
class StorageTerm:
    """A part of the Jacobian that has a time derivative: mass · d/dt (slope · v).

    Attributes
    ----------
    row, column : int
        The indices of the equation and of the unknown.
    mass : Coupling
        The equation's derivative with respect to the rate of a storage.
    slope : numpy.ndarray
        That storage's derivative with respect to the unknown: [own vertex, time or one for all].
    """

    row: int
    column: int
    mass: Coupling
    slope: Array


@dataclass(frozen=True)
class SlabJacobian:
    """The derivative of some equations with respect to their unknowns. Vectors are [unknown, own vertex, time].

    Attributes
    ----------
    stencil : Stencil
        The pattern in space.
    in_time : TimeDerivative
        The time derivative.
    direct : dict
        The terms without a time derivative, by the indices of the equation and of the unknown.
    stored : sequence of StorageTerm
        The terms with one.
    is_given : numpy.ndarray
        Where an unknown has a Dirichlet value that depends on no other: [unknown, own vertex].
    """

    stencil: Stencil
    in_time: TimeDerivative
    direct: dict[tuple[int, int], Coupling]
    stored: Sequence[StorageTerm]
    is_given: NDArray[np.bool_]

    @property
    def is_constant(self) -> bool:
        """Whether all layers have one matrix."""
        couplings = [*self.direct.values(), *(term.mass for term in self.stored)]
        is_even = not np.diff(self.in_time.space.grid.steps).any()
        slopes = (term.slope for term in self.stored)
        return is_even and all(each.is_constant for each in couplings) and all(each.shape[1] == 1 for each in slopes)

    def row(self, index: int, vector: Array, unknowns: Sequence[int] | None = None) -> Array:
        """Return one equation's part of the product with a vector. This is collective over the slab's time groups.

        Parameters
        ----------
        index : int
            The index of the equation.
        vector : numpy.ndarray
            The vector.
        unknowns : sequence of int, optional
            The unknowns whose values count; by default all.
        """
        product = np.zeros(vector.shape[1:])
        for (row, column), coupling in self.direct.items():
            if row == index and (unknowns is None or column in unknowns):
                product += coupling.times(vector[column])
        for term in self.stored:
            if term.row == index and (unknowns is None or term.column in unknowns):
                product += term.mass.times(self.in_time(term.slope * vector[term.column]))
        return product

    def apply(self, vector: Array) -> Array:
        """Return the product with a vector. This is collective over the slab's time groups.

        Parameters
        ----------
        vector : numpy.ndarray
            The vector.
        """
        return np.array([self.row(index, vector) for index in range(len(vector))])

    @cached_property
    def sizes(self) -> dict[tuple[int, int], Array]:
        """The size of the terms on the diagonal of each block, by the indices of the equation and of the unknown."""
        sizes = {pair: abs(coupling.diagonal) for pair, coupling in self.direct.items()}
        for term in self.stored:
            size = abs(term.mass.diagonal * term.slope) * self.in_time.own_rates
            sizes[term.row, term.column] = size + sizes.get((term.row, term.column), 0)
        return sizes

    def layer_blocks(self, layers: range) -> Array:
        """Return the matrices of some layers: [layer, entry, stage, equation, stage, unknown]. This is collective.

        Parameters
        ----------
        layers : range
            Some consecutive layers.
        """
        stencil = self.stencil
        count = len(self.is_given)
        stages = self.in_time.stages
        times = slice(layers.start * stages, layers.stop * stages)
        blocks = np.zeros((len(layers), len(stencil.columns), stages, count, stages, count))

        def by_stage(values: Array, stage: int) -> Array:
            return columns(columns(values, times), slice(stage, None, stages)).T

        for (row, column), coupling in self.direct.items():
            for places, values in _parts(coupling):
                for stage in range(stages):
                    blocks[:, places, stage, row, stage, column] = by_stage(values, stage)
        rates = self.in_time.rates[layers.start : layers.stop, :, 1:]
        for term in self.stored:
            slopes = [columns(term.slope, times)]
            if term.mass.edges is not None:
                slopes.append(stencil.at_ends(slopes[0]))
            for (places, values), slope in zip(_parts(term.mass), slopes, strict=True):
                for stage, other in np.ndindex(stages, stages):
                    weight = rates[:, stage, other, None] * columns(slope, slice(other, None, stages)).T
                    blocks[:, places, stage, term.row, other, term.column] += weight * by_stage(values, stage)
        return blocks

    def stored_at(self, layer: int, top: Array) -> list[Array]:
        """Return what each storage term hands from a layer to the next.

        Parameters
        ----------
        layer : int
            The layer.
        top : numpy.ndarray
            A vector's values at the layer's top: [unknown, own vertex].
        """
        last = slice((layer + 1) * self.in_time.stages - 1, (layer + 1) * self.in_time.stages)
        return [columns(term.slope, last) * top[term.column, :, None] for term in self.stored]

    def from_below(self, layer: int, stored: Sequence[Array]) -> Array:
        """Return what the layer below adds to a layer's equations: [equation, own vertex, stage]. This is collective.

        Parameters
        ----------
        layer : int
            The layer.
        stored : sequence of numpy.ndarray
            What `stored_at` has returned for the layer below.
        """
        stages = self.in_time.stages
        added = np.zeros((*self.is_given.shape, stages))
        for term, amount in zip(self.stored, stored, strict=True):
            mass = term.mass if term.mass.is_constant else term.mass.at(slice(layer * stages, (layer + 1) * stages))
            added[term.row] += mass.times(amount * self.in_time.rates[layer, :, 0])
        return added


def _parts(coupling: Coupling) -> Iterator[tuple[NDArray, Array]]:
    yield coupling.stencil.on_diagonal, coupling.diagonal
    if coupling.edges is not None:
        yield coupling.stencil.on_edges, coupling.edges
