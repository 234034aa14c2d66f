"""What the flow carries out through the open boundaries."""

from __future__ import annotations

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.classes import Expr

from st_solvers.coefficients import Data
from st_solvers.coefficients.sampling import DEGREE, Sampler
from st_solvers.reuse import kept
from st_solvers.spaces import quadrature


def outflow(data: Data, times: NDArray, degree: int = 1, flow: Expr | None = None) -> NDArray[np.float64]:
    """∫ β·n φ_i dS, or the same of another flow: [node, time]."""
    if not any(on.open for on in data.conditions.values()):
        return np.zeros((len(data.domain.nodes(degree).points), 1))
    return _sampler(degree, flow, data)(times)


@kept
def _sampler(degree: int, flow: Expr | None, data: Data) -> Sampler:
    space = data.domain.nodes(degree).space
    return Sampler(carried_out(data, fd.TestFunction(space), degree, flow), space, data)


def carried_out(data: Data, test: Expr, degree: int = 1, flow: Expr | None = None) -> ufl.Form:
    """∫ β·n test dS. It is integrated at every degree, to match the integrals of β over the cells."""
    flow = data.velocity if flow is None else flow
    leaving = {i: ufl.dot(flow, data.sides.normal) for i, on in data.conditions.items() if on.open}
    rule = quadrature.gauss(data.domain.dimension - 1, max(DEGREE, 2 * degree + 1) + 1)
    return data.sides.integral(leaving, test, rule)
