"""What the leaves of an expression graph stand for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from st_solvers.model.nonlinear.symbols import Symbol, leaf, leaves
from st_solvers.runtime.caching import Latest


@dataclass(frozen=True)
class Unknown:
    """The value of an unknown.

    Attributes
    ----------
    species : str
        Its name.
    """

    species: str


@dataclass(frozen=True)
class Flux:
    """A component of a species' total flux.

    Attributes
    ----------
    species : str
        Its name.
    axis : int
        The axis.
    """

    species: str
    axis: int


class Field:
    """Data that use no unknown. The values at the last times are kept until `forget` is called.

    Parameters
    ----------
    values : callable
        A collective function from some times to the values: [place or one for all, time or one for all].
    in_space, in_time : bool
        Whether the values may differ from place to place, and from time to time.
    at_vertices : bool
        Whether the places are this rank's own vertices, although the field is for the cells.
    """

    def __init__(
        self,
        values: Callable[[NDArray[np.float64]], NDArray[np.float64]],
        *,
        in_space: bool,
        in_time: bool,
        at_vertices: bool = False,
    ) -> None:
        self._values = values
        self.in_space = in_space
        self.in_time = in_time
        self.at_vertices = at_vertices
        self._latest = Latest[NDArray[np.float64]]()

    def __call__(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the values at some times, for reading. This is collective."""
        times = times if self.in_time else times[:1]
        return self._latest.get(self.in_time and times.tobytes(), lambda: self._values(times))

    def forget(self) -> None:
        """Drop the values that are kept, because the parameters have changed."""
        self._latest.clear()


def fixed(values: NDArray[np.float64]) -> Symbol:
    """Return the symbol for values that never change.

    Parameters
    ----------
    values : numpy.ndarray
        One value for each place.
    """
    return leaf(Field(lambda _: values[:, None], in_space=True, in_time=False))


def unknowns_in(*roots: Symbol) -> list[str]:
    """Return the names of the unknowns whose values some graphs use.

    Parameters
    ----------
    *roots : Symbol
        The graphs.
    """
    return [each.species for each in leaves(*roots) if isinstance(each, Unknown)]
