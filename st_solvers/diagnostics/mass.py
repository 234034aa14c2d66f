"""The balance of mass, added up slab by slab."""

from __future__ import annotations

from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.diagnostics.diagnostic import Diagnostic, Record, SlabSolution
from st_solvers.linalg.algebra import absolute_sum
from st_solvers.runtime import parallel

#: A scheme that conserves mass should balance it to this.
BALANCE = 1e-7
#: On simplices no scheme conserves mass, and only a defect beyond this gets a warning.
BALANCE_ON_SIMPLICES = 0.1


def signed_sums(comm: MPI.Comm, *terms: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return each term's sum over all ranks, and the sum of its absolute values: [term, 2].

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks that take part.
    *terms : numpy.ndarray
        This rank's entries of each term, in any shape.
    """
    return parallel.global_sums(comm, [(term.sum(), absolute_sum(term)) for term in terms])


class MassBalance(Diagnostic):
    """Each term of the conservation law: the sources, the sinks, the Dirichlet boundaries, and the two ends.

    Parameters
    ----------
    steady : bool
        Whether the problem is steady, so that the two ends are no terms of the law.
    remedy : str, optional
        On simplices, what to advise if the defect is gross.
    """

    def __init__(self, *, steady: bool, remedy: str | None = None) -> None:
        self._steady = steady
        self._remedy = remedy

    def measure(self, solution: SlabSolution) -> Record:
        """Return the terms of one slab."""
        form = solution.form
        terms = form.terms
        grid = form.space.grid
        comm = form.space.comm
        values = solution.unknowns.values
        initial = terms.capacity[:, 0] * solution.unlimited.initial
        final = terms.capacity[:, -1] * values[:, -1]
        leak = terms.leak * (initial - terms.capacity[:, 0] * values[:, grid.first])
        removed = -terms.sink * values if terms.sink.any() else np.zeros(0)
        entered = np.r_[solution.inflow.ravel(), leak]
        sums = signed_sums(comm, terms.load, removed, entered, grid.is_first * initial, grid.is_last * -final)
        carried = comm.allreduce(form.throughflow(solution.unknowns))
        return {"mass": {"terms": sums.tolist(), "carried": carried}, "conserves": form.conserves}

    def merge(self, earlier: Record, later: Record) -> Record:
        """Return the sums of both records' terms."""
        mass = {name: np.add(value, later["mass"][name]).tolist() for name, value in earlier["mass"].items()}
        return {"mass": mass, "conserves": later["conserves"]}

    def report(self, record: Record) -> dict[str, Any]:
        """Return the report's `mass`: that at both ends, and the defect of the law relative to its largest term."""
        terms = np.array(record["mass"]["terms"])
        sums, sizes = terms[: 3 if self._steady else 5].T
        size = max(*sizes, record["mass"]["carried"])
        defect = float(abs(sums.sum()) / size) if size else 0.0
        return {"mass": {"initial": float(terms[3, 0]), "final": float(0 - terms[4, 0]), "balance": defect}}

    def warnings(self, record: Record) -> dict[str, str]:
        """Return a warning if the defect is larger than the scheme's should be."""
        balance = self.report(record)["mass"]["balance"]
        if record["conserves"] and balance > BALANCE:
            cause = "the solver's tolerance is loose, or rounding in a very stiff system limits it"
            return {"balance": f"mass balances only to {balance:.1e}, and the fluxes are no better: {cause}"}
        if self._remedy and balance > BALANCE_ON_SIMPLICES:
            return {"balance": f"mass balances only to {100 * balance:.0f} % on these simplices: {self._remedy}"}
        return {}
