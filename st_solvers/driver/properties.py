"""What the choice of a solver depends on."""

from __future__ import annotations

import numpy as np

from st_solvers.driver import memory
from st_solvers.driver.discretization import Discretization
from st_solvers.model.peclet import peclet
from st_solvers.runtime import parallel
from st_solvers.solvers import SystemProperties
from st_solvers.solvers.presets import CONVECTIVE, FLOWING, SWEPT

#: The Péclet numbers that the presets tell apart.
SCALE = np.array([FLOWING, CONVECTIVE, SWEPT])
#: The number of layers that are looked at.
LAYERS = 7


def system_properties(discretization: Discretization) -> tuple[SystemProperties, SystemProperties]:
    """Return the properties of a slab's system, and those of a single layer's. This is collective.

    Parameters
    ----------
    discretization : Discretization
        The problem on its mesh, with the present parameters.
    """
    model = discretization.model
    problem = model.problem
    space = discretization.space
    size = discretization.size
    method = discretization.method
    world = discretization.time_comm.world
    slab = SystemProperties(
        lumped=method.lumped and space.degree == problem.time_degree == 1,
        galerkin_in_time=method.galerkin_in_time,
        degree=space.degree,
        dimension=size.dimension,
        layers=1,
        simplicial=discretization.geometry.simplicial,
        causal=problem.is_causal and discretization.time_comm.count == 1,
        peclet=0,
        may_factor=memory.factor_fits(problem, size, 0, world),
        ranks=world.size,
        is_irregular=space.domain.has_time,
        stages=problem.time_degree,
        upwind=method.lumped and space.degree == 1,
        is_kronecker=problem.is_tensor_product,
        varies=not model.is_autonomous,
    )
    if slab.is_irregular:  # Its unknowns lie in no layers.
        return slab, slab

    grid = space.grid
    counts = space.comm.allreduce((peclet(model, grid.thinned(LAYERS))[:, None] >= SCALE).sum(axis=0))
    slab = slab._replace(
        dimension=size.dimension + (not grid.steady),
        layers=discretization.slab_layers,
        peclet=float(SCALE[2 * counts > size.cells].max(initial=0)),
        may_factor=memory.factor_fits(problem, size, discretization.slab_layers, world),
        may_assemble=memory.fits(problem, size, discretization.slab_layers, discretization.time_comm, "amg"),
    )
    if slab.is_kronecker:
        slab = _with_rates(slab, discretization)
    return slab, slab._replace(
        dimension=size.dimension,
        may_factor=memory.layer_factor_fits(problem.time_degree, size, world),
        reuse=len(grid.steps) / (1 + int(np.count_nonzero(np.diff(grid.steps)))) if model.is_autonomous else 1,
        unknowns=size.nodes * grid.degree,
    )


def _with_rates(slab: SystemProperties, discretization: Discretization) -> SystemProperties:
    """Return the properties with how much u may grow within a slab, and how far a strong flow carries it."""
    model = discretization.model
    space = discretization.space
    means = model.integrals.cell_means
    times = space.grid.thinned(LAYERS).middles_and_tops
    duration = model.problem.duration * slab.layers / model.problem.layers
    if not model.vanishes("reaction"):
        rate = parallel.global_max(space.comm, -means(model.reaction, times) / means(model.capacity, times[:1]))
        slab = slab._replace(growth=max(rate, 0) * duration)
    if slab.peclet >= CONVECTIVE and not slab.upwind:
        speeds = np.linalg.norm(means(model.relative_velocity, times), axis=-1).mean(axis=1)
        rates = speeds / (means(model.capacity, times[:1])[:, 0] * space.domain.widths)
        slab = slab._replace(crossings=parallel.global_sum(space.comm, rates) / discretization.size.cells * duration)
    return slab
