"""What the report says of a solution on adapted simplices."""

from __future__ import annotations

from collections.abc import Iterator

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray

from st_solvers.diagnostics.budget import Budget
from st_solvers.diagnostics.diagnostic import Record, SlabSolution
from st_solvers.diagnostics.fluxes import outer_boundaries
from st_solvers.diagnostics.history import SeriesDiagnostic
from st_solvers.diagnostics.mass import MassBalance, signed_sums
from st_solvers.diagnostics.values import Probes
from st_solvers.mesh import BOTTOM, TOP
from st_solvers.mesh.lagrange import fiat_element
from st_solvers.mesh.slicing import Slicer
from st_solvers.model.fields import broken
from st_solvers.runtime import parallel
from st_solvers.schemes.cells import Cells, CellSource
from st_solvers.spaces import AdaptedFunction, Points, nodes_of, quadrature

#: The number of Jacobi sweeps that turn a flux's moments into its density. A single sweep would lump it, and be of
#: first order at the final time.
SWEEPS = 12


class AdaptedProbes(Probes):
    """The values at the probes, which are points of the adapted mesh."""

    def measure(self, solution: SlabSolution) -> Record:
        """Return u at every probe."""
        places = np.reshape(self._places, (-1, solution.u.domain.dimension))
        return {"probes": _adapted(solution).at_places(places).tolist()}


class AdaptedMassBalance(MassBalance):
    """The balance of mass, whose two ends are cuts through the adapted mesh.

    Parameters
    ----------
    cells : CellSource
        The source of the adapted simplices.
    """

    def __init__(self, cells: CellSource) -> None:
        super().__init__(steady=False, remedy="refine further")
        self._cells = cells

    def measure(self, solution: SlabSolution) -> Record:
        """Return the terms of the whole run."""
        u = _adapted(solution)
        cells = self._cells.on(solution.u.space)
        terms = solution.form.terms
        sums = signed_sums(cells.space.comm, terms.load, -terms.sink * solution.u.values, _at_sides(solution, cells))
        signed, unsigned = _masses(u, cells, u.grid.levels[[0, -1]])
        ends = np.column_stack([signed * [1, -1], unsigned])
        return {"mass": {"terms": np.r_[sums, ends].tolist(), "carried": 0.0}, "conserves": False}


class AdaptedBudget(Budget):
    """The budget's totals. An adapted mesh has no layers, so they have no course in time.

    Parameters
    ----------
    cells : CellSource
        The adapted cells.
    """

    def __init__(self, cells: CellSource) -> None:
        super().__init__([], list(cells.model.domain.facets.parts), is_stored=True)
        self._cells = cells

    def measure(self, solution: SlabSolution) -> Record:
        """Return the gains of the whole run."""
        cells = self._cells.on(solution.u.space)
        model = cells.model
        nodes = cells.space.nodes
        facets = cells.domain.facets
        terms = solution.form.terms
        is_given = np.isin(facets.entry, _lateral(cells))
        entering = _at_sides(solution, cells) / nodes.on_facets(is_given).clip(min=1e-300)
        u = _adapted(solution).function
        leaving = {
            i: on.transfer + on.open * ufl.dot(model.velocity, cells.normal) for i, on in model.conditions.items()
        }
        supplied, exchanged = (
            model.integrals.facet_integrals(each, np.zeros(1), solution.form.facet_rule)[:, 0]
            for each in (model.supplies, {index: -rate * u for index, rate in leaving.items()})
        )
        source = (terms.load.sum() - supplied.sum()) * (not model.vanishes("source"))
        reaction = (-(terms.sink * solution.u.values).sum() - exchanged.sum()) * (not model.vanishes("reaction"))
        parts = (
            entering @ nodes.on_facets(on & is_given) + (supplied + exchanged)[on].sum() for on in facets.parts.values()
        )
        return self._record(parallel.global_sums(cells.space.comm, [source, reaction, *parts])[:, None])

    def series(self, record: Record) -> dict[str, NDArray[np.float64]]:
        """Return no series."""
        return {}


