"""What can be wrong with coefficients that only shows on the mesh."""

from __future__ import annotations

from collections.abc import Callable
from typing import NoReturn

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.classes import Expr, Zero

from .. import parallel
from ..exceptions import InputError
from ..mesh import WALL, Slab, quadrature
from ..problem.validation import SIGNS
from ..problem.values import is_symbolic
from .data import Data
from .sampling import DEGREE, cell_means, facet_means

#: Flow through a facet counts from this share of the highest speed; less is rounding.
NOTICEABLE = 1e-6


def require_signs(data: Data, slab: Slab) -> None:
    """Refuse a capacity, a diffusion or a Robin coefficient that has the wrong sign somewhere."""
    for key, given in data.problem.scalars():
        sign = SIGNS.get(key.rpartition(".")[2])
        if sign is None or not (is_symbolic(given) or not isinstance(data.problem.expression(given).tree, float)):
            continue  # plain numbers were checked with the problem
        value = data.by_key[key]
        # Near its zero, a square that is written out may be negative by rounding.
        wrong = ufl.conditional(value <= 0, 1.0, 0.0) if sign == "positive" else -ufl.min_value(value, 1e-9 * value)
        if place := _find(key, wrong, lambda means: means > 0, data, slab):
            found = "not positive" if sign == "positive" else "negative"
            raise InputError(f"it is {found} near {place}: make it {sign} everywhere", key)


def refuse_non_finite(data: Data, slab: Slab) -> NoReturn:
    """Name the coefficient that made an assembled value infinite or NaN."""
    dirichlet = {f"boundary[{i}].value" for i in range(len(data.problem.boundary)) if i not in data.conditions}
    for key, expression in data.by_key.items():
        if key in {"equation.initial", "equation.exact"} | dirichlet:
            continue
        magnitude = sum(map(abs, expression)) if expression.ufl_shape else expression
        if place := _find(key, ufl.as_ufl(magnitude), lambda means: ~np.isfinite(means), data, slab):
            raise InputError(f"it is not finite near {place}: guard it with where(condition, value, otherwise)", key)
    raise InputError("a coefficient or its slope is not finite somewhere: look for overflow and 0/0", "equation")


def flow_warnings(data: Data, slab: Slab) -> list[str]:
    """Tell of flow through a closed wall, and of flow that enters by an outflow boundary."""
    domain, facets = data.domain, data.domain.facets
    outflows = [index for index, entry in enumerate(data.problem.boundary) if entry.type == "outflow"]
    if isinstance(data.velocity, Zero) or not parallel.anywhere(slab.comm, np.isin(facets.entry, [WALL, *outflows])):
        return []
    times = _times(slab)
    leaving = ufl.dot(data.velocity, data.sides.normal)
    integrands = {WALL: abs(leaving)} | dict.fromkeys(outflows, ufl.max_value(-leaving, 0.0))
    crossing = facet_means(integrands, data, times, quadrature.gauss(domain.dimension - 1, 2))
    speed = parallel.largest(
        slab.comm, abs(cell_means(data.velocity, data, times, quadrature.gauss(domain.dimension, 0)))
    )

    warnings = []
    for entries, text in (
        ([WALL], 'the flow crosses a closed wall {}; to let u pass, give it a [[boundary]], such as type = "outflow"'),
        (outflows, 'the flow enters by an outflow boundary {}; say what it brings in, with "dirichlet" or "flux"'),
    ):
        flags = (crossing > NOTICEABLE * speed) & np.isin(facets.entry, entries)[:, None]
        if place := parallel.first_place(slab.comm, flags, facets.centres, times):
            names = [name for name, on in facets.sides.items() if parallel.anywhere(slab.comm, flags[on])]
            warnings.append(text.format(f"({', '.join(names)})" if names else f"near {place}"))
    return warnings


def _times(slab: Slab) -> NDArray[np.float64]:
    """The middle and the top of each layer."""
    return np.column_stack([slab.tops - slab.steps / 2, slab.tops]).ravel()


def _find(key: str, expression: Expr, is_bad: Callable[[NDArray], NDArray], data: Data, slab: Slab) -> str | None:
    """The first cell or facet of `key` on which the mean of `expression`, from corners and interior, is bad."""
    domain, times = data.domain, _times(slab)
    entry = next((index for index in data.conditions if key.startswith(f"boundary[{index}]")), None)
    dimension = domain.dimension - (entry is not None)
    rules = quadrature.lumping(dimension, domain.noise), quadrature.gauss(dimension, DEGREE)
    rule = quadrature.Rule(*(np.concatenate(parts) for parts in zip(*rules, strict=True)))
    if entry is None:
        means, centres = cell_means(expression, data, times, rule), domain.centres
    else:
        means, centres = facet_means({entry: expression}, data, times, rule), domain.facets.centres
    return parallel.first_place(slab.comm, is_bad(means), centres, times)
