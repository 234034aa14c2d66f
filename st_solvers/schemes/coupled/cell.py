"""A cell of the mesh as symbols, and the coefficients at its corners."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh import Domain
from st_solvers.model.nonlinear.inputs import Field, Unknown, fixed
from st_solvers.model.nonlinear.symbols import TINY, Symbol, call, leaf, reciprocal, substitute, total

Symbols = NDArray[np.object_]


@dataclass(frozen=True)
class Remainder:
    """What balances a species' transport, for each unit of volume: the rate of its storage, less its gains.

    Attributes
    ----------
    species : str
        Its name.
    """

    species: str


@dataclass(frozen=True)
class InFlow:
    """A species where it stands in the flux that carries it. It stays as solved while a bound is tried in its place.

    Attributes
    ----------
    species : str
        Its name.
    """

    species: str


@dataclass(frozen=True)
class Corner:
    """The value at one corner of a cell of something that is given at the vertices.

    Attributes
    ----------
    of : Unknown, InFlow, Remainder or Field
        What is given.
    index : int
        The corner.
    """

    of: Unknown | InFlow | Remainder | Field
    index: int


@dataclass(frozen=True)
class Floor:
    """The least value that a species can take: 0, or else a huge negative number.

    Attributes
    ----------
    species : str
        Its name.
    """

    species: str


class Cell:
    """The geometry of any of a domain's own cells.

    Parameters
    ----------
    domain : Domain
        The mesh.

    Attributes
    ----------
    corners : range
        The indices of the corners.
    volume, width : Symbol
        Its volume, and its size h.
    slopes, offsets : numpy.ndarray of Symbol
        The gradients of the barycentric coordinates, and the corners' places relative to the first: [corner, axis].
    """

    def __init__(self, domain: Domain) -> None:
        self.dimension = domain.dimension
        self.corners = range(domain.dimension + 1)
        self.volume = fixed(domain.volumes)
        self.width = fixed(domain.widths)
        slopes = symbols_of(domain.slopes[:, 1:])
        self.slopes = np.vstack([-slopes.sum(axis=0), slopes])
        offsets = symbols_of(domain.own_corners[:, 1:] - domain.own_corners[:, :1])
        self.offsets = np.vstack([0 * offsets[0], offsets])

    def values(self, of: Unknown | Remainder | Field) -> Symbols:
        """Return something's values at the corners.

        Parameters
        ----------
        of : Unknown, Remainder or Field
            What is given at the vertices.
        """
        return np.array([leaf(Corner(of, index)) for index in self.corners])

    def gradient(self, values: Symbols) -> Symbols:
        """Return the gradient of a linear function. That of a constant is exactly 0.

        Parameters
        ----------
        values : numpy.ndarray of Symbol
            Its values at the corners.
        """
        return (values[1:] - values[:1]) @ self.slopes[1:]

    def mean(self, values: Symbols) -> Symbols:
        """Return the mean of some values over the corners, which is exact if they are all the same.

        Parameters
        ----------
        values : numpy.ndarray of Symbol
            The values: [corner, …].
        """
        means = np.empty(values.shape[1:], dtype=object)
        for index in np.ndindex(means.shape):
            column = values[(slice(None), *index)]
            means[index] = column[0] if len(set(column)) == 1 else total(column) / len(column)
        return means

    def at_corners(self, coefficient: Symbols, *, is_clamped: bool = False) -> Symbols:
        """Return a coefficient at each corner: [corner, …].

        Parameters
        ----------
        coefficient : numpy.ndarray of Symbol
            The coefficient, in the unknowns and their gradients.
        is_clamped : bool
            Whether an unknown that has strayed below its floor is taken at the floor.
        """
        values = [[self._at(each, corner, is_clamped) for each in coefficient.flat] for corner in self.corners]
        return np.array(values, dtype=object).reshape(len(self.corners), *coefficient.shape)

    def _at(self, symbol: Symbol, corner: int, is_clamped: bool) -> Symbol:
        def replacement(node: Symbol) -> Symbol | None:
            if node.operator == "grad":
                return self.gradient(self.at_corners(np.array(node.arguments[0], dtype=object)))[node.value]
            if node.operator == "ramp" and node.value:
                return self._share(*node.value)
            if isinstance(node.value, Unknown):
                value = leaf(Corner(node.value, corner))
                return call("max", value, leaf(Floor(node.value.species))) if is_clamped else value
            return leaf(Corner(node.value, corner)) if getattr(node.value, "at_vertices", False) else None

        return substitute(symbol, replacement)

    def _share(self, margin: Symbol, at_zero: float) -> Symbol:
        """Return about the share of the cell in which a margin is positive. A flux then has no jump in the unknowns."""
        margins = self.at_corners(np.array(margin, dtype=object))
        size = total(abs(margins))
        share = total(call("max", each, 0) for each in margins) * reciprocal(size)
        return call("where", call(">", size, TINY), share, at_zero)


def symbols_of(values: NDArray[np.float64]) -> Symbols:
    """Return a symbol for each component of values that never change.

    Parameters
    ----------
    values : numpy.ndarray
        The values: [own cell, …].
    """
    symbols = np.empty(values.shape[1:], dtype=object)
    for index in np.ndindex(symbols.shape):
        symbols[index] = fixed(values[(slice(None), *index)])
    return symbols
