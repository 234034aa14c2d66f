"""The balance of mass, added up slab by slab."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..mesh import Slab
from ..schemes import Equations


class Ledger:
    """Each term of the conservation law, with its sign and without: sources, sinks, boundaries, and both ends."""

    def __init__(self) -> None:
        self._terms = np.zeros((5, 2))
        self._carried, self._count = 0.0, 5

    def add(self, equations: Equations, values: NDArray[np.float64], entering: NDArray[np.float64], slab: Slab) -> None:
        """Count a slab with the `values` that it was solved for, and what enters at its Dirichlet nodes."""
        initial, final = (equations.capacity * values[:, level] for level in (0, -1))
        leak = equations.leak * (initial - equations.capacity * values[:, slab.first])
        removed = -equations.sink * values if equations.sink.any() else np.zeros(0)
        terms = equations.load, removed, np.r_[entering.ravel(), leak], initial, -final
        sums = slab.comm.allreduce(np.array([(term.sum(), abs(term).sum()) for term in terms]))
        self._terms[:3] += sums[:3]
        self._terms[3:] = sums[3] if slab.levels[0] == 0 else self._terms[3], sums[4]
        self._carried = slab.comm.allreduce(equations.carried_in(values, slab))
        self._count = 3 if slab.steady else 5

    def mass(self) -> dict[str, float]:
        """The mass at both ends, and the defect of the law relative to its largest term."""
        sums, sizes = self._terms[: self._count].T
        size = max(*sizes, self._carried)
        return {
            "initial": float(self._terms[3, 0]),
            "final": float(0 - self._terms[4, 0]),
            "balance": float(abs(sums.sum()) / size) if size else 0.0,
        }
