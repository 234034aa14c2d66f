"""What the report says of a solution on adapted simplices."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray

from st_solvers.coefficients.fields import broken
from st_solvers.coefficients.pulses import pulses
from st_solvers.driver.history import History, outer_boundaries
from st_solvers.driver.ledger import balance
from st_solvers.driver.parts import Discrete
from st_solvers.driver.tally import imbalance
from st_solvers.mesh import BOTTOM, TOP, Slab, SpaceTimeField
from st_solvers.mesh.lagrange import fiat_element
from st_solvers.mesh.slicing import Slicer
from st_solvers.mesh.time_grid import subdivided
from st_solvers.schemes import Equations
from st_solvers.schemes.cells import Cells, cells_of
from st_solvers.spaces import quadrature

#: The first mesh's layers are divided until the series and the fields have at least so many.
FEWEST_LAYERS = 64

#: Jacobi's sweeps from a flux's moments to its density. One would lump it, and be of first order at the final time.
SWEEPS = 12


def reporting(first: Slab) -> Slab:
    """The levels at which an adapted solution is reported."""
    parts = 2 ** max(math.ceil(math.log2(FEWEST_LAYERS / len(first.steps))), 0)
    return Slab(first.domain, np.r_[0, subdivided(first.levels, np.arange(1, parts + 1) / parts)])


def measured(
    field: SpaceTimeField, equations: Equations, entering: NDArray[np.float64], discrete: Discrete, first: Discrete
) -> tuple[History, dict[str, Any], list[str]]:
    """The solution's history, the report's entries but for the errors, and warnings."""
    problem = first.data.problem
    slab = discrete.slab
    comm = first.slab.comm
    cells = cells_of(*discrete[:2])
    u = field.function
    times = field.grid.levels
    entry = slab.nodes.dirichlet_entry
    at_sides = np.zeros(len(u.dat.data_ro))
    at_sides[entry >= 0] = entering[:, 0]
    at_sides[slab.nodes.on_facets(np.isin(slab.domain.facets.entry, _lateral(cells))) == 0] = 0
    places = np.array([[problem.number(value) for value in probe] for probe in problem.output.probes])
    probes = dict(
        zip(map(tuple, first.probes.coordinates.tolist()), field.sample(first.probes.coordinates, times), strict=True)
    )
    history = History(_masses(field, cells), probes, dict(_fluxes(u, at_sides, cells, times[1:])))

    terms = [equations.load, -equations.sink[:, 0] * u.dat.data_ro, at_sides]
    sums = comm.allreduce(np.array([(term.sum(), abs(term).sum()) for term in terms]))
    ends = _masses(field, cells, magnitude=True)
    mass = balance(np.r_[sums, np.column_stack([history.mass[[0, -1]] * [1, -1], ends])])
    values = field.at_places(places.reshape(-1, slab.domain.dimension)).tolist()
    found: dict[str, Any] = dict(zip(("min", "max"), field.extremes(), strict=True))
    found |= {"probes": [{"at": at, "value": value} for at, value in zip(places.tolist(), values, strict=True)]}
    found |= {"mass": mass, "fluxes": {name: float(series[-1]) for name, series in history.fluxes.items()}}
    levels = np.unique(np.concatenate(comm.allgather(np.unique(slab.domain.corners[..., -1]))))
    return history, found, [*pulses(first.data, levels), *imbalance(mass["balance"], "refine further")]


def _masses(field: SpaceTimeField, cells: Cells, *, magnitude: bool = False) -> NDArray[np.float64]:
    """∫ c u over the cut at each time; or the size of its terms, at both ends."""
    data = cells.data
    times = field.grid.levels
    degree = cells.slab.degree + data.varies_in_space(data.capacity)
    density = broken(cells.domain.mesh, degree).interpolate(data.capacity * field.function)
    element = fiat_element(density.function_space())
    values = density.dat.data_ro[density.cell_node_map().values]
    points, weights = quadrature.gauss(cells.d, degree)
    barycentric = np.column_stack([1 - points.sum(axis=1), points])
    masses = []
    for cut in map(field.slicer, times[[0, -1]] if magnitude else times):
        within = (barycentric @ cut.barycentric)[..., 1:].reshape(-1, cells.d + 1)
        means = np.zeros(0)
        if len(within):
            basis = element.tabulate(0, within)[(0,) * (cells.d + 1)].reshape(-1, len(cut.parents), len(weights))
            means = np.einsum("bpq,pb,q->p", basis, values[cut.parents], weights / weights.sum())
        masses.append(cut.sizes @ (abs(means) if magnitude else means))
    return cells.slab.comm.allreduce(np.array(masses))


def _fluxes(
    u: fd.Function, entering: NDArray, cells: Cells, times: NDArray
) -> Iterator[tuple[str, NDArray[np.float64]]]:
    """What enters by each named boundary at these times. Its density is linear on each facet."""
    data = cells.data
    domain = cells.domain
    nodes = cells.slab.nodes
    comm = cells.slab.comm
    facets = domain.facets
    vertices = domain.vertices
    inflows = [(_lateral(cells), _at_vertices(entering, cells))]
    for index, on in data.conditions.items():
        gain = on.supply - (on.transfer + on.open * ufl.dot(data.velocity, cells.normal)) * u
        form = cells.over_sides({index: gain}, fd.TestFunction(vertices.space), 2 * nodes.degree + 1, alone=True)
        inflows += [([index], fd.assemble(form).dat.data_ro)] if form.arguments() else []

    density = fd.Function(vertices.space)
    corners = vertices.element.on_facets[facets.local]
    at_corners = np.zeros(corners.shape)
    of_facets = vertices.of_cells[facets.cells[:, None], corners]
    for entries, amounts in inflows:
        chosen = np.isin(facets.entry, entries)
        areas = vertices.on_facets(chosen) / domain.dimension
        density.zero()
        for _ in range(SWEEPS):
            means = (at_corners + at_corners.sum(axis=1, keepdims=True)) / (domain.dimension + 1)
            rest = amounts - vertices.on_facets(chosen, means * facets.areas[:, None] / domain.dimension)
            density.dat.data[:] += np.divide(rest, areas, out=np.zeros(len(areas)), where=areas > 0)
            at_corners[chosen] = density.dat.data_ro_with_halos[of_facets[chosen]]

    own = np.flatnonzero(facets.own & ~np.isin(facets.entry, [BOTTOM, TOP]))
    places = domain.corners[facets.cells[own, None], vertices.element.barycentric.argmax(axis=1)[corners[own]]]
    cuts = list(map(Slicer(places, data.problem.end), times))
    pieces = [np.einsum("p,pc,pc->p", c.sizes, c.barycentric.mean(axis=1), at_corners[own[c.parents]]) for c in cuts]
    for name, is_on in outer_boundaries(domain).items():
        sums = [each @ is_on[own[cut.parents]] for cut, each in zip(cuts, pieces, strict=True)]
        yield name, comm.allreduce(np.array(sums))


def _lateral(cells: Cells) -> list[int]:
    return [index for index in cells.domain.facets.dirichlet if index != BOTTOM]


def _at_vertices(amounts: NDArray[np.float64], cells: Cells) -> NDArray[np.float64]:
    """Each own node's amount, shared among the vertices around it."""
    nodes = cells.slab.nodes
    vertices = cells.domain.vertices
    around, weights = nodes.between_vertices
    return vertices.add_up(around, weights * amounts[:, None])
