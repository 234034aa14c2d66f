"""The solution's course in time: its mass, its values at the probes, and its fluxes through named boundaries."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from numpy.typing import NDArray

from st_solvers.coefficients import Data
from st_solvers.coefficients.sampling import rule_for
from st_solvers.driver.parts import Discrete
from st_solvers.mesh import INTERIOR, Domain, Field, Slab
from st_solvers.reuse import kept
from st_solvers.runtime import parallel
from st_solvers.schemes import Equations
from st_solvers.schemes.eafe.moving import over_layers
from st_solvers.schemes.eafe.outflow import carried_out


@dataclass(frozen=True)
class History:
    """Values at the time levels, the same on every rank. A steady problem has one level."""

    #: ∫ c u.
    mass: NDArray[np.float64]
    #: u at each place that has a probe.
    probes: dict[tuple[float, ...], NDArray[np.float64]]
    #: The mass that enters through each named boundary in unit time. There is none at the initial level.
    fluxes: dict[str, NDArray[np.float64]]


def outer_boundaries(domain: Domain) -> dict[str, NDArray[np.bool_]]:
    """The facets of each name that has a flux. Inside the domain "inward" has no meaning, unless u is given there."""
    named = domain.facets.named
    entries = domain.facets.entry
    return {name: on for name, on in named.items() if not parallel.global_any(domain.comm, entries[on] == INTERIOR)}


class Chronicle:
    """Writes the history down slab by slab. Without `series`, the fluxes are only those of the run's last level."""

    def __init__(self, discrete: Discrete, *, series: bool) -> None:
        self._data = discrete.data
        self._probes = discrete.probes
        whole = discrete.slab
        self._end = whole.levels[-1]
        self._series = series
        facets = whole.domain.facets
        nodes = whole.nodes
        self._is_dirichlet = np.isin(facets.entry, facets.dirichlet)
        self._fixed = nodes.dirichlet_entry >= 0
        areas = nodes.on_facets(self._is_dirichlet)[self._fixed]
        #: For each name, its facets and its share of each Dirichlet node.
        self._boundaries = {
            name: (on, nodes.on_facets(on & self._is_dirichlet)[self._fixed] / areas)
            for name, on in outer_boundaries(whole.domain).items()
        }
        #: By level: one list of masses, one for each probe, and one for each boundary. `top` is for `add`.
        self.figures: dict[str, Any] = {"mass": [[]], "top": None, "bottom": None}
        self.figures |= {"probes": [[] for _ in self._probes.found], "fluxes": [[] for _ in self._boundaries]}

    def measure(self, u: Field, entering: NDArray[np.float64], equations: Equations, slab: Slab) -> dict[str, Any]:
        """The figures at a slab's levels. `entering` is the mass that enters at its Dirichlet nodes."""
        new = slice(int(slab.levels[0] > 0), None)
        comm = slab.comm
        at_nodes = _rates(entering, equations, slab)
        layers = range(len(slab.tops)) if self._series else [len(slab.tops) - 1] * int(slab.levels[-1] == self._end)
        fluxes = np.zeros((len(layers), len(self._boundaries)))
        for layer, row in zip(layers, fluxes, strict=True):
            row[:] = self._flux(u.at_levels[:, slab.first + layer], at_nodes[:, layer], slab, layer)
        masses = np.einsum("nl,nl->l", np.broadcast_to(equations.capacity, u.at_levels.shape), u.at_levels)
        figures = {
            "mass": [comm.allreduce(masses[new]).tolist()],
            "probes": self._probes.sample(u, slab.levels[new]).tolist(),
            "fluxes": comm.allreduce(fluxes).T.tolist(),
            "top": None,
            "bottom": None,
        }
        is_two_sided = (slab.is_split or self._data.problem.scheme.method == "sd") and not equations.ahead
        if self._series and not slab.steady and is_two_sided:
            ends = np.column_stack([entering[:, 0], at_nodes[:, -1]])
            by_boundary = np.reshape([shares @ ends for _, shares in self._boundaries.values()], (-1, 2))
            entered, lacked = comm.allreduce(by_boundary).T.tolist()
            figures["top"] = [lacked, float(equations.durations[-1])]
            if not slab.time_comm.has_below:
                figures["bottom"] = [entered, float(slab.in_time.mass[0].sum() * slab.steps[0])]
        return figures

    def add(self, new: dict[str, Any]) -> None:
        """Count the next figures."""
        figures = self.figures
        if figures["top"] and new["bottom"]:  # the basis function of the level between two slabs has a half in each
            (lacked, before) = figures["top"]
            (entered, after) = new["bottom"]
            for series, rate, amount in zip(figures["fluxes"], lacked, entered, strict=True):
                series[-1] += (amount - rate * after) / (before + after)
        for name in ("mass", "probes", "fluxes"):
            for series, more in zip(figures[name], new[name], strict=True):
                series += more
        figures["top"] = new["top"]

    def history(self) -> History:
        """Of all slabs."""
        (mass,), values, fluxes = (map(np.array, self.figures[name]) for name in ("mass", "probes", "fluxes"))
        probes = dict(zip(map(tuple, self._probes.coordinates.tolist()), values, strict=True))
        return History(mass, probes, dict(zip(self._boundaries, fluxes, strict=True)))

    def _flux(self, u: NDArray[np.float64], lacking: NDArray[np.float64], slab: Slab, layer: int) -> list[float]:
        """This rank's share of each. At a Dirichlet node the flux is what its equation lacks.

        Its facets may be of different boundaries. Each gets what u's gradient gives it, and the rest by its area.
        """
        moments = _by_facet(slab.degree, self._data)(u, slab.tops[layer], 0 if slab.steady else slab.steps[layer])
        rest = lacking - slab.nodes.on_facets(self._is_dirichlet, moments)[self._fixed]
        at_facets = moments.sum(axis=1)
        return [float(shares @ rest + on @ at_facets) for on, shares in self._boundaries.values()]


