"""Time on the spatial mesh: a `Constant`, and the data that change with it."""

from __future__ import annotations

from collections.abc import Callable

import firedrake as fd
from numpy.typing import NDArray
from ufl.classes import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from st_solvers.mesh import Domain


class Clock:
    """Formulas hold `t`. Tabulated data are a `Constant` or a `Function` that is refilled for each time."""

    def __init__(self, domain: Domain) -> None:
        self.t = fd.Constant(0.0)
        self._domain = domain
        self._followers: list[tuple[Expr, Callable[[float], NDArray]]] = []

    def follow(self, holder: Expr, values: Callable[[float], NDArray]) -> Expr:
        """From now on `holder` has `values(time)`. Returns it."""
        self._followers.append((holder, values))
        self.set(0.0)
        return holder

    def set(self, time: float) -> None:
        """Move to a time, and a moving mesh too. This is collective."""
        self._domain.go(time)
        self.t.assign(time)
        for holder, values in self._followers:
            holder.dat.data_wo[:] = values(time)

    def moves(self, expression: Expr) -> bool:
        """Whether the expression changes in time, at a fixed place."""
        moving = {id(self.t), *(id(holder) for holder, _ in self._followers)}
        return any(id(terminal) in moving for terminal in traverse_unique_terminals(expression))
