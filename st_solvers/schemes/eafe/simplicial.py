"""The paper's EAFE to the letter: a steady problem on the space-time simplices, with D = diag(K, ε), b = (β, c)."""

from __future__ import annotations

from dataclasses import replace

import firedrake as fd
import numpy as np
import ufl
from ufl.classes import Expr, Zero

from st_solvers.coefficients import Data, cell_means, refuse_non_finite
from st_solvers.coefficients.clock import Clock
from st_solvers.coefficients.data import Condition
from st_solvers.mesh import BOTTOM, TOP, Slab
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError
from st_solvers.schemes.assembled import Assembled
from st_solvers.schemes.cells import Cells, Simplices, cells_of
from st_solvers.schemes.eafe import assembly
from st_solvers.schemes.equations import Equations

#: The least ε that is chosen: the paper's at degree 1, and above it one that no error will show.
PAPER_EPSILON = 1e-5
NEGLIGIBLE = 1e-10

#: Where edges have negative weights or steep cells no repair, an ε below this share of the scaled time step is refused.
UNSTABLE = 0.3


class SpaceTimeData(Data):
    """That problem's data, lifted and not read from keys. `epsilon` is the scaled problem's."""

    def __init__(self, cells: Cells, epsilon: Expr) -> None:
        data = cells.data
        lift = cells.lift
        d = cells.d
        self.problem = data.problem
        self.domain = cells.domain
        self.clock = Clock(cells.domain)
        self.parts = {}
        self.capacity = lift(data.capacity)
        self.kept = {}
        self.reaction, self.source, self.wells = map(lift, (data.reaction, data.source, data.wells))
        K = lift(data.diffusion if data.diffusion.ufl_shape else data.diffusion * ufl.Identity(d))
        in_time = epsilon * fd.Constant(data.problem.end) * self.capacity
        self.diffusion = ufl.as_matrix([*([*K[i, :], 0] for i in range(d)), [*[0] * d, in_time]])
        self.velocity = self.relative = ufl.as_vector([*lift(data.velocity), self.capacity])
        self.conditions = dict.fromkeys((BOTTOM, TOP), Condition(open=True, transfer=Zero(), supply=Zero()))
        self.conditions |= {
            i: Condition(on.open, lift(on.transfer), lift(on.supply)) for i, on in data.conditions.items()
        }


def require_diffusion(data: Data, slab: Slab) -> None:
    """Refuse a K that vanishes in a cell: D must have an inverse."""
    if not data.diffusion.ufl_shape or data.problem.region:
        means = cell_means(data.diffusion[0, 0] if data.diffusion.ufl_shape else data.diffusion, data, slab.tops)
        if place := parallel.first_place(slab.comm, means <= 0, slab.domain.centres, slab.tops):
            hint = 'use mesh = "extruded", or method = "sd"'
            key = "scheme.mesh"
            if data.problem.adapt:
                hint = 'with [adapt], use "sd"'
                key = "scheme.method"
            raise InputError(f"EAFE on simplices needs a diffusion, and K is 0 near {place}: {hint}", key)


def _steady(cells: Cells, epsilon: Expr, whole: Slab) -> Equations:
    try:
        return assembly.assemble(SpaceTimeData(cells, epsilon), whole)
    except InputError:
        refuse_non_finite(cells.data, cells.slab)  # it knows the problem's keys


def adapted(data: Data, slab: Slab) -> Equations:
    """The equations on a domain that has time. Its edges have weights of either sign, so ε is each cell's own step."""
    cells = cells_of(data, slab)
    r = slab.degree
    domain = slab.domain
    epsilon = fd.Function(fd.FunctionSpace(domain.mesh, "DG", 0))
    steps = np.ptp(domain.corners[: len(domain.centres), :, -1], axis=1) / data.problem.end
    is_damped = r > 1 and data.problem.scheme.repair != "none"
    epsilon.dat.data_wo[epsilon.cell_node_map().values[:, 0]] = NEGLIGIBLE if is_damped else steps
    equations = _steady(cells, epsilon, slab)
    ends = cells.over_sides({BOTTOM: -data.capacity, TOP: data.capacity}, fd.TestFunction(cells.space), 2 * r + 1)
    return replace(equations, sink=equations.sink - cells.vector(fd.assemble(ends).dat.data_ro))


def assemble(data: Data, slab: Slab) -> Equations:
    """The equations of the steady problem, in the slab's basis."""
    assert slab.split
    problem = data.problem
    cells = Simplices(data, slab, slab.split)
    whole = Slab(slab.split.domain, np.zeros(1), slab.degree)
    given = problem.number(problem.scheme.epsilon)
    step = float(slab.steps.max() / problem.end)
    # Edges of negative weight add an error of (Δt/ε)², and the diffusion in time one of ε.
    safe = max(step, step ** (2 / 3) / 2)

    def with_epsilon(epsilon: float) -> Equations:
        return _steady(cells, fd.Constant(epsilon), whole)

    least = PAPER_EPSILON if slab.degree == 1 else safe if problem.scheme.repair == "none" else NEGLIGIBLE
    equations = with_epsilon(epsilon := given or least)
    warnings = []
    if equations.unstable and 0 < given < UNSTABLE * step:
        hint = f'leave it out, make it {safe:.2g}, or use repair = "stable"'
        raise InputError(
            f"without a repair, EAFE of degree {slab.degree} is unstable with {given:g}: {hint}", "scheme.epsilon"
        )
    if equations.monotonicity.get("bad_edges") and epsilon < (1 - 1e-9) * step:
        cause = "these simplices have edges of negative weight"
        hint = f'make it {safe:.2g}, or use mesh = "extruded"'
        if not given:
            equations = with_epsilon(epsilon := safe)
            cost = 'which costs accuracy; mesh = "extruded" needs none'
            warnings.append(f"{cause}, so EAFE takes a diffusion in time of epsilon = {safe:.2g}, {cost}")
        elif given < UNSTABLE * step:
            raise InputError(f"{cause}, so with {given:g} EAFE is unstable: leave it out, {hint}", "scheme.epsilon")
        else:
            warnings.append(f"{cause}, so with scheme.epsilon = {given:g} EAFE may be far off: {hint}")

    (block,) = equations.operator.blocks()
    (load, sink) = (cells.vector(v[:, 0]) for v in (equations.load, equations.sink))
    operator = Assembled(lambda: cells.matrix(block.matrix()), data, slab)
    sink[:, [0, -1]] += cells.capacities * [1, -1]  # what crosses the two ends is the mass there
    verdict = equations.monotonicity | {"epsilon": epsilon}
    warnings = warnings + equations.warnings
    return Equations(
        operator, load, cells.capacities, sink, cells.durations, verdict, warnings=warnings, unstable=equations.unstable
    )
