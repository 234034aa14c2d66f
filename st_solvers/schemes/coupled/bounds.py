"""The bounds that each species keeps, layer by layer.

A bound starts as the range of the initial and the boundary values. Where the solution passes it, the scheme's terms are
evaluated for the constant that lies on the bound. If none of them drives that constant further out, the excess is an
error of the scheme, and the bound stays. Otherwise it moves out to the next constant that none drives, such as the
concentration of what an inlet or a well brings. If there is none, it falls back to 0, and then to infinity.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from mpi4py import MPI

from st_solvers.linalg.coupled.stencil import Array
from st_solvers.runtime import parallel
from st_solvers.schemes.coupled.equation import SpeciesEquation
from st_solvers.schemes.coupled.form import CoupledForm
from st_solvers.schemes.coupled.slab import Slab

#: The terms drive a constant outwards if they do so by more than this share of the sizes of the solution's terms.
NOTICEABLE = 1e-6
#: The search for a wider bound starts with this share of the values' size, and takes at most so many steps. A slab has
#: at most so many searches.
FIRST_STEP = 1e-5
MOST_SECANTS = 8
MOST_SEARCHES = 3

#: The bounds of each species, as the largest −u and the largest u.
Bounds = dict[str, list[float]]

SIGNS = np.array([-1.0, 1.0])


def first_bounds(form: CoupledForm, values: Mapping[str, Array]) -> Bounds:
    """Return the range of each species' initial value. A potential has no bounds. This is collective.

    Parameters
    ----------
    form : CoupledForm
        The equations.
    values : mapping of str to numpy.ndarray
        The initial values.
    """
    comm = form.stencil.halo.comm
    return {
        name: [
            np.inf if each.species.is_potential else parallel.global_max(comm, sign * values[name]) for sign in SIGNS
        ]
        for name, each in form.equations.items()
    }


def bounds_in(form: CoupledForm, slab: Slab, before: Bounds, names: Sequence[str]) -> dict[str, Array]:
    """Return some species' bounds in all layers of a solved slab, as [side, layer]. This is collective.

    Parameters
    ----------
    form : CoupledForm
        The equations.
    slab : Slab
        This time group's part of the slab.
    before : dict of str to list of float
        The bounds at its bottom.
    names : sequence of str
        The species that have been solved for.
    """
    positive = set(slab.positive)
    while True:
        values = {name: each.clip(min=0) if name in positive else each for name, each in slab.values.items()}
        bounds = {name: _bounds(form, slab, name, before[name], values) for name in names}
        negative = {name for name in positive.intersection(names) if bounds[name][0, -1] > 0}
        if not negative or len(names) == 1:
            break
        positive -= negative  # Their negative values are real, and may drive the others.
    lost = [name for name, each in bounds.items() if (np.isinf(each[:, -1]) & np.isfinite(before[name])).any()]
    if lost and len(bounds) > 1:  # Another species' overshoot may be all that has driven it out.
        for name, (negated, high) in bounds.items():
            values[name] = values[name].clip(-_by_time(negated, slab), _by_time(high, slab))
        bounds |= {name: _bounds(form, slab, name, before[name], values) for name in lost}
    return bounds


def _bounds(form: CoupledForm, slab: Slab, name: str, before: list[float], values: Mapping[str, Array]) -> Array:
    equation = form.equations[name]
    layers = sum(slab.in_time.space.time_comm.gather(slab.in_time.layers))
    if np.isinf(before).all():
        return np.full((2, layers), np.inf)
    given = _extremes(form.boundary_data(equation, slab.in_time), slab)
    bounds = np.maximum.accumulate(np.maximum(given, np.array(before)[:, None]), axis=1)
    for sign, bound, reached in zip(SIGNS, bounds, _extremes(slab.values[name], slab), strict=True):
        drive = partial(_drive, equation, slab, values, sign)
        searches = 0
        while (reached > bound).any():
            start = np.nan_to_num(bound, posinf=0)
            driven = drive(start)
            if not (is_wrong := (reached > bound) & (driven > NOTICEABLE)).any():
                break
            wider = np.full(layers, np.inf)
            if (searches := searches + 1) <= MOST_SEARCHES:
                wider = _undriven(drive, start, np.where(is_wrong, driven, 0), np.maximum(abs(start), abs(reached)))
            wider[(start < 0) & (wider > NOTICEABLE * start)] = 0
            for layer in np.flatnonzero(is_wrong):
                if reached[layer] > bound[layer] and not start[layer] < 0 <= bound[layer]:
                    bound[layer:] = bound[layer:].clip(min=wider[layer])
    return bounds


def _drive(equation: SpeciesEquation, slab: Slab, values: Mapping[str, Array], sign: float, bound: Array) -> Array:
    """Return how hard the terms drive a constant outwards in each layer, relative to those of the solution."""
    name = equation.species.name
    constant = np.broadcast_to(sign * _by_time(bound, slab), slab.values[name].shape)
    with np.errstate(all="ignore"):
        outwards = np.maximum(-sign * equation.defect_of(slab, {**values, name: constant}), 0)
        sums = [each.sum(axis=0) for each in (outwards, slab.balances[name].terms())]
        drive, size = parallel.global_sums(slab.in_time.space.comm, sums)
        shares = np.nan_to_num(np.where(drive == 0, 0, drive / size), nan=np.inf)
    return _in_all_layers(shares.reshape(slab.in_time.layers, -1).max(axis=1), slab)


def _undriven(drive: Callable[[Array], Array], start: Array, driven: Array, sizes: Array) -> Array:
    """Return the next constant beyond `start` that is not driven outwards, by the secant method; or else infinity."""
    found = np.full(len(start), np.inf)
    is_open = driven > NOTICEABLE
    before, at = start, start + FIRST_STEP * sizes * is_open
    for _ in range(MOST_SECANTS):
        now = drive(at)
        is_found = is_open & (now <= NOTICEABLE)
        found[is_found] = at[is_found]
        is_open &= ~is_found & (now < (1 - 1e-11) * driven)
        if not is_open.any():
            break
        step = np.zeros(len(at))
        step[is_open] = (at - before)[is_open] * now[is_open] / (driven - now)[is_open]
        before, at, driven = at, at + step, now
    return found


def _extremes(values: Array, slab: Slab) -> Array:
    """Return the largest −u and the largest u in each layer of all time groups, of values [some own vertices, time]."""
    by_time = np.array([-values.min(axis=0, initial=np.inf), values.max(axis=0, initial=-np.inf)])
    extremes = np.ascontiguousarray(by_time.reshape(2, slab.in_time.layers, -1).max(axis=2))
    slab.in_time.space.comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
    return _in_all_layers(extremes, slab)


def _in_all_layers(values: np.ndarray, slab: Slab) -> np.ndarray:
    return np.concatenate(slab.in_time.space.time_comm.gather(values), axis=-1)


def _by_time(values: Array, slab: Slab) -> Array:
    """Return values for the layers of all time groups at this group's points in time."""
    own = slab.in_time.space.time_comm.local_steps(len(values))
    return values[own.start : own.stop].repeat(slab.in_time.stages)
