"""Forms that are made from a scheme in space: with collocation in time, or steady."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from st_solvers.linalg.assembled import AssembledOperator
from st_solvers.linalg.kronecker import KroneckerOperator
from st_solvers.linalg.operator import Operator
from st_solvers.linalg.spatial_matrices import SpatialMatrices
from st_solvers.runtime.caching import Latest
from st_solvers.schemes.form import SlabForm, SlabTerms
from st_solvers.schemes.spatial import Linearization, SpatialScheme
from st_solvers.spaces import RadauIIA, SpaceTimeFunction, SpaceTimeSpace


class _SpatialForm(SlabForm):
    """The base of the forms that ask a scheme for its matrices only when the slab or a coefficient has changed."""

    conserves = True

    def __init__(self, scheme: SpatialScheme) -> None:
        super().__init__(scheme.model)
        self.scheme = scheme
        self._linearization = Latest[Linearization]()
        self._jacobian = Latest[Operator]()

    def _linearize(self, times: NDArray[np.float64]) -> Linearization:
        grid = self.space.grid
        if not self.model.is_autonomous and self._linearization.key != (grid, self.model.operator_state):
            self._jacobian.clear()  # Free the last slab's matrices first.
        return self._linearization.get((grid, self.model.operator_state), lambda: self.scheme.linearize(grid, times))


class TensorProductForm(_SpatialForm):
    """A scheme in space times an element in time: (M_t ⊗ A_x + A_t ⊗ M_x) u = M_t load.

    Parameters
    ----------
    scheme : SpatialScheme
        The scheme in space.
    element : RadauIIA
        The element in time. Its degree is that of the slabs' grids.
    """

    def __init__(self, scheme: SpatialScheme, element: RadauIIA) -> None:
        super().__init__(scheme)
        self.element = element

    def jacobian(self, u: SpaceTimeFunction) -> Operator:
        """Return M_t ⊗ A_x + A_t ⊗ M_x, as its factors."""
        spatial = self._linearize(self._times).matrices
        temporal = self._temporal
        key = spatial, temporal.weights.tobytes(), temporal.rates.tobytes(), id(self.space.time_comm.world)
        return self._jacobian.get(key, lambda: KroneckerOperator(self.space, spatial, temporal))

    def nodal(self, u: SpaceTimeFunction) -> SpaceTimeFunction:
        """Return the polynomials through the values at the collocation points, by their values at the nodes."""
        return SpaceTimeFunction(u.space, self.element.to_nodes(u.values, u.grid))

    def mesh_flux_rule(self, top: float, step: float) -> Iterator[tuple[float, float]]:
        """Yield the times and the weights with which the scheme takes a moving mesh's flux in the layer below `top`."""
        return self.scheme.mesh_flux_rule(top, step)

    @property
    def _fractions(self) -> NDArray[np.float64]:
        return self.element.fractions

    def _assemble(self, space: SpaceTimeSpace) -> SlabTerms:
        self.scheme.check_data(space.grid)
        self._times = space.grid.instants(self.element.fractions)
        self._temporal = self.element.matrices(space)
        linear = self._linearize(self._times)
        return SlabTerms(
            load=self._weighted(self.scheme.load(self._times)),
            capacity=linear.capacity,
            sink=self._weighted(linear.sink),
            durations=self._temporal.weights[:, -1],
            monotonicity=linear.monotonicity,
            leak=self._temporal.leak,
        )

    def _weighted(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return M_t times values [own node, stage or one for all], with 0 at the bottom."""
        result = np.zeros(self.space.shape, order="F")
        if values.any():
            np.multiply(values, self._temporal.weights.ravel(), out=result[:, 1:])
        return result


class SteadyForm(_SpatialForm):
    """A scheme in space alone: A_x u = load.

    Parameters
    ----------
    scheme : SpatialScheme
        The scheme in space.
    """

    @property
    def matrices(self) -> SpatialMatrices:
        """M_x and A_x."""
        return self._linearize(self.space.grid.tops).matrices

    def jacobian(self, u: SpaceTimeFunction) -> Operator:
        """Return A_x."""
        space = self.space
        spatial = self.matrices

        def create() -> Operator:
            return AssembledOperator(space, space.layout, lambda: spatial.matrix(spatial.transport[0]), self._refusal())

        return self._jacobian.get(spatial, create)

    def throughflow(self, u: SpaceTimeFunction) -> float:
        """Return this rank's share of what the flow carries through Dirichlet nodes, even if it diffuses back."""
        sums = self.matrices.transport_sums.T
        return float(abs(sums * u.values)[self.space.nodes.dirichlet_entry >= 0].sum())

    def _assemble(self, space: SpaceTimeSpace) -> SlabTerms:
        self.scheme.check_data(space.grid)
        linear = self._linearize(space.grid.tops)
        load = np.array(self.scheme.load(space.grid.tops))
        return SlabTerms(load, linear.capacity, np.array(linear.sink), np.ones(1), linear.monotonicity)
