"""The table that maps a problem's keys to classes. What comes after it works through their interfaces."""

from __future__ import annotations

import math
from functools import partial

from st_solvers.diagnostics.adapted import AdaptedBudget, AdaptedHistory, AdaptedMassBalance, AdaptedProbes
from st_solvers.diagnostics.diagnostic import Diagnostic
from st_solvers.diagnostics.errors import ErrorNorms
from st_solvers.diagnostics.history import HistoryRecorder
from st_solvers.diagnostics.limiting import Limiting
from st_solvers.diagnostics.mass import MassBalance
from st_solvers.diagnostics.norms import CellNorms, LayerNorms
from st_solvers.diagnostics.oscillation import AdaptedOscillationCheck, OscillationCheck
from st_solvers.diagnostics.peaks import NamedPoints
from st_solvers.diagnostics.values import Extremes, Probes
from st_solvers.driver.discretization import Discretization, Geometry, Method
from st_solvers.mesh import Domain, MovingMesh, SimplicialMesh, SingleLevelMesh, TensorProductMesh
from st_solvers.problem import Problem
from st_solvers.schemes.cells import Cells
from st_solvers.schemes.eafe.higher.scheme import HighOrderEAFE
from st_solvers.schemes.eafe.moving import MovingEAFE
from st_solvers.schemes.eafe.simplicial import AdaptedEAFEForm, SimplicialEAFEForm, require_diffusion
from st_solvers.schemes.eafe.time_diffusion import FittedEuler
from st_solvers.schemes.eafe.uniqueness import require_unique
from st_solvers.schemes.form import SlabForm
from st_solvers.schemes.sd import StreamlineDiffusionForm
from st_solvers.schemes.sd_prisms import MovingSDForm, PrismSDForm
from st_solvers.schemes.spacetime_cells import AdaptedSimplices, MovingPrisms, Prisms, Simplices
from st_solvers.schemes.spatial import SpatialScheme
from st_solvers.schemes.supg.scheme import SUPG
from st_solvers.schemes.tensor_product import SteadyForm, TensorProductForm
from st_solvers.spaces import AdaptedFunction, RadauIIA, SimplicialSpace


def _eafe_in_space(on: Discretization) -> SpatialScheme:
    return on.lowest_order if on.space.degree == 1 else HighOrderEAFE(on.model, on.space.degree)


def _supg_in_space(on: Discretization) -> SpatialScheme:
    return SUPG(on.model, on.space.degree, on.space.grid)


def _eafe_on_prisms(on: Discretization) -> SlabForm:
    degree = on.space.grid.degree
    diffusion = 0 if on.problem.is_causal else on.problem.number(on.problem.scheme.epsilon) * on.problem.duration
    return TensorProductForm(_eafe_in_space(on), FittedEuler(diffusion) if diffusion else RadauIIA(degree))


def _diagnostics(on: Discretization, series: bool, *, by_layer: bool, remedy: str | None = None) -> list[Diagnostic]:
    """Return the diagnostics of a solution in layers. With `by_layer`, a layer is the spatial mesh times a step."""
    parts: list[Diagnostic] = [
        Extremes(),
        Limiting(),
        Probes(on.problem, on.probes),
        NamedPoints(on.problem, on.probes),
    ]
    if on.space.degree > 1:
        parts.append(OscillationCheck(on.lowest_order, on.space, math.ceil(on.slab_layers / on.time_comm.count)))
    parts.append(MassBalance(steady=on.space.grid.steady, remedy=remedy))
    parts.append(HistoryRecorder(on.model, on.space.nodes, on.probes, series=series))
    if on.model.exact is not None:
        integrals: list[CellNorms | LayerNorms] = [LayerNorms(on.model, on.space)] if by_layer else []
        if names := [*(() if by_layer else LayerNorms.names), *on.method.norms]:
            integrals.append(CellNorms(on.cells, names))
        parts.append(ErrorNorms(on.model, integrals))
    return parts


