"""The solution's course in time: its mass, its values at the probes, and its fluxes through named boundaries."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from st_solvers.diagnostics.budget import Budget
from st_solvers.diagnostics.diagnostic import Diagnostic, Record, SlabSolution
from st_solvers.diagnostics.flux_jumps import after_jumps
from st_solvers.diagnostics.flux_signs import FluxSigns, with_signs
from st_solvers.diagnostics.fluxes import BoundaryFluxes, outer_boundaries
from st_solvers.mesh import Domain
from st_solvers.model import Model
from st_solvers.runtime import parallel
from st_solvers.spaces import Nodes, Points


@dataclass(frozen=True)
class History:
    """Values at the time levels, the same on every rank. A steady problem has one level.

    Attributes
    ----------
    mass : numpy.ndarray
        ∫ c u dx, or the integral of the storage.
    probes : dict of tuple to numpy.ndarray
        u at each place in space that has a probe.
    fluxes : dict of str to numpy.ndarray
        The mass that enters through each named boundary in unit time. There is none at the initial level.
    errors : dict of tuple to numpy.ndarray
        The estimated error of `probes` by place, and of `points` by name. It is empty if there is no estimate.
    points : dict of str to numpy.ndarray
        u at each of ``output.points``.
    budget : dict of str to numpy.ndarray
        The mass that each term of the budget has brought since the start. It has none at the initial level.
    """

    mass: NDArray[np.float64]
    probes: dict[tuple[float, ...], NDArray[np.float64]]
    fluxes: dict[str, NDArray[np.float64]]
    errors: dict[tuple[float, ...] | str, NDArray[np.float64]] = field(default_factory=dict)
    points: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    budget: dict[str, NDArray[np.float64]] = field(default_factory=dict)

    @property
    def curves(self) -> dict[tuple[float, ...] | str, NDArray[np.float64]]:
        """Both `probes` and `points`."""
        return dict([*self.probes.items(), *self.points.items()])


class SeriesDiagnostic(Diagnostic):
    """The base of the diagnostics that record the history.

    Its record has lists by level: one of masses, one for each probe, and one for each boundary. With a limiter it has
    the `signs` that the fluxes must have. With several stages it has their `means` over each layer.

    Where a level's test function lies in two slabs, `top` and `bottom` hold what each slab knows of its flux.

    Parameters
    ----------
    domain : Domain
        The mesh, whose named boundaries have the fluxes.
    probes : Points
        The probes' places in space.
    stiff : sequence of int, optional
        The boundary entries whose flux depends on u so strongly that a jump can make it ring.
    """

    def __init__(self, domain: Domain, probes: Points, stiff: Sequence[int] = ()) -> None:
        self._probes = probes
        self._boundaries = outer_boundaries(domain)
        is_stiff = np.isin(domain.facets.entry, stiff)
        self._may_ring = [parallel.global_any(domain.comm, on & is_stiff) for on in self._boundaries.values()]

    def merge(self, earlier: Record, later: Record) -> Record:
        """Return the series of both records, end to end. The earlier record's lists are used up."""
        merged = earlier["history"] | {"top": later["history"]["top"]}
        if earlier["history"]["top"] and later["history"]["bottom"]:
            rates, before = earlier["history"]["top"]
            amounts, after = later["history"]["bottom"]
            for series, rate, amount in zip(merged["fluxes"], rates, amounts, strict=True):
                series[-1] += (amount - rate * after) / (before + after)
        for name in {"mass", "probes", "fluxes", "means", "signs"} & merged.keys():
            for series, more in zip(merged[name], later["history"][name], strict=True):
                series += more
        return {"history": merged}

    def report(self, record: Record) -> dict[str, Any]:
        """Return the report's `fluxes`, which are those of the last level."""
        fluxes = zip(self._boundaries, self._flux_series(record), strict=True)
        return {"fluxes": {name: float(series[-1]) for name, series in fluxes}}

    def history(self, record: Record, names: Sequence[str], budget: Budget | None) -> History:
        """Return the history that the record of a whole run holds.

        Parameters
        ----------
        record : Record
            The merged record of the whole run.
        names : sequence of str
            The names of the points, whose places follow those of the probes.
        budget : Budget or None
            What has recorded the budget in each layer, if anything has.
        """
        (mass,), values = (list(map(np.array, record["history"][name])) for name in ("mass", "probes"))
        count = len(values) - len(names)
        return History(
            mass,
            dict(zip(map(tuple, self._probes.coordinates[:count].tolist()), values, strict=False)),
            dict(zip(self._boundaries, self._flux_series(record), strict=True)),
            points=dict(zip(names, values[count:], strict=True)),
            budget=budget.series(record) if budget else {},
        )

    def _flux_series(self, record: Record) -> list[NDArray[np.float64]]:
        fluxes = list(map(np.array, record["history"]["fluxes"]))
        for index, means in enumerate(record["history"].get("means", ())):
            if self._may_ring[index]:
                fluxes[index] = after_jumps(fluxes[index], np.array(means))
        return fluxes


