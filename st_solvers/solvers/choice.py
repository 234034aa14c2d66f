"""Which presets to try, given the user's options."""

from __future__ import annotations

from collections.abc import Mapping

from firedrake.petsc import PETSc

from st_solvers.problem.petsc import WAVEFORM_PC
from st_solvers.runtime.exceptions import InputError
from st_solvers.solvers.fastest import fastest
from st_solvers.solvers.options import SOLVER_FAMILIES
from st_solvers.solvers.presets import (
    CHOICES,
    FACTORIZATIONS,
    KRYLOV,
    PRESETS,
    TRUE_RESIDUAL,
    Options,
    SystemProperties,
    adapted,
    for_layers,
    in_turn,
)

AMG = "pc_hypre_boomeramg_"

#: The methods that bear a preconditioner which is linear only to single precision.
FLEXIBLE = ("python", "richardson", "fgmres", "gcr", "fbcgs")

#: These options, and the monitors, mean the same to every solver. Any other solver option makes `auto` assemble.
ANY_SOLVER = (
    *("ksp_rtol", "ksp_atol", "ksp_divtol", "ksp_error_if_not_converged"),
    *("ksp_view", "ksp_converged_reason", "ksp_converged_rate"),
)


def presets_in_turn(
    chosen: str, slab: SystemProperties, layer: SystemProperties, given: dict[str, str]
) -> tuple[list[str], str]:
    """Return the presets for a slab in the order of trial, and a clause that says why `auto` takes the first.

    Parameters
    ----------
    chosen : str
        The value of `solver.preset`.
    slab, layer : SystemProperties
        The properties of the slab's system, and of one layer's.
    given : dict
        The user's PETSc options, by their names without the prefix.

    Raises
    ------
    InputError
        If the options contradict the preset ``waveform``, or need a matrix that does not fit in memory.
    """
    others = ["sweep"] if slab.causal else [name for name in in_turn(slab) if slab.may_assemble]
    if takes_waveform(chosen, given) and slab.is_kronecker:
        require_waveform(given)
        if chosen != "auto":
            return ["waveform"], ""
        is_final = any(name in given for name in CHOICES)
        return ["waveform", *([] if is_final else others)], "the PETSc options ask for it"
    if chosen not in ("auto", "waveform") and (chosen != "sweep" or slab.causal):
        return [chosen], ""
    preset, why = fastest(slab, layer)
    option = next(filter(needs_matrix, given), None)
    if option and slab.is_kronecker:
        why = f"the option -{option} is taken to be meant for it"
        if not slab.may_assemble:
            hint = "take a smaller time.slab_layers, or leave that out"
            raise InputError(f"-{option} selects amg, whose matrix does not fit in memory: {hint}", "PETSc options")
    if option or preset == "amg":
        return _for_options(slab, given), why
    return (["sweep"] if preset == "sweep" else ["waveform", *others]), why


def takes_waveform(chosen: str, given: Mapping[str, str | None]) -> bool:
    """Return whether the user has asked for waveform multigrid, by its preset or by its options.

    Parameters
    ----------
    chosen : str
        The value of `solver.preset`.
    given : dict
        The user's PETSc options, by their names without the prefix.
    """
    if chosen == "waveform" or given.get("pc_python_type") == WAVEFORM_PC["pc_python_type"]:
        return True
    return chosen == "auto" and "pc_type" not in given and any(name.startswith("pc_waveform_") for name in given)


def options_of(preset: str, properties: SystemProperties, given: dict[str, str]) -> Options:
    """Return the options of a preset that solves all layers at once.

    Parameters
    ----------
    preset : str
        The name of the preset.
    properties : SystemProperties
        The properties of the slab's system.
    given : dict
        The user's PETSc options, by their names without the prefix.
    """
    return fitted(adapted(preset, properties), given)