def _adapted_diagnostics(on: Discretization, series: bool) -> list[Diagnostic]:
    """Return the diagnostics of a solution on adapted simplices, whose errors the last round has measured."""
    original = on.original
    assert original
    parts = [Extremes(), AdaptedProbes(on.problem, on.probes), AdaptedHistory(on.cells, on.probes)]
    parts += [NamedPoints(on.problem, on.probes), AdaptedMassBalance(on.cells)]
    if on.space.degree > 1:
        parts.append(AdaptedOscillationCheck(original.lowest_order, original.space, original.slab_layers))
    return parts


STEADY = Geometry(
    name="steady",
    mesh=SingleLevelMesh,
    cells=Cells,
    diagnostics=partial(_diagnostics, by_layer=True),
    checks=[lambda on, grid: require_unique(on.lowest_order, grid)],
)
PRISMS = Geometry(name="prisms", mesh=TensorProductMesh, cells=Prisms, diagnostics=partial(_diagnostics, by_layer=True))
MOVING = Geometry(
    name="moving",
    mesh=MovingMesh,
    cells=MovingPrisms,
    lowest_order=MovingEAFE,
    diagnostics=partial(_diagnostics, by_layer=False),
)
SIMPLICES = Geometry(
    name="simplices",
    mesh=SimplicialMesh,
    space=SimplicialSpace,
    cells=Simplices,
    diagnostics=partial(_diagnostics, by_layer=False, remedy="take more layers, or use EAFE on prisms"),
    simplicial=True,
)
ADAPTED = Geometry(
    name="adapted",
    mesh=SingleLevelMesh,
    cells=AdaptedSimplices,
    diagnostics=_adapted_diagnostics,
    budget=lambda on: AdaptedBudget(on.cells),
    present=AdaptedFunction,
    has_levels=False,
    simplicial=True,
)

METHODS = {
    "supg": Method(
        name="supg",
        forms={
            "steady": lambda on: SteadyForm(_supg_in_space(on)),
            "prisms": lambda on: TensorProductForm(_supg_in_space(on), RadauIIA(on.space.grid.degree)),
        },
        unknown_bytes=(1200, 2400, 3600),
    ),
    "eafe": Method(
        name="eafe",
        forms={
            "steady": lambda on: SteadyForm(_eafe_in_space(on)),
            "prisms": _eafe_on_prisms,
            "moving": _eafe_on_prisms,
            "simplices": lambda on: SimplicialEAFEForm(on.model, on.cells),
            "adapted": lambda on: AdaptedEAFEForm(on.model, on.cells),
        },
        checks={"simplices": [lambda on, grid: require_diffusion(on.model, grid)]},
        unknown_bytes=(650, 720, 1200),
        lumped=True,
    ),
    "sd": Method(
        name="sd",
        forms={
            "steady": lambda on: StreamlineDiffusionForm(on.model, on.cells),
            "prisms": lambda on: PrismSDForm(on.model, on.cells),
            "moving": lambda on: MovingSDForm(on.model, on.cells),
            "simplices": lambda on: StreamlineDiffusionForm(on.model, on.cells),
            "adapted": lambda on: StreamlineDiffusionForm(on.model, on.cells),
        },
        norms=["energy"],
        unknown_bytes=(1200, 2400, 3600),
        galerkin_in_time=True,
    ),
}


def methods_of(problem: Problem) -> list[Method]:
    """Return the row of a problem's `scheme.method`, or the rows that "auto" chooses from, with the larger first.

    Parameters
    ----------
    problem : Problem
        The problem.
    """
    return [METHODS[name] for name in (["supg", "eafe"] if problem.method == "auto" else [problem.method])]


def geometry_of(problem: Problem, domain: Domain) -> Geometry:
    """Return the row for a problem's kind of space-time mesh on a domain.

    Parameters
    ----------
    problem : Problem
        The problem.
    domain : Domain
        The mesh, which may move, or have time as an axis.
    """
    if problem.time is None:
        return STEADY
    if domain.has_time:
        return ADAPTED
    if domain.motion:
        return MOVING
    return SIMPLICES if problem.scheme.mesh == "simplicial" else PRISMS
