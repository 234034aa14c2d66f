"""A problem on one mesh, with the objects that solve and measure it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ufl.classes import Zero

from st_solvers.diagnostics.budget import Budget, LinearBudget
from st_solvers.diagnostics.diagnostic import Diagnostic, Diagnostics
from st_solvers.diagnostics.history import SeriesDiagnostic
from st_solvers.driver.automatic import choose_method
from st_solvers.mesh import Size, SpaceTimeMesh, TimeGrid
from st_solvers.model import Model, require_signs
from st_solvers.problem import Problem
from st_solvers.runtime.caching import Latest
from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.time_communicator import TimeCommunicator
from st_solvers.schemes.cells import Cells, CellSource
from st_solvers.schemes.eafe.lowest_order import EAFE
from st_solvers.schemes.form import SlabForm
from st_solvers.schemes.limiter.limiter import Limiter
from st_solvers.spaces import AdaptedFunction, Points, SpaceTimeFunction, SpaceTimeSpace

#: Refuses data that have no solution, or that a scheme cannot take, at a slab's times.
Check = Callable[["Discretization", TimeGrid], None]


def _unchanged(u: SpaceTimeFunction) -> SpaceTimeFunction:
    """Return a solution as it is.

    Parameters
    ----------
    u : SpaceTimeFunction
        The solution by its values at the nodes.
    """
    return u


def _linear_budget(on: Discretization) -> Budget:
    """Return the budget of one linear equation on a mesh with time levels.

    Parameters
    ----------
    on : Discretization
        What is solved.
    """
    return LinearBudget(on.model, on.space.nodes)


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """The classes that serve one kind of space-time mesh, whatever the method.

    Attributes
    ----------
    name : str
        The key under which a method has its form for this kind.
    mesh, space, cells : type
        The classes of the mesh, of the space, and of the cells that UFL forms are written on.
    lowest_order : type
        The class of EAFE of degree 1.
    diagnostics : callable
        Returns the diagnostics of a discretization, given whether the history is to be of every level.
    budget : callable
        Returns the diagnostic of the budget.
    checks : sequence of callable
        What is refused on this kind of mesh.
    present : callable
        Turns a solution into the function that the user gets.
    simplicial : bool
        Whether the cells are simplices of space and time.
    has_levels : bool
        Whether the nodes lie in time levels, which the limiter needs.
    """

    name: str
    mesh: type[SpaceTimeMesh]
    space: type[SpaceTimeSpace] = SpaceTimeSpace
    cells: Callable[[Model, Any], Cells]
    lowest_order: type[EAFE] = EAFE
    diagnostics: Callable[[Discretization, bool], list[Diagnostic]]
    budget: Callable[[Discretization], Budget] = _linear_budget
    checks: Sequence[Check] = ()
    present: Callable[[SpaceTimeFunction], SpaceTimeFunction | AdaptedFunction] = _unchanged
    simplicial: bool = False
    has_levels: bool = True


@dataclass(frozen=True, kw_only=True)
class Method:
    """A scheme that `scheme.method` can name.

    Attributes
    ----------
    name : str
        Its name.
    forms : dict of str to callable
        For the name of each geometry that it serves, the function that makes the form of a discretization.
    unknown_bytes : tuple of int
        The peak memory for each unknown at degree 1, in 1, 2 and 3 space dimensions.
    checks : dict of str to sequence of callable
        What the method refuses, by the name of the geometry.
    norms : sequence of str
        The norms of the error that it reports beside those of L² and H¹.
    lumped : bool
        Whether its matrix is an M-matrix at degree 1, or near one, so that point smoothers serve.
    galerkin_in_time : bool
        Whether its test functions are continuous in time, so that a level feels the next as much as the last.
    """

    name: str
    forms: Mapping[str, Callable[[Discretization], SlabForm]]
    unknown_bytes: tuple[int, int, int]
    checks: Mapping[str, Sequence[Check]] = field(default_factory=dict)
    norms: Sequence[str] = ()
    lumped: bool = False
    galerkin_in_time: bool = False


@dataclass(eq=False, kw_only=True)
class Discretization:
    """A model and its space, with a form and diagnostics that are made on first use and then serve every solve.

    Attributes
    ----------
    geometry : Geometry
        The classes for its kind of mesh.
    methods : sequence of Method
        The scheme, or the two that the coefficients decide between.
    model : Model
        The equation on its domain.
    space : SpaceTimeSpace
        The space of the whole run.
    probes : Points
        The probes' places in space.
    size : Size
        The size of the domain's mesh.
    slab_layers : int
        The number of layers that are solved at once.
    time_comm : TimeCommunicator
        The groups of ranks that divide each slab.
    warnings : list of str
        What was found as the mesh was built and the slabs were chosen.
    original : Discretization, optional
        If the mesh has been adapted, the discretization on the problem's own.
    """

    geometry: Geometry
    methods: Sequence[Method]
    model: Model
    space: SpaceTimeSpace
    probes: Points
    size: Size
    slab_layers: int
    time_comm: TimeCommunicator
    warnings: list[str] = field(default_factory=list)
    original: Discretization | None = None
    _diagnostics: dict[bool, Diagnostics] = field(default_factory=dict, init=False)
    _forms: dict[str, SlabForm] = field(default_factory=dict, init=False)
    _chosen: Latest[str] = field(default_factory=Latest, init=False)

    @property
    def problem(self) -> Problem:
        """The problem, with the present values of its parameters."""
        return self.model.problem

    @property
    def slabs(self) -> int:
        """The number of slabs in the run."""
        return self.problem.slabs_of(self.slab_layers)

    @property
    def is_in_parts(self) -> bool:
        """Whether no rank ever has all layers."""
        return self.slabs > 1 or self.time_comm.count > 1

    @cached_property
    def cells(self) -> CellSource:
        """The cells of the slab at hand, which the form and the diagnostics share."""
        return CellSource(self.model, self.geometry.cells)

    @cached_property
    def lowest_order(self) -> EAFE:
        """EAFE of degree 1, whose edges tell of uniqueness and of bounds, whichever scheme solves the problem."""
        return self.geometry.lowest_order(self.model)

    @property
    def method(self) -> Method:
        """The scheme for the present parameters. The first look after they have changed is collective."""
        if len(self.methods) == 1:
            return self.methods[0]
        name = self._chosen.get(self.model.operator_state, lambda: choose_method(self.model, self.space.grid))
        return next(method for method in self.methods if method.name == name)

    @property
    def scheme(self) -> dict[str, Any]:
        """The method and its degrees, as a report names them."""
        time_degree = self.problem.time_degree if self.problem.time else None
        return {"method": self.method.name, "degree": int(self.problem.scheme.degree), "time_degree": time_degree}

    @property
    def form(self) -> SlabForm:
        """The discrete equations."""
        return self._form_of(self.method)

    @cached_property
    def limiter(self) -> Limiter | None:
        """The limiter of the reported solution, if there is to be one."""
        return (
            Limiter(self.model, self.space.nodes) if self.problem.scheme.limiter and self.geometry.has_levels else None
        )

    @cached_property
    def budget(self) -> Budget:
        """The diagnostic of the budget, which only a run that is reported needs."""
        return self.geometry.budget(self)

    def compile(self) -> None:
        """Compile the kernels that only other values of the parameters may need. This is collective."""
        self.diagnostics(series=True).compile()
        if self.limiter:
            self.limiter.compile(self.space.grid)
        if isinstance(self.model.velocity, Zero) or len(self.methods) == 1:
            return
        first = self.space if self.space.grid.steady else self.space.on(self.space.grid.section(0, 1))
        for method in self.methods:
            with suppress(InputError):  # Such data are refused if this method is ever chosen for them.
                self._form_of(method).bind(first)

    def diagnostics(self, *, series: bool) -> Diagnostics:
        """Return all the diagnostics that measure a solution, as one.

        Parameters
        ----------
        series : bool
            Whether the fluxes are wanted at every level, and not only at the last.
        """
        if series not in self._diagnostics:
            self._diagnostics[series] = Diagnostics(self.geometry.diagnostics(self, series))
        return self._diagnostics[series]

    def recorder(self, *, series: bool) -> SeriesDiagnostic:
        """Return the diagnostic that records the history.

        Parameters
        ----------
        series : bool
            Whether the fluxes are wanted at every level, and not only at the last.
        """
        return next(part for part in self.diagnostics(series=series).parts if isinstance(part, SeriesDiagnostic))

    def require_solvable(self, grid: TimeGrid) -> None:
        """Refuse data that have no solution, or that the scheme cannot take, at a slab's times.

        Parameters
        ----------
        grid : TimeGrid
            The slab's time levels.
        """
        require_signs(self.model, grid)
        for check in (*self.geometry.checks, *self.method.checks.get(self.geometry.name, ())):
            check(self, grid)

    def _form_of(self, method: Method) -> SlabForm:
        if method.name not in self._forms:
            self._forms[method.name] = method.forms[self.geometry.name](self)
        return self._forms[method.name]
