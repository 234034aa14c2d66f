"""The equations of EAFE on prisms: fitted in space, and collocated in time. At degree 1 all else is lumped."""

from __future__ import annotations

from st_solvers.coefficients import Data, moments
from st_solvers.mesh import Slab
from st_solvers.schemes.eafe import higher
from st_solvers.schemes.eafe.guarantees import monotonicity
from st_solvers.schemes.eafe.outflow import outflow
from st_solvers.schemes.eafe.spatial import spatial_of
from st_solvers.schemes.eafe.stages import Stages
from st_solvers.schemes.equations import Equations


def assemble(data: Data, slab: Slab) -> Equations:
    """All of its equations."""
    stages = Stages(data, slab)
    r = slab.degree
    conditions = data.conditions.items()
    if r == 1:
        spatial = spatial_of(data, slab)
        rows = spatial.rows
        capacity = spatial.capacity
        sink = spatial.sink
        unstable = False
        verdict, warnings = monotonicity(spatial, data.problem, slab, data.problem.scheme.repair)
    else:
        rows, (verdict, warnings, unstable) = higher.matrices(data, slab, stages.times)
        capacity = moments(data.capacity, {}, data, stages.times, r)
        sink = moments(data.reaction, {i: on.transfer for i, on in conditions}, data, stages.times, r)
        sink = sink + outflow(data, stages.times, r)
    source = moments(data.source + data.wells, {i: on.supply for i, on in conditions}, data, stages.times, r)
    return Equations(
        stages.operator(rows),
        stages.weighted(source),
        capacity,
        stages.weighted(sink),
        stages.weights[:, -1],
        verdict,
        conserves=True,
        warnings=warnings,
        collocation=stages.fractions if r > 1 else None,
        unstable=unstable,
        leak=stages.leak,
    ).require_finite(data, slab)
