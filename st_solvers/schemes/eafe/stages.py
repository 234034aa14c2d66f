"""EAFE along time: Radau IIA collocation, which at degree 1 is implicit Euler, and there takes a diffusion ε."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from st_solvers.coefficients import Data
from st_solvers.mesh import Slab
from st_solvers.mesh.lagrange import Lagrange
from st_solvers.schemes.assembled import Assembled
from st_solvers.schemes.eafe import parloops
from st_solvers.schemes.eafe.tensor import Rows, Tensor
from st_solvers.schemes.equations import Operator
from st_solvers.spaces import quadrature


class Stages:
    """A layer's equations hold at its r Radau points. A steady problem has one stage, of weight 1."""

    def __init__(self, data: Data, slab: Slab) -> None:
        self._data = data
        self._slab = slab
        r = slab.degree
        points, weights = quadrature.radau(r)
        self.fractions: NDArray[np.float64] = points[:, 0]
        self.times = slab.instants(self.fractions)
        #: M_t's diagonal: [layer, stage].
        self.weights = np.ones((1, 1)) if slab.steady else np.outer(slab.steps, weights)
        self._rates = np.zeros((len(slab.steps), r, r + 2))
        self._rates[..., :-1] = weights[:, None] * Lagrange(np.r_[[[0]], points], r).gradients(points)[0]
        #: The weight of the first level in the flux through the bottom.
        self.leak = 0.0
        epsilon = data.problem.number(data.problem.scheme.epsilon) * data.problem.end
        if epsilon and r == 1 and not slab.steady:  # EAFE on the time axis, with velocity 1 and an outflow at the top
            steps = np.r_[slab.steps, slab.beyond]
            sums = np.column_stack([epsilon / steps, np.ones_like(steps)])
            leaving, arriving = parloops.fit_edges(sums, "none", slab.comm).T
            rates = np.column_stack([-leaving, np.r_[leaving[1:], 1] + arriving, np.r_[-arriving[1:], 0]])
            self._rates[:, 0] = rates[: len(slab.steps)]
            self.leak = 0 if slab.time_comm.has_below else float(arriving[0])

    def operator(self, rows: Rows) -> Operator:
        """M_t ⊗ A_x + A_t ⊗ M_x."""
        if self._slab.steady:
            return Assembled(lambda: rows.matrix(rows.values[0]), self._data, self._slab)
        return Tensor(rows, self.weights, self._rates, self._slab.time_comm)

    def weighted(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """From [spatial node, stage or one for all], M_t times that, with 0 at the bottom: [spatial node, time]."""
        result = np.zeros((len(values), len(self._slab.times)), order="F")
        if values.any():
            np.multiply(values, self.weights.ravel(), out=result[:, self._slab.first :])
        return result
