"""Streamline diffusion of any degree, in UFL."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from ufl import dot
from ufl.classes import Expr, Zero

from st_solvers.coefficients import Data, along_flow
from st_solvers.mesh import Slab
from st_solvers.reuse import kept, once
from st_solvers.schemes.assembled import Assembled
from st_solvers.schemes.cells import Cells, cells_of, exactness
from st_solvers.schemes.equations import Equations
from st_solvers.schemes.stacking import Stacker

PAPER_THETA = 0.01

#: Test functions look ahead by this share of a level's weight in its layer, Δt / r(r + 1). More slows BoomerAMG down.
AHEAD = 0.75


class Forms(NamedTuple):
    """a(u, v) = load(v). sink(u) is the part of a(u, 1) that is no change of mass."""

    a: ufl.Form
    load: ufl.Form
    sink: ufl.Form


def forms(cells: Cells) -> Forms:
    """Galerkin's forms, and the whole residual tested with δ(β·∇v + c v_t), cell by cell."""
    data = cells.data
    r = cells.slab.degree
    lift = cells.lift
    grad = cells.grad
    rate = cells.rate
    c, K, beta, gamma, f, wells = map(
        lift, (data.capacity, data.diffusion, data.velocity, data.reaction, data.source, data.wells)
    )
    degree = exactness(data, r)
    theta = data.problem.scheme.theta
    drift = cells.drift
    u = fd.TrialFunction(cells.space)
    v = fd.TestFunction(cells.space)
    dy = cells.dx(degree)
    upwind = weight(cells, None if theta is None else data.problem.number(theta)) * (rate(v) + dot(beta, grad(v)))
    later = look_ahead(v, cells)
    test = v + later

    if data.domain.motion:  # with c u_t integrated by parts, mass is conserved whatever the rule
        change = -u * rate(v) + (rate(u) + cells.div(drift * u)) * later + dot(drift * u, grad(later))
    else:
        change = rate(u) * test
    galerkin = change + gamma * u * test + dot(K * grad(u) - beta * u, grad(test))
    a = (galerkin + operator(u, cells) * upwind) * dy
    load = f * (test + upwind) * dy
    sink = gamma * v * dy

    if data.domain.motion:
        a += cells.between_ends(c * u * v, degree)
    if not isinstance(wells, Zero):
        load += wells * test * cells.dx(degree, lumped=r == 1) + wells * upwind * dy
    if data.conditions:
        outward = dot(beta - drift, cells.normal)
        leaving = {i: on.open * outward + lift(on.transfer) for i, on in data.conditions.items()}
        a += cells.over_sides(leaving, u * test, degree)
        sink += cells.over_sides(leaving, v, degree)
        load += cells.over_sides({i: lift(on.supply) for i, on in data.conditions.items()}, test, degree)
    return Forms(a, load, sink)


def operator(u: Expr, cells: Cells) -> Expr:
    """c u_t + div(βu − K∇u) + γu, within each cell."""
    data = cells.data
    grad = cells.grad
    K, beta, gamma = map(cells.lift, (data.diffusion, data.velocity, data.reaction))
    div_beta = cells.divergence(data.velocity)
    div_K = cells.divergence(data.diffusion)
    first_order = cells.rate(u) + dot(beta - div_K, grad(u)) + (div_beta + gamma) * u
    return first_order if cells.slab.degree == 1 else first_order - ufl.tr(K * grad(grad(u)))


def ahead(data: Data, slab: Slab) -> float:
    """By what share of a layer Galerkin's test functions look ahead: at an even degree on prisms.

    Without that, a wave of two nodes' length runs back in time undamped and costs an order.
    """
    is_papers = data.problem.scheme.theta is not None and not data.domain.motion
    if slab.degree % 2 or slab.steady or slab.is_split or is_papers:
        return 0.0
    return AHEAD / (slab.degree * (slab.degree + 1))


def look_ahead(v: Expr, cells: Cells) -> Expr:
    """What a test function gains by it."""
    if not (share := ahead(cells.data, cells.slab)):
        return Zero()
    mesh = cells.space.mesh()
    return share * dot(ufl.Jacobian(mesh)[:, mesh.geometric_dimension - 1], ufl.grad(v))


