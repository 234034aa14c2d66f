"""The factors a(t) and g(x) of a formula, as UFL terminals that hold their projections."""

from __future__ import annotations

import firedrake as fd
import numpy as np
import ufl
from numpy.polynomial import legendre
from numpy.typing import NDArray

from st_solvers.model.cell_functions import cell_function
from st_solvers.model.moments import Density
from st_solvers.model.projector import Projector
from st_solvers.model.rules import Role
from st_solvers.model.space_projection import SpaceProjection, cell_element
from st_solvers.model.supports import Support, measures_of
from st_solvers.model.terms import has_space
from st_solvers.model.time_projection import layer_of
from st_solvers.problem.expression import names_in
from st_solvers.problem.parser import Tree
from st_solvers.spaces import nodes_of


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
