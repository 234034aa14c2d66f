"""The interface between a scheme and everything else."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from st_solvers.linalg.operator import Operator
from st_solvers.model import Model, refuse_non_finite
from st_solvers.runtime import parallel
from st_solvers.runtime.caching import Latest
from st_solvers.schemes import dirichlet
from st_solvers.spaces import SpaceTimeFunction, SpaceTimeSpace
from st_solvers.spaces.quadrature import Rule, gauss


@dataclass(frozen=True)
class Monotonicity:
    """What can be proved of a scheme's solution on a slab.

    Attributes
    ----------
    report : dict
        The report's `monotonicity`, whose `guarantee` is "bounds", "positivity" or "none".
    warnings : dict of str to str
        Warnings for the user, each under a key that is the same for every slab.
    unstable : bool
        Whether the user has declined a repair without which u may blow up.
    """

    report: dict[str, Any] = field(default_factory=lambda: {"guarantee": "none"})
    warnings: dict[str, str] = field(default_factory=dict)
    unstable: bool = False


@dataclass(frozen=True)
class SlabTerms:
    """The parts of a slab's equations that the balance of mass needs. Arrays are [own spatial node, time].

    Attributes
    ----------
    load : numpy.ndarray
        The sources and the boundary fluxes, integrated against each test function.
    capacity : numpy.ndarray
        The mass at a level is Σ capacity · u. It has a column for each level, or one for all.
    sink : numpy.ndarray
        Σ sink · u is the mass that reaction and open boundaries remove. It comes from the coefficients and not from
        the operator, so that the balance is a check of the operator.
    durations : numpy.ndarray
        The length of time that the equations of each solved level stand for; 1 in a steady problem.
    monotonicity : Monotonicity
        What can be proved of the solution.
    leak : float
        With diffusion in time, the bottom lets in this share of the mass that the first layer loses.
    """

    load: NDArray[np.float64]
    capacity: NDArray[np.float64]
    sink: NDArray[np.float64]
    durations: NDArray[np.float64]
    monotonicity: Monotonicity = field(default_factory=Monotonicity)
    leak: float = 0.0


class SlabForm(ABC):
    """The discrete equations F(u) = 0 of a model, on one slab after another.

    A form is made once for a model. `bind` moves it to a slab, and reuses its kernels, its patterns and every value
    whose inputs have not changed. There is one equation for each node. A Dirichlet node's equation is not imposed,
    and its residual is the mass that enters there.

    A subclass implements `_assemble` and `jacobian`.

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    """

    #: Whether the scheme conserves mass exactly.
    conserves = False
    #: Whether the test function of a level lies evenly in both of its layers, and so in two slabs if it is between two.
    shares_levels = False

    #: The slab that the form is bound to, and its terms.
    space: SpaceTimeSpace
    terms: SlabTerms
    #: The values with which the slab starts, at this rank's spatial nodes; None if it has a single level.
    incoming: NDArray[np.float64] | None

    def __init__(self, model: Model) -> None:
        self.model = model
        self._jacobian = Latest[Operator]()

    def bind(self, space: SpaceTimeSpace, incoming: NDArray[np.float64] | None = None) -> None:
        """Move the form to a slab, with the present parameters. This is collective over the slab's time groups.

        Parameters
        ----------
        space : SpaceTimeSpace
            This time group's part of the slab.
        incoming : numpy.ndarray, optional
            The values at the top of the slab below; by default the initial value. For all time groups but the first
            they are only a guess.
        """
        vars(self).pop("terms", None)  # Free the last slab's arrays first.
        vars(self).pop("dirichlet_values", None)
        self.space = space
        with space.time_comm.together():
            self.terms = terms = self._assemble(space)
            sums = terms.load.sum(), terms.sink.sum(), terms.capacity.sum()
            if not np.isfinite(parallel.global_sum(space.comm, sums)):
                refuse_non_finite(self.model, space.grid)
            self.incoming = dirichlet.initial_values(self.model, space) if incoming is None else incoming
        # An operator is collective, so all time groups renew theirs if one must.
        if parallel.global_any(space.time_comm.world, self._jacobian.key != self._operator_key()):
            self._jacobian.clear()
        space.add_down(terms.load)
        space.add_down(terms.sink)

    def initial_guess(self) -> SpaceTimeFunction:
        """Return a new function of the slab that has the incoming values and the Dirichlet values, and is else 0."""
        values = np.zeros(self.space.shape, order="F")
        if self.incoming is not None:
            values[:, 0] = self.incoming
        solved = slice(self.space.grid.first, None)
        values[self.space.nodes.dirichlet_entry >= 0, solved] = self.dirichlet_values[:, solved]
        return SpaceTimeFunction(self.space, values)

    @cached_property
    def dirichlet_values(self) -> NDArray[np.float64]:
        """The given values at this rank's Dirichlet nodes: [such node, time], at the form's own points in time."""
        return dirichlet.boundary_values(self.model, self.space, self.incoming, self._fractions)

    @property
    def data_times(self) -> NDArray[np.float64]:
        """The times at which the form takes the Dirichlet values: as many in each layer, or the one steady level."""
        return self.space.grid.instants(self._fractions)

    def residual(self, u: SpaceTimeFunction) -> NDArray[np.float64]:
        """Return F(u), as an array [own spatial node, time]. This is collective over the slab's time groups.

        The least value of u goes through the operator's row sums. Otherwise 293 K, times the rounding in a good
        conductor's rows, would act as a source. For a constant u the operator is not applied at all.

        Parameters
        ----------
        u : SpaceTimeFunction
            The values at the form's own points in time, as in `initial_guess`.
        """
        world = self.space.time_comm.world
        low = parallel.global_min(world, u.values)
        residual = np.negative(self.terms.load)
        if low:
            residual += low * self.jacobian(u).row_sums()
        if parallel.global_max(world, u.values) > low:
            residual += self.jacobian(u).apply(u.values - low)
        return residual

    def load_from(self, constant: float) -> NDArray[np.float64]:
        """Return −F of a constant function, for reading. This is collective over the slab's time groups.

        Parameters
        ----------
        constant : float
            The function's value.
        """
        residual = self.residual(SpaceTimeFunction(self.space, np.broadcast_to(constant, self.space.shape)))
        return np.negative(residual, out=residual)

    @abstractmethod
    def jacobian(self, u: SpaceTimeFunction) -> Operator:
        """Return the derivative of the residual. It is the same object for as long as its inputs stay the same.

        Parameters
        ----------
        u : SpaceTimeFunction
            The function to linearize about, which makes no difference to a linear model.
        """

    def nodal(self, u: SpaceTimeFunction) -> SpaceTimeFunction:
        """Return a solution of the form as a continuous function, by its values at the nodes of the space.

        Parameters
        ----------
        u : SpaceTimeFunction
            A solution of the form, by its values at the form's own points in time.
        """
        return u

    def shown(self, u: SpaceTimeFunction) -> SpaceTimeFunction:
        """Return a solution as the user is to see it. This is collective over the slab's time groups.

        Parameters
        ----------
        u : SpaceTimeFunction
            The solution, as `nodal` returns it.
        """
        return u

    def inflow(self, u: SpaceTimeFunction, residual: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the mass that enters at each own Dirichlet node: [such node, time].

        Parameters
        ----------
        u : SpaceTimeFunction
            The solution of the form.
        residual : numpy.ndarray
            What is left of the residual at those nodes.
        """
        return residual

    def inflow_rates(self, inflow: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the mass that enters in unit time: [own Dirichlet node, solved level].

        Parameters
        ----------
        inflow : numpy.ndarray
            The residuals at the Dirichlet nodes: [own Dirichlet node, time].
        """
        grid = self.space.grid
        return inflow[:, :: grid.degree][:, grid.first :] / self.terms.durations

    def mesh_flux_rule(self, top: float, step: float) -> Iterator[tuple[float, float]]:
        """Yield the times and the weights with which the scheme averages a moving mesh's flux over a layer.

        Parameters
        ----------
        top : float
            The time at the layer's top.
        step : float
            The layer's length in time.
        """
        yield top, 1.0

    def quadrature(self, values: NDArray[np.float64]) -> tuple[NDArray[np.float64], ...]:
        """Return the form's rule in time: its times, its weights [layer, point], and a solution's values at the times.

        Parameters
        ----------
        values : numpy.ndarray
            The values that solve the form: [own spatial node, time].
        """
        grid = self.space.grid
        if grid.steady:
            return grid.tops, np.ones((1, 1)), values
        rule = gauss(1, self._exactness)
        times = grid.instants(rule.points[:, 0])
        return times, np.outer(grid.steps, rule.weights), SpaceTimeFunction(self.space, values).between(times)

    @property
    def is_galerkin_in_time(self) -> bool:
        """Whether the test functions are continuous in time."""
        return True

    @property
    def facet_rule(self) -> Rule:
        """The rule by which the form integrates boundary fluxes and Robin conditions."""
        return gauss(self.model.domain.dimension - 1, self._exactness)

    @property
    def _exactness(self) -> int:
        return 2 * max(self.space.degree, self.space.grid.degree) + 1 + self.model.capacity_degree

    def throughflow(self, u: SpaceTimeFunction) -> float:
        """Return this rank's share of what a steady flow carries through Dirichlet nodes, even if it diffuses back.

        Parameters
        ----------
        u : SpaceTimeFunction
            A solution of the form, by its values at the form's own points in time.
        """
        return 0.0

    @property
    def _fractions(self) -> NDArray[np.float64]:
        """The fractions of a layer at which u is solved for."""
        return self.space.grid.in_time.nodes[1:, 0]

    @abstractmethod
    def _assemble(self, space: SpaceTimeSpace) -> SlabTerms:
        """Return the terms of this time group's layers, in new arrays, without waiting for another group."""

    def _refusal(self) -> Callable[[], NoReturn]:
        """Return a function that names the coefficient which is not finite in this slab."""
        return partial(refuse_non_finite, self.model, self.space.grid)

    def _operator_key(self) -> Hashable:
        """Return a key that is the same for two slabs if their operators are."""
        grid = self.space.grid
        times = grid.steps.tobytes() if self.model.is_autonomous else grid
        return self.model.operator_state, times, id(self.space.time_comm.world)
