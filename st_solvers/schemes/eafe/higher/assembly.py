"""The equations of EAFE of degree r: fitted in space, and collocated in time."""

from __future__ import annotations

import numpy as np

from ....coefficients import Data, moments
from ....mesh import Slab
from ...system import Equations
from ..kernels import csr_matrix
from ..outflow import outflow
from .radau import Radau
from .spatial import Spatial


def assemble(data: Data, slab: Slab) -> Equations:
    """All of its equations. Nothing is lumped."""
    radau, r, conditions = Radau(slab), slab.degree, data.conditions.items()
    times = slab.instants(radau.fractions)
    spatial = Spatial(data, slab, times)
    capacity = moments(data.capacity, {}, data, times, r)[:, 0]
    source = moments(data.source + data.wells, {i: on.supply for i, on in conditions}, data, times, r)
    sink = moments(data.reaction, {i: on.transfer for i, on in conditions}, data, times, r) + outflow(data, times, r)
    if slab.steady:
        matrix, durations = csr_matrix((spatial.starts, spatial.columns, spatial.values[0]), slab.comm), np.ones(1)
    else:
        matrix, source, sink, durations = radau.matrix(spatial), radau.load(source), radau.sink(sink), radau.durations
    return Equations(
        matrix,
        source,
        capacity,
        sink,
        durations,
        spatial.monotonicity,
        conserves=True,
        warnings=spatial.warnings,
        collocation=radau.fractions,
        unstable=spatial.unstable,
    )
