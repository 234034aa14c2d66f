"""What a problem's data ask of the time levels: the times of their jumps, and steps short enough to see them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import count
from numbers import Real

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray

from st_solvers.mesh import TimeGrid
from st_solvers.model import separable
from st_solvers.model.nonlinear.from_ufl import trees_of
from st_solvers.model.rules import Role, SchemeRules
from st_solvers.model.screening import on_boxes
from st_solvers.model.switches import Switch, switches
from st_solvers.model.symbolic import called
from st_solvers.model.time_projection import TimeProjection
from st_solvers.problem import CoefficientInput, Problem, values
from st_solvers.problem.clock import Clock
from st_solvers.problem.expression import fold, names_in, operands_of, parts_in_time
from st_solvers.problem.parser import Tree
from st_solvers.problem.series import Series
from st_solvers.runtime.exceptions import error_context

Array = NDArray[np.float64]

#: The levels land on at most so many jumps of one switch. More are left to the integration of the data.
MOST_JUMPS = 20_000
#: Times that are closer than this share of the run count as one.
CLOSEST = 1e-11
#: A layer that does not resolve the data is cut into so many, at most so many times.
PARTS = 4
MOST_CUTS = 14


class Schedule:
    """The functions of time alone in a problem's data.

    Parameters
    ----------
    problem : Problem
        A problem that has time.
    dimension : int
        The dimension of its mesh.

    Attributes
    ----------
    jumps : numpy.ndarray
        The times within the run at which a datum jumps, or a formula or a series of Dirichlet values has a kink.
    may_hide_pulses : bool
        Whether a datum may vary in time otherwise than by those functions: together with x or u, or as a stored run.
    """

    def __init__(self, problem: Problem, dimension: int) -> None:
        self._end = end = problem.duration
        self._functions: list[tuple[str, Tree | Series]] = []
        given = [(key, value) for key, name, value in problem.coefficients() if name not in ("initial", "exact")]
        given += [(key, value) for key, _, value in problem.rates()] + [("mesh.motion", problem.motion or ())]
        self.may_hide_pulses = any(_is_entangled(problem, item) for _, value in given for item in values.scalars(value))
        seen = set()
        for key, value in given:
            for function in (each for item in values.scalars(value) for each in _in_time(problem, item, dimension)):
                if isinstance(function, Series) or function not in seen:
                    self._functions.append((key, function))
                    seen.add(None if isinstance(function, Series) else function)
        held = {f"boundary[{index}].value" for index in problem.boundary_entries("dirichlet")}
        found = [_jumps(function, end) for _, function in self._functions]
        logs = [function for key, function in self._functions if key in held and isinstance(function, Series)]
        times = np.sort(np.concatenate([[], *found, *(_corners(each, end, problem.tolerance) for each in logs)]))
        times = times[(CLOSEST * end < times) & (times < (1 - CLOSEST) * end)]
        self.jumps: Array = times[np.diff(times, prepend=0) > CLOSEST * end]

    def resolving(self, levels: Array, degree: int, most: int) -> Array | None:
        """Return some levels with more between them, so that no layer passes over a wave or a pulse of the data.

        Parameters
        ----------
        levels : numpy.ndarray
            The levels.
        degree : int
            The degree in time.
        most : int
            The most layers. If that is too few, the result is None.
        """
        for key, function in self._functions:
            for _ in range(MOST_CUTS):
                grid = TimeGrid(levels, max(degree, 2))
                rules = SchemeRules(grid=grid, degree=1, lumped=True, galerkin_in_time=False, strict=False)
                with error_context(key):
                    is_cut = TimeProjection(function, rules, Role.COEFFICIENT).unresolved
                is_cut &= grid.steps > 100 * CLOSEST * self._end
                if not is_cut.any():
                    break
                inside = levels[:-1][is_cut, None] + grid.steps[is_cut, None] * np.arange(1, PARTS) / PARTS
                levels = np.union1d(levels, inside)
                if len(levels) > most + 1:
                    return None
        return levels


def _is_entangled(problem: Problem, value: CoefficientInput) -> bool:
    """Return whether a scalar coefficient may have a factor that depends on t and on something else."""
    if not isinstance(value, str):
        return not (isinstance(value, Real) or (isinstance(value, Mapping) and "csv" in value))
    tree = fold(problem.expression(value, in_unknowns=True, may_be_vector=True).tree, problem.constants)
    factors = (factor for term in operands_of(tree, "+") for factor in operands_of(term, "*"))
    return any(names_in(factor) > {"t"} for factor in factors)


def _in_time(problem: Problem, value: CoefficientInput, dimension: int) -> Iterator[Tree | Series]:
    """Yield the largest parts of a scalar coefficient that depend on t alone."""
    if isinstance(value, str):
        tree = problem.expression(value, in_unknowns=True, may_be_vector=True).tree
        yield from parts_in_time(fold(tree, problem.constants))
    elif isinstance(value, Mapping) and "csv" in value:
        yield problem.series(value)
    elif callable(value) and not hasattr(value, "ufl_shape"):
        with suppress(Exception):  # The user's function may raise anything, which the model will report.
            yield from [part for tree in _trees_of(value, dimension, problem.clock) for part in parts_in_time(tree)]


def _trees_of(function: CoefficientInput, dimension: int, clock: Clock) -> list[Tree]:
    """Return the components of a callable as syntax trees in t, in which all that varies otherwise has other names."""
    x = ufl.SpatialCoordinate(ufl.Mesh(fd.VectorElement("CG", ufl.cell.simplex(dimension), 1)))
    t = fd.Constant(0.0)
    made = called(partial(function, **dict.fromkeys(values.further_arguments(function), x[0])), x, t, clock)
    numbers: dict[str, Tree] = {}
    names = (f"#{index}" for index in count())

    def name_of(part: ufl.classes.Expr) -> str:
        name = next(names)
        if not ufl.domain.extract_domains(part):
            numbers[name] = float(separable.evaluate(part))
        return name

    expression = ufl.as_tensor(made) if values.is_list(made) else ufl.as_ufl(made)
    return [fold(tree, numbers) for tree in trees_of(expression, {t: "t"}, name_of).flat]


def _jumps(function: Tree | Series, end: float) -> Array:
    if isinstance(function, Series):
        return function.times[1:][np.diff(function.times) == 0]
    found = (_crossings(each, end) for each in dict.fromkeys(switches(function)) if names_in(each.tree))
    return np.concatenate([[], *found])


def _corners(series: Series, end: float, tolerance: float) -> Array:
    """Return the times of the readings that lie off the line between their neighbours by more than the tolerance."""
    times, readings = series.times, series.values
    spans = times[2:] - times[:-2]
    chords = readings[:-2] + (readings[2:] - readings[:-2]) * (times[1:-1] - times[:-2]) / np.where(spans, spans, 1)
    corners = times[1:-1][abs(readings[1:-1] - chords) > tolerance * np.ptp(readings)]
    corners = corners[(corners > 0) & (corners < end)]
    return corners if len(corners) <= MOST_JUMPS else corners[:0]


def _crossings(switch: Switch, end: float) -> Array:
    """Return the times at which a switch takes its critical values, by interval arithmetic, which misses none."""
    low = np.zeros(1)
    width = end
    while width > 1e-15 * end and len(low):
        parts = 32 if len(low) < 100 else 4
        width /= parts
        low = (low[:, None] + width * np.arange(parts)).ravel()
        least, most = on_boxes(switch.tree, ["t"], low[None], low[None] + width).values
        critical = np.floor(most) if switch.is_periodic else 0
        low = low[(least <= critical) & (critical <= most) & (least < most)]
        if len(low) > 4 * MOST_JUMPS:
            return np.zeros(0)
    low = low[np.diff(low, prepend=-end) > CLOSEST * end]
    # The user's own number is the shortest that lies so near.
    return np.array(
        [float(f"{time:.13g}") if abs(float(f"{time:.13g}") - time) < 1e-14 * end else time for time in low]
    )
