"""The bounds that the maximum principle gives for u, layer by layer."""

from __future__ import annotations

from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from numpy.typing import NDArray
from ufl.classes import Zero

from st_solvers.mesh import WALL, TimeGrid
from st_solvers.model.integrals import DEGREE
from st_solvers.model.model import Model
from st_solvers.model.point_sources import fed_nodes
from st_solvers.model.sampler import Sampler
from st_solvers.runtime import parallel
from st_solvers.spaces import Nodes, nodes_of, quadrature

#: A flow counts as free of divergence at a vertex if it changes u there by less than this share in the whole run.
DRIFT = 1e-4
#: A smooth peak of s / r may lie this share of its range beyond the values at the vertices.
PEAK = 0.1


class Forcing:
    """What sources, reactions, boundaries and a converging flow do to a constant u at each vertex.

    A constant M is an upper bound if M r ≥ s at every vertex, and a lower bound if M r ≤ s. Here s is what sources and
    boundaries supply, and r is the rate at which reaction, boundaries and the flow's divergence remove u = 1. So a
    vertex with r > 0 draws u towards s / r, and one with r ≤ 0 lifts the bound on the side of its s.

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    nodes : Nodes
        The spatial nodes of the scheme, whose rule for the sources is taken.
    """

    def __init__(self, model: Model, nodes: Nodes) -> None:
        self._model = model
        self._nodes = nodes
        self._vertices = nodes_of(model.domain, 1)
        self._is_free = (self._vertices.dirichlet_entry < 0)[:, None]
        self._facet_rule = quadrature.gauss(model.domain.dimension - 1, DEGREE + 1)

    def __call__(self, grid: TimeGrid, times: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Return the range that u is drawn into at each time, and where it may grow of itself. This is collective.

        Parameters
        ----------
        grid : TimeGrid
            The levels that the times lie between.
        times : numpy.ndarray
            The times to evaluate at.

        Returns
        -------
        reach : numpy.ndarray
            The largest −u and the largest u that any vertex draws towards: [2, time].
        converging : numpy.ndarray
            The own vertices at which u grows in proportion to itself at any of the times.
        """
        model = self._model
        comm = model.domain.comm
        reaction = model.integrals.load_vector(model.reaction, {}, times) if self._has("reaction") else np.zeros((1, 1))
        removal = reaction + self._is_free * self._transport(grid, times)
        supply = self._supply(times)
        draws = removal > 0
        with np.errstate(all="ignore"):
            if draws.any():
                supply, removal, draws = np.broadcast_arrays(supply, removal, draws)
                target = np.where(draws, supply / removal, np.where(supply == 0, np.nan, supply * np.inf))
                reach = np.array([np.fmax.reduce(sign * target, axis=0, initial=-np.inf) for sign in (-1, 1)])
            else:
                pushes = [supply.min(axis=0, initial=0) < 0, supply.max(axis=0, initial=0) > 0]
                reach = np.where(pushes, np.inf, -np.inf)
        reach = np.array(np.broadcast_to(reach, (2, len(times))))
        comm.Allreduce(MPI.IN_PLACE, reach, MPI.MAX)
        if self._nodes.degree > 1 and parallel.global_any(comm, draws):
            reach = _widened(reach, target if draws.any() else np.zeros((0, 1)), comm)
        if grid.steady and parallel.global_any(comm, reaction < 0):  # The operator may then have either sign.
            reach[:] = np.inf
        return reach, np.broadcast_to((removal < 0).any(axis=1), len(self._is_free))

    def _has(self, name: str) -> bool:
        return not isinstance(getattr(self._model, name), Zero)

    def _supply(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        model = self._model
        supply = np.zeros((len(self._is_free), 1))
        rule = model.integrals.rule(self._nodes.degree)
        if self._has("source"):
            supply = model.integrals.weighted(model.source, rule, 1, times)
        if self._has("point_sources"):
            supply = supply + self._is_fed * model.integrals.weighted(model.point_sources, rule, 1, times)
        if not all(isinstance(flux, Zero) for flux in model.supplies.values()):
            supply = supply + self._is_free * model.integrals.weighted_on_sides(
                model.supplies, self._facet_rule, 1, times
            )
        return supply

    @cached_property
    def _is_fed(self) -> NDArray[np.bool_] | bool:
        """The vertices that a point source feeds. The rounding of its load on any other would lift a bound."""
        return True if self._model.domain.motion else fed_nodes(self._model.problem, self._vertices)[:, None]

    def _transport(self, grid: TimeGrid, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return what Robin walls and the flow remove of u = 1, without a share of the flow too small to matter."""
        model = self._model
        removal = np.zeros((len(self._is_free), 1))
        if not all(isinstance(rate, Zero) for rate in model.transfers.values()):
            removal = model.integrals.weighted_on_sides(model.transfers, self._facet_rule, 1, times)
        if self._divergence is None:
            return removal
        divergence = self._divergence(times)
        if grid.steady:  # The time that counts is that in which the flow crosses the domain.
            speed = parallel.global_max(model.domain.comm, abs(model.integrals.cell_means(model.velocity, times)))
            noticeable = DRIFT * speed / model.domain.length * self._vertices.on_cells(slice(None))[:, None]
        else:
            noticeable = DRIFT / model.problem.duration * model.integrals.load_vector(model.capacity, {}, times[:1])
        return removal + np.where(abs(divergence) > noticeable, divergence, 0)

    @cached_property
    def _divergence(self) -> Sampler | None:
        """The net flow out of each vertex, with the flow that a closed wall holds back."""
        model = self._model
        if not (self._has("velocity") or self._has("mesh_flux")):
            return None
        space = self._vertices.space
        sides = model.integrals.sides
        v = fd.TestFunction(space)
        is_open = {WALL: False} | {index: condition.open for index, condition in model.conditions.items()}
        flows = {entry: model.velocity if flag else model.mesh_flux for entry, flag in is_open.items()}
        leaving = {entry: ufl.dot(flow, sides.normal) for entry, flow in flows.items() if not isinstance(flow, Zero)}
        rule = quadrature.gauss(
            model.domain.dimension,
            DEGREE if model.variables.varies_in_space(model.velocity) else model.domain.body.power,
        )
        form = -ufl.dot(model.velocity, ufl.grad(v)) * model.integrals.dx(rule)
        form += sides.integral(leaving, v, self._facet_rule, alone=not self._has("velocity"))
        return Sampler(form, space, model.variables, mesh_moves=model.domain.motion is not None)


def _widened(reach: NDArray[np.float64], targets: NDArray[np.float64], comm: MPI.Comm) -> NDArray[np.float64]:
    """Widen the range [2, time] of some targets [vertex, time] where they have a smooth peak, but not across 0.

    A target is a mean around its vertex, so the true peak is O(h²) higher. Only above degree 1 does that cost accuracy.
    """
    with np.errstate(all="ignore"):
        span = np.nan_to_num(np.where(np.isfinite(reach), abs(reach), 0).sum(axis=0))
        span = np.where(np.isfinite(reach).all(axis=0), reach.sum(axis=0), span)
        gaps = reach[:, None] - np.array([-targets, targets])
        is_smooth = np.ascontiguousarray(((gaps > 1e-6 * span) & (gaps < 0.2 * span)).any(axis=1))
    comm.Allreduce(MPI.IN_PLACE, is_smooth, MPI.LOR)
    wider = reach + PEAK * span * is_smooth
    return np.where(reach <= 0, np.minimum(wider, 0), wider)
