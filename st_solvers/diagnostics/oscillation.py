"""A check for oscillations in a solution of degree 2 or more, which no maximum principle bounds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from st_solvers.diagnostics.diagnostic import Diagnostic, Record, SlabSolution
from st_solvers.mesh import Domain
from st_solvers.model.data_range import data_range, has_sources
from st_solvers.model.peclet import peclet
from st_solvers.problem import Problem
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError
from st_solvers.schemes.eafe.lowest_order import EAFE
from st_solvers.spaces import Nodes, SpaceTimeFunction, SpaceTimeSpace

#: A warning is given if u exceeds its data's range, or swings within one cell, by these shares of the range.
EXCESS = 0.05
WIGGLE = 0.3
#: Below this Péclet number a cell does not oscillate, however coarse it is.
CALM = 2
HINT = "refine there, or use EAFE of degree 1 on prisms"
#: The key of this diagnostic's figures in a record, and so in a checkpoint.
KEY = "soundness"


def instability(problem: Problem) -> str:
    """Return why EAFE without a repair may have failed.

    Parameters
    ----------
    problem : Problem
        The problem, whose degree the message names.
    """
    cause = f"EAFE of degree {problem.scheme.degree} is unstable on these cells without a repair"
    return f'{cause}. Use scheme.repair = "stable", or refine the mesh'


class Peak(NamedTuple):
    """The largest value of a quantity so far, and where it occurs.

    Attributes
    ----------
    value : float
        The largest value.
    place : str or None
        The earliest place and time that come near that value, in words for a message.
    near : float
        The difference within which two values count as equal.
    """

    value: float = -math.inf
    place: str | None = None
    near: float = 0.0

    @classmethod
    def of(cls, values: NDArray, points: NDArray, times: NDArray, domain: Domain, near: float | None = None) -> Peak:
        """Return the peak of some values over all ranks. This is collective.

        Parameters
        ----------
        values : numpy.ndarray
            This rank's values: [point, time].
        points : numpy.ndarray
            Their coordinates: [point, axis].
        times : numpy.ndarray
            Their times.
        domain : Domain
            The domain that the points lie in.
        near : float, optional
            The difference within which two values count as equal; by default a thousandth of the peak.
        """
        most = parallel.global_max(domain.comm, values)
        near = 1e-3 * abs(most) if near is None else near
        return cls(most, domain.first_place(values >= most - near, points, times), near)

    def then(self, later: Peak) -> Peak:
        """Return the peak over this stretch of time and a later one.

        Parameters
        ----------
        later : Peak
            The peak of the later stretch.
        """
        return later if later.value > self.value + later.near else self._replace(value=max(later.value, self.value))


class OscillationCheck(Diagnostic):
    """Looks for swings within a cell, and for values outside the range that the true solution keeps.

    Where its record has a pair of maxima, they are those of u and of −u.

    Parameters
    ----------
    scheme : EAFE
        The model's scheme of degree 1, whose edges tell whether there is a maximum principle.
    whole : SpaceTimeSpace
        The space of the whole run, on that model's domain.
    layers : int
        The number of layers to look at in one go.
    """

    def __init__(self, scheme: EAFE, whole: SpaceTimeSpace, layers: int) -> None:
        self._scheme = scheme
        self._model = scheme.model
        self._whole = whole
        self._layers = layers

    def measure(self, solution: SlabSolution) -> Record:
        """Return one slab's extremes, anywhere, at its levels and of its given values; and its largest swings."""
        u = solution.u
        space = u.space
        grid = u.grid
        comm = space.comm
        low, high = u.extremes()
        given = u.at_levels[space.constrained(slice(None, None, grid.degree), at_bottom=grid.is_first)]
        cells = self._convective_cells(u)
        swings = _swings(u.nodes, u.at_levels[:, grid.first :], cells)
        unrepaired = 0.0
        if solution.form.terms.monotonicity.unstable:
            nodes, values = space.by_cell(solution.unlimited.values)
            unrepaired = parallel.global_max(comm, _swings(nodes, values, np.arange(len(nodes.domain.centres))))
        near = 1e-5 * (high - low)
        figures = {
            "peaks": [Peak.of(sign * u.values, u.nodes.points, grid.times, u.domain, near) for sign in (1, -1)],
            "at_levels": [parallel.global_max(comm, sign * u.at_levels) for sign in (1, -1)],
            "given": [parallel.global_max(comm, sign * given) for sign in (1, -1)],
            "swing": Peak.of(swings, u.domain.centres[cells], grid.levels[grid.first :], u.domain),
            "unrepaired": unrepaired,
        }
        return {KEY: figures}

    def merge(self, earlier: Record, later: Record) -> Record:
        """Return the larger of each figure."""
        first = earlier[KEY]
        second = later[KEY]
        figures = {
            name: np.maximum(first[name], second[name]).tolist() for name in ("at_levels", "given", "unrepaired")
        }
        figures["peaks"] = [Peak(*a).then(Peak(*b)) for a, b in zip(first["peaks"], second["peaks"], strict=True)]
        figures["swing"] = Peak(*first["swing"]).then(Peak(*second["swing"]))
        return {KEY: figures}

    def failure(self, record: Record) -> str | None:
        """Return a message if a scheme that may be unstable has made u oscillate, anywhere."""
        if _share(record[KEY]["unrepaired"], record) > WIGGLE:
            return f"the solution oscillates: {instability(self._model.problem)}"
        return None

    def warnings(self, record: Record) -> dict[str, str]:
        """Return a warning if u oscillates, or else if it leaves a range that the true solution keeps."""
        swing = record[KEY]["swing"]
        if (share := _share(swing.value, record)) > WIGGLE:
            cause = f"u swings by {100 * share:.0f} % of its range within a cell near {swing.place}"
            return {"swing": f"{cause}: the mesh does not resolve it; {HINT}"}
        return self._excess(record[KEY])

    def compile(self) -> None:
        """Compile the kernels that are needed only if u leaves the range of its given values."""
        first = self._whole.on(self._whole.grid.section(0, 1))
        with suppress(InputError):  # Such data are refused if a solution ever needs them here.
            data_range(self._model, first, 0, 0)
            self._scheme.has_maximum_principle(first.grid)

    def _convective_cells(self, u: SpaceTimeFunction) -> NDArray[np.intp]:
        return np.flatnonzero(peclet(self._model, u.grid) > CALM)

    def _slabs(self) -> Iterator[SpaceTimeSpace]:
        return filter(None, self._whole.slabs(self._layers))

    def _excess(self, figures: Record) -> dict[str, str]:
        """Return a warning if u leaves a range that the true solution keeps.

        The range of the given values at the levels is tried first. It is known already, and lies within the data's.
        """
        peaks = figures["peaks"]
        reached = np.array([peak.value for peak in peaks])
        high = figures["given"][0]
        low = -figures["given"][1]

        def exceeds(extremes: NDArray[np.float64]) -> bool:
            return max(extremes - [high, -low]) > max(EXCESS * (high - low), 1e-6 * max(reached))

        if has_sources(self._model) or (low <= high and not exceeds(reached)):
            return {}
        for space in self._slabs():
            low, high = data_range(self._model, space, low, high)
        if not (low < high and exceeds(reached)):
            return {}
        if not all(self._scheme.has_maximum_principle(space.grid) for space in self._slabs()):
            return {}
        worst, peak = max(zip(reached - [high, -low], peaks, strict=True))
        hint = HINT
        if not exceeds(np.array(figures["at_levels"])):
            hint = (
                "that is between two levels, where u changes faster than a layer can follow; take a shorter one there"
            )
        share = f"{100 * worst / (high - low):.0f} %"
        return {"excess": f"u leaves its data's range, {low:.6g} to {high:.6g}, by {share} near {peak.place}: {hint}"}


