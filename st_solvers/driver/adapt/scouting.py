"""Data that fall between a coarse mesh's quadrature points, where no residual shows them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from ... import parallel
from ...coefficients import Data
from ...coefficients.data import Part
from ...mesh import BOTTOM, quadrature
from ...mesh.lagrange import lagrange
from ...problem.values import is_stored

#: Each key is sampled at about so many points; and not at all if that leaves a cell or a facet fewer than so many.
SAMPLES, FEWEST = 500_000, 24

#: A blind cell's data vary this many times as much as its rule or its nodes see, and by this share of the whole.
TIMES, SHARE = 3, 0.01


def blind_cells(data: Data) -> NDArray[np.bool_]:
    """Which own cells hide a part of a source, of the initial value or of a boundary value."""
    comm, blind = data.domain.comm, np.zeros(len(data.domain.centres), dtype=bool)
    r = int(data.problem.scheme.degree)
    for part, cells, corners, sizes in _supports(data):
        count, dimension = SAMPLES // max(comm.allreduce(len(cells)), 1), corners.shape[1] - 1
        if count < FEWEST:
            continue
        points = quadrature.gauss(dimension, 2 * r + 1)[0], lagrange(dimension, r).nodes, _scattered(count, dimension)
        values = [_values(part, data, each, corners) for each in points]
        typical = np.median(values[-1], axis=1, keepdims=True)
        inside, at_nodes, spread = (sizes * abs(each - typical).mean(axis=1) for each in values)
        shown = np.minimum(inside, at_nodes)
        mean = parallel.total(comm, sizes * values[-1].mean(axis=1)) / (parallel.total(comm, sizes) or 1)
        whole = parallel.total(comm, sizes * (abs(values[-1] - mean).mean(axis=1) + 1e-9 * abs(mean)))
        blind[cells[spread > TIMES * shown + SHARE * whole]] = True
    return blind


def _supports(data: Data) -> Iterator[tuple[Part, NDArray, NDArray, NDArray]]:
    """Each formula and series, with the simplices that it holds on: their cells, their corners and their sizes."""
    domain, facets = data.domain, data.domain.facets
    own, sides = len(domain.centres), quadrature.facet_corners(domain.dimension)
    for part in data.parts.values():
        if not isinstance(part.given, str) and not (isinstance(part.given, Mapping) and not is_stored(part.given)):
            continue
        holds = np.ones(own, dtype=bool) if part.cells is None else part.cells
        if part.name == "source":
            yield part, np.flatnonzero(holds), domain.corners[:own][holds], domain.volumes[holds]
        elif part.name in ("initial", "value"):
            chosen = np.flatnonzero(
                (facets.cells < own) & (facets.entry == (BOTTOM if part.entry is None else part.entry))
            )
            cells = facets.cells[chosen := chosen[holds[facets.cells[chosen]]]]
            yield part, cells, domain.corners[cells[:, None], sides[facets.local[chosen]]], facets.areas[chosen]


def _values(part: Part, data: Data, points: NDArray, corners: NDArray) -> NDArray[np.float64]:
    """At points of the reference simplex: [simplex, point]."""
    places = np.column_stack([1 - points.sum(axis=1), points]) @ corners
    times = places[..., -1] if data.domain.has_time else 0.0
    if isinstance(part.given, Mapping):
        return data.problem.series(part.given)(np.ravel(times)).reshape(places.shape[:2])
    values = data.problem.expression(part.given)(places[..., : data.domain.spatial], times)
    return np.nan_to_num(values, posinf=0, neginf=0)


def _scattered(count: int, dimension: int) -> NDArray[np.float64]:
    """Points spread evenly over the reference simplex: the gaps between the sorted coordinates of a lattice's."""
    cube = np.arange(1, count + 1)[:, None] * np.sqrt([2, 3, 7][:dimension]) % 1
    return np.diff(np.sort(cube, axis=1), axis=1, prepend=0)
