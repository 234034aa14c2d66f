"""The choice of solver for the Jacobians of one block of species."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from firedrake.petsc import PETSc

from st_solvers.linalg.coupled.jacobian import SlabJacobian
from st_solvers.linalg.coupled.stencil import Array
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import MissingExtension
from st_solvers.runtime.progress import Progress
from st_solvers.solvers import choice
from st_solvers.solvers.newton.field_split import FieldSplit
from st_solvers.solvers.newton.sweep import Sweep
from st_solvers.solvers.options import OptionsDatabase
from st_solvers.solvers.presets import CHOICES, PRESETS, SMALL, Options
from st_solvers.solvers.statistics import SolverStatistics, merge_statistics

#: With fewer vertices, a sweep is quicker than waveform multigrid; and with more, a potential's factors are too slow.
FEW_VERTICES = 1000
MANY_VERTICES = 50_000
#: ILU is slow where transport outweighs a vertex's own terms by this factor.
STIFF = 8

KRYLOV: Options = {"ksp_type": "gmres", "ksp_norm_type": "unpreconditioned", "ksp_rtol": 1e-13}
#: ILU and the field split give way to the next solver once they take more iterations than this.
PATIENCE = {"ilu": 60, "waveform": 25}


class BlockProperties(NamedTuple):
    """What the choice of solver depends on.

    Attributes
    ----------
    dimension, vertices, ranks : int
        The dimension of space, the number of its vertices, and that of the ranks which share them.
    groups : int
        The number of time groups.
    unknowns : int
        The number of a layer's unknowns at a vertex.
    has_potential : bool
        Whether a species has no storage.
    is_steep : bool
        Whether a storage is nonlinear, so that its slope may change by any factor from one time to the next.
    may_factor : bool
        Whether the LU factors of a layer are likely to fit in memory.
    """

    dimension: int
    vertices: int
    ranks: int
    groups: int
    unknowns: int
    has_potential: bool
    is_steep: bool
    may_factor: bool


class JacobianSolver:
    """Solves one block's Jacobians: all at once by the field split where that pays, and else by a sweep.

    Parameters
    ----------
    preset : str
        The user's choice of preset.
    properties : BlockProperties
        The properties of the block.
    database : OptionsDatabase
        PETSc's options.
    progress : Progress
        Takes the timings and the warnings.

    Attributes
    ----------
    why_sweep : str or None
        Why it sweeps. It is empty while it takes the field split, and None until it has seen a Jacobian to decide by.
    statistics : SolverStatistics or None
        The last solver that was used, with the most iterations of any solve.
    """

    def __init__(self, preset: str, properties: BlockProperties, database: OptionsDatabase, progress: Progress) -> None:
        given = database.given()
        self._progress = progress
        self._is_chosen = preset == "auto" and not choice.takes_waveform(preset, given)
        self.why_sweep: str | None = "" if choice.takes_waveform(preset, given) else "the preset asks for it"
        if self._is_chosen:
            self.why_sweep = _why_sweep(properties, given) or (None if properties.groups == 1 else "")
        elif not self.why_sweep:
            choice.require_waveform(given)
        cycles = {name: value for name, value in PRESETS["waveform"].items() if name.startswith("pc_hypre")}
        most = PATIENCE["waveform"] if self._is_chosen else 100
        options = KRYLOV | cycles | {"ksp_type": "fgmres", "ksp_max_it": most, "pc_hypre_boomeramg_P_max": 4}
        self._split = FieldSplit(options, database, progress)
        self._sweep = Sweep(_for_layers(preset, properties, given), database, progress)
        self.statistics: SolverStatistics | None = None

    def solve(self, jacobian: SlabJacobian, rhs: Array, weights: Array, tolerance: float) -> Array:
        """Return the solution of a system, or the best that there is. This is collective over the slab's time groups.

        Parameters
        ----------
        jacobian : SlabJacobian
            The matrix.
        rhs : numpy.ndarray
            The right-hand side: [unknown, own vertex, time].
        weights : numpy.ndarray
            The factor for each unknown's equations that makes them comparable.
        tolerance : float
            The factor by which to reduce the residual.
        """
        space = jacobian.in_time.space
        if self.why_sweep is None:
            self.why_sweep = "" if _is_stiff(jacobian) else "the steps are short enough for ILU"
        if not (self.why_sweep or space.grid.steady):
            try:
                solution = self._split.solve(jacobian, rhs, weights, tolerance)
            except MissingExtension:  # It has been warned of.
                solution = None
            if solution is not None:
                self._note(self._split.statistics, "waveform, because it serves long steps and time groups")
                return solution
            self.why_sweep = "waveform multigrid converged slowly"
            self._split.destroy()
            if not self._is_chosen:
                self._progress.warn(f"{self.why_sweep}; falling back to 'sweep'")
        with space.time_comm.together():
            solution = self._sweep.solve(jacobian, rhs, weights, tolerance)
        assert self._sweep.statistics
        self._note(self._sweep.statistics, f"{self._sweep.statistics.preset}, because {self.why_sweep}")
        return solution

    def release(self) -> None:
        """Free what the time groups share, before another set of them solves. This is collective."""
        self._split.destroy()

    def destroy(self) -> None:
        """Free the matrices and the preconditioners. This is collective."""
        self._split.destroy()
        self._sweep.destroy()

    def _note(self, statistics: SolverStatistics | None, why: str) -> None:
        assert statistics
        self.statistics = replace(merge_statistics(self.statistics, statistics), choice=why * self._is_chosen)


def _why_sweep(properties: BlockProperties, given: dict[str, str]) -> str:
    option = next(filter(choice.needs_matrix, given), None)
    reasons = {
        f"the option -{option} is taken to be meant for a layer's matrix": option,
        "an equation has no time derivative": properties.has_potential,
        "the layers are small": properties.dimension == 1 or properties.vertices < FEW_VERTICES,
        "a storage is nonlinear": properties.is_steep,
    }
    return next(filter(reasons.get, reasons), "")


def _is_stiff(jacobian: SlabJacobian) -> bool:
    """Return whether transport dominates most rows of a species, which no other species dominates anywhere."""
    comm = jacobian.in_time.space.time_comm.world
    stencil = jacobian.stencil
    own = {row: each.at(slice(-1, None)) for (row, column), each in jacobian.direct.items() if row == column}
    is_stiff = False
    for row, coupling in own.items():
        if coupling.edges is not None:
            spread = (stencil.sums @ abs(coupling.edges))[:, 0]
            rest = jacobian.sizes[row, row][:, -1] - spread
            is_stiff |= 2 * parallel.global_sum(comm, spread > STIFF * abs(rest)) > stencil.nodes.bounds[-1]
    rate = jacobian.in_time.own_rates[-1]
    stored = {term.row: abs(term.mass.diagonal * term.slope)[:, -1] * rate for term in jacobian.stored}
    for (row, column), size in jacobian.sizes.items():
        if row < column and (column, row) in jacobian.sizes:
            coupled = size[:, -1] * jacobian.sizes[column, row][:, -1]
            is_stiff &= not parallel.global_any(comm, coupled > stored[row] * stored[column])
    return is_stiff


def _for_layers(preset: str, properties: BlockProperties, given: dict[str, str]) -> dict[str, Options]:
    """Return the options of each preset for a layer, in the order of trial."""
    smoother = {"smooth_type": "ILU", "smooth_num_levels": 25, "ilu_local_reordering": 0, "strong_threshold": 0.5}
    amg = {name: value for name, value in PRESETS["amg"].items() if name.startswith("pc_")}
    amg |= {f"pc_hypre_boomeramg_{name}": value for name, value in smoother.items()}
    direct: Options = {"pc_type": "lu"}
    if properties.dimension < 3 and "pc_type" not in given and properties.vertices * properties.unknowns <= SMALL:
        ordering = "amd" if PETSc.Sys.hasExternalPackage("amd") else "nd"
        direct |= {"pc_factor_mat_solver_type": "petsc", "pc_factor_mat_ordering_type": ordering}
        if properties.ranks > 1:
            direct = {"pc_type": "redundant", "redundant_pc_type": "lu"}
    presets = {
        "ilu": {"pc_type": "ilu" if properties.ranks == 1 else "bjacobi", "ksp_max_it": 300, "ksp_gmres_restart": 60},
        "amg": amg | {"ksp_max_it": 100, "ksp_gmres_restart": 50},
        "direct": direct | {"ksp_max_it": 50},
    }
    is_flat = properties.dimension == 2 and properties.vertices < MANY_VERTICES
    names = ["ilu"] * (not properties.has_potential) + (["direct"] if is_flat else ["amg", "direct"])
    names = [name for name in names if name != "direct" or properties.may_factor] or ["amg"]
    if preset in presets:
        names = [preset]
    elif any(name.startswith("pc_hypre_") or name == "pc_type" for name in given):
        names = ["amg"]
    elif properties.dimension == 1:
        names = ["direct"]
    elif any(name in given for name in CHOICES):
        names = names[:1]
    if names[0] == "ilu" and len(names) > 1:
        presets["ilu"]["ksp_max_it"] = PATIENCE["ilu"]
    return {name: choice.fitted(KRYLOV | presets[name], given) for name in names}
