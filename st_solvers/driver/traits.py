"""What the choice of a solver depends on."""

from __future__ import annotations

import numpy as np

from .. import memory, parallel
from ..coefficients import peclet
from ..solvers import Traits
from ..solvers.presets import CONVECTIVE, SWEPT
from .parts import Discrete

#: The Péclet numbers that the presets tell apart, and the layers that are looked at.
SCALE, LAYERS = np.array([CONVECTIVE, SWEPT]), 7


def traits_of(discrete: Discrete) -> tuple[Traits, Traits]:
    """Those of a slab's system, and those of a single layer's."""
    data, slab, size, problem = discrete.data, discrete.slab, discrete.size, discrete.data.problem
    counts = slab.comm.allreduce((peclet(data, slab.thinned(LAYERS))[:, None] >= SCALE).sum(axis=0))
    whole = Traits(
        method=problem.scheme.method,
        degree=slab.degree,
        dimension=size.dimension + (not slab.steady),
        layers=discrete.slab_layers,
        simplicial=slab.is_split,
        steps_in_a_cell=parallel.total(slab.comm, slab.domain.widths)
        / size.cells
        / slab.domain.length
        * problem.layers,
        ranks=discrete.team.world.size,
        causal=problem.is_causal and discrete.team.count == 1,
        peclet=float(SCALE[2 * counts > size.cells].max(initial=0)),
        may_factor=memory.factor_fits(problem, size, discrete.slab_layers, discrete.team.world),
    )
    return whole, whole._replace(
        dimension=size.dimension,
        may_factor=memory.layer_factor_fits(problem, size, discrete.team.world),
        reuse=len(slab.steps) / (1 + int(np.count_nonzero(np.diff(slab.steps)))) if data.is_autonomous else 1,
        unknowns=size.nodes * slab.degree,
    )


def adapted_traits(discrete: Discrete) -> Traits:
    """Those of a round's system, whose unknowns lie in no layers."""
    slab, size, problem = discrete.slab, discrete.size, discrete.data.problem
    if problem.time is None:
        return traits_of(discrete)[0]
    return Traits(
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
