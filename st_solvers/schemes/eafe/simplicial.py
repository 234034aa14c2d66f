"""The paper's EAFE to the letter: a steady problem on the space-time simplices, with D = diag(K, ε), b = (β, c)."""

from __future__ import annotations

from dataclasses import replace

import firedrake as fd
import numpy as np
import ufl
from ufl.classes import Expr, Zero

from st_solvers.linalg.assembled import AssembledOperator
from st_solvers.linalg.operator import Operator
from st_solvers.mesh import BOTTOM, TOP, TimeGrid
from st_solvers.model import BoundaryCondition, Model, refuse_non_finite, require_finite_at_vertices
from st_solvers.model.variables import Variables
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError
from st_solvers.schemes.cells import Cells, CellSource
from st_solvers.schemes.eafe.higher.scheme import HighOrderEAFE
from st_solvers.schemes.eafe.lowest_order import EAFE
from st_solvers.schemes.form import Monotonicity, SlabForm, SlabTerms
from st_solvers.schemes.tensor_product import SteadyForm
from st_solvers.spaces import SpaceTimeFunction, SpaceTimeSpace

#: The least ε that is chosen: the paper's at degree 1, and above it one that no error will show.
PAPER_EPSILON = 1e-5
NEGLIGIBLE = 1e-10
#: Where edges have negative weights or steep cells no repair, an ε below this share of the scaled time step is refused.
UNSTABLE = 0.3


def require_diffusion(model: Model, grid: TimeGrid) -> None:
    """Refuse a K that vanishes in a cell at a slab's times, since D must have an inverse.

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    grid : TimeGrid
        The slab's time levels.
    """
    diffusion = model.diffusion
    if not diffusion.ufl_shape or model.problem.region:
        means = model.integrals.cell_means(diffusion[0, 0] if diffusion.ufl_shape else diffusion, grid.tops)
        if place := parallel.first_place(
            model.domain.comm, means <= 0, model.domain.centres, grid.tops, model.domain.clock.words
        ):
            cause = f"EAFE on simplices needs a diffusion, and K is 0 near {place}"
            if model.problem.adapt:
                raise InputError(f'{cause}: with [adapt], use "sd"', "scheme.method")
            raise InputError(f'{cause}: use mesh = "extruded", or method = "sd"', "scheme.mesh")


class _SpaceTimeEAFEForm(SlabForm):
    """The base of the forms that hand a steady problem in one more dimension to the scheme in space."""

    def __init__(self, model: Model, cells: CellSource) -> None:
        super().__init__(model)
        self._cells = cells

    def _steady_form(self, cells: Cells, epsilon: Expr) -> SteadyForm:
        """Return the steady problem's form, bound to the simplices. `epsilon` belongs to the scaled problem."""
        model = self.model
        lift = cells.lift
        d = cells.d
        capacity = lift(model.capacity)
        diffusion = lift(model.diffusion_tensor)
        in_time = epsilon * fd.Constant(model.problem.duration) * capacity
        conditions = dict.fromkeys((BOTTOM, TOP), BoundaryCondition(open=True, transfer=Zero(), supply=Zero()))
        for index, condition in model.conditions.items():
            conditions[index] = BoundaryCondition(condition.open, lift(condition.transfer), lift(condition.supply))
        steady = Model(
            converter=model.converter,
            regions=model.regions,
            domain=cells.domain,
            variables=Variables(model.problem, cells.domain),
            capacity=capacity,
            diffusion=ufl.as_matrix([*([*diffusion[i, :], 0] for i in range(d)), [*[0] * d, in_time]]),
            velocity=ufl.as_vector([*lift(model.velocity), capacity]),
            reaction=lift(model.reaction),
            source=lift(model.source),
            point_sources=lift(model.point_sources),
            mesh_flux=Zero((d + 1,)),
            conditions=conditions,
        )
        degree = self.space.degree
        form = SteadyForm(EAFE(steady) if degree == 1 else HighOrderEAFE(steady, degree))
        try:
            form.bind(cells.simplices)
        except InputError:
            refuse_non_finite(model, self.space.grid)  # Only our own model knows the problem's keys.
        return form


