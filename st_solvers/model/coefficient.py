"""The pieces that a model is made of."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.classes import Expr

from st_solvers.problem import CoefficientInput


@dataclass(frozen=True)
class Coefficient:
    """What one key of the problem gives.

    Attributes
    ----------
    key : str
        Its key in the problem file, such as ``region[0].diffusion``.
    given : CoefficientInput
        The value as the user gave it.
    expression : ufl.core.expr.Expr
        That value as UFL on the spatial mesh.
    depends_on : frozenset of str
        What it changes with, such as ``{"x", "t", "parameter:k"}``.
    cells : numpy.ndarray, optional
        Which of this rank's own cells it holds in, unless it holds in all.
    indicator : ufl.core.expr.Expr, optional
        A function that is 1 in those cells and 0 in the others.
    """

    key: str
    given: CoefficientInput
    expression: Expr
    depends_on: frozenset[str]
    cells: NDArray[np.bool_] | None = None
    indicator: Expr | None = None

    @property
    def name(self) -> str:
        """The last part of its key, such as "diffusion"."""
        return self.key.rpartition(".")[2]

    @property
    def entry(self) -> int | None:
        """The index of its boundary entry, if it has one."""
        return int(self.key[len("boundary[") : self.key.index("]")]) if self.key.startswith("boundary") else None

    def inside(self, expression: Expr, otherwise: Expr) -> Expr:
        """Return the function that is one expression where this coefficient holds, and another elsewhere.

        Parameters
        ----------
        expression : ufl.core.expr.Expr
            The value in the cells of this coefficient.
        otherwise : ufl.core.expr.Expr
            The value in the other cells.
        """
        return expression if self.indicator is None else ufl.conditional(self.indicator > 0.5, expression, otherwise)


@dataclass(frozen=True)
class BoundaryCondition:
    """A boundary condition other than Dirichlet's. The outward flux is (β·n if `open`) u + transfer u − supply.

    Attributes
    ----------
    open : bool
        Whether the flow carries u across the boundary, in addition to the other terms.
    transfer : ufl.core.expr.Expr
        The rate of exchange: Robin's coefficient, or zero for the other types.
    supply : ufl.core.expr.Expr
        The inward flux at u = 0, for a unit of area and of time.
    """

    open: bool
    transfer: Expr
    supply: Expr