class AdaptedHistory(SeriesDiagnostic):
    """The history, from cuts through the adapted mesh.

    Parameters
    ----------
    cells : CellSource
        The source of the adapted simplices.
    probes : Points
        The probes' places in space.
    """

    def __init__(self, cells: CellSource, probes: Points) -> None:
        super().__init__(cells.model.domain, probes)
        self._cells = cells

    def measure(self, solution: SlabSolution) -> Record:
        """Return the series of the whole run."""
        u = _adapted(solution)
        cells = self._cells.on(solution.u.space)
        times = u.grid.levels
        fluxes = _fluxes(u.function, _at_sides(solution, cells), cells, times[1:])
        series = {
            "mass": [_masses(u, cells, times)[0].tolist()],
            "probes": u.sample(self._probes.coordinates, times).tolist(),
            "fluxes": [flux.tolist() for flux in fluxes],
        }
        return {"history": series}


def _adapted(solution: SlabSolution) -> AdaptedFunction:
    assert isinstance(solution.function, AdaptedFunction)
    return solution.function


def _at_sides(solution: SlabSolution, cells: Cells) -> NDArray[np.float64]:
    """Return the mass that enters at each own node through the Dirichlet sides, and not through the bottom."""
    nodes = cells.space.nodes
    inflow = np.zeros(len(nodes.points))
    inflow[nodes.dirichlet_entry >= 0] = solution.inflow[:, 0]
    inflow[nodes.on_facets(np.isin(cells.domain.facets.entry, _lateral(cells))) == 0] = 0
    return inflow


def _masses(u: AdaptedFunction, cells: Cells, times: NDArray) -> NDArray[np.float64]:
    """Return ∫ c u dx over the cut at each time, and the same without the signs of its terms: [2, time]."""
    model = cells.model
    degree = cells.degree + model.variables.varies_in_space(model.capacity)
    density = broken(cells.domain.mesh, degree).interpolate(model.capacity * u.function)
    element = fiat_element(density.function_space())
    values = density.dat.data_ro[density.cell_node_map().values]
    points, weights = quadrature.gauss(cells.d, degree)
    barycentric = np.column_stack([1 - points.sum(axis=1), points])
    masses = []
    for cut in map(u.slicer, times):
        within = (barycentric @ cut.barycentric)[..., 1:].reshape(-1, cells.d + 1)
        means = np.zeros(0)
        if len(within):
            basis = element.tabulate(0, within)[(0,) * (cells.d + 1)].reshape(-1, len(cut.parents), len(weights))
            means = np.einsum("bpq,pb,q->p", basis, values[cut.parents], weights / weights.sum())
        masses.append(cut.sizes @ np.column_stack([means, abs(means)]))
    return cells.space.comm.allreduce(np.array(masses)).T


def _fluxes(u: fd.Function, inflow: NDArray, cells: Cells, times: NDArray) -> Iterator[NDArray[np.float64]]:
    """Yield the flux through each named boundary at these times. Its density is linear on each facet."""
    model = cells.model
    domain = cells.domain
    nodes = cells.space.nodes
    comm = cells.space.comm
    facets = domain.facets
    vertices = nodes_of(domain, 1)
    inflows = [(_lateral(cells), _at_vertices(inflow, cells))]
    for index, on in model.conditions.items():
        gain = on.supply - (on.transfer + on.open * ufl.dot(model.velocity, cells.normal)) * u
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
    cuts = list(map(Slicer(places, model.problem.duration), times))
    pieces = [np.einsum("p,pc,pc->p", c.sizes, c.barycentric.mean(axis=1), at_corners[own[c.parents]]) for c in cuts]
    for is_on in outer_boundaries(domain).values():
        sums = [each @ is_on[own[cut.parents]] for cut, each in zip(cuts, pieces, strict=True)]
        yield comm.allreduce(np.array(sums))


def _lateral(cells: Cells) -> list[int]:
    return [index for index in cells.domain.facets.dirichlet if index != BOTTOM]


def _at_vertices(amounts: NDArray[np.float64], cells: Cells) -> NDArray[np.float64]:
    """Return amounts at the own vertices, by sharing each own node's amount among the vertices around it."""
    nodes = cells.space.nodes
    vertices = nodes_of(cells.domain, 1)
    around, weights = nodes.between_vertices
    return vertices.add_up(around, weights * amounts[:, None])