class SimplicialEAFEForm(_SpaceTimeEAFEForm):
    """EAFE on the simplices that a slab's prisms are cut into, in the basis of the prisms.

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    cells : CellSource
        The source of each slab's simplices.
    """

    shares_levels = True

    def jacobian(self, u: SpaceTimeFunction) -> Operator:
        """Return the steady problem's matrix, in the basis of the prisms."""
        space = self.space
        cells = self._cells.on(space)
        spatial = self._matrices

        def create() -> Operator:
            return AssembledOperator(
                space, cells.layout, lambda: cells.matrix(spatial.matrix(spatial.transport[0])), self._refusal()
            )

        return self._jacobian.get(self._operator_key(), create)

    def _assemble(self, space: SpaceTimeSpace) -> SlabTerms:
        if space.degree == 1:
            require_finite_at_vertices(self.model, space.grid)
        cells = self._cells.on(space)
        steady, epsilon, warnings = self._choose_epsilon(cells)
        self._matrices = steady.matrices
        terms = steady.terms
        sink = cells.vector(terms.sink[:, 0])
        sink[:, [0, -1]] += cells.capacities * [1, -1]  # What crosses the two ends is the mass there.
        found = terms.monotonicity
        verdict = Monotonicity(found.report | {"epsilon": epsilon}, warnings | found.warnings, found.unstable)
        return SlabTerms(cells.vector(terms.load[:, 0]), cells.capacities, sink, cells.durations, verdict)

    def _choose_epsilon(self, cells: Cells) -> tuple[SteadyForm, float, dict[str, str]]:
        """Return the steady form with the user's ε, or with the least that is stable; that ε; and any warning."""
        problem = self.model.problem
        degree = self.space.degree
        given = problem.number(problem.scheme.epsilon)
        step = float(self.space.grid.steps.max() / problem.duration)
        # Edges of negative weight add an error of (Δt/ε)², and the diffusion in time one of ε.
        safe = max(step, step ** (2 / 3) / 2)
        epsilon = given or (PAPER_EPSILON if degree == 1 else safe if problem.scheme.repair == "none" else NEGLIGIBLE)
        steady = self._steady_form(cells, fd.Constant(epsilon))
        found = steady.terms.monotonicity
        if found.unstable and 0 < given < UNSTABLE * step:
            cause = f"without a repair, EAFE of degree {degree} is unstable with {given:g}"
            raise InputError(f'{cause}: leave it out, make it {safe:.2g}, or use repair = "stable"', "scheme.epsilon")
        if not found.report.get("bad_edges") or epsilon >= (1 - 1e-9) * step:
            return steady, epsilon, {}

        cause = "these simplices have edges of negative weight"
        hint = f'make it {safe:.2g}, or use mesh = "extruded"'
        if not given:
            cost = 'which costs accuracy; mesh = "extruded" needs none'
            warning = f"{cause}, so EAFE takes a diffusion in time of epsilon = {safe:.2g}, {cost}"
            return self._steady_form(cells, fd.Constant(safe)), safe, {"epsilon": warning}
        if given < UNSTABLE * step:
            raise InputError(f"{cause}, so with {given:g} EAFE is unstable: leave it out, {hint}", "scheme.epsilon")
        return steady, epsilon, {"epsilon": f"{cause}, so with scheme.epsilon = {given:g} EAFE may be far off: {hint}"}


class AdaptedEAFEForm(_SpaceTimeEAFEForm):
    """EAFE on an adapted mesh of space and time. Its edges have weights of either sign, so ε is each cell's step."""

    conserves = True

    def jacobian(self, u: SpaceTimeFunction) -> Operator:
        """Return the steady problem's matrix."""
        return self._steady.jacobian(u)

    def throughflow(self, u: SpaceTimeFunction) -> float:
        """Return this rank's share of what the flow in space and time carries through Dirichlet nodes."""
        return self._steady.throughflow(u)

    def _assemble(self, space: SpaceTimeSpace) -> SlabTerms:
        model = self.model
        cells = self._cells.on(space)
        epsilon = fd.Function(fd.FunctionSpace(space.domain.mesh, "DG", 0))
        steps = np.ptp(space.domain.own_corners[..., -1], axis=1) / model.problem.duration
        is_damped = space.degree > 1 and model.problem.scheme.repair != "none"
        epsilon.dat.data_wo[epsilon.cell_node_map().values[:, 0]] = NEGLIGIBLE if is_damped else steps
        self._steady = self._steady_form(cells, epsilon)
        test = fd.TestFunction(cells.function_space)
        ends = cells.over_sides({BOTTOM: -model.capacity, TOP: model.capacity}, test, 2 * space.degree + 1)
        return replace(self._steady.terms, sink=self._steady.terms.sink - cells.vector(fd.assemble(ends).dat.data_ro))
