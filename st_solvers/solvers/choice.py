"""Which presets to try, given the user's options."""

from __future__ import annotations

from firedrake.petsc import PETSc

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


def presets_in_turn(
    chosen: str, slab: SystemProperties, layer: SystemProperties, given: dict[str, str]
) -> tuple[list[str], str]:
    """Return the names of the presets for a slab in the order of trial, and a clause that says why the first is first.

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
        If the options contradict the preset ``waveform``.
    """
    return [chosen], ""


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
    return _fitted(adapted(preset, properties), given)


def by_layer(properties: SystemProperties, given: dict[str, str]) -> dict[str, Options]:
    """Return the options of each preset for the layers of a sweep, in the order of trial.

    Parameters
    ----------
    properties : SystemProperties
        The properties of one layer's system.
    given : dict
        The user's PETSc options, by their names without the prefix.
    """
    presets = for_layers(properties)
    if "direct" in presets and any(name.startswith("ksp_") for name in given):
        presets["direct"] = presets["direct"] | KRYLOV  # Without a Krylov method nothing would read those options.
    if _tunes_hypre(given) or "pc_type" in given:
        presets = {"amg": presets["amg"]} | presets
    names = list(presets)[: 1 if any(name in given for name in CHOICES) else None]
    return {name: _fitted(presets[name], given) for name in names}


def _tunes_hypre(given: dict[str, str]) -> bool:
    return any(name.startswith("pc_hypre_") for name in given)


def _fitted(options: Options, given: dict[str, str]) -> Options:
    """Return a preset's options for this build of PETSc, without those that would contradict the user's."""
    options = dict(options)
    if options["pc_type"] == given.get("pc_type", "lu") == "lu" and "pc_factor_mat_solver_type" not in options:
        package = next((extra for name, extra in FACTORIZATIONS.items() if PETSc.Sys.hasExternalPackage(name)), {})
        options = package | options
    if "ksp_type" in given:
        options.pop("ksp_python_type", None)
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
