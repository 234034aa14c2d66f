"""The parts of a species' coefficients that use no unknown, as fields on the cells or at the vertices."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.classes import Expr, Zero

from st_solvers.model import separable
from st_solvers.model.cell_functions import cell_function
from st_solvers.model.datum import Datum
from st_solvers.model.model import Model
from st_solvers.model.nonlinear.from_ufl import trees_of
from st_solvers.model.nonlinear.inputs import Field
from st_solvers.model.nonlinear.symbols import ZERO, Symbol, leaf
from st_solvers.model.nonlinear.translation import Translation
from st_solvers.model.rules import Role
from st_solvers.model.supports import Support
from st_solvers.model.symbolic import to_ufl
from st_solvers.model.variables import SPACE, TIME
from st_solvers.problem import AXES, CoefficientInput, Problem, values
from st_solvers.problem.expression import evaluate, fold, names_in
from st_solvers.problem.parser import Call, Tree
from st_solvers.problem.vectors import vector_terms
from st_solvers.spaces import nodes_of

Values = Callable[[NDArray[np.float64]], NDArray[np.float64]]


class Data:
    """Turns one species' coefficients into syntax trees, and those into graphs whose leaves are fields.

    What the grid does not resolve of a formula is projected, as it is in a linear problem. All methods are collective.

    Parameters
    ----------
    problem : Problem
        The whole problem.
    model : Model
        The model of the species' linear part.

    Attributes
    ----------
    fields : list of Field
        All fields that have been made.
    """

    def __init__(self, problem: Problem, model: Model) -> None:
        assert model.projector
        self._problem = problem
        self._model = model
        self._projector = model.projector
        self._nodes = nodes_of(model.domain, 1)
        #: The UFL that each name of ours in a tree stands for.
        self._expressions: dict[str, Expr] = {}
        self.fields: list[Field] = []

    def trees(self, name: str, value: CoefficientInput) -> NDArray[np.object_]:
        """Return the syntax tree of each component of a coefficient, in an array of its shape.

        Parameters
        ----------
        name : str
            The last part of its key, such as "velocity".
        value : coefficient
            The coefficient as the user gave it.
        """
        problem = self._problem
        dimension = self._model.domain.dimension
        if name == "velocity" and problem.is_vector(value):
            terms = self.vector_terms(value)
            parts = [
                [Call("*", (a, Call(b.name, (*b.arguments, float(axis))))) for a, b in terms]
                for axis in range(dimension)
            ]
            return _array([sum_of(each) for each in parts])
        if values.is_list(value):
            return np.stack([self.trees("entry", item) for item in value])
        if values.is_formula(value):
            tree = problem.expression(value, in_unknowns=True).tree
            return _array([tree] * dimension) if name == "velocity" else _array([tree]).reshape(())
        unknowns = {each: fd.Function(self._nodes.space) for each in values.further_arguments(value)}
        expression = self._model.converter.convert(name, partial(value, **unknowns) if unknowns else value)
        return self.trees_of(expression, {function: each for each, function in unknowns.items()})

    def trees_of(self, expression: Expr, unknowns: Mapping[Expr, str] | None = None) -> NDArray[np.object_]:
        """Return the syntax tree of each component of some UFL, in an array of its shape.

        Parameters
        ----------
        expression : ufl.core.expr.Expr
            The UFL.
        unknowns : mapping, optional
            The name of the unknown that each of some functions stands for.
        """
        if unknowns:
            return trees_of(expression, unknowns, self._name)
        parts = [expression[index] if index else expression for index in np.ndindex(expression.ufl_shape)]
        return _array([0.0 if isinstance(part, Zero) else self._name(part) for part in parts]).reshape(
            expression.ufl_shape
        )

    def is_vector(self, velocity: CoefficientInput) -> bool:
        """Return whether a velocity is one expression with ``grad`` or ``flux``.

        Parameters
        ----------
        velocity : coefficient
            The velocity as the user gave it.
        """
        return self._problem.is_vector(velocity)

    def vector_terms(self, velocity: str) -> list[tuple[Tree, Call]]:
        """Return the terms of a velocity that uses ``grad`` or ``flux``.

        Parameters
        ----------
        velocity : str
            The velocity as the user gave it.
        """
        tree = self._problem.expression(velocity, in_unknowns=True, may_be_vector=True).tree
        return vector_terms(tree, self._problem.unknowns)

    def is_number(self, name: str) -> bool:
        """Return whether a name in a tree stands for a number.

        Parameters
        ----------
        name : str
            The name.
        """
        return not self._dependencies(name) & {SPACE, TIME} and name not in self._problem.unknowns

    def numeric(self, tree: Tree) -> Tree:
        """Return a tree with the present values of all its names that stand for numbers.

        Parameters
        ----------
        tree : Tree
            The tree.
        """
        names = filter(self.is_number, names_in(tree) & self._expressions.keys())
        numbers = {name: float(separable.evaluate(self._expressions[name], ())) for name in names}
        return fold(tree, self._model.problem.constants | numbers)

    def field(self, values: Values, *expressions: Expr) -> Symbol:
        """Return the symbol for values that are computed from some UFL, or 0 if all of that is 0.

        Parameters
        ----------
        values : callable
            A function from some times to the values: [place, time or one for all].
        *expressions : ufl.core.expr.Expr
            The UFL.
        """
        if all(isinstance(each, Zero) for each in expressions):
            return ZERO
        return self._leaf(values, in_space=True, in_time=self._model.variables.varies_in_time(*expressions))

    def on_cells(self, key: str) -> Translation:
        """Return a translator whose fields are means over this rank's own cells.

        Parameters
        ----------
        key : str
            The coefficient's key, for messages.
        """

        def means(expression: Expr) -> Values:
            return partial(self._model.integrals.cell_means, expression)

        def at_vertices(tree: Tree) -> Symbol:
            if not self._dependencies(tree) & {SPACE, TIME}:
                return data(tree)
            at_points = self._at_points(key, tree, Role.COEFFICIENT, self._nodes.points)
            return self._leaf(at_points, in_space=True, in_time=TIME in self._dependencies(tree), at_vertices=True)

        data = self._data(key, Role.COEFFICIENT, lambda tree: means(self._projected(key, tree, Role.COEFFICIENT, None)))
        return Translation(self._problem.unknowns, data, cache(at_vertices))

    def in_volume(self, key: str, shares: NDArray[np.float64], rows: NDArray, role: Role | None) -> Translation:
        """Return a translator whose fields are means over the part of some cells that is lumped at each vertex.

        Parameters
        ----------
        key : str
            The coefficient's key, for messages.
        shares : numpy.ndarray
            The share of each own cell in which the coefficient holds.
        rows : numpy.ndarray
            The own vertices that are wanted.
        role : Role or None
            How the data are projected, or None if they are not.
        """
        domain = self._model.domain

        def means(tree: Tree) -> Values:
            support = Support(domain, self._projector.rules.grid, cells=shares > 0)
            return self._volume_means(self._projected(key, tree, role, support), shares, rows)

        return Translation(self._problem.unknowns, self._data(key, role, means))

    def on_boundary(self, key: str, entry: int, rows: NDArray) -> Translation:
        """Return a translator whose fields are means over the part of some facets that is lumped at each vertex.

        Parameters
        ----------
        key : str
            The coefficient's key, for messages.
        entry : int
            The index of the boundary entry.
        rows : numpy.ndarray
            The own vertices that are wanted.
        """
        integrals = self._model.integrals
        rule = integrals.rule(1, on_facets=True)

        def means(tree: Tree) -> Values:
            support = Support(self._model.domain, self._projector.rules.grid, entry=entry)
            density = {entry: self._projected(key, tree, Role.LOAD, support)}
            areas = self.areas(self._model.domain.facets.entry == entry)[rows, None]
            return lambda times: integrals.weighted_on_sides(density, rule, 1, times)[rows] / areas

        return Translation(self._problem.unknowns, self._data(key, Role.LOAD, means))

    def at_points(self, key: str, points: NDArray[np.float64], rows: NDArray, role: Role) -> Translation:
        """Return a translator whose fields are values at points.

        Parameters
        ----------
        key : str
            The coefficient's key, for messages.
        points : numpy.ndarray
            The point that stands for each vertex: [row, axis].
        rows : numpy.ndarray
            Those own vertices. UFL is averaged around them.
        role : Role
            How the data are projected in time.
        """

        def values(tree: Tree) -> Values:
            if names_in(tree) & self._expressions.keys():
                return self._volume_means(self._to_ufl(tree), np.ones(len(self._model.domain.volumes)), rows)
            return self._at_points(key, tree, role, points)

        return Translation(self._problem.unknowns, self._data(key, role, values))

    def volumes(self, shares: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the volume that some cells lump at each own vertex.

        Parameters
        ----------
        shares : numpy.ndarray
            The share of each own cell that counts.
        """
        corners = self._nodes.of_cells[: len(shares)]
        return self._nodes.add_up(corners, shares[:, None] * self._model.domain.lumps)

    def areas(self, chosen: NDArray[np.bool_]) -> NDArray[np.float64]:
        """Return the area that some facets lump at each own vertex.

        Parameters
        ----------
        chosen : numpy.ndarray
            Which of the domain's facets count.
        """
        return self._nodes.on_facets(chosen) / self._model.domain.dimension

    def _name(self, expression: Expr) -> str:
        name = f"#{len(self._expressions)}"
        self._expressions[name] = expression
        return name

    def _dependencies(self, tree: Tree) -> frozenset[str]:
        names = names_in(tree)
        found = self._model.variables.depends_on(
            *(self._expressions[name] for name in names & self._expressions.keys())
        )
        return found | {SPACE for name in names if name in AXES} | {TIME for name in names if name == "t"}

    def _leaf(self, values: Values, **kinds: bool) -> Symbol:
        self.fields.append(Field(values, **kinds))
        return leaf(self.fields[-1])

    def _data(self, key: str, role: Role | None, in_space: Callable[[Tree], Values]) -> Callable[[Tree], Symbol]:
        """Return the function from a tree without unknowns to its symbol, given how its values in space are found."""

        @cache
        def symbol(tree: Tree) -> Symbol:
            dependencies = self._dependencies(tree)
            in_time = TIME in dependencies
            if SPACE in dependencies or (in_time and names_in(tree) & self._expressions.keys()):
                return self._leaf(in_space(tree), in_space=True, in_time=in_time)
            origin = np.zeros((1, self._model.domain.dimension))
            return self._leaf(self._at_points(key, tree, role, origin), in_space=False, in_time=in_time)

        return symbol

    def _at_points(self, key: str, tree: Tree, role: Role | None, points: NDArray[np.float64]) -> Values:
        if role and "t" in names_in(tree):
            return partial(Datum(self._projector, key, tree, role, None).at_points, points[:, None])
        place = dict(zip(AXES, points.T[..., None], strict=False))
        return lambda times: np.broadcast_to(
            evaluate(self.numeric(tree), place | {"t": times}), (len(points), len(times))
        )

    def _volume_means(self, expression: Expr, shares: NDArray[np.float64], rows: NDArray) -> Values:
        share = cell_function(self._model.domain, shares)
        density = ufl.conditional(share > 0, share * expression, 0.0)
        volumes = self.volumes(shares)[rows, None]
        return lambda times: self._model.integrals.load_vector(density, {}, times)[rows] / volumes

    def _projected(self, key: str, tree: Tree, role: Role | None, support: Support | None) -> Expr:
        if role is None or names_in(tree) & self._expressions.keys():
            return self._to_ufl(tree)
        return Datum(self._projector, key, tree, role, support).expression()

    def _to_ufl(self, tree: Tree) -> Expr:
        names = names_in(tree) - self._expressions.keys()
        return to_ufl(tree, {name: self._projector.to_ufl(name) for name in names} | self._expressions)


def sum_of(trees: Sequence[Tree]) -> Tree:
    """Return the sum of some syntax trees.

    Parameters
    ----------
    trees : sequence of Tree
        The terms. There may be none.
    """
    if len(trees) < 2:
        return trees[0] if trees else 0.0
    return Call("+", (sum_of(trees[::2]), sum_of(trees[1::2])))


def _array(trees: list[Tree]) -> NDArray[np.object_]:
    """Return an array of trees. NumPy would take a call for a row."""
    return np.fromiter(trees, dtype=object, count=len(trees))
