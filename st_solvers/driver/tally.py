"""All that the report says of a solution, gathered slab by slab."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..mesh import Field, Points, Slab
from ..schemes import Equations
from ..schemes.dirichlet import to_nodes
from .errors import Errors
from .history import Chronicle
from .ledger import Ledger
from .parts import Discrete
from .soundness import Soundness

#: A scheme that conserves mass should balance it to this. On simplices none does, and only a gross defect is told of.
BALANCE, BALANCE_ON_SIMPLICES = 1e-7, 0.1


class Tally:
    """With `series` the history is of every level, and else of the last."""

    def __init__(self, discrete: Discrete, *, series: bool) -> None:
        data, whole, problem = discrete.data, discrete.slab, discrete.data.problem
        self._discrete, self._ledger = discrete, Ledger()
        self.chronicle, self.soundness = Chronicle(discrete, series=series), Soundness(discrete)
        self._errors = None if data.exact is None else Errors(data, whole)
        self._places = [[problem.number(value) for value in probe] for probe in problem.output.probes]
        self._probes = np.zeros(len(self._places))
        self._least, self._most, self._conserves = math.inf, -math.inf, False

    def add(
        self, equations: Equations, values: NDArray, bottom: NDArray | None, entering: NDArray, slab: Slab
    ) -> Field:
        """Count a solved slab. Returns its solution, which starts from the top of the slab below, if there is one."""
        self._ledger.add(equations, values, entering, slab)
        if bottom is not None:  # SD has let it jump
            values[:, 0] = bottom
        u = Field(slab.nodes, slab, to_nodes(values, equations.collocation, slab))
        least, most = u.extremes()
        self._least, self._most, self._conserves = min(self._least, least), max(self._most, most), equations.conserves
        self.soundness.add(u, slab, unstable=equations.unstable)
        self.chronicle.add(u, entering, equations, slab)
        self._sample(u, slab)
        if self._errors:
            self._errors.add(u, slab)
        return u

    def measured(self, last: Field) -> tuple[dict[str, Any], list[str]]:
        """The report's entries and warnings, given the last slab's solution."""
        mass = self._ledger.mass()
        warnings = [*self.soundness.misgivings(), *self._imbalance(mass["balance"])]
        measured: dict[str, Any] = {
            "min": self._least,
            "max": self._most,
            "probes": [{"at": at, "value": u} for at, u in zip(self._places, self._probes.tolist(), strict=True)],
            "mass": mass,
            "fluxes": {name: float(values[-1]) for name, values in self.chronicle.history().fluxes.items()},
        }
        if self._errors:
            errors = self._errors.norms(last)
            measured["errors"] = {name: value if math.isfinite(value) else None for name, value in errors.items()}
            if missing := ", ".join(name for name, value in errors.items() if not math.isfinite(value)):
                warnings.append(f"equation.exact or its slope is not finite somewhere, so there is no {missing}")
        return measured, warnings

    def _sample(self, u: Field, slab: Slab) -> None:
        """u at the probes whose time has come."""
        end = self._discrete.slab.levels[-1]
        times = np.clip([place[-1] for place in self._places], 0, end)
        due = np.flatnonzero((slab.levels[0] <= times) & (times <= slab.levels[-1]))
        if not len(due):
            return
        distinct, columns = np.unique(times[due], return_inverse=True)
        values = self._discrete.probes.sample(u, distinct)[due, columns]
        if slab.split:
            exact = Points(slab.split.domain, np.array(self._places)[due]).sample(slab.on_simplices(u), 0)[:, 0]
            values = np.where(np.isnan(exact), values, exact)  # a probe may be a hair outside
        self._probes[due] = values

    def _imbalance(self, balance: float) -> Iterator[str]:
        if self._conserves and balance > BALANCE:
            cause = "the solver's tolerance is loose, or rounding in a very stiff system limits it"
            yield f"mass balances only to {balance:.1e}, and the fluxes are no better: {cause}"
        elif self._discrete.slab.is_split and balance > BALANCE_ON_SIMPLICES:
            mend = "take more layers, or use EAFE on prisms"
            yield f"mass balances only to {100 * balance:.0f} % on these simplices: {mend}"
