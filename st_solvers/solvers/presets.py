"""The presets, as PETSc options. The user's options override them key by key."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from st_solvers.problem.petsc import WAVEFORM_PC

Options = dict[str, Any]

#: From this Péclet number on, a flow outweighs diffusion on the coarse levels.
FLOWING = 0.1
#: From this Péclet number on, a cell's flow outweighs its diffusion.
CONVECTIVE = 2
#: From this Péclet number on, a cell's diffusion means nothing to the solver.
SWEPT = 20

#: From so many ranks, a cycle costs more in messages than a second sweep does in work.
MANY = 8

#: From so many ranks, a rank's block has cuts on several sides.
SEVERAL = 3

#: SD smooths once for each so many layers of a slab.
LONG = 64

#: In a sweep, a factorization pays if it serves this many layers.
ALIKE = 2
#: A factorization that serves this many layers is worth making quick to apply.
OFTEN = 40

#: Each rank factors a layer of up to so many unknowns for itself: that is quicker than to share the work.
SMALL = 100_000


class SystemProperties(NamedTuple):
    """The properties of a linear system that the presets depend on.

    Attributes
    ----------
    lumped : bool
        Whether the matrix is an M-matrix, or near one, so that point smoothers serve.
    galerkin_in_time : bool
        Whether the test functions are continuous in time, so that a level feels the next as much as the last.
    degree : int
        The degree of the elements in space.
    dimension : int
        The dimension of space and time together; for a layer of a sweep, that of space.
    layers : int
        The number of layers in a slab, which is 0 in a steady problem.
    simplicial : bool
        Whether the cells are simplices of space and time.
    causal : bool
        Whether each layer depends only on those below it.
    peclet : float
        The highest of `FLOWING`, `CONVECTIVE` and `SWEPT` that the Péclet numbers of most cells reach, or 0.
    may_factor : bool
        Whether an LU factorization is likely to fit in memory.
    ranks : int
        The number of ranks in all time groups together.
    parts : int
        The number of pieces that the ranks cut space into.
    reuse : float
        In a sweep, the mean number of layers that one matrix serves.
    unknowns : int
        In a sweep, the number of unknowns of a layer.
    is_irregular : bool
        Whether the mesh is refined in space and time, so that its nodes lie in no layers.
    stages : int
        The degree in time, which is the number of a layer's unknowns at a spatial node.
    upwind : bool
        Whether the scheme in space is EAFE of degree 1, whatever the degree in time.
    is_kronecker : bool
        Whether the operator is a Kronecker product of matrices in space and in time, which `waveform` needs.
    varies : bool
        Whether the coefficients of the operator change in time.
    growth : float
        The logarithm of the most that a negative reaction could multiply u by within a slab.
    crossings : float
        About how many cells a strong flow crosses during a slab.
    may_assemble : bool
        Whether the matrix of all layers and its preconditioner are likely to fit in memory.
    """

    lumped: bool
    galerkin_in_time: bool
    degree: int
    dimension: int
    layers: int
    simplicial: bool
    causal: bool
    peclet: float
    may_factor: bool
    ranks: int
    parts: int = 1
    reuse: float = 1
    unknowns: int = 0
    is_irregular: bool = False
    stages: int = 1
    upwind: bool = False
    is_kronecker: bool = False
    varies: bool = False
    growth: float = 0
    crossings: float = 0
    may_assemble: bool = True

    @property
    def steady(self) -> bool:
        """Whether there is no time."""
        return not self.layers

    @property
    def swept(self) -> bool:
        """Whether a steady flow far outweighs diffusion in most cells."""
        return self.steady and self.degree > 1 and self.peclet >= SWEPT


def _boomeramg(**options: Any) -> Options:
    return {f"pc_hypre_boomeramg_{name}": value for name, value in options.items()}


# With this norm GMRES preconditions from the right, and so watches the true residual.
KRYLOV: Options = {"ksp_type": "gmres", "ksp_norm_type": "unpreconditioned", "ksp_rtol": 1e-8, "ksp_max_it": 300}
GMRES = KRYLOV | {"pc_type": "hypre", "pc_hypre_type": "boomeramg"}

PRESETS: dict[str, Options] = {
    # Richardson's method needs no basis. `Krylov` changes to FGMRES if it contracts slowly.
    "waveform": KRYLOV
    | {"ksp_type": "python", "ksp_python_type": "st_solvers.linalg.waveform.richardson.FusedRichardson"}
    | WAVEFORM_PC
    | _boomeramg(coarsen_type="HMIS", interp_type="ext+i", max_coarse_size=1),
    # no_CF smooths in the order of the unknowns, which is that of time within each column.
    "amg": GMRES | _boomeramg(coarsen_type="HMIS", interp_type="ext+i", P_max=4, no_CF=True),
    "air": GMRES
    | _boomeramg(
        restriction_type=1,
        coarsen_type="Falgout",
        strongthresholdR=0.05,
        Adroptol=1e-4,
        relax_type_all="Jacobi",
        grid_sweeps_down=1,
        grid_sweeps_up=3,
        prerelax="A",
        postrelax="F,F,C",
    ),
    "ilu": KRYLOV | {"pc_type": "asm", "sub_pc_type": "ilu"},
    "direct": {"ksp_type": "preonly", "pc_type": "lu"},
}


def adapted(preset: str, system: SystemProperties) -> Options:
    """Return a preset's options, with what it adds for this kind of system.

    Parameters
    ----------
    preset : str
        A key of `PRESETS`.
    system : SystemProperties
        The properties of the system.
    """
    # Around a closed streamline GMRES makes no headway if it restarts.
    fill = 3 if system.dimension <= 2 else 1
    patient = {"ksp_gmres_restart": 150}
    if preset == "ilu":
        return PRESETS[preset] | patient | {"sub_pc_factor_levels": fill}
    if preset == "waveform":
        return PRESETS[preset] | _for_waveform(system)
    if preset != "amg":
        return dict(PRESETS[preset])

    # One aggressive level costs an iteration or two, and saves time and memory.
    aggressive = _boomeramg(agg_nl=1, agg_num_paths=2)
    # Under a strong flow few unknowns depend on any one, and with the usual threshold the coarse levels hardly shrink.
    upwind = _boomeramg(strong_threshold=0.8) if system.peclet >= CONVECTIVE else {}
    if system.lumped:
        # Where space is cut, the coarse points are irregular, and one sweep leaves the coarse levels too much to do.
        # Under a strong flow a sweep is nearly a solve, but only up to the next cut, in space or in time.
        is_cut = system.ranks >= MANY and (system.parts > 1 or bool(upwind))
        twice = _boomeramg(grid_sweeps_all=2) if is_cut else {}
        return PRESETS[preset] | aggressive | _boomeramg(truncfactor=0.3) | upwind | twice

    # Every other matrix is far from diagonally dominant along time, so point smoothers fail. ILU(0), in
    # the unknowns' own order, nearly solves each column.
    options = _boomeramg(smooth_type="ILU", smooth_num_levels=25, ilu_local_reordering=0, strong_threshold=0.6)
    if max(system.degree, system.stages) > 1:
        options |= patient
    is_collocated = not (system.galerkin_in_time or system.simplicial)
    has_few_dimensions = system.dimension == 2 if system.degree > 1 else is_collocated and system.dimension < 4
    if system.swept:
        options |= _boomeramg(ilu_level=fill)
    elif system.steady or has_few_dimensions:  # A strong flow makes ILU(0) unstable.
        options |= _boomeramg(ilu_level=1)
    elif system.degree == 2 and is_collocated:
        options |= aggressive
    if not (system.galerkin_in_time or system.steady):
        options |= upwind
    elif system.degree == 1 and not system.steady:
        # What ILU drops adds up from layer to layer, and the coarse levels take little of it away.
        options |= _boomeramg(smooth_num_sweeps=min(math.ceil(system.layers / LONG), 3) + _extra_sweeps(system))
        if system.peclet >= CONVECTIVE:
            options |= _boomeramg(strong_threshold=0.95, ilu_level=int(system.dimension < 4))
    if system.galerkin_in_time and system.ranks > 1 and not (system.steady or system.is_irregular):
        # SD couples strongly both ways across any cut, so the ranks' blocks must overlap.
        options |= _boomeramg(ilu_type="RAS-ILUk")
        if system.degree == 1 and system.ranks >= MANY and system.ranks > system.parts:
            # Where time is cut, the small blocks of the coarser levels are unstable.
            options |= _boomeramg(smooth_num_levels=2)
    if system.simplicial and system.degree > 1:  # Simplices couple across the levels what diffusion does not.
        options |= _boomeramg(strong_threshold=0.8)
    if system.is_irregular and system.dimension == 2:  # Diffusion then couples along lines that no edges follow.
        kind = "RAS-ILUT" if system.ranks > 1 else "Block-Jacobi-ILUT"
        options |= _boomeramg(ilu_type=kind, ilu_drop_tol=1e-4, ilu_max_nnz_per_row=50, ilu_local_reordering=1)
    return PRESETS[preset] | options


def _extra_sweeps(system: SystemProperties) -> int:
    """Return how many more times SD smooths, to make up for what ILU loses at the cuts between the ranks."""
    if system.ranks == 1 or system.is_irregular:
        return 0
    return 1 + (system.ranks >= SEVERAL)


def _for_waveform(system: SystemProperties) -> Options:
    # A sweep costs a fifth of an iteration, so more of them pay wherever they save FGMRES and its basis.
    sweeps = 1
    if system.peclet >= CONVECTIVE:
        sweeps = 2 if system.upwind else 4
    elif system.degree > 2 or (system.peclet >= FLOWING and not system.varies):  # Its streamlines may be closed.
        sweeps = 2
    # Where each entry is a history, the coarse levels take most of the memory, and sparser ones pay.
    sparser = _boomeramg(truncfactor=0.3) if system.varies else {}
    return {"pc_waveform_sweeps": sweeps} | _boomeramg(P_max=6 if system.dimension == 4 else 4) | sparser


def in_turn(system: SystemProperties) -> list[str]:
    """Return the names of the presets that `auto` tries in order, if it assembles all layers.

    Parameters
    ----------
    system : SystemProperties
        The properties of a slab's system.
    """
    # The coarse levels of a steady flow without diffusion are unstable, and it needs none.
    presets = ["ilu", "amg"] if system.swept else ["amg", "ilu"]
    if system.lumped:
        presets = ["amg", "air"] if system.causal else ["amg", "air", "ilu"]
    if system.is_irregular and system.dimension == 2 and system.may_factor:  # The factors are cheap, and `ilu` crawls.
        presets = ["amg"]
    if system.causal:
        return [*presets, "sweep"]
    return [*presets, "direct"] if system.may_factor else presets


def for_layers(system: SystemProperties) -> dict[str, Options]:
    """Return the options of each preset that a sweep tries on a layer, in order.

    Parameters
    ----------
    system : SystemProperties
        The properties of one layer's system.
    """
    presets = {name: adapted(name, system._replace(dimension=system.dimension + 1)) for name in ("amg", "ilu")}
    is_alike = system.reuse >= ALIKE
    is_shared = system.ranks > 1
    factor = PRESETS["direct"] if is_alike else KRYLOV | {"pc_type": "lu"}
    # PETSc's own factors are slower to make than MUMPS's, and several times quicker to apply.
    is_own = (system.degree == 1 or system.dimension == 1 or system.reuse >= OFTEN) and system.dimension < 3
    if system.dimension < 3 and not is_own:
        # Take the quickest of MUMPS's orderings, on a graph in which a node's stages are one vertex.
        factor = factor | {"mat_mumps_icntl_7": 0, "mat_mumps_icntl_15": -system.stages}
    elif is_own and not is_shared:
        factor = factor | {"pc_factor_mat_solver_type": "petsc", "pc_factor_mat_ordering_type": "nd"}
    elif is_own and system.unknowns <= SMALL:
        factor = factor | {"pc_type": "redundant", "redundant_pc_type": "lu"}
    elif system.degree == system.stages == 1:
        is_alike = False
    if system.may_factor and (system.dimension == 1 or (system.dimension == 2 and is_alike)):
        return {"direct": factor} | presets
    return presets | ({"direct": factor} if system.may_factor else {})


#: What `direct` adds for the first of these packages that PETSc has.
FACTORIZATIONS: dict[str, Options] = {
    "mumps": {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100},
    "superlu_dist": {"pc_factor_mat_solver_type": "superlu_dist"},
}

#: Where the user gives one of these, the solver is the user's choice, and `auto` tries no other.
CHOICES = ("ksp_type", "ksp_max_it", "pc_type", "pc_hypre_type")

#: The Krylov methods that can watch the true residual. The others keep PETSc's own norm.
TRUE_RESIDUAL = ("gmres", "fgmres", "lgmres", "dgmres", "gcr", "bcgs", "fbcgs", "bcgsl", "tfqmr", "richardson", "cg")
