"""What can be wrong with coefficients that only shows on the mesh."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NoReturn

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.classes import Expr, Zero

from st_solvers.coefficients.data import Data, Part
from st_solvers.coefficients.sampling import DEGREE, cell_means, facet_means, middles_and_tops, moments
from st_solvers.mesh import Slab
from st_solvers.problem.entries import SIGNS
from st_solvers.problem.values import GUARD, is_formula, scalars
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError
from st_solvers.spaces import quadrature


def require_signs(data: Data, slab: Slab) -> None:
    """Refuse a capacity, a diffusion or a Robin coefficient that has the wrong sign somewhere; or a step that does."""
    for part in data.parts.values():
        if part.name in SIGNS and not _is_constant(part.given, data):  # numbers were checked with the problem
            for found, hint, wrong in _faults(part):
                if place := _find(part, wrong, lambda means: means > 0, data, slab):
                    raise InputError(f"it is {found} near {place}: make it {hint} everywhere", part.key)
    if (rate := growth(data, slab)) > 1 - 1e-9:
        raise InputError(too_fast(rate), "equation.reaction")


def growth(data: Data, slab: Slab) -> float:
    """The largest −γΔt/c, with Δt the layer's length over the degree.

    A step of degree 1 multiplies u by about 1 / (1 + γΔt/c), which changes sign if this reaches 1.
    """
    if slab.steady or isinstance(data.reaction, Zero):
        return 0.0
    reaction, capacity = (moments(each, {}, data, slab.tops) for each in (data.reaction, data.capacity))
    rates = -reaction / capacity * slab.steps / data.problem.scheme.degree
    return parallel.global_max(slab.comm, rates[np.isfinite(rates)])


def too_fast(rate: float) -> str:
    """What to tell of that."""
    return f"it grows u too fast for the time step (−γΔt/c = {rate:.3g}): take {round(10 * rate):.6g} times the layers"


def require_finite_at_vertices(data: Data, slab: Slab) -> None:
    """Refuse a formula such as 1/√x, which the vertex rule, a hair inside the cell, would take for a huge number."""
    domain = data.domain
    vertices = data.domain.vertices
    times = slab.thinned(3).tops
    for part in _integrated(data):
        if isinstance(part.given, str) and part.name != "diffusion" and data.varies_in_space(part.expression):
            if part.entry is None:
                near = vertices.on_cells(slice(None) if part.cells is None else part.cells)
            else:
                near = vertices.on_facets(domain.facets.entry == part.entry)
            infinite = np.isinf(data.problem.expression(part.given)(vertices.places(near > 0, times), times))
            if place := domain.first_place(infinite, vertices.points[near > 0], times):
                raise InputError(f"it is not finite at {place}, where EAFE evaluates it: {GUARD}", part.key)


def refuse_non_finite(data: Data, slab: Slab) -> NoReturn:
    """Name the coefficient that made an assembled value infinite or NaN."""
    for part in _integrated(data):
        magnitude = sum(abs(part.expression[index]) for index in np.ndindex(part.expression.ufl_shape))
        if place := _find(part, ufl.as_ufl(magnitude), lambda means: ~np.isfinite(means), data, slab):
            raise InputError(f"it is not finite near {place}: {GUARD}", part.key)
    raise InputError("a coefficient or its slope is not finite somewhere: look for overflow and 0/0", "equation")


def _integrated(data: Data) -> Iterator[Part]:
    """The parts that enter the matrix or the load."""
    for part in data.parts.values():
        if part.name not in ("initial", "exact") and (part.entry is None or part.entry in data.conditions):
            yield part


def _is_constant(given: object, data: Data) -> bool:
    return all(is_formula(item) and data.problem.expression(item).constant is not None for item in scalars(given))


def _faults(part: Part) -> Iterator[tuple[str, str, Expr]]:
    """What can be wrong, what would be right, and a function whose mean is positive where it is wrong."""
    value = part.expression
    if value.ufl_shape:
        size = value.ufl_shape[0]
        skew = ufl.inner(ufl.skew(value), ufl.skew(value)) if size > 1 else ufl.zero()
        yield "not symmetric", "symmetric", skew - 1e-18 * ufl.inner(value, value)
        minors = (
            ufl.det(ufl.as_matrix([[value[i, j] for j in range(n)] for i in range(n)])) for n in range(2, size + 1)
        )
        yield (
            "not positive definite",
            "so",
            sum(ufl.conditional(minor <= 0, 1.0, 0.0) for minor in (value[0, 0], *minors)),
        )
    elif SIGNS[part.name] == "positive":
        yield "not positive", "positive", ufl.conditional(value <= 0, 1.0, 0.0)
    else:  # near its zero, a square that is written out may be negative by rounding
        yield "negative", SIGNS[part.name], -ufl.min_value(value, 1e-9 * value)


def _find(part: Part, expression: Expr, is_bad: Callable[[NDArray], NDArray], data: Data, slab: Slab) -> str | None:
    """The first cell or facet of a part on which the mean of `expression`, from corners and interior, is bad."""
    domain = data.domain
    times = middles_and_tops(slab)
    dimension = domain.dimension - (part.entry is not None)
    rules = quadrature.lumping(dimension, domain.noise), quadrature.gauss(dimension, DEGREE)
    rule = quadrature.Rule(*(np.concatenate(parts) for parts in zip(*rules, strict=True)))
    if part.entry is None:
        means = cell_means(part.inside(expression, 0.0), data, times, rule)
        centres = domain.centres
    else:
        means = facet_means({part.entry: expression}, data, times, rule)
        centres = domain.facets.centres
    return domain.first_place(is_bad(means), centres, times)