class AdaptedOscillationCheck(OscillationCheck):
    """The check on a mesh that is adapted in time, where the estimate sees any swing. Its model is the first mesh's."""

    def _convective_cells(self, u: SpaceTimeFunction) -> NDArray[np.intp]:
        return np.zeros(0, np.intp)


def _share(swing: float, record: Record) -> float:
    """Return a swing as a share of the range of u."""
    high, low = (peak.value for peak in record[KEY]["peaks"])
    return swing / (high + low) if high + low > 1e-6 * max(high, low) else 0.0


def _swings(nodes: Nodes, levels: NDArray[np.float64], cells: NDArray[np.intp]) -> NDArray[np.float64]:
    """Return how far values [own node, level] depart from a linear function in some cells: [cell, level]."""
    barycentric = nodes.element.barycentric
    departure = np.eye(len(barycentric))
    departure[barycentric.argmax(axis=0)] -= barycentric.T
    numbers, which = np.unique(nodes.space.dof_dset.lgmap.indices[nodes.of_cells[cells]], return_inverse=True)
    which = which.reshape(len(cells), len(departure))
    swings = np.zeros((levels.shape[1], len(cells)))
    for trace, swing in zip(nodes.fetch(levels.__getitem__, numbers).T, swings, strict=True):
        swing[:] = abs(trace[which] @ departure).max(axis=1)
    return swings.T
