"""Integrals of the error over a slab, by Gauss quadrature on every cell."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.algorithms import expand_derivatives
from ufl.classes import Expr

from st_solvers.linalg.algebra import vectors
from st_solvers.model import Model
from st_solvers.model.separable import Inseparable, Separated
from st_solvers.runtime import parallel
from st_solvers.runtime.caching import Latest
from st_solvers.runtime.compat import get_assembler
from st_solvers.schemes import sd_terms
from st_solvers.schemes.cells import Cells, CellSource
from st_solvers.spaces import SpaceTimeFunction, SpaceTimeSpace, quadrature
from st_solvers.spaces.measures import body_dx

#: From this many prisms in a run it pays to treat an exact solution Σ a_k(t) g_k(x) as such.
MANY_PRISMS = 200_000

#: The integrand of each norm's square, from the error and its cells.
INTEGRANDS: dict[str, Callable[[Expr, Cells], Expr]] = {
    "l2": lambda error, cells: error**2,
    "h1": lambda error, cells: ufl.dot(cells.grad(error), cells.grad(error)),
    "energy": sd_terms.energy,
}


def exactness(degree: int) -> int:
    """Return the polynomial degree of the quadrature rule for the error.

    Parameters
    ----------
    degree : int
        The degree of the elements.
    """
    return 2 * degree + 3


class CellNorms:
    """The squares of the error's norms, as UFL forms on any kind of cell.

    Parameters
    ----------
    cells : CellSource
        The source of each slab's cells. Its model must have an exact solution.
    names : sequence of str
        The norms, as keys of `INTEGRANDS`.
    """

    def __init__(self, cells: CellSource, names: Sequence[str]) -> None:
        self._cells = cells
        self.names = names
        self._forms = Latest[tuple[fd.Function, dict[str, Any]]]()

    def __call__(self, u: SpaceTimeFunction) -> dict[str, float]:
        """Return each norm's square over u's slab."""
        cells = self._cells.on(u.space)
        function, assemblers = self._forms.get(cells, lambda: self._set_up(cells))
        function.assign(cells.function(u.values))
        return {name: assembler.assemble() for name, assembler in assemblers.items()}

    def _set_up(self, cells: Cells) -> tuple[fd.Function, dict[str, Any]]:
        function = fd.Function(cells.function_space)
        error = function - cells.lift(cells.model.exact)
        forms = {name: INTEGRANDS[name](error, cells) * cells.dx(exactness(cells.degree)) for name in self.names}
        return function, {name: get_assembler(form) for name, form in forms.items() if form.integrals()}


class LayerNorms:
    """The squares of the L² norms of the error and of its gradient, where a layer is the spatial mesh times a step.

    They are integrated on the spatial mesh, so no space-time mesh is built.

    Parameters
    ----------
    model : Model
        A model that has an exact solution.
    whole : SpaceTimeSpace
        The space of the whole run.
    """

    names = "l2", "h1"

    def __init__(self, model: Model, whole: SpaceTimeSpace) -> None:
        self._model = model
        self._whole = whole
        self._dx = body_dx(whole.domain, quadrature.gauss(whole.domain.dimension, exactness(whole.degree)))
        self._in_time = quadrature.gauss(1, 0 if whole.grid.steady else exactness(whole.grid.degree))
        self._basis = whole.grid.in_time.values(self._in_time.points).T

    def __call__(self, u: SpaceTimeFunction) -> dict[str, float]:
        """Return each norm's square over u's slab."""
        sums = self._separably(u)
        if sums is None:
            sums = self._by_instant(u) if self._model.variables.is_tabulated(self._model.exact) else self._by_layer(u)
        return dict(zip(self.names, u.space.comm.allreduce(sums), strict=True))

    def _at_points(self, u: SpaceTimeFunction, layer: int) -> NDArray[np.float64]:
        """Return u at a layer's Gauss points in time: [own node, point]."""
        r = u.grid.degree
        return u.values if u.grid.steady else u.values[:, r * layer : r * layer + r + 1] @ self._basis

    def _by_layer(self, u: SpaceTimeFunction) -> NDArray[np.float64]:
        traces, start, step, integral = self._layer
        sums = np.zeros(2)
        for layer, duration in enumerate([0] if u.grid.steady else u.grid.steps):
            traces.dat.data_wo[:] = self._at_points(u, layer).reshape(traces.dat.data_ro.shape)
            start.assign(u.grid.levels[layer])
            step.assign(duration)
            sums += (duration or 1) * integral()
        return sums

    @cached_property
    def _layer(self) -> tuple[fd.Function, fd.Constant, fd.Constant, Any]:
        """The values at a layer's Gauss points, its start and its step, and the function that integrates over it.

        The rule in time is written out, so that the compiler evaluates once what does not depend on t.
        """
        model = self._model
        rule = self._in_time
        traces = fd.Function(fd.VectorFunctionSpace(model.domain.mesh, "CG", self._whole.degree, dim=len(rule.weights)))
        start = fd.Constant(0)
        step = fd.Constant(0)
        squares = ufl.zero(2)
        for trace, (fraction,), weight in zip(traces, *(part.tolist() for part in rule), strict=True):
            exact = ufl.replace(model.exact, {model.variables.t: start + fraction * step})
            squares += weight * self._squared(trace, exact)
        return traces, start, step, self._integral(squares)

    def _by_instant(self, u: SpaceTimeFunction) -> NDArray[np.float64]:
        """Integrate one time after another, since a tabulated solution, such as a result, holds only one at once."""
        trace, integral = self._instant
        variables = self._model.variables
        sums = np.zeros(2)
        for layer, step in enumerate(u.grid.steps):
            for values, (fraction,), weight in zip(self._at_points(u, layer).T, *self._in_time, strict=True):
                variables.set_time(u.grid.levels[layer] + fraction * step, variables.depends_on(self._model.exact))
                trace.dat.data_wo[:] = values
                sums += weight * step * integral()
        return sums

    @cached_property
    def _instant(self) -> tuple[fd.Function, Any]:
        trace = fd.Function(self._whole.nodes.space)
        return trace, self._integral(self._squared(trace, self._model.exact))

    def _separably(self, u: SpaceTimeFunction) -> NDArray[np.float64] | None:
        """If `exact` is Σ a_k(t) g_k(x), split u into its part along the a_k and the rest.

        The first takes one integral for each k. The rest is orthogonal to `exact`, and a function of the finite
        element space, whose norms two matrices give.
        """
        if not self._separated:
            return None
        terms, trace, integral, matrices = self._separated
        grid = u.grid
        roots = np.sqrt(np.outer(grid.steps, self._in_time.weights))
        factors = terms.time_factors((grid.levels[:-1, None] + np.outer(grid.steps, self._in_time.points)).ravel())
        if not np.isfinite(factors).all():
            return None
        directions, amounts = np.linalg.qr(roots.reshape(-1, 1) * factors)
        layers = list(enumerate(zip(roots, directions.reshape(*roots.shape, -1), strict=True)))
        along = sum(self._at_points(u, k) @ (root[:, None] * q) for k, (root, q) in layers)
        sums = np.zeros(2)
        for values, weights in zip(np.transpose(along), amounts, strict=True):
            trace.dat.data_wo[:] = values
            terms.assign(weights)
            sums += integral()
        rest, image = np.empty((2, len(u.values)))
        with vectors(matrices[0], rest, image) as views:  # Each new vector would cost a collective call.
            for k, (root, q) in layers:
                for values in root[:, None] * self._at_points(u, k).T - q @ np.transpose(along):
                    rest[:] = values
                    for index, matrix in enumerate(matrices):
                        matrix.mult(*views)
                        sums[index] += rest @ image
        return None if parallel.global_any(u.space.comm, ~np.isfinite(sums)) else sums

    @cached_property
    def _separated(self) -> tuple[Separated, fd.Function, Any, list[fd.PETSc.Mat]] | None:
        whole = self._whole
        layers = len(whole.grid.steps)
        if layers < 16 or whole.comm.allreduce(len(whole.domain.centres)) * layers < MANY_PRISMS:
            return None
        try:
            terms = Separated([self._model.exact], self._model.variables)
        except Inseparable:
            return None
        space = whole.nodes.space
        trace = fd.Function(space)
        u = fd.TrialFunction(space)
        v = fd.TestFunction(space)
        forms = (each * self._dx for each in (u * v, ufl.dot(ufl.grad(u), ufl.grad(v))))
        matrices = [fd.assemble(form, mat_type="aij", options_prefix="").petscmat for form in forms]
        return terms, trace, self._integral(self._squared(trace, terms.expressions[0])), matrices

    def _squared(self, trace: Expr, exact: Expr) -> Expr:
        gradient = ufl.grad(trace)
        if self._model.variables.varies_in_space(exact):
            gradient -= expand_derivatives(ufl.grad(exact))
        return ufl.as_vector([(trace - exact) ** 2, ufl.dot(gradient, gradient)])

    def _integral(self, squares: Expr) -> Callable[[], NDArray[np.float64]]:
        """Return a function that integrates both squares over this rank's cells."""
        cells = fd.VectorFunctionSpace(self._whole.domain.mesh, "DG", 0, dim=2)
        assembler = get_assembler(ufl.dot(squares, fd.TestFunction(cells)) * self._dx)
        by_cell = fd.Cofunction(cells.dual())
        return lambda: np.einsum("ij->j", assembler.assemble(tensor=by_cell).dat.data_ro)
