"""One unknown's equation, ∂s/∂t + div(βu − K∇u) + γu = f, in which every coefficient may use the unknowns."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from ufl.classes import Expr, Zero

from st_solvers.model.model import Model
from st_solvers.model.nonlinear.antiderivative import Antiderivative, separated
from st_solvers.model.nonlinear.data import Data, sum_of
from st_solvers.model.nonlinear.inputs import Unknown, fixed
from st_solvers.model.nonlinear.symbols import TINY, ZERO, Symbol, call, in_order, leaf, leaves, total
from st_solvers.model.nonlinear.terms import NodalTerm
from st_solvers.model.nonlinear.translation import Translation
from st_solvers.model.rules import Role
from st_solvers.problem import Problem
from st_solvers.problem.expression import calls_in
from st_solvers.problem.parser import Tree
from st_solvers.problem.species import Part
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError, error_context
from st_solvers.spaces import Points, nodes_of


class _Piece(NamedTuple):
    """What one table gives of a coefficient, and the share of each own cell in which that holds."""

    key: str
    shares: NDArray[np.float64]


class Species:
    """The terms of one unknown's equation. The constructor is collective.

    Parameters
    ----------
    problem : Problem
        The whole problem.
    part : Part
        The unknown's share of it.
    model : Model
        The model of its linear part.

    Attributes
    ----------
    storage : list of NodalTerm
        The terms of the mass that is lumped at each vertex. A potential has none.
    in_volume, at_points : list of NodalTerm
        The terms of what each vertex gains in unit time, from source and reaction, and from point sources.
    on_boundary : dict of int to list of NodalTerm
        The same for each boundary entry that is not Dirichlet's, without what the flow carries.
    dirichlet : list of NodalTerm
        The Dirichlet values that use an unknown.
    diffusion, dispersivity, velocity : numpy.ndarray of Symbol
        These coefficients in a cell.
    carriers : dict of str to list of NodalTerm
        For each species whose ``flux`` is in the velocity, the terms of its factor there.
    diffusivities : list of NodalTerm
        The pieces of a scalar K that use an unknown, so that their sign can be watched.
    is_between_materials : numpy.ndarray
        The own vertices at which regions of different storage or reaction meet.
    """

    def __init__(self, problem: Problem, part: Part, model: Model) -> None:
        self.name = part.name
        self.part = part
        self.model = model
        self.data = Data(problem, model)
        self.nodes = nodes_of(model.domain, 1)
        self.is_potential = problem.is_potential(part.name)
        self.is_stored = problem.time is not None and not self.is_potential
        self.u = leaf(Unknown(part.name))
        self.is_between_materials = np.zeros(len(self.nodes.points), dtype=bool)
        self.storage = [] if self.is_potential else list(self._storage())
        self.in_volume = list(self._in_volume())
        self.at_points = list(self._at_points())
        self.on_boundary = {index: [self._on_boundary(index)] for index in model.conditions}
        self.dirichlet = list(self._dirichlet())
        self.diffusion = self._on_cells("diffusion", model.diffusion)
        self.dispersivity = self._on_cells("dispersivity", None)
        self.velocity = self._on_cells("velocity", model.velocity)
        self.carriers = self._carriers()
        self.diffusivities = list(self._diffusivities())

    @property
    def gains(self) -> list[NodalTerm]:
        """All terms of what the vertices gain."""
        return [*self.in_volume, *self.at_points, *(term for terms in self.on_boundary.values() for term in terms)]

    @property
    def terms(self) -> list[NodalTerm]:
        """All terms of the equations that are lumped at the vertices."""
        return [*self.storage, *self.gains, *self.dirichlet]

    @cached_property
    def has_drift(self) -> bool:
        """Whether the velocity has a gradient in it."""
        return any(node.operator == "grad" for node in in_order(self.velocity))

    @cached_property
    def has_plain_storage(self) -> bool:
        """Whether the storage depends neither on the time nor on another species."""
        inputs = leaves(*(term.symbol for term in self.storage))
        return all(each == Unknown(self.name) or not getattr(each, "in_time", True) for each in inputs)

    def is_symbolic(self, *names: str) -> bool:
        """Return whether any piece of some coefficients is missing from the linear part.

        Parameters
        ----------
        *names : str
            The last parts of their keys, such as "velocity".
        """
        return any(key.rpartition(".")[2] in names for key in self.part.symbolic)

    def _pieces(self, *names: str) -> list[_Piece]:
        keys = {key.partition(".")[0]: key for key in self.part.given if key.rpartition(".")[2] in names}
        shares = self.model.regions.shares_of(names[0], list(keys))
        pieces = [_Piece(keys[table], each) for table, each in shares.items() if table in keys]
        if names[0] in ("storage", "reaction"):
            self.is_between_materials |= np.sum([self.data.volumes(each) > 0 for each in shares.values()], axis=0) > 1
        return pieces

    def _trees(self, key: str) -> NDArray[np.object_]:
        with error_context(key):
            if key in self.part.symbolic or key not in self.model.coefficients:
                return self.data.trees(key.rpartition(".")[2], self.part.given[key])
            return self.data.trees_of(self.model.coefficients[key].expression)

    def _scalar(self, key: str) -> Tree:
        tree = self._trees(key).item()
        if _has_gradient(tree):
            raise InputError("the gradient of an unknown can stand only in a velocity or a diffusion", key)
        return tree

    def _lumped(self, piece: _Piece, role: Role | None) -> tuple[Translation, NDArray, NDArray[np.float64]]:
        """Return the translator for a piece's vertices, those vertices, and their volumes."""
        volumes = self.data.volumes(piece.shares)
        rows = np.flatnonzero(volumes)
        return self.data.in_volume(piece.key, piece.shares, rows, role), rows, volumes[rows]

    def _term(
        self,
        key: str,
        symbol: Symbol,
        rows: NDArray,
        weights: NDArray[np.float64] | None = None,
        feeds: str | None = None,
    ) -> NodalTerm:
        is_everywhere = len(rows) == len(self.nodes.points)
        return NodalTerm(self.part.with_own_keys(key), symbol, None if is_everywhere else rows, weights, feeds)

    def _gain(self, key: str, symbol: Symbol, rows: NDArray, weights: NDArray[np.float64]) -> NodalTerm:
        return self._term(key, symbol, rows, weights, self.name)

    def _load(self, density: Expr, fluxes: dict[int, Expr] | None = None) -> Symbol:
        fluxes = fluxes or {}
        return self.data.field(partial(self.model.integrals.load_vector, density, fluxes), density, *fluxes.values())

    def _storage(self) -> Iterator[NodalTerm]:
        pieces = self._pieces("storage", "capacity")
        if not self.is_symbolic("storage", "capacity"):
            yield NodalTerm(f"{self.part.table}.capacity", self._load(self.model.capacity) * self.u)
            return
        for piece in pieces:
            translate, rows, volumes = self._lumped(piece, None)
            tree = self._scalar(piece.key)
            if piece.key.endswith("storage"):
                symbol = translate(tree)
            else:
                with error_context(piece.key):
                    terms = separated(tree, self.name, self.data.is_number)
                symbol = total(translate(factor) * self._integral(function) for factor, function in terms)
            yield self._term(piece.key, symbol, rows, volumes)

    def _integral(self, tree: Tree) -> Symbol:
        if tree == 1:
            return self.u
        return call("table", self.u, value=Antiderivative(partial(self.data.numeric, tree), self.name))

    def _in_volume(self) -> Iterator[NodalTerm]:
        for name, factor in (("source", 1.0), ("reaction", -self.u)):
            if (linear := self._load(getattr(self.model, name))) is not ZERO:
                yield NodalTerm(f"{self.part.table}.{name}", linear * factor)
            for piece in self._pieces(name):
                if piece.key in self.part.symbolic:
                    translate, rows, volumes = self._lumped(piece, Role.LOAD)
                    yield self._gain(piece.key, translate(self._scalar(piece.key)) * factor, rows, volumes)

    def _at_points(self) -> Iterator[NodalTerm]:
        problem = self.model.problem
        if len(problem.point_source):
            yield NodalTerm("point_source", self._load(self.model.point_sources))
        for index, at in enumerate(problem.source_places):
            if (key := f"point_source[{index}].rate") in self.part.symbolic:
                place = np.array([at])
                weights = self.nodes.add_up(*Points(self.model.domain, place).around(self.nodes))
                rows = np.flatnonzero(weights)
                translate = self.data.at_points(key, place.repeat(len(rows), axis=0), rows, Role.LOAD)
                yield self._gain(key, translate(self._scalar(key)), rows, weights[rows])

    def _on_boundary(self, index: int) -> NodalTerm:
        value, coefficient = (f"boundary[{index}].{name}" for name in ("value", "coefficient"))
        if not {value, coefficient} & self.part.symbolic:
            condition = self.model.conditions[index]
            supply, transfer = (self._load(Zero(), {index: each}) for each in (condition.supply, condition.transfer))
            return NodalTerm(self.part.with_own_keys(value), supply - transfer * self.u)
        areas = self.data.areas(self.model.domain.facets.entry == index)
        rows = np.flatnonzero(areas)
        translate = self.data.on_boundary(value, index, rows)
        symbol = translate(self._scalar(value))
        if coefficient in self.part.given:
            symbol = translate(self._scalar(coefficient)) * (symbol - self.u)
        return self._gain(value, symbol, rows, areas[rows])

    def _dirichlet(self) -> Iterator[NodalTerm]:
        for index in self.model.domain.facets.dirichlet:
            if (key := f"boundary[{index}].value") in self.part.symbolic:
                rows = np.flatnonzero(self.nodes.dirichlet_entry == index)
                translate = self.data.at_points(key, self.nodes.points[rows], rows, Role.DIRICHLET)
                yield NodalTerm(self.part.with_own_keys(key), translate(self._scalar(key)), rows)

    def _on_cells(self, name: str, linear: Expr | None) -> NDArray[np.object_]:
        """Return a coefficient in a cell. A cell that regions cut has the mean of their values."""
        if not self.is_symbolic(name):
            trees = np.zeros(2) if linear is None else self.data.trees_of(linear)
            return _translated(self.data.on_cells(f"equation.{name}"), trees)
        pieces = self._pieces(name)
        values = [_translated(self.data.on_cells(piece.key), self._trees(piece.key)) for piece in pieces]
        comm = self.model.domain.comm
        if len(pieces) == 1 and not parallel.global_any(comm, pieces[0].shares < 1):
            return values[0]
        if any(each.ndim == 2 for each in values):
            values = [each if each.ndim else each * np.eye(self.model.domain.dimension) for each in values]
        is_cut = parallel.global_any(comm, [(piece.shares % 1).any() for piece in pieces])
        is_harmonic = name == "diffusion" and is_cut and not values[0].ndim
        shares = [fixed(piece.shares) for piece in pieces]

        def mean(*parts: Symbol) -> Symbol:
            parts = tuple(1 / call("max", each, TINY) for each in parts) if is_harmonic else parts
            found = total(call("where", call(">", a, 0), a * b, 0) for a, b in zip(shares, parts, strict=True))
            return 1 / found if is_harmonic else found

        return np.vectorize(mean, otypes=[object])(*values)

    def _carriers(self) -> dict[str, list[NodalTerm]]:
        carriers: dict[str, list[NodalTerm]] = {}
        for piece in self._pieces("velocity") if self.is_symbolic("velocity") else ():
            if not self.data.is_vector(given := self.part.given[piece.key]):
                continue
            terms = [
                (str(each.arguments[0]), factor)
                for factor, each in self.data.vector_terms(given)
                if each.name == "flux"
            ]
            translate, rows, volumes = self._lumped(piece, Role.COEFFICIENT)
            shares = volumes / self.nodes.on_cells(slice(None))[rows]
            for carrier in dict(terms):
                symbol = translate(sum_of([factor for name, factor in terms if name == carrier]))
                carriers.setdefault(carrier, []).append(self._term(piece.key, symbol, rows, shares))
        return carriers

    def _diffusivities(self) -> Iterator[NodalTerm]:
        for piece in self._pieces("diffusion") if self.is_symbolic("diffusion") else ():
            trees = self._trees(piece.key)
            if piece.key in self.part.symbolic and not trees.ndim and not _has_gradient(trees.item()):
                translate, rows, _ = self._lumped(piece, None)
                yield self._term(piece.key, translate(trees.item()), rows)


def _has_gradient(tree: Tree) -> bool:
    return any(each.name == "grad" for each in calls_in(tree))


def _translated(translate: Translation, trees: NDArray) -> NDArray[np.object_]:
    return np.array([translate(tree) for tree in trees.flat], dtype=object).reshape(trees.shape)
