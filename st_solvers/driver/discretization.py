"""A problem on one mesh, with the objects that solve and measure it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from st_solvers.diagnostics.diagnostic import Diagnostic, Diagnostics
from st_solvers.diagnostics.history import SeriesDiagnostic
from st_solvers.mesh import Size, SpaceTimeMesh, TimeGrid
from st_solvers.model import Model, require_signs
from st_solvers.problem import Problem
from st_solvers.runtime.time_communicator import TimeCommunicator
from st_solvers.schemes.cells import Cells, CellSource
from st_solvers.schemes.eafe.lowest_order import EAFE
from st_solvers.schemes.form import SlabForm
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
    checks : sequence of callable
        What is refused on this kind of mesh.
    present : callable
        Turns a solution into the function that the user gets.
    simplicial : bool
        Whether the cells are simplices of space and time.
    """

    name: str
    mesh: type[SpaceTimeMesh]
    space: type[SpaceTimeSpace] = SpaceTimeSpace
    cells: Callable[[Model, Any], Cells]
    lowest_order: type[EAFE] = EAFE
    diagnostics: Callable[[Discretization, bool], list[Diagnostic]]
    checks: Sequence[Check] = ()
    present: Callable[[SpaceTimeFunction], SpaceTimeFunction | AdaptedFunction] = _unchanged
    simplicial: bool = False


@dataclass(frozen=True, kw_only=True)
class Method:
    """A value of `scheme.method`.

    Attributes
    ----------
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
    method : Method
        The scheme.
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
    method: Method
    model: Model
    space: SpaceTimeSpace
    probes: Points
    size: Size
    slab_layers: int
    time_comm: TimeCommunicator
    warnings: list[str] = field(default_factory=list)
    original: Discretization | None = None
    _diagnostics: dict[bool, Diagnostics] = field(default_factory=dict, init=False)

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

    @cached_property
    def form(self) -> SlabForm:
        """The discrete equations."""
        return self.method.forms[self.geometry.name](self)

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
