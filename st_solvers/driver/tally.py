"""All that the report says of a solution, gathered slab by slab."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from st_solvers.driver.errors import Errors, reported
from st_solvers.driver.history import Chronicle
from st_solvers.driver.ledger import Ledger
from st_solvers.driver.parts import Discrete
from st_solvers.driver.soundness import Soundness
from st_solvers.mesh import Field, Points, Slab
from st_solvers.schemes import Equations
from st_solvers.schemes.dirichlet import to_nodes

#: A scheme that conserves mass should balance it to this. On simplices none does, and only a gross defect is told of.
BALANCE = 1e-7
BALANCE_ON_SIMPLICES = 0.1


class Tally:
    """With `series` the history is of every level, and else of the last.

    A slab's figures are plain data, so they can go to other time groups. Their sum has the same form, so it can go
    into a checkpoint.
    """

    def __init__(self, discrete: Discrete, *, series: bool) -> None:
        data = discrete.data
        whole = discrete.slab
        problem = discrete.data.problem
        self._discrete = discrete
        self._ledger = Ledger(whole)
        self.chronicle = Chronicle(discrete, series=series)
        self.soundness = Soundness(discrete)
        self._errors = None if data.exact is None else Errors(data, whole)
        self._parts: dict[str, Any] = {"mass": self._ledger, "history": self.chronicle, "soundness": self.soundness}
        self._parts |= {"errors": self._errors} if self._errors else {}
        self._places = [[problem.number(value) for value in probe] for probe in problem.output.probes]
        self._probes = np.full(len(self._places), np.nan)
        self._least = math.inf
        self._most = -math.inf
        self._conserves = False

    @property
    def figures(self) -> dict[str, Any]:
        """Of all slabs so far."""
        own = {"min": self._least, "max": self._most, "conserves": self._conserves, "probes": self._probes.tolist()}
        return own | {name: part.figures for name, part in self._parts.items()}

    def measure(
        self, equations: Equations, values: NDArray, bottom: NDArray | None, entering: NDArray, slab: Slab
    ) -> tuple[Field, dict[str, Any]]:
        """A solved slab's u, which starts from `bottom` unless another group's part is below, and its figures."""
        figures: dict[str, Any] = {"mass": self._ledger.measure(equations, values, bottom, entering, slab)}
        if bottom is not None:  # SD has let it jump
            values[:, 0] = bottom
        u = Field(slab.nodes, slab, to_nodes(values, equations.collocation, slab))
        least, most = u.extremes()
        return u, figures | {
            "min": least,
            "max": most,
            "conserves": equations.conserves,
            "soundness": self.soundness.measure(u, most - least, slab, unstable=equations.unstable),
            "history": self.chronicle.measure(u, entering, equations, slab),
            "probes": self._sample(u, slab),
            "errors": self._errors and self._errors.measure(u, slab),
        }

    def add(self, new: dict[str, Any]) -> None:
        """Count the next figures, in the order of time."""
        self._least = min(self._least, new["min"])
        self._most = max(self._most, new["max"])
        self._probes = np.where(np.isnan(new["probes"]), self._probes, new["probes"])
        self._conserves = new["conserves"]
        for name, part in self._parts.items():
            part.add(new[name])

    def measured(self) -> tuple[dict[str, Any], list[str]]:
        """The report's entries and warnings."""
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
            measured["errors"], missing = reported(self._errors.norms())
            warnings += missing
        return measured, warnings

    def _sample(self, u: Field, slab: Slab) -> list[float]:
        """u at the probes whose time has come, and NaN at the others."""
        end = self._discrete.slab.levels[-1]
        result = np.full(len(self._places), np.nan)
        times = np.clip([place[-1] for place in self._places], 0, end)
        due = np.flatnonzero((slab.levels[0] <= times) & (times <= slab.levels[-1]))
        if not len(due):
            return result.tolist()
        distinct, columns = np.unique(times[due], return_inverse=True)
        values = self._discrete.probes.sample(u, distinct)[due, columns]
        if slab.split:
            exact = Points(slab.split.domain, np.array(self._places)[due]).sample(slab.on_simplices(u), 0)[:, 0]
            values = np.where(np.isnan(exact), values, exact)  # a probe may be a hair outside
        result[due] = values
        return result.tolist()

    def _imbalance(self, balance: float) -> Iterator[str]:
        if self._conserves and balance > BALANCE:
            cause = "the solver's tolerance is loose, or rounding in a very stiff system limits it"
            yield f"mass balances only to {balance:.1e}, and the fluxes are no better: {cause}"
        elif self._discrete.slab.is_split:
            yield from imbalance(balance, "take more layers, or use EAFE on prisms")


def imbalance(balance: float, hint: str) -> list[str]:
    """A warning of a gross defect on simplices."""
    return [f"mass balances only to {100 * balance:.0f} % on these simplices: {hint}"] * (
        balance > BALANCE_ON_SIMPLICES
    )
