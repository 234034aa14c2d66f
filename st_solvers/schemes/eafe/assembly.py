"""The equations of EAFE of degree 1, from the coefficients at the top of each layer."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...coefficients import Data, moments
from ...mesh import Slab
from ..system import Equations
from .guarantees import monotonicity
from .matrix import space_time_matrix
from .spatial import Spatial


def assemble(data: Data, slab: Slab) -> Equations:
    """All of its equations."""
    spatial = Spatial(data, slab)
    matrix = space_time_matrix(spatial, data.problem, slab)
    source = moments(data.source + data.wells, {i: on.supply for i, on in data.conditions.items()}, data, slab.tops)
    durations = np.ones(1) if slab.steady else slab.steps

    def by_level(by_layer: NDArray) -> NDArray[np.float64]:
        return np.pad(durations * by_layer, [(0, 0), (slab.first, 0)])

    verdict, warnings = monotonicity(spatial, data.problem, slab, data.problem.scheme.repair)
    load, sink = by_level(source), by_level(spatial.sink)
    return Equations(matrix, load, spatial.capacity, sink, durations, verdict, conserves=True, warnings=warnings)
