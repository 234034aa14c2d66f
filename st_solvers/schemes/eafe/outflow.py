"""What the flow carries out through the open boundaries."""

from __future__ import annotations

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.classes import Expr

from st_solvers.model import Model
from st_solvers.model.integrals import DEGREE
from st_solvers.spaces import nodes_of, quadrature
from st_solvers.spaces.quadrature import Rule


def outflow(model: Model, flow: Expr, degree: int, times: NDArray) -> NDArray[np.float64]:
    """Return ∫ flow·n φ_i dS over the open boundaries, for the basis functions of a degree: [own node, time]."""
    if not (leaving := _leaving(model, flow)):
        return np.zeros((len(nodes_of(model.domain, degree).points), 1))
    return model.integrals.weighted_on_sides(leaving, _rule(model, degree), degree, times)


def outflow_form(model: Model, flow: Expr, degree: int, test: Expr) -> ufl.Form:
    """Return the form ∫ flow·n test dS over the open boundaries, with the rule for elements of a degree."""
    return model.integrals.sides.integral(_leaving(model, flow), test, _rule(model, degree))


def _leaving(model: Model, flow: Expr) -> dict[int, Expr]:
    open_entries = (index for index, condition in model.conditions.items() if condition.open)
    return {index: ufl.dot(flow, model.integrals.sides.normal) for index in open_entries}


def _rule(model: Model, degree: int) -> Rule:
    """The outflow is integrated at every degree, and never lumped, so that it matches the cells' means of β."""
    return quadrature.gauss(model.domain.dimension - 1, max(DEGREE, 2 * degree + 1) + 1)
