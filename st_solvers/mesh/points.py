"""A space-time function's values at any points and times."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike, NDArray

from .slab import Slab


def sample(slab: Slab, u: fd.Function, points: ArrayLike, times: ArrayLike) -> NDArray[np.float64]:
    """u at each spatial point at each time, on every rank: [point, time], and NaN outside the domain.

    Firedrake locates no points in four dimensions, so this works on the spatial mesh, time after time.
    """
    mesh, trace = slab.domain.mesh, fd.Function(slab.domain.space)
    with _tolerance(mesh, max(1e-9, 100 * slab.domain.noise)):
        evaluator = fd.PointEvaluator(mesh, np.asarray(points), missing_points_behaviour="ignore")
        return np.column_stack([evaluator.evaluate(slab.at(u, time, trace)) for time in np.ravel(times)])


@contextmanager
def _tolerance(mesh: fd.MeshGeometry, tolerance: float) -> Iterator[None]:
    """Firedrake's default finds points half a cell outside the mesh. The mesh may be the user's: restore it."""
    before, mesh.tolerance = mesh.tolerance, tolerance
    try:
        yield
    finally:
        mesh.tolerance = before
