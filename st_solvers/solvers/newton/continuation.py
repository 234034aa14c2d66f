"""Pseudo-transient continuation, for equations that have no time step to shorten."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from st_solvers.linalg.coupled.equations import Equations, Linearized
from st_solvers.linalg.coupled.stencil import Array, Coupling
from st_solvers.runtime import parallel
from st_solvers.solvers.newton.snes import Newton, Outcome

#: The false steps are solved only so far, in at most so many iterations; and at most so many are tried.
LOOSE = 1e-3
ITERATIONS = 12
MOST_STEPS = 120
#: Newton's method is tried on the true equations whenever the damping has fallen by so many steps.
EVERY = 4


class _Damped(Equations):
    """Some equations, each with a term that holds its unknown near an earlier iterate."""

    def __init__(self, equations: Equations, earlier: Array, damping: Array) -> None:
        self._equations = equations
        self._earlier = earlier
        self._damping = damping
        self.names = equations.names
        self.is_linear = equations.is_linear
        self.is_stored = equations.is_stored

    def linearize(self, values: Array) -> Linearized:
        at = self._equations.linearize(values)
        direct = dict(at.jacobian.direct)
        for index, damping in enumerate(self._damping):
            added = Coupling(at.jacobian.stencil, damping)
            direct[index, index] = direct[index, index] + added if (index, index) in direct else added
        residual = at.residual + self._damping * (values - self._earlier)
        return replace(at, residual=residual, jacobian=replace(at.jacobian, direct=direct))

    def advance(self, start: Linearized, step: Array) -> Array:
        return self._equations.advance(start, step)


def continued(
    equations: Equations, guess: Array, newton: Callable[[Equations], Newton], most_iterations: int
) -> Outcome:
    """Approach a solution by false time steps that grow, and finish with Newton's method. This is collective.

    Parameters
    ----------
    equations : Equations
        The equations.
    guess : numpy.ndarray
        The first iterate, at which the residual is finite.
    newton : callable
        Returns a solver for some equations.
    most_iterations : int
        The most steps of each attempt at the true equations.
    """
    damping = _first_damping(equations.linearize(guess))
    iterations = 0
    taken = 0
    for _ in range(MOST_STEPS):
        outcome = newton(_Damped(equations, guess, damping)).solve(guess, ITERATIONS, LOOSE)
        iterations += outcome.iterations
        damping = damping / 4 if outcome.converged else damping * 8
        if outcome.converged:
            guess = outcome.at.values
            taken += 1
            if taken % EVERY == 0 and (outcome := newton(equations).solve(guess, ITERATIONS)).converged:
                return outcome._replace(iterations=iterations + outcome.iterations)
    return newton(equations).solve(guess, most_iterations)


def _first_damping(at: Linearized) -> Array:
    """Return a false capacity over a false step, with which no unknown changes by much more than its own size."""
    comm = at.jacobian.in_time.space.time_comm.world
    volumes = at.jacobian.stencil.nodes.on_cells(slice(None))
    damping = []
    for index, (u, residual) in enumerate(zip(at.values, at.residual, strict=True)):
        diagonal = np.broadcast_to(at.jacobian.sizes.get((index, index), 0), u.shape)
        rate = np.minimum(diagonal, 1e100) + abs(residual) / (parallel.global_max(comm, abs(u)) or 1)
        total, volume = parallel.global_sums(comm, [rate.mean(axis=1).sum(), volumes.sum()])
        damping.append((total / volume or 1) * volumes[:, None])
    return np.array(damping)
