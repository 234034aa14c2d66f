"""The choice of the diagonal along which a box's cells are cut into simplices.

A plume is far more accurate where that diagonal follows the long axis of the diffusion tensor, or else the flow.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations, product

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.mesh.box_samples import sample
from st_solvers.mesh.grid_lines import material_planes
from st_solvers.problem import CoefficientInput, Problem, values
from st_solvers.problem.species import split

#: A mean decides nothing if it is below this share of the mean magnitude, as in a rotation.
DECISIVE = 0.1

#: Nor does it if it is below this share of the matrix's trace, as the cosine of a right angle is.
ROUNDING = 1e-9

#: The numbers of sample intervals along each axis, by the dimension, and in time. Primes seldom alias periodic data.
INTERVALS = {2: 31, 3: 13}
TIME_INTERVALS = 61

#: The same for problems that have a callable, which is evaluated point by point.
FEW_INTERVALS = {2: 7, 3: 5}
FEW_TIME_INTERVALS = 11

#: The rows of a series, or the planes along an axis, divide the sample intervals further if they are no more than this.
MOST_CUTS = 64


def box_diagonal(problem: Problem, comm: MPI.Comm) -> tuple[int, ...]:
    """Return the diagonal of a box's cells, as a sign for each axis. The first is 1. This is collective.

    It does not depend on the numbers of cells and layers, so all levels of a study have the same.

    Parameters
    ----------
    problem : Problem
        A problem whose mesh is a `Box`.
    comm : mpi4py.MPI.Comm
        The ranks that will share the mesh.
    """
    if not isinstance(problem.mesh.diagonal, str):
        signs = tuple(map(int, problem.mesh.diagonal))
    elif len(problem.mesh.ends) == 1:
        signs = (1,)
    else:
        parts = [part.linear for part in split(problem).values()] if problem.needs_newton else [problem]
        suited = (_suited(part, comm) for part in parts)
        signs = comm.bcast(next((each for each in suited if len(set(each)) > 1), (1,) * len(problem.mesh.ends)))
    return tuple(sign * signs[0] for sign in signs)


def _suited(problem: Problem, comm: MPI.Comm) -> tuple[int, ...]:
    """Return the signs that agree best with the mean of K, then with that of ββᵀ, and then with (1, …, 1)."""
    d = len(problem.mesh.ends)
    samples = _Samples(problem, comm)
    tensor = samples.of("diffusion", d * d)
    velocity = samples.of("velocity", d)
    trace = sum(samples.mean(abs(tensor[axis * (d + 1)])) for axis in range(d))
    speed_squared = sum(samples.mean(component**2) for component in velocity)

    by_tensor = np.zeros((d, d))
    by_flow = np.zeros((d, d))
    for i, j in combinations(range(d), 2):
        by_tensor[i, j] = samples.decisive_mean(tensor[d * i + j], trace)
        by_flow[i, j] = samples.decisive_mean(velocity[i] * velocity[j], speed_squared)
    # If an axis is in no pair, the sense of the flow along the others tells a problem from its mirror images.
    pairs = (by_tensor != 0) | (by_flow != 0)
    is_paired = pairs.any(axis=0) | pairs.any(axis=1)
    sense = np.array([samples.decisive_mean(component, np.sqrt(speed_squared)) for component in velocity]) * is_paired

    def merit(signs: tuple[int, ...]) -> tuple[float, ...]:
        vector = np.array(signs)
        return (
            round(vector @ by_tensor @ vector, 9),
            round(vector @ by_flow @ vector, 9),
            vector[~is_paired].sum(),
            round(vector @ sense, 9),
        )

    return max(product((1, -1), repeat=d), key=merit)


class _Samples:
    """A midpoint rule over the box and the run, and the problem's coefficients at its points."""

    def __init__(self, problem: Problem, comm: MPI.Comm) -> None:
        self._problem = problem
        self._comm = comm
        d = len(problem.mesh.ends)
        given = values.scalars(
            [value for _, name, value in problem.coefficients() if name in ("diffusion", "velocity")]
        )
        is_slow = any(callable(value) and not hasattr(value, "ufl_shape") for value in given)
        intervals = FEW_INTERVALS[d] if is_slow else INTERVALS[d]
        rules = []
        for axis, ends in enumerate(problem.mesh.ends):
            low, high = map(problem.number, ends)
            cuts = material_planes(problem, axis)
            rules.append(_midpoint_rule(low, high, intervals, cuts if len(cuts) <= intervals else []))
        places, shares = zip(*rules, strict=True)
        self._points = np.stack(np.meshgrid(*places, indexing="ij"), axis=-1).reshape(-1, d)
        self._volumes = np.prod(np.meshgrid(*shares, indexing="ij"), axis=0).ravel()

        self._times = np.zeros(1)
        self._durations = np.ones(1)
        if problem.time is not None:
            series = [problem.series(each) for each in given if isinstance(each, Mapping) and "csv" in each]
            rows = sorted({time for each in series for time in each.times.tolist()})
            intervals = FEW_TIME_INTERVALS if is_slow else TIME_INTERVALS
            cuts = rows if len(rows) <= MOST_CUTS else []
            self._times, self._durations = _midpoint_rule(0.0, problem.duration, intervals, cuts)

    def of(self, name: str, components: int) -> NDArray[np.float64]:
        """Return a vector or a matrix as [component, time, point], with 0 where it is unknown or is a scalar."""
        found = self._values(getattr(self._problem.equation, name), components)
        for region in self._problem.region:
            if (value := getattr(region, name)) is not None:
                inside = self._problem.expression(region.where or 1)(self._points) != 0
                found = np.where(inside, self._values(value, components), found)
        return found

    def mean(self, samples: NDArray[np.float64]) -> float:
        """Return the mean of some values [time, point] over the box and the run."""
        in_time = self._durations @ samples if len(samples) > 1 else samples[0]
        return float(self._volumes @ in_time if len(in_time) > 1 else in_time[0])

    def decisive_mean(self, samples: NDArray[np.float64], scale: float) -> float:
        """Return the mean of some values over a scale, or 0 if it is too small to decide anything."""
        mean = self.mean(samples)
        return mean / scale if abs(mean) > max(DECISIVE * self.mean(abs(samples)), ROUNDING * scale) else 0.0

    def _values(self, value: CoefficientInput, components: int) -> NDArray[np.float64]:
        is_scalar = values.is_formula(value) or getattr(value, "ufl_shape", None) == ()
        if not is_scalar:
            found = sample(self._problem, value, self._points, self._times, self._comm)
            if len(found) == components:
                return np.where(abs(found) < 1e150, found, 0.0)  # A larger number has no finite square.
        return np.zeros((components, 1, 1))


def _midpoint_rule(low: float, high: float, intervals: int, cuts: list[float]) -> tuple[NDArray, NDArray]:
    """Return the middles of equal intervals that are divided at some cuts, and their shares of the whole."""
    ends = np.unique(np.clip(np.r_[np.linspace(low, high, intervals + 1), cuts], low, high))
    return (ends[:-1] + ends[1:]) / 2, np.diff(ends) / (high - low)
