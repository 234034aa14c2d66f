"""What the projections of a model's data share, and how they follow its parameters."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import firedrake as fd
import numpy as np
import ufl
from ufl.classes import Expr

from st_solvers.mesh import Domain
from st_solvers.model.rules import Role, SchemeRules
from st_solvers.model.screening import on_boxes
from st_solvers.model.space_projection import SpaceProjection
from st_solvers.model.symbolic import to_ufl
from st_solvers.model.time_projection import TimeProjection
from st_solvers.model.variables import PARAMETER, Variables
from st_solvers.problem import AXES, Problem
from st_solvers.problem.expression import fold, names_in
from st_solvers.problem.parser import Tree
from st_solvers.problem.series import Series
from st_solvers.runtime.caching import Latest
from st_solvers.runtime.exceptions import error_context


class Projected(Protocol):
    """A factor in space, as far as the projector knows it.

    Attributes
    ----------
    projection : SpaceProjection
        The projection for the present parameters.
    mask : firedrake.Function or None
        It is 1 in the cells which get the projection.
    """

    projection: SpaceProjection
    mask: fd.Function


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
        self.factors: list[tuple[str, Projected]] = []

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
