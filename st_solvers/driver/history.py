"""The solution's course in time: its mass, its values at the probes, and its fluxes through named boundaries."""

from __future__ import annotations

from dataclasses import dataclass

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from numpy.typing import NDArray

from .. import parallel
from ..coefficients import Data
from ..mesh import INTERIOR, Slab, quadrature
from ..schemes import Equations
from ..schemes.eafe.spatial import carried_out
from .parts import Discrete


@dataclass(frozen=True)
class History:
    """Values at the time levels, the same on every rank. A steady problem has one level."""

    #: ∫ c u.
    mass: NDArray[np.float64]
    #: u at each place that has a probe.
    probes: dict[tuple[float, ...], NDArray[np.float64]]
    #: The mass that enters through each named boundary in unit time. There is none at the initial level.
    fluxes: dict[str, NDArray[np.float64]]


def history(u: fd.Function, entering: NDArray[np.float64], equations: Equations, discrete: Discrete) -> History:
    """Measure at every level. `entering` is the mass that enters at the nodes with given values."""
    data, slab, probes, *_ = discrete
    mass = slab.comm.allreduce(equations.capacity @ slab.columns(u.dat.data_ro))
    values = dict(zip(map(tuple, probes.coordinates.tolist()), probes.sample(slab, u, slab.levels), strict=True))
    return History(mass, values, _fluxes(u, entering, equations.durations, data, slab))


def _fluxes(u: fd.Function, entering: NDArray, durations: NDArray, data: Data, slab: Slab) -> dict[str, NDArray]:
    """At a Dirichlet node the flux is what its equation lacks; its facets share that by their areas."""
    domain, facets = slab.domain, slab.domain.facets
    is_dirichlet = np.isin(facets.entry, [i for i in range(len(data.problem.boundary)) if i not in data.conditions])
    nodes = np.flatnonzero(domain.dirichlet_entry >= 0)
    at_nodes = entering[nodes, slab.first :] / durations
    areas, at_facets = domain.on_facets(is_dirichlet)[nodes], _natural(u, data, slab)
    return {
        name: slab.comm.allreduce(domain.on_facets(on & is_dirichlet)[nodes] / areas @ at_nodes + on @ at_facets)
        for name, on in facets.named.items()
        if not parallel.anywhere(slab.comm, facets.entry[on] == INTERIOR)  # "inward" has no meaning there
    }


def _natural(u: fd.Function, data: Data, slab: Slab) -> NDArray[np.float64]:
    """The flux that the other conditions let through each facet, by EAFE's rules: [facet, level]."""
    domain, facets, conditions = slab.domain, slab.domain.facets, data.conditions
    fluxes = np.zeros((len(facets.cells), len(slab.tops)))
    if not conditions:
        return fluxes
    space = fd.VectorFunctionSpace(domain.mesh, "DG", 0, dim=domain.dimension + 1)
    trace, test, vector = (
        fd.Function(domain.space),
        data.sides.here(fd.TestFunction(space)),
        fd.Cofunction(space.dual()),
    )
    exchange = {index: on.supply - on.transfer * trace for index, on in conditions.items()}
    gained = data.sides.integral(exchange, test, quadrature.lumping(domain.dimension - 1, domain.noise))
    forms = (form for form in (gained, carried_out(data, -trace * test)) if form.arguments())
    rows, local = space.cell_node_map().values[facets.cells[facets.own], 0], facets.local[facets.own]
    for assembler in map(get_assembler, forms):
        for index, time in enumerate(slab.tops):
            data.clock.set(time)
            trace.dat.data_wo[:] = slab.columns(u.dat.data_ro)[:, slab.first + index]
            fluxes[facets.own, index] += assembler.assemble(tensor=vector).dat.data_ro[rows, local]
    return fluxes
