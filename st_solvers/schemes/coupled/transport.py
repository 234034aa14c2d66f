"""What one cell carries away from each of its corners. The formulas run on symbols, and become a C kernel.

There are three schemes. EAFE fits Bernoulli weights to the edges, which for a drift is the Scharfetter–Gummel flux.
SUPG has a consistent mass, and tests its whole residual along the flow. Where fronts steepen, SUPG would ring, so its
mass is lumped and it adds diffusion along the flow, only as far as the cell Péclet number exceeds 2.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from itertools import combinations

import numpy as np

from st_solvers.model.nonlinear.derivatives import derivatives
from st_solvers.model.nonlinear.inputs import Flux, Unknown, unknowns_in
from st_solvers.model.nonlinear.species import Species
from st_solvers.model.nonlinear.symbols import ZERO, Symbol, call, leaf, reciprocal, substitute, total
from st_solvers.schemes.coupled import boundaries
from st_solvers.schemes.coupled.cell import Cell, Corner, InFlow, Remainder, Symbols, symbols_of

#: Beyond this argument, Bernoulli's function underflows.
STEEPEST = 700.0


class Transport:
    """The convection and the diffusion of one species in a cell. The constructor is collective.

    Parameters
    ----------
    species : Species
        The species.
    cell : Cell
        The cell.
    others : mapping of str to Transport
        The transport of each species, which this one may be carried by.
    method : {"auto", "eafe", "supg"}
        The user's choice of scheme.

    Attributes
    ----------
    method : {"eafe", "supg"}
        The scheme. "auto" takes EAFE if there is no flow or if it has a drift.
    """

    def __init__(self, species: Species, cell: Cell, others: Mapping[str, Transport], method: str) -> None:
        self.species = species
        self._cell = cell
        self._others = others
        self._u = cell.values(Unknown(species.name))
        self._has_flow = any(each is not ZERO for each in species.velocity)
        is_fitted = self.species.has_drift or not self._has_flow
        self.method = ("eafe" if is_fitted else "supg") if method == "auto" else method
        is_nonlinear = any(term.is_nonlinear_in(species.name) for term in species.storage if species.is_stored)
        self._steepens = is_nonlinear or species.name in unknowns_in(*species.velocity)

    @cached_property
    def outflows(self) -> Symbols:
        """The mass that leaves each corner in unit time. The sum is 0."""
        cell = self._cell
        if not self._has_flow:
            return self._galerkin(-_times(self._diffusion, cell.gradient(self._u)))
        if self.method == "eafe":
            return self._fitted()
        convective = self._velocity * self._u[:, None]
        gradient = cell.gradient(self._u)
        flux = cell.mean(convective) - _times(self._diffusion, gradient) - gradient * self._at_layers()
        upwinding = self._direction @ gradient * call("max", self._speed * reciprocal(self._crossings) - self._along, 0)
        if self._steepens:
            return self._galerkin(flux - upwinding)
        if self.species.at_points:  # Upstream of a point source, too, SUPG alone would ring.
            flux = flux - upwinding * symbols_of(boundaries.touches_well(self.species, [self.species])).item()
        return self._stabilized(flux, convective)

    @cached_property
    def leaving(self) -> Symbols:
        """What a velocity that uses an unknown carries from each corner through the open boundaries."""
        species = self.species
        if not species.is_symbolic("velocity") or not boundaries.open_entries(species):
            return np.array([ZERO for _ in self._cell.corners])
        velocity = [
            substitute(each, lambda node: ZERO if isinstance(node.value, Flux) else None) for each in species.velocity
        ]
        normals = symbols_of(boundaries.open_normals(species))
        return (self._cell.at_corners(np.array(velocity)) * normals).sum(axis=1) * self._u

    @cached_property
    def flux(self) -> Symbols:
        """The constant vector whose flows out of the corners are `outflows`."""
        if not self._has_flow:
            return -_times(self._diffusion, self._cell.gradient(self._u))
        return -(self.outflows @ self._cell.offsets) / self._cell.volume

    def _at_corners(self, coefficient: Symbols, *, is_clamped: bool = False) -> Symbols:
        name = self.species.name
        in_flow = dict(zip(self._u, (leaf(Corner(InFlow(name), each)) for each in self._cell.corners), strict=True))

        def flux(node: Symbol) -> Symbol | None:
            if isinstance(node.value, Flux):
                return substitute(self._others[node.value.species].flux[node.value.axis], in_flow.get)
            return None

        values = self._cell.at_corners(coefficient, is_clamped=is_clamped)
        return np.array([substitute(each, flux) for each in values.flat], dtype=object).reshape(values.shape)

    @cached_property
    def _velocity(self) -> Symbols:
        """β at each corner."""
        return self._at_corners(self.species.velocity)

    @cached_property
    def _characteristic(self) -> Symbols:
        """∂(βu)/∂u at each corner, which is the velocity of a small disturbance."""
        species = self.species
        slopes = (
            [ZERO] * len(species.velocity) if self.species.has_drift else derivatives(list(species.velocity), species.u)
        )
        return self._at_corners(species.velocity + np.array([each * species.u for each in slopes]))

    @cached_property
    def _diffusion(self) -> Symbols:
        """K with its dispersion, as a scalar or a matrix."""
        species = self.species
        cell = self._cell
        values = self._at_corners(species.diffusion, is_clamped=True)
        if values.ndim == 1 and species.is_symbolic("diffusion"):
            values = np.array([call("max", each, 0) for each in values])
        diffusion = cell.mean(values)
        along, across = cell.mean(self._at_corners(species.dispersivity, is_clamped=True))
        if along is across is ZERO or not self._has_flow:
            return diffusion
        velocity = cell.mean(self._velocity)
        speed = call("sqrt", velocity @ velocity)
        if cell.dimension == 1:
            return np.array(diffusion.item() + along * speed)
        identity = np.eye(cell.dimension)
        dispersion = identity * (across * speed) + np.outer(velocity, velocity) * ((along - across) * reciprocal(speed))
        return dispersion + (diffusion if diffusion.ndim else identity * diffusion)

    def _galerkin(self, flux: Symbols) -> Symbols:
        return -(self._cell.slopes @ flux) * self._cell.volume

    def _fitted(self) -> Symbols:
        """Return EAFE's outflows. The edges take the isotropic part of K, and Galerkin's method the rest."""
        cell = self._cell
        u = self._u
        tensor = self._diffusion
        k = np.trace(tensor) / cell.dimension if tensor.ndim else tensor.item()
        outflows = np.array([ZERO for _ in cell.corners])
        if tensor.ndim:
            outflows += self._galerkin(cell.gradient(u) * k - tensor @ cell.gradient(u))
        is_steepening = self.species.name in unknowns_in(*self.species.velocity) and not self.species.has_drift
        for i, j in combinations(cell.corners, 2):
            weight = -cell.volume * (cell.slopes[i] @ cell.slopes[j])
            edge = cell.offsets[j] - cell.offsets[i]
            flows = self._velocity[[i, j]] @ edge
            flows = flows if is_steepening else [cell.mean(flows).item()] * 2
            speed = call("max", *abs(self._characteristic[[i, j]] @ edge)) if is_steepening else abs(flows[0])
            peclet = call("where", call("<", speed, STEEPEST * k), speed / k, STEEPEST)
            fitted = k * call("bernoulli", peclet)
            flux = weight * ((fitted + (speed + flows[0]) / 2) * u[i] - (fitted + (speed - flows[1]) / 2) * u[j])
            if (
                not self.species.has_drift
            ):  # Across an obtuse angle the upwinding would be negative. A drift keeps its equilibrium.
                flux += (abs(weight) - weight) * (fitted + speed / 2 - k) * (u[i] - u[j])
            outflows[i] += flux
            outflows[j] -= flux
        return outflows

    @cached_property
    def _speed(self) -> Symbol:
        """The largest speed of a disturbance."""
        square = ZERO
        for each in self._characteristic:
            square = each @ each if square is ZERO else call("max", square, each @ each)
        return call("sqrt", square)

    @cached_property
    def _direction(self) -> Symbols:
        """The projection onto the direction of the flow."""
        if self._cell.dimension == 1:
            return np.array([[ZERO + 1]])
        moments = self._cell.mean(np.array([np.outer(each, each) for each in self._characteristic]))
        return moments * reciprocal(np.trace(moments))

    @cached_property
    def _crossings(self) -> Symbol:
        """Σ |e·∇λ| for the direction e of the flow, which is 2/h in one dimension."""
        return total(call("sqrt", call("max", each @ self._direction @ each, 0)) for each in self._cell.slopes)

    @cached_property
    def _along(self) -> Symbol:
        """K along the flow."""
        return (self._direction * self._diffusion).sum() if self._diffusion.ndim else self._diffusion.item()

    def _at_layers(self) -> Symbol:
        """Return the diffusion of plain upwinding, in the cells where the flow meets a wall or ends in a well."""
        carriers = [self._others[name].species for name in self.species.carriers]
        wall = symbols_of(boundaries.wall_normals(self.species))
        is_at_well = symbols_of(boundaries.touches_well(self.species, carriers))
        pressing = call("max", self._cell.mean(self._characteristic) @ wall, is_at_well.item() * self._speed)
        return call("max", pressing * self._cell.width / 2 - self._along, 0)

    def _stabilized(self, flux: Symbols, convective: Symbols) -> Symbols:
        """Return SUPG's outflows, which include the difference of its consistent mass from the lumped one."""
        cell = self._cell
        is_smooth = symbols_of(boundaries.smooth_cells(self.species)).item()
        remainder = cell.values(Remainder(self.species.name)) * is_smooth
        divergence = ((convective[1:] - convective[:1]) * cell.slopes[1:]).sum()
        domain = self.species.model.domain
        if domain.body.power and self.species.is_symbolic("velocity") and not self.species.carriers:
            divergence += cell.mean(convective)[0] * symbols_of(domain.body.power / domain.centres[:, 0]).item()
        crossings = self._crossings
        rate = call("max", 4 * crossings * self._speed, 3 * crossings * crossings * self._along)
        shift = cell.mean(self._velocity) * reciprocal(rate)
        mean = cell.mean(remainder).item()
        mass = (np.array([mean]) - remainder) * (cell.volume / (cell.dimension + 2))
        return self._galerkin(flux - shift * (divergence + mean)) + mass


def _times(diffusion: Symbols, vector: Symbols) -> Symbols:
    return diffusion @ vector if diffusion.ndim else diffusion * vector