class Scales(NamedTuple):
    """The sizes of the terms in the problem scaled to unit length, duration and capacity."""

    #: A scaled time over a capacity, in the user's units.
    unit: Expr
    #: |b|, and K along the flow.
    speed: Expr
    diffusion: Expr


def scales(cells: Cells) -> Scales:
    """On a moving mesh they are of the flow as the mesh sees it."""
    data = cells.data
    length = fd.Constant(cells.slab.domain.length)
    c = cells.lift(data.capacity)
    K = cells.lift(data.diffusion)
    beta = cells.lift(data.velocity) - cells.drift
    if cells.steady:  # any unit of time then does
        unit = 1.0
        speed = ufl.max_value(ufl.sqrt(dot(beta, beta)) / length, 1e-100)
    else:
        typical = fd.Constant(cells.mean_capacity)
        unit = fd.Constant(data.problem.end) / typical
        speed = ufl.sqrt(dot(beta, beta) * (unit / length) ** 2 + (c / typical) ** 2)
    return Scales(unit, speed, along_flow(K, beta) * unit / length**2)


def weight(cells: Cells, theta: float | None) -> Expr:
    """δ in the user's units."""
    if cells.steady and isinstance(cells.data.velocity, Zero):
        return Zero()
    h = cells.size
    r = cells.slab.degree
    (unit, speed, diffusion) = scales(cells)
    h_p = h if r == 1 else ufl.conditional(diffusion > 0, h**2, h)

    if theta is not None:
        return unit * fd.Constant(theta) * h_p / speed
    diffusive = h**2 / ufl.max_value(h**2 / h_p * speed / PAPER_THETA, 12 * r**2 * diffusion)
    convective = (1 - 2 * r * diffusion / (speed * h)) * h / (2 * r * speed)
    return unit * ufl.max_value(diffusive, convective)


def energy(w: Expr, cells: Cells) -> Expr:
    """The integrand of the paper's energy norm, squared. It lacks the term at the final time."""
    K, beta, gamma = map(cells.lift, (cells.data.diffusion, cells.data.velocity, cells.data.reaction))
    streamwise = cells.rate(w) + dot(beta, cells.grad(w))
    delta = weight(cells, 1)
    if cells.slab.domain.has_time:  # in a thin first layer h is far more than Δt, and this term would hide all others
        delta = ufl.min_value(delta, cells.step / cells.data.capacity)
    return dot(K * cells.grad(w), cells.grad(w)) + delta * streamwise**2 + ufl.max_value(gamma, 0) * w**2


def assemble(data: Data, slab: Slab) -> Equations:
    """The forms, assembled.

    A later slab takes over by an upwind jump. Its test functions would else vanish at its bottom, and cost the order.
    On a moving domain so does the first: with 1 among the test functions, mass is conserved.
    """
    cells = cells_of(data, slab)
    load, sink = (
        cells.vector(each.assemble().dat.data_ro if each else np.zeros(cells.space.dof_dset.size))
        for each in _assemblers(data, slab)
    )
    moves = data.domain.motion is not None
    jump = bool(moves or slab.levels[0]) and not slab.time_comm.has_below
    operator = Assembled(partial(_matrix, cells), data, slab, jump=jump)
    verdict = {"guarantee": "none"}
    equations = Equations(operator, load, cells.capacities, sink, cells.durations, verdict, conserves=moves)
    return replace(equations, ahead=ahead(data, slab)).require_finite(data, slab)


@kept
def _forms(data: Data, slab: Slab) -> Forms:
    return forms(cells_of(data, slab))


@kept
def _assemblers(data: Data, slab: Slab) -> list[Any]:
    return [get_assembler(form) if form.arguments() else None for form in _forms(data, slab)[1:]]


def _matrix(cells: Cells) -> PETSc.Mat:
    data = cells.data
    slab = cells.slab
    if slab.steady or slab.split or (len(slab.steps) == 1 and data.is_autonomous):
        return cells.matrix(fd.assemble(_forms(data, slab).a, mat_type="aij", options_prefix="").petscmat)
    stacker = once(
        data, Stacker, lambda: Stacker(lambda layer: _forms(data, layer).a, slab, moves=not data.is_autonomous)
    )
    return stacker.matrix(slab)
