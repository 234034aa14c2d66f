"""The limiter for elements of degree 2 and more, which can leave their bounds between their nodes too."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from st_solvers.linalg.algebra import matvec, transposed_matvec
from st_solvers.linalg.nodal_maps import bernstein_values, cellwise
from st_solvers.mesh.reference import lattice
from st_solvers.runtime import parallel
from st_solvers.schemes.limiter.redistribution import Redistribution
from st_solvers.spaces import Nodes

#: Where u leaves its bounds by more than this share of its range, the cell's Bernstein coefficients are limited.
ROUGH = 0.01


class BernsteinLimiter:
    """Limits the Bernstein coefficients of rough cells, which bounds u between their nodes too.

    A smooth function that touches a bound has coefficients beyond it by O(h²), so limiting all of them would cost the
    order. In the other cells only the nodal values are clipped.

    Parameters
    ----------
    nodes : Nodes
        The spatial nodes.
    is_free : numpy.ndarray
        The own nodes whose values may change.
    is_closed : callable
        Returns whether all clipped mass must be kept, even if that takes it into a region where u is flat.
    """

    def __init__(self, nodes: Nodes, is_free: NDArray[np.bool_], is_closed: Callable[[], bool]) -> None:
        self._nodes = nodes
        self._is_free = is_free
        self._redistribute = Redistribution(nodes, is_free, is_closed)
        element = nodes.element
        self._local = bernstein_values(element, element.barycentric)
        self._samples = element.values(lattice(element.dimension, 2 * element.degree)[:, 1:])
        self._cells = nodes.of_cells[: len(nodes.domain.centres)]

    def __call__(
        self, values: NDArray[np.float64], masses: NDArray[np.float64], low: NDArray, high: NDArray
    ) -> NDArray[np.float64]:
        """Return the nodal values of the limited function. The arguments are those of `Redistribution`.

        Parameters
        ----------
        values, masses, low, high : numpy.ndarray
            The nodal values, the masses of the nodal basis, which may be negative, and the bounds at each time.
        """
        comm = self._nodes.domain.comm
        result = np.array(values, order="F")
        masses = np.broadcast_to(masses, values.shape)
        for column, mass, least, most in zip(result.T, masses.T, np.ravel(low), np.ravel(high), strict=True):
            slack = ROUGH * (parallel.global_max(comm, column) - parallel.global_min(comm, column))
            samples = self._nodes.with_ghosts(column)[self._cells] @ self._samples.T
            is_rough = ((samples < least - slack) | (samples > most + slack)).any(axis=1)
            if parallel.global_any(comm, is_rough):
                column[:] = self._limit_cells(column, mass, least, most, is_rough)
        return self._clip(result, masses, low, high)

    @cached_property
    def _matrices(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        """From nodal values to Bernstein coefficients, and back."""
        return cellwise(self._nodes, np.linalg.inv(self._local)), cellwise(self._nodes, self._local)

    def _limit_cells(self, u: NDArray, masses: NDArray, low: float, high: float, cells: NDArray) -> NDArray[np.float64]:
        to_coefficients, to_nodes = self._matrices
        coefficients = matvec(to_coefficients, u)
        is_limited = (self._nodes.on_cells(cells) > 0) & self._is_free
        least = np.where(is_limited, low, np.minimum(coefficients, low))
        most = np.where(is_limited, high, np.maximum(coefficients, high))
        columns = (each[:, None] for each in (coefficients, transposed_matvec(to_nodes, masses), least, most))
        return u + matvec(to_nodes, self._redistribute(*columns)[:, 0] - coefficients)

    def _clip(self, values: NDArray, masses: NDArray, low: NDArray, high: NDArray) -> NDArray[np.float64]:
        """Clip the nodal values, and restore the mass by drawing all of them towards a bound."""
        comm = self._nodes.domain.comm
        result = np.clip(values, low, high)
        lost = comm.allreduce((masses * (values - result)).sum(axis=0))
        towards = np.where(lost > 0, high, low)
        bound = np.where(np.isfinite(towards), towards, np.where(lost > 0, low, high))
        gaps = np.nan_to_num(bound - result, posinf=0, neginf=0) * self._is_free[:, None]
        room = comm.allreduce((masses * gaps).sum(axis=0))
        return np.clip(result + gaps * np.clip(lost / np.where(room != 0, room, np.inf), -1, 1), low, high)
