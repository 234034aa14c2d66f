"""A look at a solution that nothing bounds: one of degree 2 or more. It is judged when its whole range is known."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from st_solvers.coefficients import data_range, peclet
from st_solvers.driver.parts import Discrete
from st_solvers.mesh import Field, Slab
from st_solvers.runtime import parallel
from st_solvers.schemes import eafe
from st_solvers.schemes.dirichlet import is_given

#: These shares of a range are told of: an excess over the data's, and a swing within one cell.
EXCESS = 0.05
WIGGLE = 0.3

#: Below this Péclet number a cell does not oscillate, however coarse it is.
CALM = 2

MEND = "refine there, or use EAFE of degree 1 on prisms"


class Peak(NamedTuple):
    """The largest of some values so far, and the earliest place where it is nearly met."""

    value: float = -math.inf
    place: str | None = None
    near: float = 0.0

    @classmethod
    def of(cls, values: NDArray, points: NDArray, times: NDArray, slab: Slab, near: float | None = None) -> Peak:
        """That of values [point, time]."""
        most = parallel.global_max(slab.comm, values)
        near = 1e-3 * abs(most) if near is None else near
        return cls(most, slab.domain.first_place(values >= most - near, points, times), near)

    def then(self, later: Peak) -> Peak:
        """That of both."""
        return later if later.value > self.value + later.near else self._replace(value=max(later.value, self.value))


class Soundness:
    """The extremes of a run's slabs."""

    def __init__(self, discrete: Discrete) -> None:
        self._data = discrete.data
        self._whole = discrete.slab
        self._slab_layers = math.ceil(discrete.slab_layers / discrete.time_comm.count)
        #: Of u and of −u: anywhere, at the levels, and of the given values at the levels.
        self._peaks = [Peak(), Peak()]
        self._at_levels = np.full(2, -np.inf)
        self._given = np.full(2, -np.inf)
        self._swing = Peak()
        self._unrepaired = 0.0

    @property
    def figures(self) -> dict[str, Any]:
        """Of all slabs so far."""
        extremes = {"at_levels": self._at_levels.tolist(), "given": self._given.tolist()}
        return extremes | {"peaks": self._peaks, "swing": self._swing, "unrepaired": self._unrepaired}

    def measure(self, u: Field, spread: float, slab: Slab, *, unstable: bool) -> dict[str, Any]:
        """The figures of a slab in which u has this `spread`. It is `unstable` if it lacks a repair that it needs."""
        if slab.degree == 1:
            return self.figures
        given = u.at_levels[is_given(slab, slice(None, None, slab.degree), at_bottom=slab.levels[0] == 0)]
        # On a mesh that is adapted in time the estimate sees a swing; `data` are then of the first mesh.
        cells = np.flatnonzero([] if slab.domain.has_time else peclet(self._data, slab) > CALM)
        unrepaired = 0.0
        if unstable:
            field = slab.on_simplices(u) if slab.split else u
            unrepaired = parallel.global_max(slab.comm, _swings(field, np.arange(len(field.nodes.domain.centres))))
        return {
            "peaks": [Peak.of(sign * u.values, slab.nodes.points, slab.times, slab, 1e-5 * spread) for sign in (1, -1)],
            "at_levels": [parallel.global_max(slab.comm, sign * u.at_levels) for sign in (1, -1)],
            "given": [parallel.global_max(slab.comm, sign * given) for sign in (1, -1)],
            "swing": Peak.of(_swings(u, cells), slab.domain.centres[cells], slab.levels[slab.first :], slab),
            "unrepaired": unrepaired,
        }

    def add(self, new: dict[str, Any]) -> None:
        """Count the next figures."""
        self._peaks = [peak.then(Peak(*later)) for peak, later in zip(self._peaks, new["peaks"], strict=True)]
        self._at_levels, self._given = np.maximum([self._at_levels, self._given], [new["at_levels"], new["given"]])
        self._swing = self._swing.then(Peak(*new["swing"]))
        self._unrepaired = max(self._unrepaired, new["unrepaired"])

    def has_blown_up(self) -> bool:
        """Whether a scheme that may be unstable has made u oscillate, anywhere."""
        return self._whole.degree > 1 and self._share(self._unrepaired) > WIGGLE

    def misgivings(self) -> list[str]:
        """A warning if u oscillates, or else if it leaves a range that the true solution keeps."""
        if self._whole.degree == 1:
            return []
        if (share := self._share(self._swing.value)) > WIGGLE:
            swing = f"u swings by {100 * share:.0f} % of its range within a cell near {self._swing.place}"
            return [f"{swing}: the mesh does not resolve it; {MEND}"]
        return self._excess()

    def _pieces(self) -> Iterator[Slab]:
        return filter(None, self._whole.pieces(self._slab_layers))

    def _share(self, swing: float) -> float:
        high, low = (peak.value for peak in self._peaks)
        return swing / (high + low) if high + low > 1e-6 * max(high, low) else 0.0

    def _excess(self) -> list[str]:
        """The range of the given values at the levels is quickly had, and lies within the data's."""
        data, reached, high, low = self._data, np.array([peak.value for peak in self._peaks]), *self._given * [1, -1]

        def excess(extremes: NDArray[np.float64]) -> bool:
            return max(extremes - [high, -low]) > max(EXCESS * (high - low), 1e-6 * max(reached))

        if low <= high and not excess(reached):
            return []
        for slab in self._pieces():
            low, high = data_range(data, slab, low, high)
        if not (low < high and excess(reached)):
            return []
        if not all(eafe.has_maximum_principle(data, slab) for slab in self._pieces()):
            return []
        worst, peak = max(zip(reached - [high, -low], self._peaks, strict=True))
        hint = MEND
        if not excess(self._at_levels):
            hint = (
                "that is between two levels, where u changes faster than a layer can follow; take a shorter one there"
            )
        share = f"{100 * worst / (high - low):.0f} %"
        return [f"u leaves its data's range, {low:.6g} to {high:.6g}, by {share} near {peak.place}: {hint}"]


def _swings(u: Field, cells: NDArray[np.intp]) -> NDArray[np.float64]:
    """How far u departs from a linear function: [cell, solved level]."""
    nodes = u.nodes
    barycentric = u.nodes.element.barycentric
    levels = u.at_levels[:, u.grid.first :]
    departure = np.eye(len(barycentric))
    departure[barycentric.argmax(axis=0)] -= barycentric.T
    numbers, which = np.unique(nodes.space.dof_dset.lgmap.indices[nodes.of_cells[cells]], return_inverse=True)
    which = which.reshape(len(cells), len(departure))
    swings = np.zeros((levels.shape[1], len(cells)))
    for trace, swing in zip(nodes.fetch(levels.__getitem__, numbers).T, swings, strict=True):
        swing[:] = abs(trace[which] @ departure).max(axis=1)
    return swings.T
