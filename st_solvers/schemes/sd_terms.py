"""The terms of streamline diffusion in UFL, on any kind of cell."""

from __future__ import annotations

from typing import NamedTuple

import firedrake as fd
import ufl
from ufl import dot
from ufl.classes import Expr, Zero

from st_solvers.model.peclet import along_flow
from st_solvers.schemes.cells import Cells
from st_solvers.schemes.spacetime_cells import SpaceTimeCells

PAPER_THETA = 0.01


def strong_operator(u: Expr, cells: Cells) -> Expr:
    """Return c u_t + div(βu − K∇u) + γu, within each cell.

    Parameters
    ----------
    u : ufl.core.expr.Expr
        A trial function or a solution on the cells.
    cells : Cells
        The cells that the forms are written on.
    """
    model = cells.model
    grad = cells.grad
    K, beta, gamma = map(cells.lift, (model.diffusion, model.velocity, model.reaction))
    div_beta = cells.divergence(model.velocity)
    div_K = cells.divergence(model.diffusion)
    first_order = cells.rate(u) + dot(beta - div_K, grad(u)) + (div_beta + gamma) * u
    return first_order if cells.degree == 1 else first_order - ufl.tr(K * grad(grad(u)))


def streamwise(w: Expr, cells: Cells) -> Expr:
    """Return c w_t + β·∇w, the derivative along the flow in space and time.

    Parameters
    ----------
    w : ufl.core.expr.Expr
        A scalar expression on the cells.
    cells : Cells
        The cells that the forms are written on.
    """
    return cells.rate(w) + dot(cells.lift(cells.model.velocity), cells.grad(w))


class Scales(NamedTuple):
    """The sizes of the terms in the problem scaled to unit length, duration and capacity.

    Attributes
    ----------
    unit : ufl.core.expr.Expr
        A scaled time over a capacity, in the user's units.
    speed, diffusion : ufl.core.expr.Expr
        The length of the space-time velocity b = (β, c), and the diffusion K along the flow.
    """

    unit: Expr
    speed: Expr
    diffusion: Expr


def scales(cells: Cells) -> Scales:
    """Return the scaled sizes of the terms. On a moving mesh the flow is taken relative to the mesh.

    Parameters
    ----------
    cells : Cells
        The cells that the forms are written on.
    """
    model = cells.model
    length = fd.Constant(cells.space.domain.length)
    beta = cells.lift(model.velocity) - cells.mesh_flux
    if isinstance(cells, SpaceTimeCells):
        unit = fd.Constant(model.problem.duration) / cells.mean_capacity
        speed = ufl.sqrt(
            dot(beta, beta) * (unit / length) ** 2 + (cells.lift(model.capacity) / cells.mean_capacity) ** 2
        )
    else:  # A steady problem may take any unit of time.
        unit = 1.0
        speed = ufl.max_value(ufl.sqrt(dot(beta, beta)) / length, 1e-100)
    return Scales(unit, speed, along_flow(cells.lift(model.diffusion), beta) * unit / length**2)


def weight(cells: Cells, theta: float | None) -> Expr:
    """Return the stabilization parameter δ, in the user's units.

    Parameters
    ----------
    cells : Cells
        The cells that the forms are written on.
    theta : float or None
        The factor θ of the paper's formula. With None, δ is chosen from each cell's Péclet number.
    """
    if cells.steady and isinstance(cells.model.velocity, Zero):
        return Zero()
    h = cells.size
    r = cells.degree
    unit, speed, diffusion = scales(cells)
    h_p = h if r == 1 else ufl.conditional(diffusion > 0, h**2, h)
    if theta is not None:
        return unit * fd.Constant(theta) * h_p / speed
    diffusive = h**2 / ufl.max_value(h**2 / h_p * speed / PAPER_THETA, 12 * r**2 * diffusion)
    convective = (1 - 2 * r * diffusion / (speed * h)) * h / (2 * r * speed)
    return unit * ufl.max_value(diffusive, convective)


def energy(w: Expr, cells: Cells) -> Expr:
    """Return the integrand of the square of the paper's energy norm of w. It lacks the term at the final time.

    Parameters
    ----------
    w : ufl.core.expr.Expr
        A scalar expression on the cells.
    cells : Cells
        The cells that the forms are written on.
    """
    K, gamma = map(cells.lift, (cells.model.diffusion, cells.model.reaction))
    delta = cells.limit_weight(weight(cells, 1))
    return dot(K * cells.grad(w), cells.grad(w)) + delta * streamwise(w, cells) ** 2 + ufl.max_value(gamma, 0) * w**2
