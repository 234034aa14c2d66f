"""The bounds of each layer, from the initial value, the Dirichlet values and the forcing so far."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.mesh.reference import lattice
from st_solvers.model import Model
from st_solvers.model.bounds import Forcing
from st_solvers.runtime import parallel
from st_solvers.schemes.form import SlabForm
from st_solvers.spaces import Nodes, SpaceTimeFunction, nodes_of

#: The forcing is evaluated for about so many vertices and times at once.
BATCH = 500_000
#: A converging flow lifts a bound once u has reached this share of it where the flow converges.
PILE = 0.25
#: A peak of the initial value is looked for on a lattice of this degree, unless it has more nodes than a plateau.
ZOOM = 24
PLATEAU = 8


class DataBounds:
    """Finds the bounds of a model's solutions. A pair of bounds is kept as the largest −u and the largest u.

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    nodes : Nodes
        The spatial nodes of the scheme.
    """

    def __init__(self, model: Model, nodes: Nodes) -> None:
        self._model = model
        self._nodes = nodes
        self.forcing = Forcing(model, nodes)

    def __call__(self, form: SlabForm, u: SpaceTimeFunction, before: list[float] | None) -> NDArray[np.float64]:
        """Return the bounds at the slab's bottom and in each layer: [2, level]. This is collective over time groups.

        They depend only on what has happened up to each layer. Only the places where a flow converges are taken from
        the whole slab.

        Parameters
        ----------
        form : SlabForm
            The form, bound to the slab.
        u : SpaceTimeFunction
            Its solution, at the nodes.
        before : list of float or None
            The bounds at the top of the slab below, or None for the first slab.
        """
        grid = u.grid
        time_comm = u.space.time_comm
        start = np.full(2, -np.inf) if before is None else np.array(before)
        if before is None and form.incoming is not None:
            start = self._initial(form.incoming)
        reach = np.full((2, len(grid.tops)), np.inf)
        piles = np.full((2, len(grid.tops)), -np.inf)
        if np.isfinite(start).any() or before is None:
            reach, piles = self._in_layers(form, u)

        def accumulate(values: NDArray[np.float64], first: NDArray[np.float64]) -> NDArray[np.float64]:
            below = time_comm.gather(values.max(axis=1))[: time_comm.group]
            return np.maximum.accumulate(np.column_stack([np.max([first, *below], axis=0), values]), axis=1)

        bounds = accumulate(reach, start)
        # Growth in proportion to u takes it away from 0, and so threatens only a bound on the far side of 0.
        is_lifted = (bounds[:, 1:] > 0) & (piles > PILE * bounds[:, 1:])
        return np.maximum(bounds, accumulate(np.where(is_lifted, np.inf, -np.inf), start))

    def _in_layers(self, form: SlabForm, u: SpaceTimeFunction) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return what each layer's data reach, and what u reaches where the flow converges: [2, layer]."""
        grid = u.grid
        comm = u.space.comm
        layers = len(grid.tops)
        times = form.data_times.reshape(layers, -1)
        batch = max(BATCH * comm.size // (int(self._nodes.bounds[-1]) * times.shape[1]), 1)
        reach = np.empty((2, layers))
        converging = np.zeros(len(nodes_of(u.domain, 1).points), dtype=bool)
        for first in range(0, layers, batch):
            found, where = self.forcing(grid, times[first : first + batch].ravel())
            reach[:, first : first + batch] = found.reshape(2, -1, times.shape[1]).max(axis=2)
            converging |= where
        piles = _extremes(u.values[self._nodes.around_vertices(converging), grid.first :], layers, comm)
        return np.maximum(reach, _extremes(self._dirichlet(form), layers, comm)), piles

    def _dirichlet(self, form: SlabForm) -> NDArray[np.float64]:
        """Return the Dirichlet values. Above degree 1 in time, their peaks between the stages count too."""
        grid = form.space.grid
        given = form.dirichlet_values[:, grid.first :]
        if grid.steady or grid.degree == 1:
            return given
        count = 4 * grid.degree
        times = grid.instants(np.arange(1, count + 1) / count)
        entries = self._nodes.dirichlet_entry[self._nodes.dirichlet_entry >= 0]
        layers = len(grid.steps)
        between = np.zeros((len(given), layers, count))
        for index in self._model.domain.facets.dirichlet:
            chosen = np.flatnonzero(self._nodes.dirichlet_entry == index)
            values = self._model.at_nodes(f"boundary[{index}].value", self._nodes, chosen, times)
            between[entries == index] = values.reshape(len(chosen), layers, count)
        both = np.concatenate([given.reshape(len(given), layers, grid.degree), between], axis=2)
        return both.reshape(len(given), layers * both.shape[2])

    def _initial(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the range of the initial value. A formula's peak between the nodes may pass over one later on."""
        model = self._model
        nodes = self._nodes
        comm = model.domain.comm
        bounds = _extremes(values[:, None], 1, comm)[:, 0]
        formula, *others = model.named("initial")
        if others or not isinstance(formula.given, str) or not model.variables.varies_in_space(formula.expression):
            return bounds
        cells = nodes.of_cells[: len(model.domain.centres)]
        for side, sign in enumerate((-1, 1)):
            is_extreme = sign * values >= bounds[side] - 1e-9 * bounds.sum()
            if parallel.global_sum(comm, is_extreme) <= PLATEAU:
                corners = model.domain.own_corners[nodes.with_ghosts(is_extreme)[cells].any(axis=1)]
                samples = sign * model.problem.expression(formula.given)(lattice(corners.shape[2], ZOOM) @ corners)
                bounds[side] = max(bounds[side], parallel.global_max(comm, samples[np.isfinite(samples)]))
        return bounds


def _extremes(values: NDArray[np.float64], layers: int, comm: MPI.Comm) -> NDArray[np.float64]:
    """Return the largest −u and the largest u in each layer, of values [some own nodes, time]."""
    by_time = np.array([np.fmax.reduce(sign * values, axis=0, initial=-np.inf) for sign in (-1, 1)])
    extremes = np.ascontiguousarray(by_time.reshape(2, layers, -1).max(axis=2))
    comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
    return extremes
