"""Newton's step, taken in a variable in which each vertex's own equation is nearly linear.

With latent heat, or with ds/du infinite at 0, a step in u fails however short the time step is. So the step is taken in
w = s(u)/Δt − g(u) + κu, where g has the steep gains and κ is the transport's diagonal, and u is recovered from w. That
is the storage where the storage dominates, and u itself where it does not.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from st_solvers.linalg.coupled.dual import Variable
from st_solvers.linalg.coupled.roots import increasing_roots
from st_solvers.linalg.coupled.stencil import Array
from st_solvers.model.nonlinear.terms import added_at
from st_solvers.runtime import parallel
from st_solvers.schemes.coupled.equation import SpeciesEquation
from st_solvers.schemes.coupled.slab import Slab

#: A step in u is kept if it changes w as it should to within this share.
CLOSE = 0.02
#: A miss by less than this share of the largest w is rounding.
NOISE = 1e-14


def stepped(equation: SpeciesEquation, slab: Slab, values: Mapping[str, Array], step: Array) -> Array:
    """Return a species' values after a Newton step. This is collective.

    Parameters
    ----------
    equation : SpeciesEquation
        Its equation.
    slab : Slab
        The slab.
    values : mapping of str to numpy.ndarray
        The iterate that the step starts from.
    step : numpy.ndarray
        The step in u: [own vertex, time].
    """
    species = equation.species
    name = species.name
    u = values[name]
    result = u + step
    storage = species.storage if species.is_stored else []
    gains = [term for term in species.gains if term.is_nonlinear_in(name) and not term.is_polynomial]
    if not (gains or any(term.is_nonlinear_in(name) for term in storage)):
        return result
    times = slab.in_time.times
    rates = slab.in_time.own_rates

    def steep_part(at: Array) -> tuple[Array, Array]:
        stored, gained = (equation.sample(terms, {**values, name: at}, times, slab) for terms in (storage, gains))
        return rates * stored.value - gained.value, rates * stored.slopes.get(name, 0) - gained.slopes.get(name, 0)

    with np.errstate(all="ignore"):
        transport = slab.balances[name].transport.partials.get(Variable(name))
        linear = np.broadcast_to(0.0 if transport is None else abs(transport.diagonal), u.shape)
        before, slope = steep_part(u)
        change = (slope + linear) * step
        tolerance = CLOSE * abs(change) + NOISE * parallel.global_max(
            slab.in_time.space.time_comm.world, abs(before) + linear * abs(u)
        )
        is_close = abs(steep_part(result)[0] - before + linear * step - change) <= tolerance
        vertices, columns = pairs = np.nonzero(~is_close & (slope >= 0) & ~equation.is_dirichlet[:, None])
        start, kappa, wanted = u[pairs], linear[pairs], (before + change)[pairs]
        far = start + change[pairs] / kappa

    def excess(at: Array, some: NDArray[np.intp]) -> tuple[Array, Array]:
        places = vertices[some], columns[some]
        there = {other: each[places] for other, each in values.items()} | {name: at}
        stored, gained = (added_at(terms, name, there, times, slab.positive, *places) for terms in (storage, gains))
        value, slope = rates[columns[some]] * np.array(stored) - gained
        return value + kappa[some] * (at - start[some]) - wanted[some], slope + kappa[some]

    bracket = np.fmin(start, far), np.fmax(start, far)
    result[pairs] = increasing_roots(excess, result[pairs], *bracket, tolerance[pairs])
    return result
