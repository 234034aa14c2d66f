"""The cells of the `[[region]]` entries, and the parts of cells that their conditions cut off."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray
from ufl.classes import Expr, Zero

from st_solvers.mesh import Domain, TimeGrid
from st_solvers.model import interfaces
from st_solvers.model.cell_functions import cell_function
from st_solvers.model.coefficient import Coefficient
from st_solvers.model.conversion import Converter
from st_solvers.model.supports import CUT, STARTING, Support
from st_solvers.problem import AXES, Problem
from st_solvers.problem.expression import evaluate, fold, names_in
from st_solvers.problem.parser import Call, Tree
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError, NothingSelected

#: These take the value at a cell's centre. A mean of two flows would not be free of divergence.
AT_CENTRES = ("velocity", "exact")


class Regions:
    """The cells of each `[[region]]` entry. The constructor and the methods are collective.

    Parameters
    ----------
    problem : Problem
        The problem.
    domain : Domain
        The mesh.
    converter : Converter
        The converter of the entries' conditions.
    grid : TimeGrid or None
        The levels of the run. With None, no cell is cut: each belongs to the regions that hold at its centre.
    is_adapted : bool
        Whether the mesh has been adapted. It then takes `where` point by point, so that the estimate sees an interface
        which cuts its cells.
    """

    def __init__(
        self, problem: Problem, domain: Domain, converter: Converter, grid: TimeGrid | None, *, is_adapted: bool
    ) -> None:
        self._domain = domain
        self._grid = grid
        self._cells: dict[str, NDArray[np.bool_]] = {}
        self._pointwise: dict[str, Expr] = {}
        self._cut: dict[str, NDArray[np.bool_]] = {}
        self._groups: dict[str, NDArray[np.bool_]] = {}
        self._conditions: dict[str, Tree] = {"equation": 1.0}
        #: For each coefficient's name whose regions cut cells on some rank, those of this rank's own cells.
        self.cut: dict[str, NDArray[np.bool_]] = {}
        self._keys: dict[str, list[str]] = {}
        self._shares: dict[Tree, NDArray[np.float64]] = {}
        for index, region in enumerate(problem.region):
            table = f"region[{index}]"
            if region.where is None or (grid is None and not is_adapted):
                self._cells[table] = self._groups[table] = domain.cells_of(problem, region, table)
                self._conditions[table] = table
                continue
            self._cells[table] = self._groups[table] = domain.cells_of(problem, replace(region, where=None), table)
            if is_adapted:
                self._pointwise[table] = converter.convert("where", region.where)
            else:
                self._select(problem, table, region.where)

    def _select(self, problem: Problem, table: str, where: str) -> None:
        domain = self._domain
        assert self._grid is not None
        expression = problem.expression(where, in_time=False)
        tree = Call("where", (fold(expression.tree, problem.constants), 1.0, 0.0))
        group = self._groups[table]
        self._cells[table] = group & (expression(domain.centres) != 0)
        self._conditions[table] = Call("and", (table, fold(tree, dict(zip(AXES, STARTING, strict=True)))))
        cut = np.zeros_like(group)
        if expression.constant is None:
            cut[group] = interfaces.cut_cells(tree, Support(domain, self._grid, cells=group))
        if parallel.global_any(domain.comm, cut):
            self._cut[table] = cut
        elif not parallel.global_any(domain.comm, self._cells[table]):
            raise NothingSelected(
                f"it selects no cell. `where` holds in no volume within {domain.extent}: widen it", table
            )

    def assign(self, name: str, coefficients: dict[str, Coefficient]) -> list[str]:
        """Give the pieces of a coefficient their cells. The last region that gives it holds, or else the equation.

        Parameters
        ----------
        name : str
            The coefficient's name, such as "source".
        coefficients : dict of str to Coefficient
            The model's coefficients. The pieces are replaced there, and those that hold nowhere are removed.

        Returns
        -------
        list of str
            The keys of the pieces that are left, in the order of the problem.
        """
        domain = self._domain
        keys = [key for table in ("equation", *self._cells) if (key := f"{table}.{name}") in coefficients]
        if keys in ([], [f"equation.{name}"]):
            return keys
        self._keys[name] = keys
        cuts = [self._cut[table] for key in keys if (table := _table(key)) in self._cut and name not in AT_CENTRES]
        if cuts:
            self.cut[name] = np.any(cuts, axis=0)
        left = np.ones(len(domain.centres), dtype=bool)
        for key in reversed(keys):
            cells = left & self._cells.get(_table(key), True)
            if _table(key) not in self._pointwise:
                left = left & ~cells
            if cuts:
                cells = cells | (self.shares([key]) > interfaces.NO_PART)
            if parallel.global_any(domain.comm, cells):
                indicator = cell_function(domain, cells) * self._pointwise.get(_table(key), 1)
                coefficients[key] = replace(coefficients[key], cells=cells, indicator=indicator)
            else:
                del coefficients[key]
        if not keys[0].startswith("equation") and not self._pointwise and parallel.global_any(domain.comm, left):
            raise InputError("some cells have none: give it in every region, or in [equation] too", keys[0])
        return [key for key in keys if key in coefficients]

    def shares_of(self, name: str, tables: list[str]) -> dict[str, NDArray[np.float64]]:
        """Return the share of each own cell in which each table holds, for those that hold somewhere.

        Parameters
        ----------
        name : str
            The name of the coefficient that the tables give.
        tables : list of str
            The regions that give it, such as ``"region[0]"``. The equation holds wherever none of them does.
        """
        if name not in AT_CENTRES:  # The pieces may be other than those that the model has under this name.
            name += " alone"
        keys = [f"{table}.{name}" for table in dict.fromkeys(["equation", *tables])]
        pieces = {key: Coefficient(key, 0, Zero(), frozenset()) for key in keys}
        shares = {}
        for key in self.assign(name, pieces):
            cells = np.ones(len(self._domain.centres)) if pieces[key].cells is None else pieces[key].cells
            inside = np.asarray(cells, dtype=float)
            shares[_table(key)] = np.where(self.cut[name], self.shares([key]), inside) if name in self.cut else inside
        self.cut.pop(name, None)
        return shares

    def support(self, key: str, cells: NDArray[np.bool_]) -> Support:
        """Return the support of a piece whose coefficient's regions cut cells.

        Parameters
        ----------
        key : str
            The piece's key.
        cells : numpy.ndarray
            The cells to take, among this rank's own.
        """
        assert self._grid is not None
        flags = self._groups | {CUT: self.cut[_name(key)]}
        return Support(self._domain, self._grid, cells=cells, condition=self._condition(key), flags=flags)

    def shares(self, keys: list[str], cut: NDArray[np.bool_] | None = None) -> NDArray[np.float64]:
        """Return the share of each cut cell in which some pieces all hold, and 0 for the other cells.

        Parameters
        ----------
        keys : list of str
            The keys of pieces of different coefficients.
        cut : numpy.ndarray, optional
            The cells that count as cut; by default those that the regions of the first piece's coefficient cut.
        """
        assert self._grid is not None
        cut = self.cut[_name(keys[0])] if cut is None else cut
        if len(keys) == 1 and _table(keys[0]) == "equation":
            others = [self.shares([key]) for key in self._keys[_name(keys[0])][1:]]
            return (cut - np.sum(others, axis=0)).clip(min=0)
        tree = _all([self._condition(key) for key in keys])
        if tree not in self._shares:
            cells = np.any([each for table, each in self._cut.items() if table in names_in(tree)] or [cut], axis=0)
            support = Support(self._domain, self._grid, cells=cells, condition=tree, flags=self._groups)
            samples = interfaces.in_volume(tree, support, np.arange(cells.sum()))
            starts = dict(zip(STARTING, self._domain.centres.T, strict=False))
            shares = np.array(np.broadcast_to(evaluate(tree, starts | self._groups), cut.shape), dtype=float)
            shares[cells] = samples.integrals(samples.values).clip(0, 1)
            self._shares[tree] = shares
        return cut * self._shares[tree]

    def across(self, key: str) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return `interfaces.across` of the condition that a piece holds, with 0 for the cells that are not cut.

        Parameters
        ----------
        key : str
            The piece's key.
        """
        cut = self.cut[_name(key)]
        conditions = _all([self._conditions[_table(each)] for each in self._keys[_name(key)]])
        shares = np.zeros(len(cut))
        gradients = np.zeros((len(cut), self._domain.dimension))
        found = interfaces.across(self._condition(key), conditions, self.support(key, cut), np.arange(cut.sum()))
        shares[cut] = found[0]
        gradients[cut] = found[1]
        return shares, gradients

    def _condition(self, key: str) -> Tree:
        """Return the condition that a piece holds: its region does, and no later one that gives the coefficient."""
        keys = self._keys.get(_name(key), [key])
        later = [Call("not", (self._conditions[_table(other)],)) for other in keys[keys.index(key) + 1 :]]
        return _all([self._conditions[_table(key)], *later])


def _all(conditions: list[Tree]) -> Tree:
    return reduce(lambda first, second: Call("and", (first, second)), conditions)


def _table(key: str) -> str:
    return key.partition(".")[0]


def _name(key: str) -> str:
    return key.rpartition(".")[2]
