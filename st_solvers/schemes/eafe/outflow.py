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
    """Return ∫ flow·n φ_i dS over the open boundaries: [own node, time or one for all].

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    flow : ufl.core.expr.Expr
        A vector on the spatial mesh, such as β or the mesh's flux c w.
    degree : int
        The degree of the elements.
    times : numpy.ndarray
        The times at which to take the flow.
    """
    if not (leaving := _leaving(model, flow)):
        return np.zeros((len(nodes_of(model.domain, degree).points), 1))
    return model.integrals.weighted_on_sides(leaving, outflow_rule(model, degree), degree, times)


def outflow_form(model: Model, flow: Expr, degree: int, test: Expr) -> ufl.Form:
    """Return the form ∫ flow·n test dS over the open boundaries.

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    flow : ufl.core.expr.Expr
        A vector on the spatial mesh, such as β or the mesh's flux c w.
    degree : int
        The degree of the elements, which sets the quadrature rule.
    test : ufl.core.expr.Expr
        A test function, or its product with a trial function or a solution.
    """
    return model.integrals.sides.integral(_leaving(model, flow), test, outflow_rule(model, degree))


def _leaving(model: Model, flow: Expr) -> dict[int, Expr]:
    open_entries = (index for index, condition in model.conditions.items() if condition.open)
    return {index: ufl.dot(flow, model.integrals.sides.normal) for index in open_entries}


def outflow_rule(model: Model, degree: int) -> Rule:
    """Return the rule for the outflow, which is never lumped, so that it matches the cells' integrals of β.

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    degree : int
        The degree of the elements.
    """
    return quadrature.gauss(model.domain.dimension - 1, max(DEGREE, 2 * degree + 1) + 1)
