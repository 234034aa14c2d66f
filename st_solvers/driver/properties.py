"""What the choice of a solver depends on."""

from __future__ import annotations

import numpy as np

from st_solvers.coefficients import peclet
from st_solvers.driver import memory
from st_solvers.driver.parts import Discrete
from st_solvers.runtime import parallel
from st_solvers.solvers import SystemProperties
from st_solvers.solvers.presets import CONVECTIVE, SWEPT

#: The Péclet numbers that the presets tell apart, and the layers that are looked at.
SCALE = np.array([CONVECTIVE, SWEPT])
LAYERS = 7


def traits_of(discrete: Discrete) -> tuple[SystemProperties, SystemProperties]:
    """Those of a slab's system, and those of a single layer's."""
    data = discrete.data
    slab = discrete.slab
    size = discrete.size
    problem = discrete.data.problem
    counts = slab.comm.allreduce((peclet(data, slab.thinned(LAYERS))[:, None] >= SCALE).sum(axis=0))
    whole = SystemProperties(
        method=problem.scheme.method,
        degree=slab.degree,
        dimension=size.dimension + (not slab.steady),
        layers=discrete.slab_layers,
        simplicial=slab.is_split,
        steps_in_a_cell=parallel.global_sum(slab.comm, slab.domain.widths)
        / size.cells
        / slab.domain.length
        * problem.layers,
        ranks=discrete.time_comm.world.size,
        causal=problem.is_causal and discrete.time_comm.count == 1,
        peclet=float(SCALE[2 * counts > size.cells].max(initial=0)),
        may_factor=memory.factor_fits(problem, size, discrete.slab_layers, discrete.time_comm.world),
    )
    return whole, whole._replace(
        dimension=size.dimension,
        may_factor=memory.layer_factor_fits(problem, size, discrete.time_comm.world),
        reuse=len(slab.steps) / (1 + int(np.count_nonzero(np.diff(slab.steps)))) if data.is_autonomous else 1,
        unknowns=size.nodes * slab.degree,
    )


def adapted_traits(discrete: Discrete) -> SystemProperties:
    """Those of a round's system, whose unknowns lie in no layers."""
    slab = discrete.slab
    size = discrete.size
    problem = discrete.data.problem
    if problem.time is None:
        return traits_of(discrete)[0]
    return SystemProperties(
        method=problem.scheme.method,
        degree=slab.degree,
        dimension=size.dimension,
        layers=1,
        simplicial=True,
        causal=False,
        peclet=0,
        may_factor=memory.factor_fits(problem, size, 0, slab.comm),
        ranks=slab.comm.size,
        steps_in_a_cell=1,
        parts=slab.comm.size,
        is_irregular=True,
    )
