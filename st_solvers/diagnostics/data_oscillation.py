"""Data that fall between a coarse mesh's quadrature points, where no residual shows them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh import BOTTOM
from st_solvers.mesh.lagrange import lagrange
from st_solvers.mesh.reference import facet_corners
from st_solvers.model import Model
from st_solvers.problem import AXES, CoefficientInput
from st_solvers.problem.values import is_stored, scalars
from st_solvers.runtime import parallel
from st_solvers.spaces import quadrature

#: Each key is sampled at about so many points, and each cell or facet at so many at least.
SAMPLES = 500_000
FEWEST = 24

#: A cell hides something if the data vary in it this many times as much as its rule or its nodes see.
TIMES = 3

#: That counts if all such cells together hide this share of the data's variation.
SHARE = 0.03


def unresolved_cells(model: Model) -> NDArray[np.bool_]:
    """Return a mask of the own cells that hide a part of a coefficient or of a region. This is collective.

    Parameters
    ----------
    model : Model
        The model on the mesh of an adaptive round.
    """
    comm = model.domain.comm
    unresolved = np.zeros(len(model.domain.centres), dtype=bool)
    r = int(model.problem.scheme.degree)
    for given, cells, corners, sizes in _supports(model):
        count = max(SAMPLES // max(comm.allreduce(len(cells)), 1), FEWEST)
        dimension = corners.shape[1] - 1
        points = quadrature.gauss(dimension, 2 * r + 1)[0], lagrange(dimension, r).nodes, _scattered(count, dimension)
        values = [_values(given, model, each, corners) for each in points]
        typical = np.median(values[-1], axis=1, keepdims=True)
        inside, at_nodes, spread = (sizes * abs(each - typical).mean(axis=1) for each in values)
        hidden = spread * (spread > TIMES * np.minimum(inside, at_nodes))
        mean = parallel.global_sum(comm, sizes * values[-1].mean(axis=1)) / (parallel.global_sum(comm, sizes) or 1)
        whole = parallel.global_sum(comm, sizes * (abs(values[-1] - mean).mean(axis=1) + 1e-9 * abs(mean)))
        if parallel.global_sum(comm, hidden) > SHARE * whole:
            unresolved[cells[hidden > SHARE * parallel.global_max(comm, hidden)]] = True
    return unresolved


def _supports(model: Model) -> Iterator[tuple[CoefficientInput, NDArray, NDArray, NDArray]]:
    """Yield each formula and series, with the cells, corners and sizes of the simplices that it holds on."""
    domain = model.domain
    facets = model.domain.facets
    own = len(model.domain.centres)
    sides = facet_corners(domain.dimension)
    everywhere = np.ones(own, dtype=bool)
    wheres = [region for region in model.problem.region if region.where is not None]
    sought: list[tuple[CoefficientInput, NDArray, int | None]] = [(region.where, everywhere, None) for region in wheres]
    sought += [(region.where, everywhere, BOTTOM) for region in wheres if region.initial is not None]
    for part in (part for part in model.coefficients.values() if part.name != "exact"):
        entry = BOTTOM if part.name == "initial" else part.entry
        sought += [(each, everywhere if part.cells is None else part.cells, entry) for each in scalars(part.given)]

    for given, holds, entry in sought:
        varies = isinstance(given, str) and model.problem.expression(given).names & {*AXES, "t"}
        if not (varies or (isinstance(given, Mapping) and not is_stored(given))):
            continue
        if entry is None:
            yield given, np.flatnonzero(holds), domain.corners[:own][holds], domain.volumes[holds]
        else:
            chosen = np.flatnonzero((facets.cells < own) & (facets.entry == entry))
            cells = facets.cells[chosen := chosen[holds[facets.cells[chosen]]]]
            yield given, cells, domain.corners[cells[:, None], sides[facets.local[chosen]]], facets.areas[chosen]


def _values(given: CoefficientInput, model: Model, points: NDArray, corners: NDArray) -> NDArray[np.float64]:
    """Return a formula's or a series' values at points of the reference simplex: [simplex, point]."""
    places = np.column_stack([1 - points.sum(axis=1), points]) @ corners
    times = places[..., -1] if model.domain.has_time else 0.0
    if isinstance(given, Mapping):
        return model.problem.series(given)(np.ravel(times)).reshape(places.shape[:2])
    values = model.problem.expression(given)(places[..., : model.domain.spatial], times)
    return np.nan_to_num(values, posinf=0, neginf=0)


def _scattered(count: int, dimension: int) -> NDArray[np.float64]:
    """Return points that are spread evenly over the reference simplex: [point, axis].

    Their coordinates are the gaps between the sorted coordinates of a lattice's points in the cube.
    """
    cube = np.arange(1, count + 1)[:, None] * np.sqrt([2, 3, 7][:dimension]) % 1
    return np.diff(np.sort(cube, axis=1), axis=1, prepend=0)
