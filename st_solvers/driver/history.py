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
    """At a Dirichlet node the flux is what its equation lacks.

    Its facets may be of different boundaries. Each gets what u's gradient gives it, and the rest by its area.
    """
    domain, facets = slab.domain, slab.domain.facets
    entries = [index for index in range(len(data.problem.boundary)) if index not in data.conditions]
    is_dirichlet, nodes = np.isin(facets.entry, entries), np.flatnonzero(domain.dirichlet_entry >= 0)
    at_nodes, at_facets = entering[nodes, slab.first :] / durations, _by_facet(u, entries, data, slab)
    for level, column in enumerate(at_facets.T if entries and domain.dimension > 1 else ()):
        at_nodes[:, level] -= domain.on_facets(is_dirichlet, column / domain.dimension)[nodes]
    areas = domain.on_facets(is_dirichlet)[nodes]
    return {
        name: slab.comm.allreduce(domain.on_facets(on & is_dirichlet)[nodes] / areas @ at_nodes + on @ at_facets)
        for name, on in facets.named.items()
        if not parallel.anywhere(slab.comm, facets.entry[on] == INTERIOR)  # "inward" has no meaning there
    }


def _by_facet(u: fd.Function, dirichlet: list[int], data: Data, slab: Slab) -> NDArray[np.float64]:
    """[facet, level]: what the conditions let through by EAFE's rules, or on a Dirichlet facet (K∇u − βu)·n."""
    domain, facets, sides = slab.domain, slab.domain.facets, data.sides
    space = fd.VectorFunctionSpace(domain.mesh, "DG", 0, dim=domain.dimension + 1)
    trace, test, vector = fd.Function(domain.space), sides.here(fd.TestFunction(space)), fd.Cofunction(space.dual())
    gains = {index: on.supply - on.transfer * trace for index, on in data.conditions.items()}
    if domain.dimension > 1:
        gains |= dict.fromkeys(dirichlet, fd.dot(data.diffusion * fd.grad(trace) - data.velocity * trace, sides.normal))
    gained = sides.integral(gains, test, quadrature.lumping(domain.dimension - 1, domain.noise))

    fluxes = np.zeros((len(facets.cells), len(slab.tops)))
    rows, local = space.cell_node_map().values[facets.cells[facets.own], 0], facets.local[facets.own]
    for assembler in (get_assembler(form) for form in (gained, carried_out(data, -trace * test)) if form.arguments()):
        for index, time in enumerate(slab.tops):
            data.clock.set(time)
            trace.dat.data_wo[:] = slab.columns(u.dat.data_ro)[:, slab.first + index]
            fluxes[facets.own, index] += assembler.assemble(tensor=vector).dat.data_ro[rows, local]
    return np.nan_to_num(fluxes, posinf=0, neginf=0)  # K and β need not be finite on a Dirichlet facet itself
