"""Every coefficient as UFL on the spatial mesh, in which time is a `Constant`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.algorithms.analysis import extract_type
from ufl.classes import Expr, GeometricFacetQuantity, Zero
from ufl.corealg.traversal import traverse_unique_terminals
from ufl.domain import extract_domains

from ..exceptions import InputError, blame
from ..mesh import Domain, Sides
from ..problem import AXES, Boundary, Coefficient, Problem
from ..problem.values import is_list, is_symbolic, shown
from .symbolic import to_ufl


@dataclass(frozen=True)
class Condition:
    """A boundary condition other than Dirichlet's. The outward flux is (β·n if `open`) u + transfer u − supply."""

    open: bool
    transfer: Expr
    supply: Expr


class Data:
    """The coefficients of a problem. One that is the number 0 is UFL's zero, so that its terms drop out."""

    def __init__(self, problem: Problem, domain: Domain) -> None:
        self.problem, self.domain = problem, domain
        self.x, self.t = fd.SpatialCoordinate(domain.mesh), fd.Constant(0.0)
        self._given = dict(problem.scalars())
        #: Each coefficient under its key in the problem file.
        self.by_key: dict[str, Expr] = {}
        for key, value in self._given.items():
            with blame(key):
                self.by_key[key] = self._scalar(value)
        with blame("equation.velocity"):
            self.velocity = self.by_key["equation.velocity"] = self._vector(problem.equation.velocity)
        self.capacity, self.diffusion, self.reaction, self.source = (
            self.by_key[f"equation.{name}"] for name in ("capacity", "diffusion", "reaction", "source")
        )
        if self.varies_in_time(self.capacity):
            raise InputError("it depends on t: let it vary in space alone", "equation.capacity")
        #: The conditions other than Dirichlet's, by their entry's index.
        self.conditions = {
            index: self._condition(entry, f"boundary[{index}]")
            for index, entry in enumerate(problem.boundary)
            if entry.type != "dirichlet"
        }

    @cached_property
    def sides(self) -> Sides:
        """The spatial mesh's boundary."""
        return Sides(self.domain)

    def varies_in_time(self, expression: Expr) -> bool:
        """Whether t occurs in the expression."""
        return any(terminal is self.t for terminal in traverse_unique_terminals(expression))

    def varies_in_space(self, expression: Expr) -> bool:
        """Whether the mesh, or a function on it, occurs in the expression."""
        return bool(extract_domains(expression))

    def at_nodes(self, key: str, nodes: NDArray | slice, times: NDArray) -> NDArray[np.float64]:
        """The scalar coefficient `key` at some of this rank's nodes: [node, time]."""
        if not is_symbolic(self._given[key]):
            return self.problem.expression(self._given[key])(self.domain.points[nodes, None], times)
        function, columns = fd.Function(self.domain.space), []
        for time in times if self.varies_in_time(self.by_key[key]) else times[:1]:
            self.t.assign(time)
            columns.append(function.interpolate(self.by_key[key]).dat.data_ro[nodes].copy())
        return np.broadcast_to(np.stack(columns, axis=1), (len(columns[0]), len(times)))

    def _condition(self, entry: Boundary, key: str) -> Condition:
        value, coefficient = self.by_key[f"{key}.value"], self.by_key.get(f"{key}.coefficient", Zero())
        return {
            "flux": Condition(open=False, transfer=Zero(), supply=value),
            "outflow": Condition(open=True, transfer=Zero(), supply=Zero()),
            "robin": Condition(open=True, transfer=coefficient, supply=coefficient * value),
        }[entry.type]

    def _scalar(self, value: Coefficient) -> Expr:
        if is_symbolic(value):
            return self._symbolic(value, [()])
        tree = self.problem.expression(value).tree
        return Zero() if tree == 0 else to_ufl(tree, dict(zip(AXES, self.x, strict=False), t=self.t))

    def _vector(self, value: Coefficient) -> Expr:
        d = self.domain.dimension
        if is_symbolic(value):
            vector = self._symbolic(value, [(d,), ()] if d == 1 else [(d,)])
            return vector if vector.ufl_shape else ufl.as_vector([vector])
        return ufl.as_vector([self._scalar(item) for item in (value if is_list(value) else [value] * d)])

    def _symbolic(self, value: Coefficient, shapes: list[tuple[int, ...]]) -> Expr:
        try:
            made = value if hasattr(value, "ufl_shape") else value(self.x, self.t)
        except TypeError as error:
            raise InputError(f"calling it failed ({error}): give a function of x and t that returns UFL") from error
        try:
            expression = ufl.as_vector(made) if is_list(made) else ufl.as_ufl(made)
        except ValueError:
            raise InputError(f"the function returned {shown(made)}: return UFL in its arguments x and t") from None
        if expression.ufl_shape not in shapes:
            raise InputError(f"it has shape {expression.ufl_shape}: give it shape {shapes[0]}")
        if extract_type(expression, GeometricFacetQuantity):
            raise InputError("it uses a facet's normal or area, which is not supported: write it out in x")
        if any(mesh is not self.domain.mesh for mesh in extract_domains(expression)):
            raise InputError("it lives on another mesh: define it on the Firedrake mesh that the problem is given")
        return expression
