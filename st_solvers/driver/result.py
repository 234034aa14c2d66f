"""What a solve returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from ..exceptions import InputError
from ..mesh import Slab
from ..problem import Problem
from .history import History

REPORT_FORMAT = 1


@dataclass(frozen=True)
class Result:
    """`solution` is on the space-time mesh, whose last coordinate is time; or, if steady, on the spatial mesh."""

    problem: Problem
    solution: fd.Function
    report: dict[str, Any]
    history: History = field(repr=False)
    slab: Slab = field(repr=False)
    _on_prisms: fd.Function | None = field(default=None, repr=False)

    @property
    def extruded(self) -> fd.Function:
        """`solution`; or, if that is on simplices, the function on the extruded mesh that meets it at its nodes."""
        return self.solution if self._on_prisms is None else self._on_prisms

    @property
    def times(self) -> NDArray[np.float64]:
        """The time levels."""
        return self.slab.levels.copy()

    def at(self, time: float) -> fd.Function:
        """The solution at any time of the run, as a function on the spatial mesh."""
        end = self.slab.levels[-1]
        if not self.slab.steady and not -1e-12 <= time / end <= 1 + 1e-12:
            raise InputError(f"t = {time} is outside the run: keep it between 0 and {end}")
        return self.slab.at(self.extruded, time)
