"""The solution's course in time: its mass, its values at the probes, and its fluxes through named boundaries."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from numpy.typing import NDArray

from .. import parallel
from ..coefficients import Data
from ..coefficients.sampling import rule_for
from ..mesh import INTERIOR, Slab
from ..schemes import Equations
from ..schemes.eafe.outflow import carried_out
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
    mass = slab.comm.allreduce(equations.capacity @ slab.at_levels(u))
    values = dict(zip(map(tuple, probes.coordinates.tolist()), probes.sample(slab, u, slab.levels), strict=True))
    return History(mass, values, _fluxes(u, entering, equations.durations, data, slab))


def _fluxes(u: fd.Function, entering: NDArray, durations: NDArray, data: Data, slab: Slab) -> dict[str, NDArray]:
    """At a Dirichlet node the flux is what its equation lacks.

    Its facets may be of different boundaries. Each gets what u's gradient gives it, and the rest by its area.
    """
    nodes, facets = slab.nodes, slab.domain.facets
    is_dirichlet, fixed = np.isin(facets.entry, facets.dirichlet), np.flatnonzero(nodes.dirichlet_entry >= 0)
    at_nodes = entering[fixed, :: slab.degree][:, slab.first :] / durations
    at_facets = np.zeros((len(facets.cells), len(slab.tops)))
    for level, moments in enumerate(_by_facet(u, data, slab)):
        at_facets[:, level] = moments.sum(axis=1)
        at_nodes[:, level] -= nodes.on_facets(is_dirichlet, moments)[fixed]
    areas = nodes.on_facets(is_dirichlet)[fixed]
    return {
        name: slab.comm.allreduce(nodes.on_facets(on & is_dirichlet)[fixed] / areas @ at_nodes + on @ at_facets)
        for name, on in facets.named.items()
        if not parallel.anywhere(slab.comm, facets.entry[on] == INTERIOR)  # "inward" has no meaning there
    }


def _by_facet(u: fd.Function, data: Data, slab: Slab) -> Iterator[NDArray[np.float64]]:
    """For each level, the inward flux's moments: [facet, its node].

    It is what the conditions let through by EAFE's rules, or on a Dirichlet facet (K∇u − βu)·n.
    """
    domain, nodes, facets, sides = slab.domain, slab.nodes, slab.domain.facets, data.sides
    space = fd.VectorFunctionSpace(domain.mesh, nodes.broken, dim=domain.dimension + 1)
    trace, test, vector = fd.Function(nodes.space), sides.here(fd.TestFunction(space)), fd.Cofunction(space.dual())
    gains = {index: on.supply - on.transfer * trace for index, on in data.conditions.items()}
    if domain.dimension > 1:
        inward = fd.dot(data.diffusion * fd.grad(trace) - data.velocity * trace, sides.normal)
        gains |= dict.fromkeys(facets.dirichlet, inward)
    gained = sides.integral(gains, test, rule_for(slab.degree, data, on_facets=True))
    forms = gained, carried_out(data, -trace * test, slab.degree)
    assemblers = [get_assembler(form) for form in forms if form.arguments()]

    local = facets.local[facets.own]
    rows = space.cell_node_map().values[facets.cells[facets.own, None], nodes.element.on_facets[local]]
    for time, values in zip(slab.tops, slab.at_levels(u).T[slab.first :], strict=True) if assemblers else ():
        data.clock.set(time)
        trace.dat.data_wo[:] = values
        moments = np.zeros((len(facets.cells), rows.shape[1]))
        for assembler in assemblers:
            moments[facets.own] += assembler.assemble(tensor=vector).dat.data_ro[rows, local[:, None]]
        yield np.nan_to_num(moments, posinf=0, neginf=0)  # K and β need not be finite on a Dirichlet facet itself
