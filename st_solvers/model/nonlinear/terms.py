"""Terms of an equation that are lumped at the vertices: storage, sources, boundary fluxes and given values."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from st_solvers.model.nonlinear.derivatives import derivatives
from st_solvers.model.nonlinear.inputs import Unknown, unknowns_in
from st_solvers.model.nonlinear.symbols import Program, Symbol, in_order, leaf, substitute

Array = NDArray[np.float64]


class Sample(NamedTuple):
    """The values of a term, and its derivatives. Each array may have one row or one column for all.

    Attributes
    ----------
    value : numpy.ndarray
        The values.
    slopes : dict of str to numpy.ndarray
        The derivative with respect to each unknown that the term uses.
    """

    value: Array
    slopes: dict[str, Array]


class NodalTerm:
    """A function of the unknowns at some of this rank's vertices, times a weight for each.

    Where an unknown that cannot be negative is so, the function is continued by its reflection in the point at 0:
    f(u) = 2 f(u⁺) − f(|u|). A sink then becomes a source that restores the bound, and a storage still increases.
    A growth of the unknown itself would drive it further out, so that keeps its value at 0.

    Parameters
    ----------
    key : str
        The key of the coefficient, for messages.
    symbol : Symbol
        The function. Its fields have a row for each of `rows`.
    rows : numpy.ndarray, optional
        The own vertices, in rising order. By default these are all.
    weights : numpy.ndarray, optional
        The weight of each row; by default 1.
    feeds : str, optional
        The unknown that the term is a gain of, if it is one.

    Attributes
    ----------
    unknowns : list of str
        The names of the unknowns that it uses.
    is_polynomial : bool
        Whether it only adds and multiplies.
    """

    def __init__(
        self,
        key: str,
        symbol: Symbol,
        rows: NDArray | None = None,
        weights: Array | None = None,
        feeds: str | None = None,
    ) -> None:
        self.key = key
        self.symbol = symbol
        self.rows = rows
        self._weights = weights
        self.unknowns = unknowns_in(symbol)
        self._is_own_gain = self.unknowns == [feeds]
        slopes = [derivatives([symbol], leaf(Unknown(name)))[0] for name in self.unknowns]
        self._program = Program(symbol, *slopes)
        self.is_polynomial = all(
            node.operator in ("+", "*", "negative") for node in in_order([symbol]) if node.arguments
        )
        self._in_slopes = {name: set(unknowns_in(each)) for name, each in zip(self.unknowns, slopes, strict=True)}

    @cached_property
    def unguarded(self) -> NodalTerm | None:
        """The term with NaN where a root, a power or a logarithm has no value; or None if it has none of those."""
        symbol = self.symbol
        while any(node.operator == "guard" for node in in_order([symbol])):
            symbol = substitute(symbol, lambda node: node.arguments[0] if node.operator == "guard" else None)
        return NodalTerm(self.key, symbol, self.rows) if symbol is not self.symbol else None

    def is_nonlinear_in(self, name: str) -> bool:
        """Return whether its derivative with respect to an unknown depends on that unknown.

        Parameters
        ----------
        name : str
            The name of the unknown.
        """
        return not self.is_affine_in([name])

    def is_affine_in(self, names: Collection[str]) -> bool:
        """Return whether its derivatives with respect to some unknowns depend on none of them.

        Parameters
        ----------
        names : collection of str
            The names of the unknowns.
        """
        return all(self._in_slopes.get(name, set()).isdisjoint(names) for name in names)

    def __call__(self, state: Mapping[str, Array], times: Array, positive: Collection[str]) -> Sample:
        """Return the term at its rows, from the unknowns [own vertex, time]. Those in `positive` have the bound 0."""
        rows = slice(None) if self.rows is None else self.rows
        inputs = {
            each: state[each.species][rows] if isinstance(each, Unknown) else each(times) for each in self._leaves
        }
        return self._weighted(self._reflected(inputs, positive), slice(None))

    def at(
        self, state: Mapping[str, Array], times: Array, positive: Collection[str], vertices: NDArray, columns: NDArray
    ) -> tuple[NDArray[np.intp], Sample]:
        """Return which of some pairs of a vertex and a time the term has, and the term at those.

        This is collective, unless the term has just been evaluated at the same times.

        Parameters
        ----------
        state : mapping of str to numpy.ndarray
            The unknowns at the pairs.
        times : numpy.ndarray
            The times.
        positive : collection of str
            The unknowns that cannot be negative.
        vertices, columns : numpy.ndarray
            For each pair, the own vertex and the index of the time.
        """
        pairs = np.arange(len(vertices))
        rows = vertices
        if self.rows is not None:
            pairs = np.flatnonzero(np.isin(vertices, self.rows))
            rows = np.searchsorted(self.rows, vertices[pairs])
        inputs = {
            each: state[each.species][pairs] if isinstance(each, Unknown) else pick(each(times), rows, columns[pairs])
            for each in self._leaves
        }
        return pairs, self._weighted(self._reflected(inputs, positive), rows)

    @property
    def _leaves(self) -> list[Any]:
        return self._program.leaves

    def _weighted(self, outputs: list[Array], rows: NDArray | slice) -> Sample:
        if self._weights is not None:
            weights = self._weights[:, None] if isinstance(rows, slice) else self._weights[rows]
            outputs = [weights * each for each in outputs]
        return Sample(outputs[0], dict(zip(self.unknowns, outputs[1:], strict=True)))

    def _reflected(self, inputs: dict[Any, Array], positive: Collection[str]) -> list[Array]:
        bounded = (
            [] if self.is_affine_in(self.unknowns) else [Unknown(name) for name in self.unknowns if name in positive]
        )
        strayed = [each for each in bounded if inputs[each].min(initial=0) < 0]
        if not strayed:
            return self._program(inputs.__getitem__)
        outputs = self._program((inputs | {each: abs(inputs[each]) for each in strayed}).__getitem__)
        shape = np.broadcast_shapes(*(np.shape(each) for each in inputs.values()))
        places = np.nonzero(np.broadcast_to(np.any([inputs[each] < 0 for each in strayed], axis=0), shape))
        there = {each: np.broadcast_to(values, shape)[places] for each, values in inputs.items()}
        at_bound = self._program((there | {each: there[each].clip(min=0) for each in strayed}).__getitem__)
        outputs = [np.array(np.broadcast_to(each, shape)) for each in outputs]
        for output, bound, name in zip(outputs, at_bound, [None, *self.unknowns], strict=True):
            reflected = 2 * bound - output[places]
            is_below = name is not None and Unknown(name) in strayed and there[Unknown(name)] < 0
            output[places] = np.where(is_below, output[places], reflected)
        if self._is_own_gain:
            value, slope = outputs
            slope[places] = np.where(value[places] < at_bound[0], 0, slope[places])
            value[places] = np.maximum(value[places], at_bound[0])
        return outputs


def pick(values: Array, rows: NDArray, columns: NDArray) -> Array:
    """Return the entries of an array at some pairs of a row and a column.

    Parameters
    ----------
    values : numpy.ndarray
        The array, which may have one row or one column for all.
    rows, columns : numpy.ndarray
        The indices of each pair.
    """
    return values[rows * (values.shape[0] > 1), columns * (values.shape[1] > 1)]


def added(terms: list[NodalTerm], count: int, sample: Callable[[NodalTerm], Sample]) -> Sample:
    """Return the sum of some terms at all own vertices.

    Parameters
    ----------
    terms : list of NodalTerm
        The terms.
    count : int
        The number of own vertices.
    sample : callable
        Returns a term at its rows.
    """
    sums: dict[str | None, Array] = {}
    for term in terms:
        found = sample(term)
        for name, part in ((None, found.value), *found.slopes.items()):
            part = np.atleast_2d(part)
            if term.rows is not None:
                whole = np.zeros((count, part.shape[1]))
                whole[term.rows] = part
                part = whole
            sums[name] = sums[name] + part if name in sums else np.broadcast_to(part, (count, part.shape[1]))
    return Sample(sums.pop(None, np.zeros((count, 1))), {str(name): slope for name, slope in sums.items()})


def added_at(
    terms: list[NodalTerm],
    name: str,
    state: Mapping[str, Array],
    times: Array,
    positive: Collection[str],
    vertices: NDArray,
    columns: NDArray,
) -> tuple[Array, Array]:
    """Return the sum of some terms at pairs of a vertex and a time, and its derivative with respect to one unknown.

    Parameters
    ----------
    terms : list of NodalTerm
        The terms, which have just been evaluated at the same times.
    name : str
        The name of the unknown.
    state : mapping of str to numpy.ndarray
        The unknowns at the pairs.
    times : numpy.ndarray
        The times.
    positive : collection of str
        The unknowns that cannot be negative.
    vertices, columns : numpy.ndarray
        For each pair, the own vertex and the index of the time.
    """
    value, slope = np.zeros((2, len(vertices)))
    for term in terms:
        pairs, sample = term.at(state, times, positive, vertices, columns)
        value[pairs] += sample.value
        slope[pairs] += sample.slopes.get(name, 0)
    return value, slope
