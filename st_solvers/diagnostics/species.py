"""What is measured of one species of a problem that Newton's method solves."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from st_solvers.diagnostics.diagnostic import Diagnostic, Diagnostics, Record
from st_solvers.diagnostics.errors import ErrorNorms
from st_solvers.diagnostics.fluxes import outer_boundaries
from st_solvers.diagnostics.history import SeriesDiagnostic
from st_solvers.diagnostics.limiting import Limiting
from st_solvers.diagnostics.mass import MassBalance, signed_sums
from st_solvers.diagnostics.norms import LayerNorms
from st_solvers.diagnostics.peaks import NamedPoints, Peak
from st_solvers.diagnostics.species_budget import SpeciesBudget
from st_solvers.diagnostics.values import Extremes, Probes
from st_solvers.runtime import parallel
from st_solvers.schemes.coupled.equation import SpeciesEquation
from st_solvers.schemes.coupled.slab import Slab
from st_solvers.schemes.limiter.limiter import Limited
from st_solvers.spaces import Points, SpaceTimeFunction, SpaceTimeSpace

Array = NDArray[np.float64]

#: Where nothing is stored and nothing flows, the defect of mass is compared with this share of what cancels.
AT_REST = 1e-6


@dataclass(frozen=True)
class Course:
    """One species on a solved slab, or on one time group's part of it. All but the functions are sums over the ranks.

    Attributes
    ----------
    unlimited : SpaceTimeFunction
        The scheme's solution, at the nodes.
    gained : numpy.ndarray
        The mass that the domain and the boundary have brought, and the sizes of those: [2, 2].
    cancelled : float
        What the defect of mass is at least compared with.
    masses : numpy.ndarray
        The mass at each level, and its size: [level, 2].
    fluxes, entered : numpy.ndarray
        What enters by each named boundary, in unit time at each solved level and in the whole layer: [boundary, layer].
    budget : numpy.ndarray
        What each term of the budget has brought: [term, layer].
    low, high : numpy.ndarray
        The bounds at each level.
    limited : Limited or None
        What the limiter has made of the solution, if it has run.
    """

    unlimited: SpaceTimeFunction
    gained: Array
    cancelled: float
    masses: Array
    fluxes: Array
    entered: Array
    budget: Array
    low: Array
    high: Array
    limited: Limited | None = None

    @property
    def u(self) -> SpaceTimeFunction:
        """The solution that is reported."""
        return self.limited.u if self.limited else self.unlimited

    @property
    def function(self) -> SpaceTimeFunction:
        """The solution as the user gets it."""
        return self.u

    def then(self, later: Course, layer: SpaceTimeSpace) -> Course:
        """Return the course of a layer that is solved in shorter steps, up to the end of one more.

        Parameters
        ----------
        later : Course
            The course of the next step.
        layer : SpaceTimeSpace
            The layer. Its nodes in time take their values from the steps that they lie in.
        """
        times = layer.grid.times
        is_later = times > later.unlimited.grid.levels[0]
        values = np.where(is_later, later.unlimited.between(times), self.unlimited.between(times))
        first_and_last = (
            np.array([a[0], b[-1]])
            for a, b in ((self.masses, later.masses), (self.low, later.low), (self.high, later.high))
        )
        masses, low, high = first_and_last
        gained = self.gained + later.gained
        whole = SpaceTimeFunction(layer, np.asfortranarray(values))
        return replace(
            later,
            unlimited=whole,
            gained=gained,
            entered=self.entered + later.entered,
            budget=self.budget + later.budget,
            cancelled=self.cancelled + later.cancelled,
            masses=masses,
            low=low,
            high=high,
        )


class SpeciesDiagnostics(Diagnostics):
    """All that is measured of one species. It measures a `Course`. The constructor is collective.

    Parameters
    ----------
    equation : SpeciesEquation
        The species' equation.
    whole : SpaceTimeSpace
        The space of the whole run.
    probes : Points
        The probes' places in space.

    Attributes
    ----------
    recorder : SeriesDiagnostic
        The part that records the history.
    """

    def __init__(self, equation: SpeciesEquation, whole: SpaceTimeSpace, probes: Points) -> None:
        species = equation.species
        model = species.model
        self._equation = equation
        self._boundaries = outer_boundaries(model.domain)
        self._shares = {
            group: np.reshape(
                [equation.shares(on, facets) for on in self._boundaries.values()],
                (len(self._boundaries), whole.shape[0]),
            )
            for group, facets in equation.facets.items()
        }
        self.recorder = _History(equation, probes)
        parts: list[Diagnostic] = [Extremes(), Limiting(), Probes(model.problem, probes)]
        self.budget = SpeciesBudget(equation)
        parts += [Peak(model.problem), NamedPoints(model.problem, probes)]
        parts += [_Balance(steady=not species.is_stored), self.budget, self.recorder]
        super().__init__(parts + ([] if model.exact is None else [ErrorNorms(model, [LayerNorms(model, whole)])]))

    def course(self, slab: Slab, space: SpaceTimeSpace, magnitudes: Array, bounds: tuple[Array, Array]) -> Course:
        """Return what is kept of the species once a slab is solved. This is collective over its time groups.

        Parameters
        ----------
        slab : Slab
            The solved slab.
        space : SpaceTimeSpace
            The species' own space on it.
        magnitudes : numpy.ndarray
            The size of what cancels in each of its equations: [own vertex, time].
        bounds : tuple of numpy.ndarray
            The lower and the upper bound at each level.
        """
        species = self._equation.species
        in_time = slab.in_time
        comm = space.comm
        balance = slab.balances[species.name]
        values = slab.values[species.name]
        tops = slice(in_time.stages - 1, None, in_time.stages)
        stored = np.broadcast_to(balance.storage.value, values.shape)
        masses = stored[:, tops]
        if not space.grid.steady:
            masses = np.column_stack([in_time.bottoms(stored, slab.stored[species.name])[:, 0], masses])
            bottom = in_time.bottoms(values, slab.bottoms[species.name])[:, 0]
            values = in_time.element.to_nodes(np.asfortranarray(np.column_stack([bottom, values])), space.grid)
        gained = [
            signed_sums(comm, np.zeros(0), *(each.value * in_time.weights for each in terms)).sum(axis=0)
            for terms in (balance.gains, balance.inflows.values())
        ]
        fluxes = np.zeros((len(self._boundaries), stored.shape[1]))
        for group, inflow in balance.inflows.items():
            fluxes += self._shares[group] @ np.broadcast_to(inflow.value, stored.shape)
        fluxes = parallel.global_sums(comm, fluxes)
        return Course(
            SpaceTimeFunction(space, values),
            np.array(gained),
            0.0 if species.is_stored else AT_REST * parallel.global_sum(comm, magnitudes @ in_time.weights),
            parallel.global_sums(comm, np.column_stack([masses.sum(axis=0), abs(masses).sum(axis=0)])),
            fluxes[:, tops],
            (fluxes * in_time.weights).reshape(len(fluxes), in_time.layers, in_time.stages).sum(axis=2),
            self.budget.gains(slab),
            *bounds,
        )

    def report(self, record: Record) -> dict[str, Any]:
        """Return the entries of the report. A run that has failed has none for the times that it has not reached."""
        entries = super().report(record)
        if self._equation.species.has_drift and entries.get("monotonicity") == {"guarantee": "bounds"}:
            entries["monotonicity"] = {"guarantee": "positivity" if entries["min"] >= 0 else "none"}  # It may pile up.
        return entries | {"probes": [each for each in entries["probes"] if not math.isnan(each["value"])]}


class _Balance(MassBalance):
    def measure(self, course: Any) -> Record:
        grid = course.u.grid
        ends = grid.is_first * course.masses[0], course.masses[-1] * [-1, 1]
        terms = np.array([course.gained[0], np.zeros(2), course.gained[1], *ends])
        return {"mass": {"terms": terms.tolist(), "carried": course.cancelled}, "conserves": True}

    def merge(self, earlier: Record, later: Record) -> Record:
        """Return the sums of both records' terms, but with the later one's final mass, since a run may end anywhere."""
        merged = super().merge(earlier, later)
        merged["mass"]["terms"][-1] = later["mass"]["terms"][-1]
        return merged


class _History(SeriesDiagnostic):
    def __init__(self, equation: SpeciesEquation, probes: Points) -> None:
        domain = equation.species.model.domain
        stiff = [index for index, terms in equation.species.on_boundary.items() if any(each.unknowns for each in terms)]
        super().__init__(domain, probes, [*domain.facets.dirichlet, *stiff])
        self._boundaries = {
            equation.species.part.with_own_keys(name) if name.startswith("boundary[") else name: on
            for name, on in self._boundaries.items()
        }

    def measure(self, course: Any) -> Record:
        grid = course.u.grid
        new = slice(0 if grid.is_first else 1, None)
        series = {
            "mass": [course.masses[new, 0].tolist()],
            "fluxes": course.fluxes.tolist(),
            "top": None,
            "bottom": None,
        }
        if not grid.steady and grid.degree > 1:
            series["means"] = (course.entered / grid.steps).tolist()
        return {"history": series | {"probes": course.u.sample(self._probes, grid.levels[new]).tolist()}}
