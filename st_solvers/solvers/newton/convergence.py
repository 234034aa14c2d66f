"""How far an iterate is from converged, in figures that do not depend on any species' units."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from st_solvers.linalg.coupled.equations import Linearized
from st_solvers.linalg.coupled.stencil import Array
from st_solvers.runtime import parallel

#: Rounding leaves about this share of what cancels in a row.
ROUNDING = 4 * np.finfo(float).eps
#: The residuals of a species must cancel to this share of the tolerance, so that its mass balances over a long run.
BALANCE = 0.03
#: No single vertex may be off by more than this times the tolerance, relative to the range of its species.
BY_ROW = 30


class Residuals:
    """The sizes of an iterate's residuals, for each species. The constructor and all methods are collective.

    Parameters
    ----------
    at : Linearized
        The iterate.

    Attributes
    ----------
    norms : numpy.ndarray
        The mass that each species' equations miss, summed over the vertices and integrated over the slab.
    terms, magnitudes : numpy.ndarray
        The same sums of the terms that the equations balance, and of all that cancels in them.
    is_finite : bool
        Whether the residuals are finite.
    """

    def __init__(self, at: Linearized) -> None:
        in_time = at.jacobian.in_time
        self._at = at
        self._comm = in_time.space.time_comm.world
        self._sizes = abs(at.residual)
        with np.errstate(all="ignore"):
            sums = [self._integral(each) for each in (self._sizes, at.terms, at.magnitudes)]
        self.norms, self.terms, self.magnitudes = parallel.global_sums(self._comm, sums)
        self.is_finite = bool(np.isfinite([self.norms, self.magnitudes]).all())

    def relative(self) -> float:
        """Return the largest residual relative to its terms, or to the rounding of those if they vanish."""
        return float(np.max(self.norms / np.maximum(self.terms + 1e-8 * self.magnitudes, np.finfo(float).tiny)))

    def excess(self, tolerance: float) -> float:
        """Return how many times too large the residuals are. At most 1 has converged.

        Parameters
        ----------
        tolerance : float
            The share of its terms by which a species' equations may fail.
        """
        tiny = np.finfo(float).tiny
        excess = float(np.max(self.norms / (tolerance * self.terms + ROUNDING * self.magnitudes + tiny)))
        if excess > 1:
            return excess
        at = self._at
        lost = abs(parallel.global_sums(self._comm, self._integral(at.residual)))
        excess = max(excess, *(lost / (BALANCE * tolerance * self.terms + ROUNDING * self.magnitudes + tiny)))
        # A sum hides a part of the domain in which everything is slow.
        low, high = self._ranges()
        for index, (size, magnitude) in enumerate(zip(self._sizes, at.magnitudes, strict=True)):
            diagonal = at.jacobian.sizes.get((index, index), 0)
            allowed = BY_ROW * (tolerance * (at.terms[index] + (high - low)[index] * diagonal) + ROUNDING * magnitude)
            excess = max(excess, (size / (allowed + tiny)).max(initial=0))
        return self._comm.allreduce(excess, MPI.MAX)

    def weights(self) -> Array:
        """Return a factor for each species' equations that makes them comparable.

        A species that is still 0 takes its size from those that are about to feed it.
        """
        at = self._at
        count = len(self.norms)
        if count == 1:
            return 1 / np.where(self.magnitudes > 1e-300, self.magnitudes, 1)
        couplings = np.zeros((count, count))
        for pair, size in at.jacobian.sizes.items():
            couplings[pair] = self._integral(np.minimum(size, 1e100))
        couplings = parallel.global_sums(self._comm, couplings)
        own = couplings.diagonal().copy()
        np.fill_diagonal(couplings, 0)
        sizes = abs(np.array(self._ranges())).max(axis=0)
        scales = self.magnitudes
        for _ in range(2):
            sizes = np.maximum(sizes, scales / np.where(own > 0, own, np.inf))
            scales = np.maximum(self.magnitudes, couplings @ sizes)
        return 1 / np.where(scales > 1e-300, scales, max(scales.max(), 1e-300) if scales.any() else 1)

    def _integral(self, values: Array) -> Array:
        weights = self._at.jacobian.in_time.weights
        sums = np.ones(values.shape[-2]) @ values
        return sums @ weights if sums.shape[-1] == len(weights) else sums[..., 0] * weights.sum()

    def _ranges(self) -> tuple[Array, Array]:
        values = self._at.values
        ends = np.array([-values.min(axis=(1, 2), initial=np.inf), values.max(axis=(1, 2), initial=-np.inf)])
        self._comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
        return -ends[0], ends[1]