class HistoryRecorder(SeriesDiagnostic):
    """The history of a solution that lies in layers.

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    nodes : Nodes
        The spatial nodes of the solution.
    probes : Points
        The probes' places in space.
    series : bool
        Whether the fluxes are wanted at every level, and not only at the last.
    """

    def __init__(self, model: Model, nodes: Nodes, probes: Points, *, series: bool) -> None:
        super().__init__(model.domain, probes, [*model.domain.facets.dirichlet, *model.transfers])
        self._fluxes = BoundaryFluxes(model, nodes, self._boundaries)
        self._signs = FluxSigns(model, nodes, self._boundaries) if model.problem.scheme.limiter else None
        self._steps = np.diff(model.problem.levels()) if model.problem.time else np.ones(1)
        self._series = series

    def measure(self, solution: SlabSolution) -> Record:
        """Return the series at one slab's levels, without the first if an earlier slab has that."""
        form = solution.form
        u = solution.unlimited
        grid = u.grid
        comm = u.space.comm
        new = slice(0 if grid.is_first else 1, None)
        layers = slice(None) if self._series else slice(-1, None if grid.is_last else 0)
        rates = form.inflow_rates(solution.inflow)
        masses = np.einsum("nl,nl->l", np.broadcast_to(form.terms.capacity, u.at_levels.shape), u.at_levels)
        record: Record = {
            "mass": [comm.allreduce(masses[new]).tolist()],
            "probes": solution.u.sample(self._probes, grid.levels[new]).tolist(),
            "fluxes": comm.allreduce(self._fluxes(form, u, rates, layers)).tolist(),
            "top": None,
            "bottom": None,
        }
        if self._signs:
            record["signs"] = self._signs(solution)[:, layers].tolist()
        if self._series and any(self._may_ring) and not (grid.steady or grid.degree == 1 or form.is_galerkin_in_time):
            held = (self._fluxes.shares @ solution.inflow[:, 1:]).reshape(-1, len(grid.steps), grid.degree).sum(axis=2)
            entered = held + self._fluxes.in_layers(form, solution.unknowns.values).sum(axis=0)
            record["means"] = (comm.allreduce(entered) / grid.steps).tolist()
        if self._series and form.shares_levels:
            ends = self._fluxes.shares @ np.column_stack([solution.inflow[:, 0], rates[:, -1]])
            amounts, last_rates = comm.allreduce(ends).T.tolist()
            record["top"] = [last_rates, float(form.terms.durations[-1])]
            if not u.space.time_comm.has_below:
                record["bottom"] = [amounts, float(grid.in_time.mass[0].sum() * grid.steps[0])]
        return {"history": record}

    def _flux_series(self, record: Record) -> list[NDArray[np.float64]]:
        fluxes = super()._flux_series(record)
        if not self._signs:
            return fluxes
        pairs = zip(fluxes, record["history"]["signs"], strict=True)
        return [with_signs(series, np.array(signs), self._steps[-len(series) :]) for series, signs in pairs]
