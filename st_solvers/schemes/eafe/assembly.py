"""EAFE's equations: the coefficients at the top of each layer, lumped or averaged, and the matrix of them."""

from __future__ import annotations

from collections.abc import Mapping

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from ufl.classes import Expr

from ... import parallel
from ...coefficients import Data, at_times, cell_means, refuse_non_finite
from ...coefficients.sampling import DEGREE
from ...mesh import Slab, quadrature
from ..system import Equations
from .matrix import space_time_matrix

GUARANTEES = {
    "stable": 'u may leave its data\'s bounds a little; repair = "strict" keeps them, at a cost in accuracy',
    "strict": "the strict repair keeps u within its data's bounds, but the error does not vanish on refinement",
    "none": 'without a repair u may blow up; use repair = "stable"',
}


def assemble(data: Data, slab: Slab) -> Equations:
    """All of EAFE's equations."""
    matrix, capacity, sink, broken = operator(data, slab)
    source = _lumped(data.source, {index: on.supply for index, on in data.conditions.items()}, data, slab)
    steps = np.r_[0, slab.steps]

    def by_level(by_layer: NDArray) -> NDArray[np.float64]:
        return steps * (by_layer if by_layer.shape[1] == 1 else np.pad(by_layer, [(0, 0), (1, 0)]))

    guarantee = GUARANTEES[data.problem.scheme.repair]
    warnings = [f"{broken} edge(s) of the mesh break the M-matrix condition: {guarantee}"] if broken else []
    return Equations(matrix, by_level(source), capacity, by_level(sink), conserves=True, warnings=warnings)


def operator(data: Data, slab: Slab) -> tuple[PETSc.Mat, NDArray, NDArray, int]:
    """The matrix, its lumped capacity and sink, and the number of edges that needed a repair."""
    problem = data.problem
    capacity = _lumped(data.capacity, {}, data, slab)[:, 0]
    diffusion, velocity = (cell_means(each, data, slab.tops) for each in (data.diffusion, data.velocity))
    transfer = {index: on.transfer for index, on in data.conditions.items()}
    sink = _lumped(data.reaction, transfer, data, slab) + _outflow(data, slab)
    if parallel.anywhere(slab.comm, [not np.isfinite(each).all() for each in (capacity, diffusion, velocity, sink)]):
        refuse_non_finite(data, slab)  # before the kernels, which may turn a NaN into a number

    epsilon = problem.number(problem.scheme.epsilon) * problem.number(problem.time.end)
    matrix, broken = space_time_matrix(slab, capacity, diffusion, velocity, sink, epsilon, problem.scheme.repair)
    return matrix, capacity, sink, broken


def _lumped(inside: Expr, on_sides: Mapping[int, Expr], data: Data, slab: Slab) -> NDArray[np.float64]:
    """∫ inside λ_i dx + ∫ on_sides λ_i dS by the vertex rule: [vertex, layer]."""
    domain, v = slab.domain, fd.TestFunction(slab.domain.space)
    forms = [inside * v * quadrature.lumping(domain.dimension, domain.noise).dx(domain.mesh)]
    if on_sides:
        forms.append(data.sides.integral(on_sides, v, quadrature.lumping(domain.dimension - 1, domain.noise)))
    return sum(at_times(form, domain.space, data, slab.tops) for form in forms)  # type: ignore[return-value]


def _outflow(data: Data, slab: Slab) -> NDArray[np.float64] | float:
    """∫ β·n λ_i dS over the open boundaries. It is integrated, to match the cell means of β."""
    domain, entries = slab.domain, [index for index, on in data.conditions.items() if on.open]
    if not entries:
        return 0.0
    leaving = dict.fromkeys(entries, ufl.dot(data.velocity, data.sides.normal))
    form = data.sides.integral(
        leaving, fd.TestFunction(domain.space), quadrature.gauss(domain.dimension - 1, DEGREE + 1)
    )
    return at_times(form, domain.space, data, slab.tops)
