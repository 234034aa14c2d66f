"""Point sources as a density on the spatial mesh."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike, NDArray
from ufl.classes import Expr, Zero

from st_solvers.mesh import Domain
from st_solvers.mesh.geometry import signed_volumes
from st_solvers.model.projector import Projector
from st_solvers.model.rules import Role
from st_solvers.model.time_projection import TimeProjection
from st_solvers.model.variables import PARAMETER, Variables
from st_solvers.problem import AXES, Problem
from st_solvers.problem.expression import fold
from st_solvers.problem.parser import Tree
from st_solvers.problem.values import GUARD, is_formula
from st_solvers.runtime.caching import Latest
from st_solvers.runtime.exceptions import InputError, error_context
from st_solvers.spaces import Nodes, Points, nodes_of

#: From some times to the rate of each point source there: [source, time].
Rates = Callable[[NDArray[np.float64]], NDArray[np.float64]]


def no_rates(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the rates of a problem without point sources.

    Parameters
    ----------
    times : numpy.ndarray
        The times.
    """
    return np.zeros((0, len(times)))


def point_source_density(variables: Variables, domain: Domain, projector: Projector | None) -> tuple[Expr, Rates]:
    """Return a density whose integral against φ_i is the sum of each point source's rate times φ_i at its place.

    The rates come with it.

    At degree 1 that holds for the vertex rule. The density lies on all cells around the nodes, so it does not
    matter which cell a source on a facet is found in.

    Parameters
    ----------
    variables : Variables
        The model's variables, which hold the problem and keep the density up to date.
    domain : Domain
        The spatial mesh.
    projector : Projector or None
        What projects the rates that the layers do not resolve. With None, they stand as they are given.
    """
    problem = variables.problem
    if not len(problem.point_source):
        return Zero(), no_rates
    sources = _PointSources(problem, domain, projector)
    variables.on_update(sources.update)
    rates = [source.rate for source in problem.point_source]
    parameters = [PARAMETER + name for name in problem.parameters_in(*rates)]
    if domain.motion or not all(is_formula(rate) and "t" not in problem.expression(rate).names for rate in rates):
        variables.tabulate(sources.density, sources.values, parameters)
    variables.declare(sources.density, parameters)
    weight = 1.0 if sources.is_lumped else domain.body.weight(fd.SpatialCoordinate(domain.mesh)[0])
    return sources.density / weight, sources.rates


def fed_nodes(problem: Problem, nodes: Nodes) -> NDArray[np.bool_]:
    """Return which own nodes of a fixed mesh get a share of a point source. This is collective.

    Parameters
    ----------
    problem : Problem
        A problem with point sources.
    nodes : Nodes
        The vertices.
    """
    return nodes.add_up(*Points(nodes.domain, problem.source_places).around(nodes)) > 1e-9


class _PointSources:
    """The places and the rates of a problem's point sources."""

    def __init__(self, problem: Problem, domain: Domain, projector: Projector | None) -> None:
        self._domain = domain
        self._projector = projector
        self._is_steady = problem.time is None
        self._places = np.array(problem.source_places)
        self._series = {
            index: problem.series(source.rate)
            for index, source in enumerate(problem.point_source)
            if not is_formula(source.rate)
        }
        self._projections = [Latest[TimeProjection]() for _ in problem.point_source]
        self._nodes = nodes = nodes_of(domain, projector.rules.degree if projector else int(problem.scheme.degree))
        self._points = Points(domain, self._places)
        self.is_lumped = nodes.degree == 1
        shares = domain.lumps if self.is_lumped else domain.sizes[:, None] / nodes.of_cells.shape[1]
        self._volumes = nodes.add_up(nodes.of_cells[: len(shares)], shares)
        self._shares = fd.Function(nodes.space)
        self._dual = np.linalg.inv(nodes.element.mass) / len(nodes.element.nodes)
        self.density = fd.Function(nodes.space if nodes.degree == 1 else fd.FunctionSpace(domain.mesh, nodes.broken))
        self.update(problem)

    def update(self, problem: Problem) -> None:
        """Take the rates with this problem's parameters."""
        self._rates = [self._rate(problem, index) for index in range(len(self._places))]
        self.density.dat.data_wo[:] = self.values(problem.duration)

    def _rate(self, problem: Problem, index: int) -> Callable[[ArrayLike], NDArray[np.float64]]:
        """Return one source's rate as a function of time."""
        projector = self._projector
        place = self._places[index]
        rate = problem.point_source[index].rate
        series = self._series.get(index)
        if projector is None:
            return series or partial(problem.expression(rate), place)
        tree: Tree = 0.0
        if series is None:
            tree = fold(
                problem.expression(rate).tree, problem.constants | dict(zip(AXES, place.tolist(), strict=False))
            )
        with error_context(f"point_source[{index}].rate"):
            return self._projections[index].get(tree, lambda: projector.in_time(series or tree, Role.LOAD))

    def rates(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the rates at some times: [source, time]."""
        return np.array([np.broadcast_to(rate(times), times.shape) for rate in self._rates])

    def values(self, time: float) -> NDArray[np.float64]:
        """Return this rank's values of the density at a time."""
        nodes = self._nodes
        rates = np.array([rate(time) for rate in self._rates])
        if (time > 0 or self._is_steady) and not np.isfinite(rates).all():
            key = f"point_source[{np.isfinite(rates).argmin()}].rate"
            raise InputError(f"it is not finite at {self._domain.clock.words(time)}: {GUARD}", key)
        points, volumes = self._locate(time, rates != 0)
        around, weights = points.around(nodes)
        self._shares.dat.data_wo[:] = nodes.add_up(around, weights * rates[points.mine, None]) / volumes
        if nodes.degree == 1:
            return self._shares.dat.data_ro
        cells = self.density.cell_node_map().values
        values = np.empty(self.density.dof_dset.size)
        values[cells] = self._shares.dat.data_ro_with_halos[nodes.of_cells[: len(cells)]] @ self._dual
        return values

    def _locate(self, time: float, is_on: NDArray[np.bool_]) -> tuple[Points, NDArray[np.float64]]:
        """Return the sources' points and the nodes' volumes. A moving domain may leave a source while it is off."""
        key = "point_source[{}].at"
        if not (motion := self._domain.motion):
            return self._points.require_found(key), self._volumes
        cells = self._nodes.of_cells
        sizes = abs(signed_volumes(motion.corners(time)))
        volumes = self._nodes.add_up(cells[: len(sizes)], sizes / cells.shape[1])
        return Points(self._domain, self._places, time).require_found(key, is_on), volumes
