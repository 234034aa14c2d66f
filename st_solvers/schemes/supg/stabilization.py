"""What SUPG adds to Galerkin's method, cell by cell."""

from __future__ import annotations

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.classes import Expr, Zero

from st_solvers.model import Model
from st_solvers.model.flow import closed_entries, normal_flow
from st_solvers.model.variables import SPACE, TABLE, TIME
from st_solvers.runtime.caching import Latest
from st_solvers.spaces import nodes_of

#: A flow ends at a vertex if more than this share of what passes there stays.
CONVERGING = 0.2
#: K jumps if its mean around a corner is this many times the cell's own.
CONTRAST = 3


class Stabilization:
    """The shift δβ̄ of the test functions, and a diffusion where the flow runs into a thin layer.

    With β̄ a cell's mean velocity, λ_i its barycentric coordinates and s = Σ |β̄·∇λ_i|, the weight at degree 1 is
    1/δ = max(4s, 3s² β̄·Kβ̄ / |β̄|⁴, 2|γ|). That is a quarter of the usual one, and it does not depend on the time step.

    So light a weight would let u ring upstream of a layer that the cells do not resolve. The cells at such a layer get
    the diffusion of plain upwinding. It forms where the flow meets a closed or a Robin wall, meets a far larger K, or
    comes to an end within a cell.

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    degree : int
        The degree of the elements.
    """

    def __init__(self, model: Model, degree: int) -> None:
        self._model = model
        self._degree = degree
        self._filled = Latest[None]()
        mesh = model.domain.mesh
        self._has_flow = not isinstance(model.velocity, Zero)
        self._shift = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0))
        self._rows = self._shift.cell_node_map().values[:, 0]
        #: The diffusion that is added where the flow meets a layer.
        self.diffusion: Expr = Zero()
        if self._has_flow:
            self.diffusion = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
        names = model.operator_dependencies
        model.variables.declare(self._shift, {name for name in names if not name.startswith(TABLE)} - {SPACE})

    def upwind(self, v: Expr) -> Expr:
        """Return δβ̄·∇v.

        Parameters
        ----------
        v : ufl.core.expr.Expr
            The test function.
        """
        return ufl.dot(self._shift, ufl.grad(v)) if self._has_flow else Zero()

    def set_time(self, time: float) -> None:
        """Take the coefficients of one time, with the present parameters. This is collective.

        Parameters
        ----------
        time : float
            The time.
        """
        model = self._model
        if self._has_flow:
            key = model.operator_state, time if TIME in model.operator_dependencies else None
            self._filled.get(key, lambda: self._fill(np.array([time])))

    def _fill(self, times: NDArray[np.float64]) -> None:
        model = self._model
        p = self._degree
        velocity, diffusion, reaction = (
            model.integrals.cell_means(each, times)[:, 0] for each in (model.velocity, model.diffusion, model.reaction)
        )
        speed = np.linalg.norm(velocity, axis=1)
        with np.errstate(all="ignore"):
            direction = np.nan_to_num(velocity / speed[:, None])
            along = np.einsum("ca,cab,cb->c", direction, diffusion, direction) if diffusion.ndim > 1 else diffusion
            crossings = abs(np.einsum("cia,ca->ci", model.domain.slopes, direction)).sum(axis=1)
            rate = np.maximum.reduce(
                [4 * p * crossings * speed, 3 * (p**2 * crossings) ** 2 * along, 2 * abs(reaction)]
            )
            shift = np.where(speed[:, None] > 0, velocity / rate[:, None], 0)
        self._shift.dat.data_wo[self._rows] = shift.reshape(len(shift), *self._shift.dat.data_ro.shape[1:])
        self.diffusion.dat.data_wo[self._rows] = np.maximum(self._upwinding(times, velocity, along) - along, 0)

    def _upwinding(self, times: NDArray, velocity: NDArray, diffusion: NDArray) -> NDArray[np.float64]:
        """Return, for each own cell, half its size times the fastest flow into a layer, from its means of β and K."""
        model = self._model
        domain = model.domain
        vertices = nodes_of(domain, 1)
        corners = vertices.of_cells[: len(self._rows)]
        speeds = vertices.with_ghosts(self._against_walls(times))[corners].max(axis=1)
        if model.variables.varies_in_space(model.velocity):
            inflows = domain.volumes[:, None] * np.einsum("cia,ca->ci", domain.slopes, velocity)
            is_end = vertices.add_up(corners, inflows) > CONVERGING * vertices.add_up(corners, abs(inflows))
            is_end &= vertices.on_facets(domain.facets.outer) == 0
            is_near = vertices.with_ghosts(is_end)[corners].any(axis=1)
            speeds = np.maximum(speeds, is_near * np.linalg.norm(velocity, axis=1))
        if model.variables.varies_in_space(model.diffusion):
            volumes = domain.volumes[:, None]
            means = vertices.add_up(corners, volumes * diffusion[:, None]) / vertices.add_up(corners, volumes)
            around = vertices.with_ghosts(means)[corners]
            rise = np.einsum("cia,ci->ca", domain.slopes, around)
            into = np.einsum("ca,ca->c", velocity, rise) / np.maximum(np.linalg.norm(rise, axis=1), 1e-300)
            speeds = np.maximum(speeds, np.where(around.max(axis=1) > CONTRAST * diffusion, into, 0))
        return speeds * domain.widths / 2

    def _against_walls(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the speed at which the flow meets a closed or a Robin wall, at each own vertex."""
        model = self._model
        facets = model.domain.facets
        vertices = nodes_of(model.domain, 1)
        robin = model.problem.boundary_entries("robin")
        if not (entries := [*closed_entries(model), *robin]):
            return np.zeros(len(vertices.points))
        is_wall = np.isin(facets.entry, entries)
        pressing = facets.areas * normal_flow(model, times)[:, 0].clip(min=0)
        areas = vertices.on_facets(is_wall)
        return vertices.on_facets(is_wall, pressing[:, None]) / np.where(areas > 0, areas, 1)
