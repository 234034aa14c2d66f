"""What streamline diffusion adds on prisms: assembly layer by layer, a look ahead in time, and motion."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import ufl
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from ufl import dot
from ufl.classes import Expr, Zero

from st_solvers.schemes.cells import Cells, CellSource
from st_solvers.schemes.sd import Forms, StreamlineDiffusionForm
from st_solvers.schemes.spacetime_cells import MovingPrisms
from st_solvers.schemes.stacking import Stacker

#: Test functions look ahead by this share of a level's weight in its layer, Δt / r(r + 1). More slows BoomerAMG down.
AHEAD = 0.75


class PrismSDForm(StreamlineDiffusionForm):
    """Streamline diffusion on the prisms of a fixed domain.

    At an even degree Galerkin's test functions look ahead in time. Without that, a wave of two nodes' length runs
    back in time undamped and costs an order. With `theta` the scheme is the paper's, which does not look ahead.
    """

    @property
    def shares_levels(self) -> bool:  # type: ignore[override]
        """Whether the test function of a level lies evenly in both of its layers."""
        return not self._ahead

    def inflow_rates(self, inflow: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the mass that enters in unit time at each solved level, from the residuals [Dirichlet node, time].

        A test function that looks ahead sees the rate of a little earlier. The node below tells how that has changed.
        """
        if not (share := self._ahead):
            return super().inflow_rates(inflow)
        grid = self.space.grid
        r = grid.degree
        below = grid.steps
        above = np.r_[grid.steps[1:], self.space.step_above]
        weights = grid.in_time.mass.sum(axis=1)
        durations = self.terms.durations + share * (below - above)
        rates = inflow[:, r::r] / durations
        earlier = inflow[:, r - 1 :: r] / (weights[-2] * below)
        lag = share * weights[0] * (below**2 + above**2) / durations
        gap = (1 - grid.in_time.nodes[-2, 0] + share) * below
        return rates + np.minimum(lag / np.maximum(gap - lag, 1e-3 * gap), 1) * (rates - earlier)

    @property
    def _is_papers(self) -> bool:
        return self.model.problem.scheme.theta is not None

    @property
    def _ahead(self) -> float:
        """The share of a layer by which the test functions look ahead."""
        r = self.model.problem.time_degree
        return 0.0 if r % 2 or self._is_papers else AHEAD / (r * (r + 1))

    def _look_ahead(self, v: Expr, cells: Cells) -> Expr:
        return self._ahead * dot(ufl.Jacobian(cells.mesh)[:, cells.d], ufl.grad(v)) if self._ahead else Zero()

    def _matrix_builder(self, cells: Cells) -> Callable[[], PETSc.Mat]:
        if len(self.space.grid.steps) == 1 and self.model.is_autonomous:
            return super()._matrix_builder(cells)
        return partial(self._stacker.matrix, self.space, cells.layout)

    @cached_property
    def _stacker(self) -> Stacker:
        return Stacker(lambda cells: self.forms(cells).a, CellSource(self.model, self._cells.kind), self.space)


class MovingSDForm(PrismSDForm):
    """Streamline diffusion on the prisms of a moving domain.

    The term c u_t is integrated by parts, and even the first slab starts with a jump. Then 1 is among the test
    functions, and mass is conserved whatever the quadrature rule.
    """

    conserves = True

    def forms(self, cells: Cells) -> Forms:
        """Return the scheme's UFL forms on some cells."""
        assert isinstance(cells, MovingPrisms)
        forms = super().forms(cells)
        v, u = forms.a.arguments()
        return forms._replace(a=forms.a + cells.between_ends(cells.lift(self.model.capacity) * u * v, cells.exactness))

    @property
    def _is_papers(self) -> bool:
        return False

    @property
    def _has_jump(self) -> bool:
        return not self.space.time_comm.has_below

    def _storage(self, u: Expr, v: Expr, later: Expr, cells: Cells) -> Expr:
        flux = cells.mesh_flux * u
        return -u * cells.rate(v) + (cells.rate(u) + cells.div(flux)) * later + dot(flux, cells.grad(later))
