"""The interface of a scheme in space, which knows nothing of the scheme in time."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from st_solvers.linalg.spatial_matrices import SpatialMatrices
from st_solvers.mesh import TimeGrid
from st_solvers.model import Model
from st_solvers.schemes.form import Monotonicity
from st_solvers.spaces import nodes_of


class WeakDirichlet(NamedTuple):
    """Dirichlet values g that are imposed by a flux B u − σ g, whose matrix B is a part of A_x.

    Attributes
    ----------
    is_fixed : numpy.ndarray
        The own nodes whose Dirichlet values are still imposed strongly.
    penalty : numpy.ndarray
        σ: [own Dirichlet node, time or one for all].
    matrices : SpatialMatrices
        B, as its `transport`. It has entries only in the rows of Dirichlet nodes.
    """

    is_fixed: NDArray[np.bool_]
    penalty: NDArray[np.float64]
    matrices: SpatialMatrices


class Linearization(NamedTuple):
    """The system M_x u′ + A_x u = load at some times, with what the balance of mass needs.

    Attributes
    ----------
    matrices : SpatialMatrices
        M_x and A_x.
    capacity : numpy.ndarray
        ∫ c φ_i dx: [own node, level or one for all].
    sink : numpy.ndarray
        The rate at which reaction and open boundaries remove mass for u = φ_i: [own node, time or one for all].
    monotonicity : Monotonicity
        What can be proved of the solution.
    weak : WeakDirichlet, optional
        The Dirichlet values that are imposed weakly, if there are any.
    """

    matrices: SpatialMatrices
    capacity: NDArray[np.float64]
    sink: NDArray[np.float64]
    monotonicity: Monotonicity
    weak: WeakDirichlet | None = None


class SpatialScheme(ABC):
    """A conservative discretization in space. Each call takes all the times of a slab, and is collective.

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    degree : int
        The degree of the continuous elements.
    """

    def __init__(self, model: Model, degree: int) -> None:
        self.model = model
        self.degree = degree
        self.nodes = nodes_of(model.domain, degree)
        #: The rule for boundary fluxes and Robin conditions.
        self.facet_rule = model.integrals.rule(degree, on_facets=True)

    @abstractmethod
    def linearize(self, grid: TimeGrid, times: NDArray[np.float64]) -> Linearization:
        """Return M_x and A_x. Where two slabs get the same `matrices` object, the solver reuses its preconditioner.

        Parameters
        ----------
        grid : TimeGrid
            The slab's levels.
        times : numpy.ndarray
            The times of its stages.
        """

    def load(self, grid: TimeGrid, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the sources and boundary fluxes, integrated against each basis function: [own node, time or one].

        Parameters
        ----------
        grid : TimeGrid
            The slab's levels.
        times : numpy.ndarray
            The times at which to take the data.
        """
        model = self.model
        return model.integrals.load_vector(model.source + model.point_sources, model.supplies, times, self.degree)

    def check_data(self, grid: TimeGrid) -> None:
        """Refuse data that the scheme would turn into wrong finite numbers at a slab's times.

        Parameters
        ----------
        grid : TimeGrid
            The slab's time levels.
        """
        return

    def mesh_flux_rule(self, top: float, step: float) -> Iterator[tuple[float, float]]:
        """Yield the times and the weights with which the scheme averages a moving mesh's flux over a layer.

        Parameters
        ----------
        top : float
            The time at the layer's top.
        step : float
            The layer's length in time.
        """
        yield top, 1.0
