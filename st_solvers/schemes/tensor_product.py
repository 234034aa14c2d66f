"""Forms that are made from a scheme in space: with collocation in time, or steady."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from st_solvers.linalg.assembled import AssembledOperator
from st_solvers.linalg.kronecker import KroneckerOperator
from st_solvers.linalg.operator import Operator
from st_solvers.linalg.spatial_matrices import SpatialMatrices
from st_solvers.runtime.caching import Latest
from st_solvers.schemes.form import SlabForm, SlabTerms
from st_solvers.schemes.spatial import Linearization, SpatialScheme, WeakDirichlet
from st_solvers.spaces import RadauIIA, SpaceTimeFunction, SpaceTimeSpace
from st_solvers.spaces.quadrature import Rule


class _SpatialForm(SlabForm):
    """The base of the forms that ask a scheme for its matrices only when the slab or a coefficient has changed."""

    conserves = True

    def __init__(self, scheme: SpatialScheme) -> None:
        super().__init__(scheme.model)
        self.scheme = scheme
        self._linearization = Latest[Linearization]()

    def residual(self, u: SpaceTimeFunction) -> NDArray[np.float64]:
        """Return F(u), with the penalty on any Dirichlet values that are imposed weakly."""
        residual = super().residual(u)
        if weak := self._weak:
            solved = slice(self.space.grid.first, None)
            residual[self._is_dirichlet, solved] -= self._weights * weak.penalty * self.dirichlet_values[:, solved]
        return residual

    def load_from(self, constant: float) -> NDArray[np.float64]:
        """Return −F of a constant function. For 0 that is usually the load itself, and takes no memory."""
        return super().load_from(constant) if constant or self._weak else self.terms.load

    def inflow(self, u: SpaceTimeFunction, residual: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the mass that enters at each Dirichlet node, with what the weak terms let in."""
        if not (weak := self._weak):
            return residual
        solved = slice(self.space.grid.first, None)
        leaving = weak.matrices.times(weak.matrices.transport, u.values[:, solved])[self._is_dirichlet]
        inflow = residual.copy()
        inflow[:, solved] -= self._weights * (leaving - weak.penalty * self.dirichlet_values[:, solved])
        return inflow

    def shown(self, u: SpaceTimeFunction) -> SpaceTimeFunction:
        """Return the solution with the Dirichlet values on the boundary, also where they are imposed weakly."""
        if not self._weak:
            return u
        values = u.values.copy(order="K")
        values[self._is_dirichlet] = self._at_nodes(self.dirichlet_values)
        return SpaceTimeFunction(u.space, values)

    def quadrature(self, values: NDArray[np.float64]) -> tuple[NDArray[np.float64], ...]:
        """Return the times of the stages, their weights, and the values there."""
        grid = self.space.grid
        return self.data_times, self._weights.reshape(len(grid.tops), -1), values[:, grid.first :]

    @property
    def is_galerkin_in_time(self) -> bool:
        """False: the equations hold at the stages."""
        return False

    @property
    def facet_rule(self) -> Rule:
        """That of the scheme in space."""
        return self.scheme.facet_rule

    @property
    def _weights(self) -> NDArray[np.float64]:
        """The diagonal of M_t."""
        return np.ones(1)

    def _at_nodes(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return values

    @property
    def _is_dirichlet(self) -> NDArray[np.bool_]:
        return self.space.nodes.dirichlet_entry >= 0

    @property
    def _weak(self) -> WeakDirichlet | None:
        return self._linearize(self.data_times).weak

    @property
    def _fixed(self) -> NDArray[np.bool_] | None:
        return self._weak.is_fixed if self._weak else None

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
        spatial = self._linearize(self.data_times).matrices
        temporal = self._temporal
        return self._jacobian.get(
            self._operator_key(), lambda: KroneckerOperator(self.space, spatial, temporal, self._fixed)
        )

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
        self._temporal = self.element.matrices(space)
        linear = self._linearize(self.data_times)
        verdict = linear.monotonicity
        if space.grid.degree > 1:  # Only implicit Euler keeps the bounds whatever the step.
            verdict = replace(verdict, report=verdict.report | {"guarantee": "none"})
        return SlabTerms(
            load=self._weighted(self.scheme.load(space.grid, self.data_times)),
            capacity=linear.capacity,
            sink=self._weighted(linear.sink),
            durations=self._temporal.weights[:, -1],
            monotonicity=verdict,
            leak=self._temporal.leak,
        )

    @property
    def _weights(self) -> NDArray[np.float64]:
        return self._temporal.weights.ravel()

    def _operator_key(self) -> Hashable:
        factors = (
            self._linearize(self.data_times).matrices,
            self._temporal.weights.tobytes(),
            self._temporal.rates.tobytes(),
        )
        return factors, id(self.space.time_comm.world)

    def _at_nodes(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.element.to_nodes(values, self.space.grid)

    def _weighted(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return M_t times values [own node, stage or one for all], with 0 at the bottom."""
        result = np.zeros(self.space.shape, order="F")
        if values.any():
            np.multiply(values, self._weights, out=result[:, 1:])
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
            return AssembledOperator(
                space, space.layout, lambda: spatial.matrix(spatial.transport[0]), self._refusal(), fixed=self._fixed
            )

        return self._jacobian.get(self._operator_key(), create)

    def throughflow(self, u: SpaceTimeFunction) -> float:
        """Return this rank's share of what the flow carries through Dirichlet nodes, even if it diffuses back."""
        matrices = self.matrices
        # At an equilibrium nothing passes, and the fluxes are only the rounding errors of the diagonal's terms.
        rates = abs(matrices.transport_sums.T) + 1e-5 * abs(matrices.transport[0, matrices.diagonal, None])
        return float(abs(rates * u.values)[self.space.nodes.dirichlet_entry >= 0].sum())

    def _assemble(self, space: SpaceTimeSpace) -> SlabTerms:
        self.scheme.check_data(space.grid)
        linear = self._linearize(space.grid.tops)
        load = np.array(self.scheme.load(space.grid, space.grid.tops))
        return SlabTerms(load, linear.capacity, np.array(linear.sink), np.ones(1), linear.monotonicity)