def by_layer(properties: SystemProperties, given: dict[str, str], *, is_chosen: bool) -> dict[str, Options]:
    """Return the options of each preset for the layers of a sweep, in the order of trial.

    Parameters
    ----------
    properties : SystemProperties
        The properties of one layer's system.
    given : dict
        The user's PETSc options, by their names without the prefix.
    is_chosen : bool
        Whether the sweep is the first choice of `auto`, so that the user has not reckoned with a direct solver.
    """
    presets = for_layers(properties)
    if is_chosen and "direct" in presets and any(name.startswith("ksp_") for name in given):
        presets["direct"] = presets["direct"] | KRYLOV  # Without a Krylov method nothing would read those options.
    if _tunes_hypre(given) or "pc_type" in given:
        presets = {"amg": presets["amg"]} | presets
    names = list(presets)[: 1 if any(name in given for name in CHOICES) else None]
    return {name: fitted(presets[name], given) for name in names}


def require_waveform(given: dict[str, str]) -> None:
    """Raise `InputError` for an option that contradicts waveform multigrid.

    Parameters
    ----------
    given : dict
        The user's PETSc options, by their names without the prefix.
    """
    for name, value in (WAVEFORM_PC | {"pc_hypre_type": "boomeramg"}).items():
        if given.get(name, value) != value:
            hint = 'remove it, or use solver.preset = "auto", which then assembles the matrix'
            raise InputError(f"-{name} {given[name]} does not go with waveform multigrid: {hint}", "PETSc options")


def needs_matrix(option: str) -> bool:
    """Return whether an option is taken to be meant for a solver that has an assembled matrix.

    Parameters
    ----------
    option : str
        Its name without the prefix.
    """
    is_general = option in ANY_SOLVER or option.startswith(("ksp_monitor", "pc_waveform_", "snes_"))
    return option.startswith(SOLVER_FAMILIES) and not is_general


def _for_options(properties: SystemProperties, given: dict[str, str]) -> list[str]:
    """Return the presets that assemble all layers, as far as the user's options allow them."""
    if any(name in given for name in CHOICES):
        return ["amg"] if any(name.startswith("pc_") for name in given) else in_turn(properties)[:1]
    if _tunes_hypre(given):  # Such options are meant for `amg`, and some are errors in `air`.
        return [preset for preset in in_turn(properties._replace(peclet=0)) if preset != "air"]
    return in_turn(properties)


def _tunes_hypre(given: dict[str, str]) -> bool:
    return any(name.startswith("pc_hypre_") for name in given)


def fitted(options: Options, given: dict[str, str]) -> Options:
    """Return a preset's options for this build of PETSc, without those that would contradict the user's.

    Parameters
    ----------
    options : dict
        The preset's options.
    given : dict
        The user's PETSc options, by their names without the prefix.
    """
    options = dict(options)
    if options["pc_type"] == given.get("pc_type", "lu") == "lu" and "pc_factor_mat_solver_type" not in options:
        package = next((extra for name, extra in FACTORIZATIONS.items() if PETSc.Sys.hasExternalPackage(name)), {})
        options = package | options
    if {**options, **given}.get("pc_factor_mat_solver_type") != "mumps":
        options = {name: value for name, value in options.items() if not name.startswith("mat_mumps_")}
    if "ksp_type" in given:
        options.pop("ksp_python_type", None)
    if options["pc_type"] == "python" and given.get("ksp_type", "python") not in FLEXIBLE:
        options["pc_waveform_precision"] = "double"
    if "ksp_pc_side" in given or given.get("ksp_type", "gmres") not in TRUE_RESIDUAL:
        options.pop("ksp_norm_type", None)
    if given.get(f"{AMG}restriction_type", "0") != "0" and options["pc_type"] == "hypre":
        # AIR cannot coarsen aggressively, crashes with ILU, and must be told how to relax.
        options = {
            name: value
            for name, value in options.items()
            if not name.startswith((f"{AMG}agg", f"{AMG}smooth", f"{AMG}grid_sweeps_all"))
        }
        if not any(name.startswith((f"{AMG}grid_sweeps", f"{AMG}prerelax", f"{AMG}postrelax")) for name in given):
            options |= {name: value for name, value in PRESETS["air"].items() if "relax" in name or "sweeps" in name}
    return options
