"""The choice, for each coefficient, of how what the grid does not resolve of it is integrated."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from ufl.classes import Expr, Zero

from st_solvers.model import interfaces
from st_solvers.model.cell_functions import cell_function
from st_solvers.model.coefficient import Coefficient
from st_solvers.model.datum import Datum
from st_solvers.model.field_series import project_fields
from st_solvers.model.nodal import NodalDatum
from st_solvers.model.projector import Projector
from st_solvers.model.regions import Regions
from st_solvers.model.rules import Role
from st_solvers.model.supports import Support
from st_solvers.model.switches import switches
from st_solvers.model.terms import has_space
from st_solvers.problem import CoefficientInput
from st_solvers.problem.expression import names_in
from st_solvers.problem.parser import Call, Tree
from st_solvers.problem.series import SeriesProduct
from st_solvers.problem.values import is_formula, is_list, is_result, is_stored

#: In a harmonic mean, this stands for a diffusion of 0.
NO_DIFFUSION = 1e-60


class Resolver:
    """A maker of the coefficients that a scheme is given, from those of the problem. Its methods are collective.

    Parameters
    ----------
    projector : Projector
        What the projections share.
    regions : Regions
        The regions, which have assigned their cells.

    Attributes
    ----------
    nodal : dict of str to NodalDatum
        The projections of "initial" and of the Dirichlet values, by the name that `Model.at_nodes` takes.
    """

    def __init__(self, projector: Projector, regions: Regions) -> None:
        self._projector = projector
        self._regions = regions
        self._domain = projector.domain
        self._grid = projector.rules.grid
        self._problem = projector.variables.problem
        self.nodal: dict[str, NodalDatum] = {}

    def resolved(self, coefficient: Coefficient) -> Coefficient:
        """Return a coefficient in which projections take the place of what the grid does not resolve.

        Parameters
        ----------
        coefficient : Coefficient
            A coefficient as the problem gives it, with its cells.
        """
        name = coefficient.name
        if name in ("exact", "dispersivity") or (name == "diffusion" and coefficient.expression.ufl_shape):
            return coefficient
        if name == "source" and name in self._regions.cut and is_formula(coefficient.given):
            return coefficient  # `mixture` integrates it over its part of each cell.
        old = coefficient.expression
        given = coefficient.given
        if name == "velocity" and (is_formula(given) or is_list(given) or old.ufl_shape == (1,)):
            items = given if is_list(given) else [given] * len(old)
            parts = [self._scalar(coefficient, item, old[axis]) for axis, item in enumerate(items)]
            new = old
            if any(part is not None for part in parts):
                new = ufl.as_vector([old[axis] if part is None else part for axis, part in enumerate(parts)])
        elif (new := self._scalar(coefficient, given, old)) is None:
            new = old
        return replace(coefficient, expression=new, depends_on=self._projector.variables.depends_on(new))

    def product(self, transfer: Coefficient, value: Coefficient) -> Expr:
        """Return a Robin coefficient times its value. Where both vary together, their product is projected as a whole.

        Parameters
        ----------
        transfer, value : Coefficient
            The two, as `resolved` has returned them.
        """
        if all(isinstance(each.given, Mapping) and not is_stored(each.given) for each in (transfer, value)):
            both = SeriesProduct.of(self._problem.series(transfer.given), self._problem.series(value.given))
            return self._projector.variables.tabulate(fd.Constant(0.0), self._projector.in_time(both, Role.COEFFICIENT))
        if not (isinstance(transfer.given, str) and isinstance(value.given, str)):
            return transfer.expression * value.expression
        trees = tuple(self._problem.expression(each.given).tree for each in (transfer, value))
        if not (all(map(has_space, trees)) or all("t" in names_in(tree) for tree in trees)):
            return transfer.expression * value.expression
        return Datum(self._projector, value.key, Call("*", trees), Role.COEFFICIENT, self._support(value)).expression()

    def mixture(self, pieces: list[Coefficient], whole: Expr, capacities: list[Coefficient]) -> Expr:
        """Return a coefficient whose regions cut cells, with its mean in those cells.

        Parameters
        ----------
        pieces : list of Coefficient
            Its pieces, as `resolved` has returned them.
        whole : ufl.core.expr.Expr
            The coefficient in the other cells.
        capacities : list of Coefficient
            The pieces of the capacity, which weigh an initial value.
        """
        regions = self._regions
        name = pieces[0].name
        cut = regions.cut[name]
        if name == "source":
            return sum((self._exact_part(piece) for piece in pieces), Zero())
        is_cut = cell_function(self._domain, cut)
        if name == "initial":
            self.nodal.setdefault(name, NodalDatum()).cut = is_cut
            if "capacity" not in regions.cut and len(capacities) == 1:
                return sum((self._exact_part(piece) for piece in pieces), Zero())
            parts = [
                (regions.shares([piece.key, capacity.key], cut), capacity.expression, piece.expression)
                for piece in pieces
                for capacity in capacities
            ]
            mass = self._weighted([(share, capacity * value) for share, capacity, value in parts])
            mean = mass / self._weighted([(share, capacity) for share, capacity, _ in parts])
        elif name == "diffusion":
            mean = self._harmonic_mean(pieces, whole.ufl_shape)
        else:
            shares = [regions.shares([piece.key]) for piece in pieces]
            mean = self._weighted(list(zip(_normalized(shares), (piece.expression for piece in pieces), strict=True)))
        return ufl.conditional(is_cut > 0.5, mean, whole)

    @cached_property
    def _everywhere(self) -> Support:
        return Support(self._domain, self._grid)

    def _support(self, coefficient: Coefficient) -> Support:
        if coefficient.entry is None and coefficient.cells is None:
            return self._everywhere
        return Support(self._domain, self._grid, entry=coefficient.entry, cells=coefficient.cells)

    def _role(self, coefficient: Coefficient) -> Role:
        if coefficient.entry is not None and self._problem.boundary[coefficient.entry].type == "dirichlet":
            return Role.DIRICHLET
        return {"source": Role.LOAD, "value": Role.LOAD, "initial": Role.INITIAL}.get(
            coefficient.name, Role.COEFFICIENT
        )

    def _scalar(self, coefficient: Coefficient, given: CoefficientInput, old: Expr) -> Expr | None:
        """Return what takes the place of a coefficient or of one of its components, or None if nothing does."""
        projector = self._projector
        name = coefficient.name
        role = self._role(coefficient)
        nodal_key = "initial" if role is Role.INITIAL else coefficient.key
        if is_result(given) or is_stored(given):
            project_fields(old, projector, role)
            return None
        if isinstance(given, Mapping):
            projection = projector.in_time(self._problem.series(given), role)
            if role is Role.DIRICHLET:
                self.nodal[nodal_key] = NodalDatum(series=projection)
            return projector.variables.tabulate(fd.Constant(0.0), projection) if projection.is_active else None
        if not isinstance(given, str):
            return None
        tree = self._problem.expression(given).tree
        if name == "diffusion" and "t" not in names_in(tree):
            return self._layered(coefficient, tree)
        in_time_alone = name in ("velocity", "diffusion") or (name == "capacity" and self._domain.motion)
        support = None if in_time_alone else self._support(coefficient)
        keeps_waves = name == "velocity" and not projector.rules.strict
        datum = Datum(projector, coefficient.key, tree, role, support, keeps_waves=keeps_waves)
        if not datum.is_projected:
            return None
        if role.is_nodal:
            self.nodal.setdefault(nodal_key, NodalDatum()).formulas.append(datum)
        return datum.expression()

    def _exact_part(self, piece: Coefficient) -> Expr:
        """Return a piece of a source or an initial value, which has its exact moments in the cells that are cut."""
        if isinstance(piece.expression, Zero):
            return Zero()
        assert piece.cells is not None
        support = self._regions.support(piece.key, piece.cells)
        inside = cell_function(self._domain, piece.cells & ~self._regions.cut[piece.name])
        tree = self._problem.expression(piece.given).tree if is_formula(piece.given) else 1.0
        part = Datum(self._projector, piece.key, tree, self._role(piece), support, inside=inside).expression()
        return part if is_formula(piece.given) else piece.inside(part * piece.expression, 0.0)

    def _weighted(self, parts: list[tuple[np.ndarray, Expr]]) -> Expr:
        """Return the sum of some values times their shares of each cell. A value without a share need not be finite."""
        total = Zero(parts[0][1].ufl_shape)
        for shares, value in parts:
            share = cell_function(self._domain, shares)
            if not isinstance(value, Zero):
                total += ufl.conditional(share > interfaces.NO_PART, share * value, Zero(value.ufl_shape))
        return total

    def _harmonic_mean(self, pieces: list[Coefficient], shape: tuple[int, ...]) -> Expr:
        """Return the diffusion in the cells that its regions cut, as `interfaces.across` explains."""
        shares, gradients = zip(*(self._regions.across(piece.key) for piece in pieces), strict=True)
        inverses = [_inverse(piece.expression, shape) for piece in pieces]
        sizes = [ufl.tr(inverse) if shape else inverse for inverse in inverses]
        gradient = Zero((self._domain.dimension,))
        for share, slopes, size in zip(shares, gradients, sizes, strict=True):
            vector = ufl.as_vector([cell_function(self._domain, column) for column in slopes.T])
            gradient += ufl.conditional(cell_function(self._domain, share) > interfaces.NO_PART, size, 0.0) * vector
        resistance = self._weighted(list(zip(shares, inverses, strict=True)))
        square = ufl.max_value(ufl.dot(gradient, gradient), NO_DIFFUSION**2)
        return ufl.tr(resistance) ** 2 / square * ufl.inv(resistance) if shape else resistance / square

    def _layered(self, coefficient: Coefficient, tree: Tree) -> Expr | None:
        """Return a formula for the diffusion with its harmonic mean in the cells where it jumps, or None if in none."""
        projector = self._projector
        domain = self._domain
        if domain.motion or not any(has_space(switch.tree) for switch in switches(tree)):
            return None
        support = self._support(coefficient)
        means = cell_function(domain, -1.0)

        def refit(numeric: Tree) -> None:
            values = np.full(len(domain.centres), -1.0)
            if has_space(numeric):
                chosen = np.flatnonzero(interfaces.cut_cells(numeric, support))
                resistance = Call("/", (1.0, Call("max", (numeric, NO_DIFFUSION))))
                resistances, gradients = interfaces.across(resistance, numeric, support, chosen)
                values[support.cells[chosen]] = resistances / (gradients**2).sum(axis=1)
            means.dat.data_wo[means.cell_node_map().values[:, 0]] = values

        projector.follow(coefficient.key, tree, refit)
        parameters = projector.parameters_in(tree)
        projector.variables.declare(means, parameters)
        if not domain.comm.allreduce(int((means.dat.data_ro > 0).sum())) and not (parameters and projector.is_reused):
            return None
        given = coefficient.expression
        return ufl.conditional(ufl.And(means > 0, given >= 0), means, given)


def _normalized(shares: list[np.ndarray]) -> list[np.ndarray]:
    total = np.sum(shares, axis=0)
    return [share / np.where(total > 0, total, 1) for share in shares]


def _inverse(diffusion: Expr, shape: tuple[int, ...]) -> Expr:
    if diffusion.ufl_shape:
        return ufl.inv(diffusion)
    inverse = 1 / ufl.max_value(diffusion, NO_DIFFUSION)
    return inverse * ufl.Identity(shape[0]) if shape else inverse
