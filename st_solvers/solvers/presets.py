"""The presets, as PETSc options. The user's options override them key by key."""

from __future__ import annotations

from typing import Any

Options = dict[str, Any]


def _boomeramg(**options: Any) -> Options:
    return {f"pc_hypre_boomeramg_{name}": value for name, value in options.items()}


# With this norm GMRES preconditions from the right, and so watches the true residual.
GMRES: Options = {
    "ksp_type": "gmres",
    "ksp_norm_type": "unpreconditioned",
    "ksp_rtol": 1e-8,
    "ksp_max_it": 300,
    "pc_type": "hypre",
    "pc_hypre_type": "boomeramg",
}

PRESETS: dict[str, Options] = {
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
    "direct": {"ksp_type": "preonly", "pc_type": "lu"},
}

#: What a preset adds for one scheme.
FOR_METHOD: dict[tuple[str, str], Options] = {
    # One aggressive level costs an iteration or two, and saves time and a tenth of the memory.
    ("amg", "eafe"): _boomeramg(agg_nl=1, agg_num_paths=2),
    # SD's matrix is far from diagonally dominant along time, so point smoothers fail. ILU(0), in
    # the unknowns' own order, nearly solves each column.
    ("amg", "sd"): _boomeramg(smooth_type="ILU", smooth_num_levels=25, ilu_local_reordering=0, strong_threshold=0.6),
}

#: What it adds besides in a steady problem. There no order of the unknowns follows the flow, and ILU needs fill.
FOR_STEADY: dict[tuple[str, str], Options] = {("amg", "sd"): _boomeramg(ilu_level=1)}

#: What `direct` adds for the first of these packages that PETSc has.
FACTORIZATIONS: dict[str, Options] = {
    "mumps": {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100},
    "superlu_dist": {"pc_factor_mat_solver_type": "superlu_dist"},
}

#: The presets that `auto` tries, in turn.
AUTO = {"eafe": ("amg", "air", "direct"), "sd": ("amg", "direct")}

#: Where the user gives one of these, the solver is the user's choice, and `auto` tries no other.
CHOICES = ("ksp_type", "ksp_max_it", "pc_type", "pc_hypre_type")

#: The Krylov methods that can watch the true residual. The others keep PETSc's own norm.
TRUE_RESIDUAL = ("gmres", "fgmres", "lgmres", "dgmres", "gcr", "bcgs", "fbcgs", "bcgsl", "tfqmr", "richardson", "cg")
