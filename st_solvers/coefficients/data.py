"""Every coefficient as UFL on the spatial mesh, pieced together from the equation and its regions."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.classes import Expr, Zero
from ufl.domain import extract_domains

from st_solvers.coefficients.clock import Clock
from st_solvers.coefficients.terms import Terms
from st_solvers.coefficients.wells import wells
from st_solvers.mesh import Domain, Sides
from st_solvers.problem import Boundary, Coefficient, Problem
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError, error_context


@dataclass(frozen=True)
class Part:
    """What one key of the problem gives."""

    key: str
    name: str
    given: Coefficient
    expression: Expr
    #: Which of this rank's own cells it holds in, and their indicator; None if it holds in all.
    cells: NDArray[np.bool_] | None = None
    indicator: Expr | None = None

    @property
    def entry(self) -> int | None:
        """The index of its boundary entry, if it has one."""
        return int(self.key[len("boundary[") : self.key.index("]")]) if self.key.startswith("boundary") else None

    def inside(self, expression: Expr, otherwise: Expr) -> Expr:
        """One expression where this part holds, and another elsewhere."""
        return expression if self.indicator is None else ufl.conditional(self.indicator > 0.5, expression, otherwise)


@dataclass(frozen=True)
class Condition:
    """A boundary condition other than Dirichlet's. The outward flux is (β·n if `open`) u + transfer u − supply."""

    open: bool
    transfer: Expr
    supply: Expr


class Data:
    """The coefficients of a problem. If the domain is adapted, `home` is the problem's own."""

    def __init__(self, problem: Problem, domain: Domain, home: Domain | None = None) -> None:
        self.problem = problem
        self.domain = domain
        self.clock = Clock(domain)
        self.kept: dict[Hashable, Any] = {}
        terms = Terms(problem, domain, self.clock, home or domain)
        regions = {f"region[{index}]": region for index, region in enumerate(problem.region)}
        # An adapted mesh takes `where` point by point. The estimate then sees an interface that cuts its cells.
        self._where = {key: terms.convert("where", on.where) for key, on in regions.items() if home and on.where}
        regions |= {key: replace(regions[key], where=None) for key in self._where}
        selected = {key: domain.cells_of(problem, region, key) for key, region in regions.items()}

        #: Each coefficient that holds somewhere, under its key in the problem file.
        self.parts: dict[str, Part] = {}
        for key, name, value in problem.coefficients():
            with error_context(key):
                self.parts[key] = Part(key, name, value, terms.convert(name, value))
        self.capacity, self.diffusion, self.velocity, self.reaction, self.source, self.initial, self.exact = (
            self._pieced(name, selected)
            for name in ("capacity", "diffusion", "velocity", "reaction", "source", "initial", "exact")
        )
        self.wells = wells(problem, domain, self.clock)
        #: c w, where w is the mesh's velocity; and β − c w, the flow as the mesh sees it.
        self.drift = self._drift()
        self.relative = self.velocity - self.drift if domain.motion else self.velocity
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

    @cached_property
    def is_autonomous(self) -> bool:
        """Whether the coefficients of the matrix are the same at all times. Sources and boundary values need not be."""
        transfers = (condition.transfer for condition in self.conditions.values())
        return not any(map(self.clock.moves, (self.diffusion, self.relative, self.reaction, *transfers)))

    @property
    def capacity_degree(self) -> int:
        """How much finer a rule must be, so that what a moving mesh sweeps of c is what its cells gain."""
        parts = (part.expression for part in self.parts.values() if part.name == "capacity")
        return 4 if self.domain.motion and any(map(self.varies_in_space, parts)) else 0

    def varies_in_space(self, expression: Expr) -> bool:
        """Whether the mesh, or a function on it, occurs in the expression."""
        return bool(extract_domains(expression))

    def _pieced(self, name: str, selected: dict[str, NDArray[np.bool_]]) -> Expr:
        """In each cell, the last region that gives this coefficient holds, or else the equation."""
        domain = self.domain
        left = np.ones(len(self.domain.centres), dtype=bool)
        keys = [key for table in ("equation", *selected) if (key := f"{table}.{name}") in self.parts]
        for key in reversed(keys) if keys != [f"equation.{name}"] else ():
            table = key.partition(".")[0]
            cells = left & selected.get(table, True)
            left = left if table in self._where else left & ~cells
            indicator = fd.Function(fd.FunctionSpace(domain.mesh, "DG", 0))
            indicator.dat.data_wo[indicator.cell_node_map().values[:, 0]] = cells
            self.parts[key] = replace(self.parts[key], cells=cells, indicator=indicator * self._where.get(table, 1))
            if not parallel.global_any(domain.comm, cells):
                del self.parts[key]
        if keys and keys[0] != f"equation.{name}" and not self._where and parallel.global_any(domain.comm, left):
            raise InputError("some cells have none: give it in every region, or in [equation] too", keys[0])

        parts = [self.parts[key] for key in keys if key in self.parts]
        is_tensor = any(len(part.expression.ufl_shape) == 2 for part in parts)
        whole = None
        for part in parts:
            piece = part.expression
            if is_tensor and not piece.ufl_shape:
                piece = piece * ufl.Identity(domain.spatial)
            whole = piece if whole is None else part.inside(piece, whole)
        return whole

    def _drift(self) -> Expr:
        if not (motion := self.domain.motion):
            return Zero((self.domain.spatial,))
        w = fd.Function(self.domain.mesh.coordinates.function_space())
        return self.capacity * self.clock.follow(w, lambda time: motion.velocities(time).reshape(w.dat.data_ro.shape))

    def _condition(self, entry: Boundary, key: str) -> Condition:
        value = self.parts[f"{key}.value"].expression
        if entry.type == "robin":
            coefficient = self.parts[f"{key}.coefficient"].expression
            return Condition(open=True, transfer=coefficient, supply=coefficient * value)
        return Condition(open=entry.type == "outflow", transfer=Zero(), supply=value)
