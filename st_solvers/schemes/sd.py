"""Streamline diffusion on the prisms of a slab, in UFL."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl import dot
from ufl.classes import Expr, Zero

from .. import parallel
from ..coefficients import Data, at_times, lift
from ..mesh import Sides, Slab, quadrature
from .system import Equations

PAPER_THETA = 0.01
QUADRATURE_DEGREE = 3


class Forms(NamedTuple):
    """a(u, v) = load(v). sink(u) is the part of a(u, 1) that is no change of mass."""

    a: ufl.Form
    load: ufl.Form
    sink: ufl.Form


def forms(data: Data, slab: Slab) -> Forms:
    """Galerkin's forms, and the whole residual tested with δ(β·∇v + c v_t), cell by cell."""
    d = slab.domain.dimension
    on_slab = partial(lift, data=data, slab=slab)
    c, K, beta, gamma, f = map(on_slab, (data.capacity, data.diffusion, data.velocity, data.reaction, data.source))
    div_beta = on_slab(ufl.div(data.velocity)) if data.varies_in_space(data.velocity) else Zero()
    grad_K = on_slab(ufl.grad(data.diffusion)) if data.varies_in_space(data.diffusion) else Zero((d,))
    u, v = fd.TrialFunction(slab.space), fd.TestFunction(slab.space)
    in_time = quadrature.gauss(1, QUADRATURE_DEGREE)
    dy = quadrature.gauss(d, QUADRATURE_DEGREE).dx(slab.mesh, in_time)

    def grad(w: Expr) -> Expr:
        return ufl.as_vector([w.dx(i) for i in range(d)])

    def along_stream(w: Expr) -> Expr:
        return c * w.dx(d) + dot(beta, grad(w))

    galerkin = (c * u.dx(d) + gamma * u) * v + dot(K * grad(u) - beta * u, grad(v))
    operator = along_stream(u) + (div_beta + gamma) * u - dot(grad_K, grad(u))  # Δu = 0 at degree 1
    upwind = weight(c, K, beta, data, slab) * along_stream(v)
    a, load, sink = (galerkin + operator * upwind) * dy, f * (v + upwind) * dy, gamma * v * dy

    if data.conditions:
        sides = Sides(slab.domain, slab.mesh, on_slab)
        over_sides = partial(sides.integral, rule=quadrature.gauss(d - 1, QUADRATURE_DEGREE), in_time=in_time)
        leaving = {i: on.open * dot(beta, sides.normal) + on_slab(on.transfer) for i, on in data.conditions.items()}
        a += over_sides(leaving, u * v)
        sink += over_sides(leaving, v)
        load += over_sides({i: on_slab(on.supply) for i, on in data.conditions.items()}, v)
    return Forms(a, load, sink)


def weight(c: Expr, K: Expr, beta: Expr, data: Data, slab: Slab) -> Expr:
    """δ in the user's units. It is chosen for the problem scaled to unit length, duration and capacity."""
    problem, d = data.problem, slab.domain.dimension
    volume = fd.assemble(fd.Constant(1.0) * fd.dx(slab.domain.mesh))
    typical_capacity = fd.Constant(parallel.total(slab.comm, _capacities(data, slab)) / volume)
    length, duration = fd.Constant(slab.domain.length), fd.Constant(problem.number(problem.time.end))
    unit = duration / typical_capacity

    jacobian = ufl.Jacobian(slab.mesh)
    size = abs(ufl.det(ufl.as_matrix([[jacobian[i, j] for j in range(d)] for i in range(d)]))) ** (1 / d)
    h = ufl.max_value(size / length, abs(jacobian[d, d]) / duration)
    speed = ufl.sqrt(dot(beta, beta) * (unit / length) ** 2 + (c / typical_capacity) ** 2)
    diffusion = K * unit / length**2

    if problem.scheme.theta is not None:
        return unit * fd.Constant(problem.number(problem.scheme.theta)) * h / speed
    diffusive = h**2 / ufl.max_value(h * speed / PAPER_THETA, 12 * diffusion)
    convective = (1 - 2 * diffusion / (speed * h)) * h / (2 * speed)
    return unit * ufl.max_value(diffusive, convective)


def assemble(data: Data, slab: Slab) -> Equations:
    """The forms, assembled."""
    a, load, sink = forms(data, slab)
    vectors = (fd.assemble(form) if form.arguments() else fd.Cofunction(slab.space.dual()) for form in (load, sink))
    loads, sinks = (slab.columns(vector.dat.data_ro) for vector in vectors)
    return Equations(fd.assemble(a, mat_type="aij", options_prefix="").petscmat, loads, _capacities(data, slab), sinks)


def _capacities(data: Data, slab: Slab) -> NDArray[np.float64]:
    """∫ c φ for each spatial basis function."""
    space = slab.domain.space
    dx = quadrature.gauss(slab.domain.dimension, QUADRATURE_DEGREE).dx(slab.domain.mesh)
    return at_times(data.capacity * fd.TestFunction(space) * dx, space, data, slab.tops)[:, 0]
