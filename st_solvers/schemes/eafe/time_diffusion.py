"""EAFE along the time axis, with the paper's diffusion ε."""

from __future__ import annotations

import numpy as np

from st_solvers.schemes.eafe import parloops
from st_solvers.spaces import RadauIIA, SpaceTimeSpace
from st_solvers.spaces.radau import TimeMatrices


class FittedEuler(RadauIIA):
    """The time element of degree 1 whose A_t is EAFE with velocity 1, a diffusion, and an outflow at the top.

    As the diffusion goes to 0, it becomes the implicit Euler method.

    Parameters
    ----------
    diffusion : float
        The diffusion in time, in units of time. It is ε times the run's length.
    """

    def __init__(self, diffusion: float) -> None:
        super().__init__(1)
        self._diffusion = diffusion

    def matrices(self, space: SpaceTimeSpace) -> TimeMatrices:
        """Return M_t and A_t for the layers of a space."""
        own = space.grid.steps
        steps = np.r_[own, space.step_above] if space.time_comm.has_above else own
        sums = np.column_stack([self._diffusion / steps, np.ones_like(steps)])
        leaving, arriving = parloops.fit_edges(sums, "none", space.comm).T
        rates = np.column_stack([-leaving, np.r_[leaving[1:], 1] + arriving, np.r_[-arriving[1:], 0]])
        leak = 0.0 if space.time_comm.has_below else float(arriving[0])
        return TimeMatrices(own[:, None], rates[: len(own), None], leak)
