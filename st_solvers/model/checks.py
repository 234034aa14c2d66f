"""Mistakes in the coefficients that show only on the mesh."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NoReturn

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.classes import Expr, Zero

from st_solvers.mesh import TimeGrid
from st_solvers.model.coefficient import Coefficient
from st_solvers.model.integrals import DEGREE
from st_solvers.model.model import Model
from st_solvers.model.variables import SPACE, TIME
from st_solvers.problem.entries import SIGNS
from st_solvers.problem.values import GUARD, is_formula, scalars
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError
from st_solvers.spaces import nodes_of, quadrature


class TooFast(InputError):
    """The error that a reaction grows u too fast for the time step. Shorter steps would do."""


def require_signs(model: Model, grid: TimeGrid, *, may_grow: bool = False) -> None:
    """Refuse a capacity, a diffusion or a Robin coefficient of the wrong sign, and a step that changes u's sign.

    Parameters
    ----------
    model : Model
        The model. All ranks of its mesh must call this together.
    grid : TimeGrid
        The levels at whose times the coefficients are evaluated.
    may_grow : bool
        Whether any step passes, because the run will shorten it as needed.
    """
    for coefficient in model.coefficients.values():
        if coefficient.name in SIGNS and not _is_number(coefficient):  # Numbers were checked with the problem.
            for found, wanted, wrong in _faults(coefficient):
                if place := _find(coefficient, wrong, lambda means: means > 0, model, grid):
                    raise InputError(f"it is {found} near {place}: make it {wanted} everywhere", coefficient.key)
    if not may_grow and (rate := growth_per_step(model, grid)) > 1 - 1e-9:
        raise TooFast(too_fast(rate), "equation.reaction")


def growth_per_step(model: Model, grid: TimeGrid) -> float:
    """Return the largest −γΔt/c, where Δt is a layer's length over the degree in time.

    A step of degree 1 multiplies u by about 1 / (1 + γΔt/c), which changes sign if this reaches 1.

    Parameters
    ----------
    model : Model
        The model. All ranks of its mesh must call this together.
    grid : TimeGrid
        The levels at whose times the coefficients are evaluated.
    """
    if grid.steady or isinstance(model.reaction, Zero):
        return 0.0
    reaction = model.integrals.load_vector(model.reaction, {}, grid.tops)
    capacity = model.integrals.load_vector(model.capacity, {}, grid.tops)
    rates = -reaction / capacity * grid.steps / model.problem.time_degree
    return parallel.global_max(model.domain.comm, rates[np.isfinite(rates)])


def too_fast(rate: float) -> str:
    """Return the message for a reaction that grows u too fast for the time step.

    Parameters
    ----------
    rate : float
        The result of `growth_per_step`.
    """
    return f"it grows u too fast for the time step (−γΔt/c = {rate:.3g}): take {round(10 * rate):.6g} times the layers"


def require_finite_at_vertices(model: Model, grid: TimeGrid) -> None:
    """Refuse a formula such as 1/√x, which the vertex rule, just inside the cell, would take for a huge number.

    Parameters
    ----------
    model : Model
        The model. All ranks of its mesh must call this together.
    grid : TimeGrid
        The levels, of which at most three are checked.
    """
    domain = model.domain
    vertices = nodes_of(domain, 1)
    times = grid.thinned(3).tops
    for coefficient in _integrated(model):
        if isinstance(coefficient.given, str) and coefficient.name != "diffusion" and SPACE in coefficient.depends_on:
            if coefficient.entry is None:
                near = vertices.on_cells(slice(None) if coefficient.cells is None else coefficient.cells)
            else:
                near = vertices.on_facets(domain.facets.entry == coefficient.entry)
            infinite = np.isinf(model.problem.expression(coefficient.given)(vertices.places(near > 0, times), times))
            if place := domain.first_place(infinite, vertices.points[near > 0], times):
                raise InputError(f"it is not finite at {place}, where EAFE evaluates it: {GUARD}", coefficient.key)


def refuse_non_finite(model: Model, grid: TimeGrid) -> NoReturn:
    """Raise an `InputError` that names the coefficient which made an assembled value infinite or NaN.

    Parameters
    ----------
    model : Model
        The model. All ranks of its mesh must call this together.
    grid : TimeGrid
        The levels of the slab in which that value was found.
    """
    for coefficient in _integrated(model):
        expression = coefficient.expression
        magnitude = ufl.as_ufl(sum(abs(expression[index]) for index in np.ndindex(expression.ufl_shape)))
        if place := _find(coefficient, magnitude, lambda means: ~np.isfinite(means), model, grid):
            raise InputError(f"it is not finite near {place}: {GUARD}", coefficient.key)
    raise InputError("a coefficient or its slope is not finite somewhere: look for overflow and 0/0", "equation")


def _integrated(model: Model) -> Iterator[Coefficient]:
    """Yield the coefficients that enter the operator or the load."""
    for coefficient in model.coefficients.values():
        if coefficient.name not in ("initial", "exact") and coefficient.entry in (None, *model.conditions):
            yield coefficient


def _is_number(coefficient: Coefficient) -> bool:
    return all(map(is_formula, scalars(coefficient.given))) and not coefficient.depends_on & {SPACE, TIME}


def _faults(coefficient: Coefficient) -> Iterator[tuple[str, str, Expr]]:
    """Yield what can be wrong, what would be right, and a function whose mean is positive where it is wrong."""
    value = coefficient.expression
    if coefficient.name == "dispersivity":
        yield "negative", SIGNS[coefficient.name], -ufl.min_value(ufl.min_value(*value), 0.0)
    elif value.ufl_shape:
        size = value.ufl_shape[0]
        skew = ufl.inner(ufl.skew(value), ufl.skew(value)) if size > 1 else ufl.zero()
        yield "not symmetric", "symmetric", skew - 1e-18 * ufl.inner(value, value)
        blocks = (ufl.as_matrix([[value[i, j] for j in range(n)] for i in range(n)]) for n in range(2, size + 1))
        minors = value[0, 0], *map(ufl.det, blocks)
        yield "not positive definite", "so", sum(ufl.conditional(minor <= 0, 1.0, 0.0) for minor in minors)
    elif SIGNS[coefficient.name] == "positive":
        yield "not positive", "positive", ufl.conditional(value <= 0, 1.0, 0.0)
    else:  # Near its zero, a square that is written out may be negative by rounding.
        yield "negative", SIGNS[coefficient.name], -ufl.min_value(value, 1e-9 * value)


def _find(
    coefficient: Coefficient, expression: Expr, is_bad: Callable[[NDArray], NDArray], model: Model, grid: TimeGrid
) -> str | None:
    """Return the coefficient's first cell or facet on which the expression's mean, over corners and inside, is bad."""
    domain = model.domain
    times = grid.middles_and_tops
    dimension = domain.dimension - (coefficient.entry is not None)
    rules = quadrature.lumping(dimension, domain.noise), quadrature.gauss(dimension, DEGREE)
    rule = quadrature.Rule(*(np.concatenate(parts) for parts in zip(*rules, strict=True)))
    if coefficient.entry is None:
        means = model.integrals.cell_means(coefficient.inside(expression, 0.0), times, rule)
        return domain.first_place(is_bad(means), domain.centres, times)
    means = model.integrals.facet_means({coefficient.entry: expression}, times, rule)
    return domain.first_place(is_bad(means), domain.facets.centres, times)
