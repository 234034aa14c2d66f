"""How strong the flow is, compared with diffusion."""

from __future__ import annotations

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.classes import Expr, Zero

from st_solvers.mesh import TimeGrid
from st_solvers.model.model import Model


def along_flow(diffusion: Expr, velocity: Expr) -> Expr:
    """Return a scalar for K. For a tensor that is its size along the flow, or its mean where there is no flow.

    Parameters
    ----------
    diffusion : ufl.core.expr.Expr
        K, as a scalar or a matrix.
    velocity : ufl.core.expr.Expr
        The vector β.
    """
    if not diffusion.ufl_shape:
        return diffusion
    mean = ufl.tr(diffusion) / diffusion.ufl_shape[0]
    if isinstance(velocity, Zero):
        return mean
    speed = ufl.dot(velocity, velocity)
    return ufl.conditional(speed > 0, ufl.dot(velocity, diffusion * velocity) / ufl.max_value(speed, 1e-300), mean)


def peclet(model: Model, grid: TimeGrid) -> NDArray[np.float64]:
    """Return |β|h / 2K on each of this rank's own cells, at its largest in time. It is infinite where only K is 0.

    Parameters
    ----------
    model : Model
        The model. All ranks of its mesh must call this together.
    grid : TimeGrid
        The levels at which the cell means of β and K are taken.
    """
    velocity = model.relative_velocity
    if isinstance(velocity, Zero):
        return np.zeros(len(model.domain.centres))
    speed = np.linalg.norm(model.integrals.cell_means(velocity, grid.tops), axis=-1)
    diffusion = model.integrals.cell_means(ufl.as_ufl(along_flow(model.diffusion, velocity)), grid.tops)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(speed > 0, speed / (2 * diffusion.clip(min=0)), 0).max(axis=1, initial=0) * model.domain.widths