def _rates(entering: NDArray[np.float64], equations: Equations, slab: Slab) -> NDArray[np.float64]:
    """What enters in unit time at the solved levels.

    A test function that looks ahead sees the rate of a little earlier. The node below tells how that has changed since.
    """
    r = slab.degree
    share = equations.ahead
    at_levels = entering[:, :: slab.degree][:, slab.first :]
    if not share:
        return at_levels / equations.durations
    below = slab.steps
    above = np.r_[slab.steps[1:], slab.beyond.sum()]
    weights = slab.in_time.mass.sum(axis=1)
    durations = equations.durations + share * (below - above)
    rates = at_levels / durations
    earlier = entering[:, r - 1 :: r] / (weights[-2] * below)
    lag = share * weights[0] * (below**2 + above**2) / durations
    gap = (1 - slab.in_time.nodes[-2, 0] + share) * below
    return rates + np.minimum(lag / np.maximum(gap - lag, 1e-3 * gap), 1) * (rates - earlier)


@kept
def _by_facet(degree: int, data: Data) -> Callable[[NDArray[np.float64], float, float], NDArray[np.float64]]:
    """A function from u at a level, its time and the step before it to the inward flux's moments: [facet, its node].

    It is what the conditions let through by EAFE's rules, or on a Dirichlet facet (K∇u − βu)·n.
    """
    domain = data.domain
    nodes = data.domain.nodes(degree)
    facets = data.domain.facets
    sides = data.sides
    space = fd.VectorFunctionSpace(domain.mesh, nodes.broken, dim=domain.dimension + 1)
    trace = fd.Function(nodes.space)
    test = sides.here(fd.TestFunction(space))
    vector = fd.Cofunction(space.dual())
    gains = {index: on.supply - on.transfer * trace for index, on in data.conditions.items()}
    if domain.dimension > 1:
        inward = fd.dot(data.diffusion * fd.grad(trace) - data.relative * trace, sides.normal)
        gains |= dict.fromkeys(facets.dirichlet, inward)
    gained = sides.integral(gains, test, rule_for(degree, data, on_facets=True))
    forms = gained, carried_out(data, -trace * test, degree)
    assemblers = [get_assembler(form, needs_zeroing=False) for form in forms if form.arguments()]
    swept = carried_out(data, trace * test, degree, data.drift)
    local = facets.local[facets.own]
    rows = space.cell_node_map().values[facets.cells[facets.own, None], nodes.element.on_facets[local]]

    def moments(u: NDArray[np.float64], top: float, step: float) -> NDArray[np.float64]:
        data.clock.set(top)
        trace.dat.data_wo[:] = u
        result = np.zeros((len(facets.cells), rows.shape[1]))
        vector.dat.data[rows, local[:, None]] = 0
        for assembler in assemblers:
            assembler.assemble(tensor=vector)
        result[facets.own] = vector.dat.data_ro[rows, local[:, None]]
        for time, weight in over_layers(data, top, step) if swept.arguments() else ():
            data.clock.set(time if data.problem.scheme.method == "eafe" else top)
            result[facets.own] += weight * fd.assemble(swept).dat.data_ro[rows, local[:, None]]
        return np.nan_to_num(result, posinf=0, neginf=0)  # K and β need not be finite on a Dirichlet facet itself

    return moments
