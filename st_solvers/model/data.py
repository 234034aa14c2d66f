"""Formulas and series as UFL in which projections take the place of what the grid does not resolve."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import reduce

import firedrake as fd
import numpy as np
import ufl
from numpy.polynomial import legendre
from numpy.typing import ArrayLike, NDArray
from ufl.classes import Expr, Zero

from st_solvers.mesh import Domain
from st_solvers.model.moments import Density
from st_solvers.model.rules import Role, SchemeRules
from st_solvers.model.screening import on_boxes
from st_solvers.model.space_projection import SpaceProjection, cell_element
from st_solvers.model.supports import Support, measures_of
from st_solvers.model.switches import switches
from st_solvers.model.symbolic import to_ufl
from st_solvers.model.terms import Term, has_space, split, with_exponentials_split
from st_solvers.model.time_projection import TimeProjection, layer_of, waves
from st_solvers.model.variables import PARAMETER, Variables
from st_solvers.problem import AXES, Problem
from st_solvers.problem.expression import evaluate, fold, names_in
from st_solvers.problem.parser import Tree
from st_solvers.problem.series import Series
from st_solvers.runtime.caching import Latest
from st_solvers.runtime.exceptions import error_context
from st_solvers.spaces import nodes_of


def cell_function(domain: Domain, values: ArrayLike = 0.0) -> fd.Function:
    """Return a new function that is constant on each cell.

    Parameters
    ----------
    domain : Domain
        The mesh.
    values : array_like
        Its value in each of this rank's own cells.
    """
    function = fd.Function(fd.FunctionSpace(domain.mesh, "DG", 0))
    function.dat.data_wo[function.cell_node_map().values[:, 0]] = values
    return function


class Projector:
    """What the projections of all of a model's data share.

    Parameters
    ----------
    variables : Variables
        The model's variables, which refill the projections.
    domain : Domain
        The mesh.
    rules : SchemeRules
        The scheme's rules.
    is_reused : bool
        Whether the parameters will change. Each factor that has one then gets the terminals for a projection even
        while it is resolved, so that no later value compiles a kernel.
    """

    def __init__(self, variables: Variables, domain: Domain, rules: SchemeRules, *, is_reused: bool) -> None:
        self.variables = variables
        self.domain = domain
        self.rules = rules
        self.is_reused = is_reused
        self._symbols = dict(zip(AXES, fd.SpatialCoordinate(domain.mesh), strict=False), t=variables.t)
        #: The factors in space that have been made, each with the key of its datum.
        self.factors: list[tuple[str, SpaceFactor]] = []

    def to_ufl(self, tree: Tree) -> Expr:
        """Return a formula as UFL, as it stands.

        Parameters
        ----------
        tree : Tree
            The formula, whose parameters are symbols.
        """
        return ufl.as_ufl(1.0) if tree == 1 else to_ufl(tree, self._symbols | self.variables.parameters)

    def numeric(self, tree: Tree) -> Tree:
        """Return a formula with the present values of its parameters.

        Parameters
        ----------
        tree : Tree
            The formula, whose parameters are symbols.
        """
        return fold(tree, self.variables.problem.constants)

    def is_moderate(self, tree: Tree) -> bool:
        """Return whether a formula is sure to stay far below the exponents that overflow, in the domain and the run.

        Parameters
        ----------
        tree : Tree
            The formula, whose parameters are symbols.
        """
        box = self.domain.motion or self.domain
        levels = self.rules.grid.levels
        names = [*AXES[: self.domain.dimension], "t"]
        found = on_boxes(self.numeric(tree), names, np.r_[box.low, 0][:, None], np.r_[box.high, levels[-1]][:, None])
        return bool(found.values[1][0] < 50)

    def parameters_in(self, tree: Tree) -> list[str]:
        """Return the parameters that a formula depends on, as `Variables` names them.

        Parameters
        ----------
        tree : Tree
            The formula, whose parameters are symbols.
        """
        return [PARAMETER + name for name in sorted(names_in(tree)) if name in self.variables.parameters]

    def follow(self, key: str, tree: Tree, refit: Callable[[Tree], None]) -> None:
        """Call a function with a formula's numeric form, now and whenever new parameters change that.

        Parameters
        ----------
        key : str
            The key of the datum, for messages.
        tree : Tree
            The formula, whose parameters are symbols.
        refit : callable
            The function.
        """
        latest = Latest[None]()

        def update(_: Problem | None = None) -> None:
            numeric = self.numeric(tree)
            with error_context(key):
                latest.get(numeric, lambda: refit(numeric))

        update()
        if self.parameters_in(tree):
            self.variables.on_update(update)

    def in_time(self, function: Tree | Series, role: Role) -> TimeProjection:
        """Return the projection of a function of time.

        Parameters
        ----------
        function : Tree or Series
            A formula in t with numbers for its parameters, or a series of scalars.
        role : Role
            How it enters the equations.
        """
        problem = self.variables.problem
        starts = [value for _, name, value in problem.coefficients() if name == "initial"]
        is_zero = all(isinstance(value, int | float) and value == 0 for value in starts)
        return TimeProjection(function, self.rules, role, starts_at_zero=is_zero)


class TimeFactor:
    """A factor a(t) of a formula.

    Parameters
    ----------
    projector : Projector
        What the projections share.
    key : str
        The key of the datum.
    tree : Tree
        The factor, whose parameters are symbols.
    role : Role
        How the datum enters the equations.

    Attributes
    ----------
    projection : TimeProjection
        The factor as the scheme is to see it, for the present parameters.
    holder : ufl.core.expr.Expr or None
        The same as UFL, or None if the factor can stand as it is.
    """

    def __init__(self, projector: Projector, key: str, tree: Tree, role: Role) -> None:
        variables = projector.variables
        switch = fd.Constant(0.0)

        def refit(numeric: Tree) -> None:
            self.projection = projector.in_time(numeric, role)
            switch.assign(float(self.projection.is_active))

        projector.follow(key, tree, refit)
        parameters = projector.parameters_in(tree)
        self.holder = None
        if self.projection.is_active or (parameters and projector.is_reused):
            self.holder = variables.tabulate(fd.Constant(0.0), self._value, parameters)
        if parameters and projector.is_reused:
            variables.declare(switch, parameters)
            self.holder = ufl.conditional(switch > 0.5, self.holder, projector.to_ufl(tree))

    def _value(self, time: float) -> NDArray[np.float64]:
        return self.projection(time) if self.projection.is_active else np.zeros(())


class SpaceFactor:
    """A factor g(x) of a formula, or one in which the place and the time cannot be separated.

    Parameters
    ----------
    projector : Projector
        What the projections share.
    key : str
        The key of the datum.
    tree : Tree
        The factor, whose parameters are symbols.
    role : Role
        How the datum enters the equations.
    support : Support
        The cells or the facets that the datum holds on.

    Attributes
    ----------
    projection : SpaceProjection
        The projection for the present parameters.
    mask, holder : firedrake.Function or None
        A function that is 1 in the cells which get the projection, and the projection. They are None if the factor
        can stand as it is.
    """

    def __init__(self, projector: Projector, key: str, tree: Tree, role: Role, support: Support) -> None:
        variables = projector.variables
        domain = projector.domain
        self._support = support
        is_carried = domain.motion is not None and role is not Role.INITIAL and has_space(tree)
        self._by_layer = is_carried or "t" in names_in(tree)
        self._is_diluted = is_carried and not role.is_nodal
        self.mask: fd.Function = None
        self.holder: fd.Function = None

        def refit(numeric: Tree) -> None:
            self.projection = SpaceProjection(numeric, support, projector.rules, role, by_layer=self._by_layer)
            if self.holder is not None and not self._by_layer:
                self._fill()

        projector.follow(key, tree, refit)
        projector.factors.append((key, self))
        parameters = projector.parameters_in(tree)
        if not (self.projection.is_active or (parameters and projector.is_reused)):
            return
        element = nodes_of(domain, cell_element(projector.rules, role)[0]).broken
        self.mask = cell_function(domain)
        self.holder = fd.Function(fd.FunctionSpace(domain.mesh, element))
        if self._by_layer:
            variables.tabulate(self.mask, self._flags, parameters)
            variables.tabulate(self.holder, self._values, parameters)
        else:
            variables.declare(self.mask, parameters)
            variables.declare(self.holder, parameters)
            self._fill()

    def _fill(self) -> None:
        self.mask.dat.data_wo[:] = self._flags(0.0)
        self.holder.dat.data_wo[:] = self._values(0.0)

    def _density(self, time: float) -> tuple[Density, float]:
        layer, place = layer_of(self._support.grid, time) if self._by_layer else (None, 0.0)
        return self.projection.density(None if layer is None else int(layer)), place

    def _flags(self, time: float) -> NDArray[np.float64]:
        flags = np.zeros(self.mask.dof_dset.size)
        flags[self.mask.cell_node_map().values[self._density(time)[0].cells]] = 1
        return flags

    def _values(self, time: float) -> NDArray[np.float64]:
        support = self._support
        density, place = self._density(time)
        by_cell = np.asarray(legendre.legval(place, density.coefficients))
        if self._is_diluted and len(density.cells):  # The moments are to stay as they are while a cell grows.
            sizes = np.bincount(support.cells, measures_of(support.corners(time)))
            by_cell = by_cell * (density.measures / sizes[density.cells])[:, None]
        values = np.zeros(self.holder.dof_dset.size)
        values[self.holder.cell_node_map().values[density.cells]] = by_cell
        return values


class Datum:
    """A scalar formula, as a sum of terms whose factors are projected where the grid does not resolve them.

    The constructor is collective.

    Parameters
    ----------
    projector : Projector
        What the projections share.
    key : str
        Its key in the problem file.
    tree : Tree
        The formula, whose parameters are symbols.
    role : Role
        How it enters the equations.
    support : Support or None
        The cells or the facets that it holds on. With None, it is projected in time alone.
    inside : ufl.core.expr.Expr, optional
        If the support has a condition, the function that is 1 in the cells where that holds throughout. The datum
        is then 0 outside the support.
    keeps_waves : bool
        Whether a smooth factor that oscillates in time keeps its point values, as in the paper's second test.
    """

    def __init__(
        self,
        projector: Projector,
        key: str,
        tree: Tree,
        role: Role,
        support: Support | None,
        *,
        inside: Expr | None = None,
        keeps_waves: bool = False,
    ) -> None:
        self._projector = projector
        self._inside = inside
        if role is Role.LOAD:
            tree = with_exponentials_split(tree, projector.is_moderate)
        self._terms = split(fold(tree, {"t": 0.0}) if role is Role.INITIAL else tree)
        self._in_time: dict[Tree, TimeFactor] = {}
        self._in_space: dict[Tree, SpaceFactor] = {}
        for _, in_time, in_space in self._terms:
            is_kept = keeps_waves and any(waves(in_time)) and not any(switches(in_time))
            if "t" in names_in(in_time) and in_time not in self._in_time and not is_kept:
                self._in_time[in_time] = TimeFactor(projector, key, in_time, role)
            if support is None or in_space in self._in_space:
                continue
            varies = has_space(in_space) and (support.dimension or "t" in names_in(in_space) or support.domain.motion)
            if varies or inside is not None:
                self._in_space[in_space] = SpaceFactor(projector, key, in_space, role, support)

    @property
    def is_projected(self) -> bool:
        """Whether `expression` differs from the formula, or may come to differ with other parameters."""
        return bool(self.space_factors) or any(factor.holder is not None for factor in self._in_time.values())

    @property
    def is_active_in_time(self) -> bool:
        """Whether a factor in time is projected, for the present parameters."""
        return any(factor.projection.is_active for factor in self._in_time.values())

    @property
    def space_factors(self) -> list[SpaceFactor]:
        """The factors that have a projection in space, or may get one with other parameters."""
        return [factor for factor in self._in_space.values() if factor.holder is not None]

    def expression(self) -> Expr:
        """Return the datum as UFL."""
        return reduce(operator.add, map(self._term, self._terms), Zero())

    def at_points(self, points: NDArray[np.float64], times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the values [point, time] with the projections in time, but without those in space.

        Parameters
        ----------
        points : numpy.ndarray
            The places: [point, time or one for all, axis].
        times : numpy.ndarray
            The times.
        """
        variables = dict(zip(AXES, np.moveaxis(points, -1, 0), strict=False), t=times)
        total = np.zeros((len(points), len(times)))
        for term in self._terms:
            scale, in_time, in_space = (evaluate(self._projector.numeric(tree), variables) for tree in term)
            if term.in_time in self._in_time:
                in_time = self._in_time[term.in_time].projection(times)
            with np.errstate(all="ignore"):
                total += scale * in_time * in_space
        return total

    def _term(self, term: Term) -> Expr:
        scale, in_time, in_space = map(self._projector.to_ufl, term)
        if (time_factor := self._in_time.get(term.in_time)) and time_factor.holder is not None:
            in_time = time_factor.holder
        if self._inside is not None:
            in_space = ufl.conditional(self._inside > 0.5, in_space, 0.0)
        if (space_factor := self._in_space.get(term.in_space)) and space_factor.holder is not None:
            in_space = ufl.conditional(space_factor.mask > 0.5, space_factor.holder, in_space)
        return scale * in_time * in_space
