"""The solution's course in time: its mass, its values at the probes, and its fluxes through named boundaries."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from numpy.typing import NDArray

from .. import parallel
from ..coefficients import Data
from ..coefficients.sampling import rule_for
from ..mesh import INTERIOR, Field, Slab
from ..reuse import kept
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


class Chronicle:
    """Writes the history down slab by slab. Without `series`, the fluxes are only those of the run's last level."""

    def __init__(self, discrete: Discrete, *, series: bool) -> None:
        self._data, self._probes, whole = discrete.data, discrete.probes, discrete.slab
        self._end, self._series, self._done, count = whole.levels[-1], series, 0, len(whole.levels)
        facets, nodes = whole.domain.facets, whole.nodes
        self._is_dirichlet, self._fixed = np.isin(facets.entry, facets.dirichlet), nodes.dirichlet_entry >= 0
        areas = nodes.on_facets(self._is_dirichlet)[self._fixed]
        #: For each name, its facets and its share of each Dirichlet node. Inside the domain "inward" has no meaning.
        self._boundaries = {
            name: (on, nodes.on_facets(on & self._is_dirichlet)[self._fixed] / areas)
            for name, on in facets.named.items()
            if not parallel.anywhere(whole.comm, facets.entry[on] == INTERIOR)
        }
        self._mass, self._values = np.zeros(count), np.zeros((len(self._probes.found), count))
        self._top: tuple[NDArray[np.float64], float]
        self._fluxes = np.zeros((len(self._boundaries), len(whole.tops)))

    def add(self, u: Field, entering: NDArray[np.float64], equations: Equations, slab: Slab) -> None:
        """Measure at the next slab's levels. `entering` is the mass that enters at its Dirichlet nodes."""
        levels = slice(self._done, self._done + len(slab.levels))
        self._mass[levels] = slab.comm.allreduce(equations.capacity @ u.at_levels)
        self._values[:, levels] = self._probes.sample(u, slab.levels)
        at_nodes = entering[:, :: slab.degree][:, slab.first :] / equations.durations
        for layer in (
            range(len(slab.tops)) if self._series else [len(slab.tops) - 1] * int(slab.levels[-1] == self._end)
        ):
            self._data.clock.set(slab.tops[layer])
            self._fluxes[:, self._done + layer] = self._flux(
                u.at_levels[:, slab.first + layer], at_nodes[:, layer], slab
            )
        solved = slice(self._done, self._done + len(slab.tops))
        self._fluxes[:, solved] = slab.comm.allreduce(self._fluxes[:, solved])
        if self._done and self._series and not equations.conserves:
            # The basis function of the level between two slabs has a half in each.
            (lacked, before), after = self._top, slab.in_time.mass[0].sum() * slab.steps[0]
            change = (entering[:, 0] - lacked * after) / (before + after)
            changes = np.array([shares @ change for _, shares in self._boundaries.values()])
            self._fluxes[:, self._done - 1] += slab.comm.allreduce(changes)
        self._top = at_nodes[:, -1], equations.durations[-1]
        self._done += len(slab.steps)

    def history(self) -> History:
        """Of all slabs."""
        probes = dict(zip(map(tuple, self._probes.coordinates.tolist()), self._values, strict=True))
        return History(self._mass, probes, dict(zip(self._boundaries, self._fluxes, strict=True)))

    def _flux(self, u: NDArray[np.float64], lacking: NDArray[np.float64], slab: Slab) -> list[float]:
        """This rank's share of each. At a Dirichlet node the flux is what its equation lacks.

        Its facets may be of different boundaries. Each gets what u's gradient gives it, and the rest by its area.
        """
        moments = _by_facet(slab.degree, self._data)(u)
        rest, at_facets = lacking - slab.nodes.on_facets(self._is_dirichlet, moments)[self._fixed], moments.sum(axis=1)
        return [float(shares @ rest + on @ at_facets) for on, shares in self._boundaries.values()]


@kept
def _by_facet(degree: int, data: Data) -> Callable[[NDArray[np.float64]], NDArray[np.float64]]:
    """A function from u at the clock's time to the inward flux's moments: [facet, its node].

    It is what the conditions let through by EAFE's rules, or on a Dirichlet facet (K∇u − βu)·n.
    """
    domain, nodes, facets, sides = data.domain, data.domain.nodes(degree), data.domain.facets, data.sides
    space = fd.VectorFunctionSpace(domain.mesh, nodes.broken, dim=domain.dimension + 1)
    trace, test, vector = fd.Function(nodes.space), sides.here(fd.TestFunction(space)), fd.Cofunction(space.dual())
    gains = {index: on.supply - on.transfer * trace for index, on in data.conditions.items()}
    if domain.dimension > 1:
        inward = fd.dot(data.diffusion * fd.grad(trace) - data.velocity * trace, sides.normal)
        gains |= dict.fromkeys(facets.dirichlet, inward)
    gained = sides.integral(gains, test, rule_for(degree, data, on_facets=True))
    forms = gained, carried_out(data, -trace * test, degree)
    assemblers = [get_assembler(form, needs_zeroing=False) for form in forms if form.arguments()]
    local = facets.local[facets.own]
    rows = space.cell_node_map().values[facets.cells[facets.own, None], nodes.element.on_facets[local]]

    def moments(u: NDArray[np.float64]) -> NDArray[np.float64]:
        trace.dat.data_wo[:] = u
        result, vector.dat.data[rows, local[:, None]] = np.zeros((len(facets.cells), rows.shape[1])), 0
        for assembler in assemblers:
            assembler.assemble(tensor=vector)
        result[facets.own] = vector.dat.data_ro[rows, local[:, None]]
        return np.nan_to_num(result, posinf=0, neginf=0)  # K and β need not be finite on a Dirichlet facet itself

    return moments
