"""The errors against `exact` itself, by Gauss quadrature on every cell, added up slab by slab."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from numpy.typing import NDArray
from ufl.algorithms import expand_derivatives
from ufl.classes import Expr

from st_solvers.coefficients import Data, at_nodes
from st_solvers.coefficients.separable import Inseparable, Separated
from st_solvers.linalg.algebra import matvec
from st_solvers.mesh import Field, Slab
from st_solvers.reuse import kept
from st_solvers.runtime import parallel
from st_solvers.schemes import sd
from st_solvers.schemes.cells import cells_of
from st_solvers.spaces import quadrature

#: From this many prisms in a run it pays to treat an exact solution Σ a_k(t) g_k(x) as such.
MANY_PRISMS = 200_000


class Errors:
    """Of a run on the slab `whole`."""

    def __init__(self, data: Data, whole: Slab) -> None:
        self._data = data
        self._whole = whole
        self._exactness = 2 * whole.degree + 3
        self._dx = quadrature.gauss(whole.domain.dimension, self._exactness).dx(whole.domain.mesh)
        self._in_time = quadrature.gauss(1, 0 if whole.steady else self._exactness)
        self.figures: dict[str, float] = {"l2": 0.0, "l2_final": 0.0, "h1": 0.0, "max_nodal": -math.inf}
        self.figures |= {"energy": 0.0} if data.problem.scheme.method == "sd" else {}

    def measure(self, u: Field, slab: Slab) -> dict[str, float]:
        """A slab's figures: the largest nodal error, and its share of the squares of the other norms."""
        data = self._data
        squares = dict.fromkeys(self.figures, 0.0)
        largest = -math.inf
        if _needs_cells(slab) or data.problem.scheme.method == "sd":
            function, assemblers = _on_cells(self._exactness, data, slab)
            function.assign(cells_of(data, slab).function(slab.function(u.values)))
            for name, assembler in assemblers.items():
                squares[name] += assembler.assemble()
        if not _needs_cells(slab):
            sums = self._separably(u, slab)
            sums = slab.comm.allreduce(self._by_layer(u, slab) if sums is None else sums)
            squares["l2"] += sums[0]
            squares["h1"] += sums[1]
        stride = max(2**18 // int(slab.nodes.bounds[-1]), 16) * slab.comm.size
        for first in range(0, len(slab.times), stride):
            some = slice(first, first + stride)
            nodal = abs(u.values[:, some] - at_nodes("exact", slab.nodes, slice(None), slab.times[some], data))
            # A formula may have no value at a corner, as erfc(x / √t) at x = t = 0.
            largest = max(largest, nodal.max(initial=-math.inf, where=np.isfinite(nodal)))
        if slab.levels[-1] == self._whole.levels[-1]:
            data.clock.set(slab.levels[-1])
            final = (u.at(slab.levels[-1]) - data.exact) ** 2
            squares["l2_final"] = squares["l2"] if slab.steady else fd.assemble(final * self._dx)
            if "energy" in squares and not slab.steady:
                squares["energy"] += fd.assemble(data.capacity * final * self._dx)
        return {name: float(each) for name, each in squares.items()} | {
            "max_nodal": parallel.global_max(slab.comm, largest)
        }

    def add(self, new: dict[str, float]) -> None:
        """Count the next figures."""
        for name, value in self.figures.items():
            self.figures[name] = max(value, new[name]) if name == "max_nodal" else value + new[name]

    def norms(self) -> dict[str, float]:
        """The report's `errors`."""
        return {name: value if name == "max_nodal" else math.sqrt(abs(value)) for name, value in self.figures.items()}

    def _at_points(self, u: Field, layer: int) -> NDArray[np.float64]:
        """u at a layer's Gauss points in time: [own node, point]."""
        r = self._whole.degree
        return u.values if self._whole.steady else u.values[:, r * layer : r * layer + r + 1] @ self._basis

    @cached_property
    def _basis(self) -> NDArray[np.float64]:
        return self._whole.in_time.values(self._in_time.points).T

    def _by_layer(self, u: Field, slab: Slab) -> NDArray[np.float64]:
        """This rank's share of the squared norms of the error and of its spatial gradient, on the spatial mesh."""
        (traces, start, step, integral) = self._layer
        sums = np.zeros(2)
        for layer, duration in enumerate([0] if slab.steady else slab.steps):
            traces.dat.data_wo[:] = self._at_points(u, layer).reshape(traces.dat.data_ro.shape)
            start.assign(slab.levels[layer])
            step.assign(duration)
            sums += (duration or 1) * integral()
        return sums

    @cached_property
    def _layer(self) -> tuple[fd.Function, fd.Constant, fd.Constant, Any]:
        """The rule in time is written out, so that the compiler evaluates once what does not depend on t."""
        domain = self._whole.domain
        data = self._data
        rule = self._in_time
        traces = fd.Function(fd.VectorFunctionSpace(domain.mesh, "CG", self._whole.degree, dim=len(rule.weights)))
        start = fd.Constant(0)
        step = fd.Constant(0)
        squares = ufl.zero(2)
        for trace, (fraction,), weight in zip(traces, *(part.tolist() for part in rule), strict=True):
            squares += weight * self._squared(trace, ufl.replace(data.exact, {data.clock.t: start + fraction * step}))
        return traces, start, step, self._integral(squares)

    def _separably(self, u: Field, slab: Slab) -> NDArray[np.float64] | None:
        """The same, if `exact` is Σ a_k(t) g_k(x).

        Split u into its part along the a_k and the rest. The first takes one integral for each k; the rest is
        orthogonal to `exact`, and a function of the finite element space, whose norms two matrices give.
        """
        if not self._separated:
            return None
        terms, trace, integral, matrices = self._separated
        roots = np.sqrt(np.outer(slab.steps, self._in_time.weights))
        courses = terms.courses((slab.levels[:-1, None] + np.outer(slab.steps, self._in_time.points)).ravel())
        if not np.isfinite(courses).all():
            return None
        directions, amounts = np.linalg.qr(roots.reshape(-1, 1) * courses)
        layers = list(enumerate(zip(roots, directions.reshape(*roots.shape, -1), strict=True)))
        along = sum(self._at_points(u, k) @ (root[:, None] * q) for k, (root, q) in layers)
        sums = np.zeros(2)
        for values, weights in zip(np.transpose(along), amounts, strict=True):
            trace.dat.data_wo[:] = values
            terms.assign(weights)
            sums += integral()
        for k, (root, q) in layers:
            for rest in root[:, None] * self._at_points(u, k).T - q @ np.transpose(along):
                sums += [rest @ matvec(matrix, rest) for matrix in matrices]
        return sums if not parallel.global_any(slab.comm, ~np.isfinite(sums)) else None

    @cached_property
    def _separated(self) -> tuple[Separated, fd.Function, Any, list[fd.PETSc.Mat]] | None:
        whole = self._whole
        space = self._whole.nodes.space
        if len(whole.steps) < 16 or whole.comm.allreduce(len(whole.domain.centres)) * len(whole.steps) < MANY_PRISMS:
            return None
        try:
            terms = Separated([self._data.exact], self._data.clock)
        except Inseparable:
            return None
        trace = fd.Function(space)
        u = fd.TrialFunction(space)
        v = fd.TestFunction(space)
        forms = (each * fd.dx for each in (u * v, ufl.dot(ufl.grad(u), ufl.grad(v))))
        matrices = [fd.assemble(form, mat_type="aij", options_prefix="").petscmat for form in forms]
        return terms, trace, self._integral(self._squared(trace, terms.expressions[0])), matrices

    def _squared(self, trace: Expr, exact: Expr) -> Expr:
        gradient = (
            ufl.grad(trace) - expand_derivatives(ufl.grad(exact))
            if self._data.varies_in_space(exact)
            else ufl.grad(trace)
        )
        return ufl.as_vector([(trace - exact) ** 2, ufl.dot(gradient, gradient)])

    def _integral(self, squares: Expr) -> Any:
        """A function that integrates both over this rank's cells."""
        cells = fd.VectorFunctionSpace(self._whole.domain.mesh, "DG", 0, dim=2)
        assembler = get_assembler(ufl.dot(squares, fd.TestFunction(cells)) * self._dx)
        by_cell = fd.Cofunction(cells.dual())
        return lambda: np.einsum("ij->j", assembler.assemble(tensor=by_cell).dat.data_ro)


def reported(norms: Mapping[str, float | None]) -> tuple[dict[str, float | None], list[str]]:
    """The norms with None for those that are not finite, and a warning of them."""
    finite = {name: value if value is not None and math.isfinite(value) else None for name, value in norms.items()}
    missing = ", ".join(name for name, value in finite.items() if value is None)
    return finite, [f"equation.exact or its slope is not finite somewhere, so there is no {missing}"] * bool(missing)


def _needs_cells(slab: Slab) -> bool:
    """Whether a layer is more than the spatial mesh times a step."""
    return slab.is_split or slab.domain.motion is not None


@kept
def _on_cells(exactness: int, data: Data, slab: Slab) -> tuple[fd.Function, dict[str, Any]]:
    """The squared norms that are integrals over the space-time cells, of the error of a function to be filled."""
    cells = cells_of(data, slab)
    function = fd.Function(cells.space)
    error = function - cells.lift(data.exact)
    integrands = {}
    if _needs_cells(slab):
        integrands = {"l2": error**2, "h1": ufl.dot(cells.grad(error), cells.grad(error))}
    if data.problem.scheme.method == "sd":
        integrands["energy"] = sd.energy(error, cells)
    forms = {name: integrand * cells.dx(exactness) for name, integrand in integrands.items()}
    return function, {name: get_assembler(form) for name, form in forms.items() if form.integrals()}
