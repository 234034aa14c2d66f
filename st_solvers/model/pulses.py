"""Pulses that the time levels do not resolve, in those data that are sampled and not integrated."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh.lagrange import Lagrange
from st_solvers.mesh.time_grid import just_before, subdivided
from st_solvers.model.model import Model
from st_solvers.problem import CoefficientInput, Expression, Problem
from st_solvers.problem.series import Series
from st_solvers.problem.values import is_stored, scalars
from st_solvers.spaces import quadrature

#: A pulse counts from this share of the range: between two levels, in a measured series and in a formula;
#: and between the middles of two layers, where a level sees it but takes it for a whole layer long.
MEASURED = 0.1
COMPUTED = 0.4
ON_A_LEVEL = 0.6

#: With more levels than this, a formula is not sampled between them.
MOST_LEVELS = 20_000


def pulses(model: Model, levels: NDArray[np.float64]) -> Iterator[str]:
    """Yield a warning for each key of the problem whose data have a pulse that the levels do not resolve.

    Parameters
    ----------
    model : Model
        The model. Its motion and its diffusion tensors are searched, and all other data if it projects none.
    levels : numpy.ndarray
        The time levels of the whole run.
    """
    if len(levels) < 2:
        return
    problem = model.problem
    domain = model.domain
    places = np.random.default_rng(0).uniform(domain.low, domain.high, (64, domain.dimension))
    given = [(part.key, part.given) for part in model.coefficients.values() if part.name not in ("initial", "exact")]
    given += [(f"point_source[{index}].rate", source.rate) for index, source in enumerate(problem.point_source)]
    if model.projector:
        given = [(part.key, part.given) for part in model.named("diffusion") if part.expression.ufl_shape]
    degree = model.projector.rules.grid.degree if model.projector else problem.time_degree
    if domain.motion:
        given.append(("mesh.motion", problem.motion))
    middles = np.r_[levels[0], (levels[:-1] + levels[1:]) / 2, levels[-1]]
    for key, value in given:
        times = (
            time
            for scalar in scalars(value)
            for series, noticeable in _histories(scalar, problem, places, levels)
            if not _is_resolved(series, levels, degree, noticeable)
            for time in (series.unseen(levels, noticeable), series.unseen(middles, max(noticeable, ON_A_LEVEL)))
        )
        if (time := next((time for time in times if time is not None), None)) is not None:
            hint = "take more layers, or set time.levels"
            near = problem.clock.words(time)
            yield f"{key} has a pulse near {near} that falls between the time levels, so u is wrong: {hint}"


def _is_resolved(series: Series, levels: NDArray, degree: int, noticeable: float) -> bool:
    """Return whether a polynomial of degree 2 or more follows the series within each layer."""
    if degree == 1:
        return False
    fractions = np.r_[0, quadrature.radau(degree).points[:, 0]]
    samples = series(subdivided(levels, fractions)).reshape(-1, degree + 1)
    inside = (levels[0] < series.times) & (series.times < levels[-1])
    layers, within = np.divmod(np.interp(series.times[inside], levels, np.arange(len(levels))), 1)
    basis = Lagrange(fractions[:, None], degree).values(within[:, None])
    misfit = (basis * samples[np.minimum(layers.astype(int), len(samples) - 1)]).sum(axis=1) - series.values[inside]
    return bool(abs(misfit).max(initial=0) <= noticeable / 2 * np.ptp(np.r_[series.values[inside], samples.ravel()]))


def _histories(
    value: CoefficientInput, problem: Problem, places: NDArray, levels: NDArray
) -> Iterator[tuple[Series, float]]:
    """Yield functions of time in which a pulse would show, each with the share of its range that counts."""
    if isinstance(value, Mapping) and not is_stored(value):
        yield problem.series(value), MEASURED
    elif isinstance(value, str) and len(levels) <= MOST_LEVELS and "t" in (formula := problem.expression(value)).names:
        yield from _sampled(formula, places, levels)


def _sampled(formula: Expression, places: NDArray, levels: NDArray) -> Iterator[tuple[Series, float]]:
    """Yield a formula's factors in t alone and its extremes over space, each with the share that counts.

    Single points would not do, because a moving hill passes each of them as a pulse.
    """
    samples = 2 * max(2048 // (len(levels) - 1), 2)
    times = np.interp(np.arange(samples * (len(levels) - 1) + 1) / samples, np.arange(len(levels)), levels)
    inside = just_before(times)
    for factor in formula.factors_in_time(inside):
        yield Series(times, np.nan_to_num(factor, posinf=0, neginf=0)), COMPUTED
    if not np.isfinite(values := formula(places[:, None], inside)).all():
        values = np.nan_to_num(values, posinf=0, neginf=0)
    for extreme in (extremes := np.array([values.max(axis=0), values.min(axis=0)])):
        if np.ptp(extreme):
            yield Series(times, extreme), COMPUTED * np.ptp(extremes) / np.ptp(extreme)
