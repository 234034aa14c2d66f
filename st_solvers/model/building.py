"""The construction of a model from a problem's tables."""

from __future__ import annotations

from dataclasses import replace

import firedrake as fd
import numpy as np
import ufl
from ufl.classes import Expr, Zero

from st_solvers.mesh import Domain
from st_solvers.model.coefficient import BoundaryCondition, Coefficient
from st_solvers.model.conversion import Converter
from st_solvers.model.model import Model
from st_solvers.model.point_sources import point_source_density
from st_solvers.model.variables import Variables
from st_solvers.problem import Boundary, Problem
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError, error_context

NAMES = ("capacity", "diffusion", "velocity", "reaction", "source", "initial", "exact")


def build_model(problem: Problem, domain: Domain, original: Domain | None = None) -> Model:
    """Return a problem's coefficients and boundary conditions as UFL on a domain. This is collective.

    Parameters
    ----------
    problem : Problem
        The problem.
    domain : Domain
        The mesh, with the problem's boundary entries.
    original : Domain, optional
        The problem's own mesh, if `domain` has been adapted from it.
    """
    variables = Variables(problem, domain)
    converter = Converter(variables, domain, original or domain)
    regions = _Regions(problem, domain, converter, is_adapted=original is not None)
    coefficients: dict[str, Coefficient] = {}
    for key, name, value in problem.coefficients():
        with error_context(key):
            expression = converter.convert(name, value)
        coefficients[key] = Coefficient(key, value, expression, variables.depends_on(expression))
    terms = {name: regions.piece_together(name, coefficients) for name in NAMES}
    return Model(
        domain=domain,
        variables=variables,
        **terms,
        point_sources=point_source_density(variables, domain),
        mesh_flux=_mesh_flux(terms["capacity"], domain, variables),
        conditions={
            index: _condition(entry, f"boundary[{index}]", coefficients)
            for index, entry in enumerate(problem.boundary)
            if entry.type != "dirichlet"
        },
        coefficients=coefficients,
    )


class _Regions:
    """The cells of each `[[region]]` entry."""

    def __init__(self, problem: Problem, domain: Domain, converter: Converter, *, is_adapted: bool) -> None:
        self._domain = domain
        regions = {f"region[{index}]": region for index, region in enumerate(problem.region)}
        # An adapted mesh takes `where` point by point. The estimate then sees an interface that cuts its cells.
        self._where = {
            key: converter.convert("where", region.where)
            for key, region in regions.items()
            if is_adapted and region.where
        }
        regions |= {key: replace(regions[key], where=None) for key in self._where}
        self._cells = {key: domain.cells_of(problem, region, key) for key, region in regions.items()}

    def piece_together(self, name: str, coefficients: dict[str, Coefficient]) -> Expr:
        """Return a coefficient as one expression. In each cell the last region that gives it holds, or the equation.

        The cells of each piece are recorded in `coefficients`, and the pieces that hold nowhere are removed.
        """
        keys = [key for table in ("equation", *self._cells) if (key := f"{table}.{name}") in coefficients]
        if keys and keys != [f"equation.{name}"]:
            self._assign_cells(keys, coefficients)
        pieces = [coefficients[key] for key in keys if key in coefficients]
        is_tensor = any(len(piece.expression.ufl_shape) == 2 for piece in pieces)
        whole = None
        for piece in pieces:
            expression = piece.expression
            if is_tensor and not expression.ufl_shape:
                expression = expression * ufl.Identity(self._domain.spatial)
            whole = expression if whole is None else piece.inside(expression, whole)
        return whole

    def _assign_cells(self, keys: list[str], coefficients: dict[str, Coefficient]) -> None:
        domain = self._domain
        left = np.ones(len(domain.centres), dtype=bool)
        for key in reversed(keys):
            table = key.partition(".")[0]
            cells = left & self._cells.get(table, True)
            if table not in self._where:
                left = left & ~cells
            if not parallel.global_any(domain.comm, cells):
                del coefficients[key]
                continue
            indicator = fd.Function(fd.FunctionSpace(domain.mesh, "DG", 0))
            indicator.dat.data_wo[indicator.cell_node_map().values[:, 0]] = cells
            coefficients[key] = replace(coefficients[key], cells=cells, indicator=indicator * self._where.get(table, 1))
        if not keys[0].startswith("equation") and not self._where and parallel.global_any(domain.comm, left):
            raise InputError("some cells have none: give it in every region, or in [equation] too", keys[0])


def _mesh_flux(capacity: Expr, domain: Domain, variables: Variables) -> Expr:
    if not (motion := domain.motion):
        return Zero((domain.spatial,))
    velocity = fd.Function(domain.mesh.coordinates.function_space())
    shape = velocity.dat.data_ro.shape
    return capacity * variables.tabulate(velocity, lambda time: motion.velocities(time).reshape(shape))


def _condition(entry: Boundary, key: str, coefficients: dict[str, Coefficient]) -> BoundaryCondition:
    value = coefficients[f"{key}.value"].expression
    if entry.type == "robin":
        transfer = coefficients[f"{key}.coefficient"].expression
        return BoundaryCondition(open=True, transfer=transfer, supply=transfer * value)
    return BoundaryCondition(open=entry.type == "outflow", transfer=Zero(), supply=value)
