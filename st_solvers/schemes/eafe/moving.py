"""What a moving mesh adds to EAFE of degree 1: each level has its own mass, and the flow −c w crosses the edges.

That flow is integrated over the layer, on the cells as they then are. So it brings each vertex just the mass that it
gains, and a constant u stays constant: the geometric conservation law.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from st_solvers.coefficients import Data
from st_solvers.coefficients.sampling import weighted
from st_solvers.mesh import Slab
from st_solvers.schemes.eafe.outflow import outflow
from st_solvers.spaces import quadrature


def over_layers(data: Data, tops: Any, steps: Any) -> Iterator[tuple[Any, float]]:
    """The times and the weights of a rule for the mean over each layer. For a constant c it is the midpoint's."""
    assert data.domain.motion
    degree = data.domain.dimension * data.domain.motion.grid.degree - 1 + data.capacity_degree
    for (fraction,), weight in zip(*quadrature.gauss(1, degree), strict=True):
        yield tops - (1 - fraction) * steps, float(weight)


def masses(data: Data, slab: Slab) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """∫ c λ_i at each layer's bottom, and at its top. The vertex rule would break the law where c varies."""
    mass = weighted(data.capacity, quadrature.gauss(data.domain.dimension, 1 + data.capacity_degree), 1, data)
    levels = mass(slab.levels)
    is_thinned = not np.allclose(np.diff(slab.levels), slab.steps, atol=0)
    return mass(slab.levels[1:] - slab.steps) if is_thinned else levels[:, :-1], levels[:, 1:]


def swept(data: Data, slab: Slab) -> NDArray[np.float64]:
    """What the open boundaries take in by moving, for u = 1: [vertex, layer or one for all]."""
    rule = over_layers(data, slab.levels[1:], slab.steps)
    return np.sum([weight * outflow(data, times, 1, data.drift) for times, weight in rule], axis=0)
