"""Streamline diffusion on the prisms of a slab, or on the spatial mesh if the problem is steady, in UFL."""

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
from ..coefficients import Data, along_flow, at_times, lift
from ..mesh import Sides, Slab, quadrature
from .system import Equations

PAPER_THETA = 0.01
QUADRATURE_DEGREE = 3


class Forms(NamedTuple):
    """a(u, v) = load(v). sink(u) is the part of a(u, 1) that is no change of mass."""

    a: ufl.Form
    load: ufl.Form
    sink: ufl.Form


def forms(data: Data, slab: Slab, capacities: NDArray[np.float64]) -> Forms:
    """Galerkin's forms, and the whole residual tested with δ(β·∇v + c v_t), cell by cell."""
    d = slab.domain.dimension
    on_slab = partial(lift, data=data, slab=slab)
    c, K, beta, gamma, f = map(on_slab, (data.capacity, data.diffusion, data.velocity, data.reaction, data.source))
    div_beta = on_slab(ufl.div(data.velocity)) if data.varies_in_space(data.velocity) else Zero()
    derivative = ufl.div if K.ufl_shape else ufl.grad
    div_K = on_slab(derivative(data.diffusion)) if data.varies_in_space(data.diffusion) else Zero((d,))
    u, v = fd.TrialFunction(slab.space), fd.TestFunction(slab.space)
    in_time = None if slab.steady else quadrature.gauss(1, QUADRATURE_DEGREE)
    dy = quadrature.gauss(d, QUADRATURE_DEGREE).dx(slab.mesh, in_time)

    def grad(w: Expr) -> Expr:
        return ufl.as_vector([w.dx(i) for i in range(d)])

    def rate(w: Expr) -> Expr:
        return Zero() if slab.steady else c * w.dx(d)

    galerkin = (rate(u) + gamma * u) * v + dot(K * grad(u) - beta * u, grad(v))
    operator = rate(u) + dot(beta - div_K, grad(u)) + (div_beta + gamma) * u  # ∇∇u = 0 at degree 1
    upwind = weight(c, K, beta, capacities, data, slab) * (rate(v) + dot(beta, grad(v)))
    a, load, sink = (galerkin + operator * upwind) * dy, f * (v + upwind) * dy, gamma * v * dy

    if not isinstance(data.wells, Zero):
        wells = on_slab(data.wells)
        load += wells * v * quadrature.lumping(d, slab.domain.noise).dx(slab.mesh, in_time) + wells * upwind * dy
    if data.conditions:
        sides = Sides(slab.domain, slab.mesh, on_slab)
        over_sides = partial(
            sides.integral, rule=quadrature.gauss(d - 1, QUADRATURE_DEGREE), in_time=in_time, alone=False
        )
        leaving = {i: on.open * dot(beta, sides.normal) + on_slab(on.transfer) for i, on in data.conditions.items()}
        a += over_sides(leaving, u * v)
        sink += over_sides(leaving, v)
        load += over_sides({i: on_slab(on.supply) for i, on in data.conditions.items()}, v)
    return Forms(a, load, sink)


def weight(c: Expr, K: Expr, beta: Expr, capacities: NDArray[np.float64], data: Data, slab: Slab) -> Expr:
    """δ in the user's units. It is chosen for the problem scaled to unit length, duration and capacity."""
    problem, domain, d = data.problem, slab.domain, slab.domain.dimension
    jacobian, length = ufl.Jacobian(slab.mesh), fd.Constant(domain.length)
    h = abs(ufl.det(ufl.as_matrix([[jacobian[i, j] for j in range(d)] for i in range(d)]))) ** (1 / d) / length
    if slab.steady:  # δ is then the same for any unit of time
        if isinstance(beta, Zero):
            return Zero()
        unit, speed = 1.0, ufl.max_value(ufl.sqrt(dot(beta, beta)) / length, 1e-100)
    else:
        typical = fd.Constant(parallel.total(slab.comm, capacities) / parallel.total(slab.comm, domain.volumes))
        duration = fd.Constant(problem.end)
        unit, h = duration / typical, ufl.max_value(h, abs(jacobian[d, d]) / duration)
        speed = ufl.sqrt(dot(beta, beta) * (unit / length) ** 2 + (c / typical) ** 2)
    diffusion = along_flow(K, beta) * unit / length**2

    if problem.scheme.theta is not None:
        return unit * fd.Constant(problem.number(problem.scheme.theta)) * h / speed
    diffusive = h**2 / ufl.max_value(h * speed / PAPER_THETA, 12 * diffusion)
    convective = (1 - 2 * diffusion / (speed * h)) * h / (2 * speed)
    return unit * ufl.max_value(diffusive, convective)


def assemble(data: Data, slab: Slab) -> Equations:
    """The forms, assembled."""
    masses = capacities(data, slab)
    a, load, sink = forms(data, slab, masses)
    vectors = (fd.assemble(form) if form.arguments() else fd.Cofunction(slab.space.dual()) for form in (load, sink))
    loads, sinks = (slab.columns(vector.dat.data_ro) for vector in vectors)
    durations = np.ones(1) if slab.steady else (slab.steps + np.r_[slab.steps[1:], 0]) / 2
    matrix = fd.assemble(a, mat_type="aij", options_prefix="").petscmat
    return Equations(matrix, loads, masses, sinks, durations, {"guarantee": "none"})


def capacities(data: Data, slab: Slab) -> NDArray[np.float64]:
    """∫ c φ for each spatial basis function."""
    space = slab.domain.space
    dx = quadrature.gauss(slab.domain.dimension, QUADRATURE_DEGREE).dx(slab.domain.mesh)
    return at_times(data.capacity * fd.TestFunction(space) * dx, space, data, slab.tops)[:, 0]
