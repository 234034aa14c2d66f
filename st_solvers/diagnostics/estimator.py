"""A residual estimate of the error in the energy norm, on simplices. It needs no exact solution.

Each residual is weighed by what the equation opposes to an error of the cell's size: diffusion, the flow or the
reaction, whichever is the strongest. So the estimate does not grow as K goes to 0.
"""

from __future__ import annotations

import math

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl import dot
from ufl.classes import Expr, Zero

from st_solvers.mesh import BOTTOM, TOP, WALL
from st_solvers.model.fields import broken
from st_solvers.runtime import parallel
from st_solvers.schemes import sd_terms
from st_solvers.schemes.cells import Cells
from st_solvers.schemes.dirichlet import key_of

#: Diffusion opposes this many times K r²/h². In one dimension the estimate is then exact as h goes to 0.
STIFFNESS = 24

#: Differences in u of less than this share of its mean are taken for the solver's error.
FLAT = 1e-5


def indicators(u: fd.Function, cells: Cells) -> NDArray[np.float64]:
    """Return the square of each own cell's share of the estimate. This is collective.

    Parameters
    ----------
    u : firedrake.Function
        The solution, on the cells' mesh.
    cells : Cells
        The cells of a steady problem, or adapted simplices of space and time.
    """
    model = cells.model
    r = cells.degree
    space = fd.FunctionSpace(cells.domain.mesh, "DG", 0)
    cell = fd.TestFunction(space)
    (unit, speed, diffusion) = sd_terms.scales(cells)
    h = cells.size
    stiffness = ufl.max_value(r * speed / h, STIFFNESS * r**2 * diffusion / h**2) / unit + abs(model.reaction)
    # K and β are taken from inside each cell, so that they may jump at a facet.
    K, beta = (_from_inside(each, cells) for each in (model.diffusion, model.velocity))

    form = (model.source - sd_terms.strong_operator(u, cells)) ** 2 / stiffness * cell * cells.dx(2 * r + 1)
    form += _jumps(u, K, beta, cell, cells)
    width = h * fd.Constant(cells.domain.length)
    if K is not model.diffusion:  # An interface that cuts a cell leaves no other residual.
        rough = (model.diffusion - K) * cells.grad(u)
        form += STIFFNESS * r**2 * dot(rough, rough) / (width**2 * stiffness) * cell * cells.dx(2 * r + 5)
    on_sides = cells.over_sides(_on_sides(u, K, beta, width, stiffness, cells), cell, 2 * r + 1, alone=True)
    squares = np.zeros(space.dof_dset.size)
    for each in (form, on_sides):
        squares += fd.assemble(each).dat.data_ro if each.arguments() else 0
    return squares[space.cell_node_map().values[:, 0]]


def size(u: fd.Function, cells: Cells) -> float:
    """Return the norm that the estimate is relative to. This is collective.

    It is the energy norm of u less its mean, so that it is the same in kelvins as in degrees Celsius.

    Parameters
    ----------
    u : firedrake.Function
        The solution, on the cells' mesh.
    cells : Cells
        The cells of a steady problem, or adapted simplices of space and time.
    """
    model = cells.model
    nodes = cells.space.nodes
    r = cells.degree
    (unit, speed, diffusion) = sd_terms.scales(cells)
    volumes = nodes.on_cells(slice(None))
    mean = fd.Constant(
        parallel.global_sum(cells.space.comm, volumes @ u.dat.data_ro) / parallel.global_sum(cells.space.comm, volumes)
    )
    floor = (FLAT * mean) ** 2 * ((speed + diffusion) / unit + abs(model.reaction))
    square = fd.assemble((sd_terms.energy(u - mean, cells) + floor) * cells.dx(2 * r))
    if not cells.steady:
        square += fd.assemble(cells.over_sides({TOP: model.capacity}, (u - mean) ** 2, 2 * r, alone=True))
    return math.sqrt(abs(square))


