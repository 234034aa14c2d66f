"""The balance of mass, added up slab by slab."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh import Slab
from st_solvers.schemes import Equations


class Ledger:
    """Each term of the conservation law, with its sign and without: sources, sinks, boundaries, and both ends."""

    def __init__(self, whole: Slab) -> None:
        self._whole = whole
        self.figures: dict[str, Any] = {"terms": np.zeros((5, 2)).tolist(), "carried": 0.0}

    def measure(
        self, equations: Equations, values: NDArray, bottom: NDArray | None, entering: NDArray, slab: Slab
    ) -> dict[str, Any]:
        """The figures of a slab with the `values` that it was solved for, and what enters at its Dirichlet nodes."""
        initial = equations.capacity[:, 0] * (values[:, 0] if bottom is None else bottom)
        final = equations.capacity[:, -1] * values[:, -1]
        leak = equations.leak * (initial - equations.capacity[:, 0] * values[:, slab.first])
        removed = -equations.sink * values if equations.sink.any() else np.zeros(0)
        starts, ends = slab.levels[[0, -1]] == self._whole.levels[[0, -1]]
        terms = equations.load, removed, np.r_[entering.ravel(), leak], starts * initial, ends * -final
        sums = slab.comm.allreduce(np.array([(term.sum(), abs(term).sum()) for term in terms]))
        return {"terms": sums.tolist(), "carried": slab.comm.allreduce(equations.carried_in(values, slab))}

    def add(self, new: dict[str, Any]) -> None:
        """Count the next figures."""
        self.figures = {name: np.add(value, new[name]).tolist() for name, value in self.figures.items()}

    def mass(self) -> dict[str, float]:
        """The report's `mass`."""
        return balance(np.array(self.figures["terms"]), self.figures["carried"], steady=self._whole.steady)


def balance(terms: NDArray[np.float64], carried: float = 0.0, *, steady: bool = False) -> dict[str, float]:
    """From a ledger's terms: the mass at both ends, and the defect of the law relative to its largest term."""
    sums, sizes = terms[: 3 if steady else 5].T
    size = max(*sizes, carried)
    defect = float(abs(sums.sum()) / size) if size else 0.0
    return {"initial": float(terms[3, 0]), "final": float(0 - terms[4, 0]), "balance": defect}
