"""Where the mass has come from and where it has gone, term by term, as the scheme itself has integrated each."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from ufl.classes import Zero

from st_solvers.diagnostics.diagnostic import Diagnostic, Record, SlabSolution
from st_solvers.diagnostics.fluxes import BoundaryFluxes
from st_solvers.model import Model
from st_solvers.runtime import parallel
from st_solvers.schemes.form import SlabForm
from st_solvers.spaces import Nodes

Array = NDArray[np.float64]


class Budget(Diagnostic):
    """The base of the diagnostics that record the budget. It needs the record of `MassBalance`.

    Its record has a list for each term, with the gain in each layer: the source, the reaction, each point source, and
    each boundary. It is None if the run goes on from a checkpoint that has none.

    Parameters
    ----------
    point_sources : sequence of str
        The keys of the point sources.
    boundaries : sequence of str
        The names of the parts of the boundary.
    is_stored : bool
        Whether there is a mass that changes in time.
    """

    def __init__(self, point_sources: Sequence[str], boundaries: Sequence[str], *, is_stored: bool) -> None:
        self._point_sources = point_sources
        self._boundaries = boundaries
        self._is_stored = is_stored

    def merge(self, earlier: Record, later: Record) -> Record:
        """Return the gains of both records, end to end. The earlier record's lists are used up."""
        if not earlier.get("budget"):
            return {"budget": None}
        for gains, more, ahead in zip(earlier["budget"], later["budget"], earlier["ahead"], strict=True):
            gains += [more[0] + ahead, *more[1:]]
        return {"budget": earlier["budget"], "ahead": later["ahead"]}

    def report(self, record: Record) -> dict[str, Any]:
        """Return the report's `budget`."""
        if not record["budget"]:
            return {"budget": None}
        source, reaction, *others = totals = (np.sum(record["budget"], axis=1) + 0.0).tolist()
        initial, lost = (each for each, _ in record["mass"]["terms"][3:])
        budget = {
            "source": source,
            "reaction": reaction,
            "point_sources": others[: len(self._point_sources)],
            "boundary": dict(zip(self._boundaries, others[len(self._point_sources) :], strict=True)),
            "unaccounted": (-lost - initial) * self._is_stored - sum(totals) + 0.0,
        }
        return {"budget": budget}

    def series(self, record: Record) -> dict[str, Array]:
        """Return each term's gain from the start to each level, by its heading. A steady run has its one rate.

        Parameters
        ----------
        record : dict
            The record of the whole run.
        """
        names = ["source", "reaction", *self._point_sources, *map(_heading, self._boundaries)]
        return {name: np.cumsum(gains) + 0.0 for name, gains in zip(names, record["budget"] or (), strict=False)}

    def _record(self, gains: Array, ahead: Array | None = None) -> Record:
        """Return the record of some gains [term, layer], and of what they hold of the layer after the last."""
        return {"budget": gains.tolist(), "ahead": [0.0] * len(gains) if ahead is None else ahead.tolist()}


class LinearBudget(Budget):
    """The budget of one linear equation in layers.

    The boundaries and the point sources are integrated here. The source and the reaction are what is then left of the
    form's load and of its sink.

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    nodes : Nodes
        The spatial nodes of the solution.
    """

    def __init__(self, model: Model, nodes: Nodes) -> None:
        keys = [f"point_source[{index}]" for index in range(len(model.problem.point_source))]
        super().__init__(keys, list(model.domain.facets.parts), is_stored=model.problem.time is not None)
        self._model = model
        self._fluxes = BoundaryFluxes(model, nodes, model.domain.facets.parts)

    def measure(self, solution: SlabSolution) -> Record:
        """Return the gains in one slab's layers."""
        form = solution.form
        comm = form.space.comm
        values = solution.unknowns.values
        times, weights, _ = form.quadrature(values)
        crossed = np.pad(self._fluxes.in_layers(form, values), [(0, 0), (0, 0), (0, 1)])
        supplied, exchanged = (parallel.global_sums(comm, each) for each in crossed)
        sink = np.einsum("nt,nt->t", form.terms.sink, values) if self._has("reaction") else np.zeros(values.shape[1])
        columns = np.vstack([form.terms.load.sum(axis=0), -sink, self._fluxes.shares @ solution.inflow])
        gains = _by_layer(form, parallel.global_sums(comm, columns))
        rates = self._model.point_rates(times)
        rates = np.broadcast_to(rates, (len(rates), len(times))).reshape(len(rates), *weights.shape)
        points = np.pad((rates * weights).sum(axis=2), [(0, 0), (0, 1)])
        source = (gains[0] - points.sum(axis=0) - supplied.sum(axis=0)) * self._has("source")
        reaction = (gains[1] - exchanged.sum(axis=0)) * self._has("reaction")
        gains = np.vstack([source, reaction, points, gains[2:] + supplied + exchanged])
        return self._record(gains[:, :-1], gains[:, -1])

    def _has(self, name: str) -> bool:
        return not (isinstance(getattr(self._model, name), Zero) or self._model.vanishes(name))


def _heading(boundary: str) -> str:
    return boundary if re.fullmatch(r"boundary\[\d+\]", boundary) else f"boundary {boundary}"


def _by_layer(form: SlabForm, columns: Array) -> Array:
    """Return the sums of some rows [term, test function in time] over each layer, and over the one after the last."""
    grid = form.space.grid
    if grid.steady:
        return np.pad(columns, [(0, 0), (0, 1)])
    sums = np.pad(columns[:, 1:].reshape(len(columns), -1, grid.degree).sum(axis=2), [(0, 0), (0, 1)])
    sums[:, 0] += columns[:, 0]
    if form.is_galerkin_in_time:  # A level's test function lies in the layers on both its sides.
        above = np.r_[grid.steps[1:], form.space.step_above]
        moved = columns[:, grid.degree :: grid.degree] * (above / (grid.steps + above))
        sums[:, :-1] -= moved
        sums[:, 1:] += moved
    return sums