def _from_inside(coefficient: Expr, cells: Cells) -> Expr:
    if not cells.model.variables.varies_in_space(coefficient):
        return coefficient
    return broken(cells.domain.mesh, cells.degree, coefficient.ufl_shape).interpolate(coefficient)


def _jumps(u: fd.Function, K: Expr, beta: Expr, cell: Expr, cells: Cells) -> ufl.Form:
    """Return the form of the flux's weighted squared jumps at inner facets. A facet that lies at one time has none."""
    mesh = cells.domain.mesh
    r = cells.degree
    if isinstance(K, Zero) and not cells.model.variables.varies_in_space(beta):
        return ufl.Form([])
    whole = ufl.FacetNormal(mesh)("+")
    n = cells.in_space(whole)
    flux = K * cells.grad(u) - beta * u
    conductance = ufl.max_value(*(abs(dot(n, (K * ufl.Identity(cells.d))(side) * n)) for side in "+-"))
    height = cells.domain.dimension * ufl.avg(ufl.CellVolume(mesh)) / ufl.FacetArea(mesh)
    stiffness = STIFFNESS * r * conductance / height + abs(dot(beta("+") - beta("-"), n))
    counts = stiffness > 0
    if not cells.steady:
        slope = fd.Constant(1e-9 * cells.model.problem.duration / cells.domain.length)
        counts = ufl.And(counts, dot(n, n) > (slope * whole[cells.d]) ** 2)
    if (free := _free_facets(cells)) is not None:
        counts = ufl.And(counts, free("+") > 0.5)
    jump = ufl.conditional(counts, dot(flux("+") - flux("-"), n) ** 2 / stiffness, 0.0)
    return (
        jump
        * ufl.avg(cell)
        * fd.dS(mesh, degree=2 * r - 2 + 2 * any(map(cells.model.variables.varies_in_space, (K, beta))))
    )


def _free_facets(cells: Cells) -> fd.Function | None:
    """Return a function that is 0 on the inner Dirichlet facets and 1 on all others, or None if there are none.

    The flux may jump across such a facet.
    """
    facets = cells.domain.facets
    fixed = ~facets.outer & np.isin(facets.entry, facets.dirichlet) & (facets.entry != BOTTOM)
    if not parallel.global_any(cells.space.comm, fixed):
        return None
    free = fd.Function(fd.FunctionSpace(cells.domain.mesh, "HDiv Trace", 0)).assign(1)
    free.dat.data_with_halos[free.cell_node_map().values_with_halo[facets.cells[fixed], facets.local[fixed]]] = 0
    return free


def _on_sides(u: fd.Function, K: Expr, beta: Expr, width: Expr, stiffness: Expr, cells: Cells) -> dict[int, Expr]:
    """Return, for each boundary entry, the weighted square of the residual of its condition."""
    model = cells.model
    n = cells.normal
    c = cells.model.capacity
    diffusive = dot(K * cells.grad(u), n)
    outward = dot(beta, n)
    squares = {WALL: (diffusive - outward * u) ** 2 / (width * stiffness)}
    for index, on in model.conditions.items():
        missed = diffusive - (not on.open) * outward * u + on.transfer * u - on.supply
        squares[index] = missed**2 / (width * stiffness + on.transfer)

    conductance = abs(dot(n, K * n)) / width
    if not cells.steady:  # Within a step, a change at the wall reaches no further than √(KΔt/c).
        step = cells.size * fd.Constant(model.problem.duration)
        conductance = ufl.min_value(conductance, ufl.sqrt(abs(dot(n, K * n)) * c / step))
    for index in cells.domain.facets.dirichlet:
        given, weight = (
            (model.initial, c)
            if index == BOTTOM
            else (model.coefficients[key_of(index)].expression, conductance + abs(outward))
        )
        squares[index] = weight * (given - u) ** 2
    return squares
