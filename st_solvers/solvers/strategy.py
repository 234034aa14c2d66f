"""Try the presets in turn."""

from __future__ import annotations

import firedrake as fd
from firedrake.petsc import PETSc

from ..exceptions import InputError
from ..progress import Progress
from ..schemes import System
from .krylov import Outcome, attempt
from .options import Database
from .presets import CHOICES, FACTORIZATIONS, TRUE_RESIDUAL, Options, Traits, adapted, in_turn
from .scaling import Scaled


def solve_system(
    system: System, chosen: str, traits: Traits, database: Database, progress: Progress
) -> tuple[fd.Function, Outcome]:
    """The system's unknown, and how the last attempt went. The system's matrix and right-hand side are used up."""
    for name in ("ksp_rtol", "ksp_atol", "ksp_max_it"):
        if database.given().get(name) == "":  # PETSc would take its own default
            raise InputError(f"-{database.prefix}{name} has no value: give it a number", "PETSc options")
    scaled = Scaled(system)
    presets = _candidates(traits, database.given()) if chosen == "auto" else [chosen]
    for preset, fallback in zip(presets, [*presets[1:], None], strict=True):
        with database.defaults(_options(preset, traits, database.given())):
            outcome = attempt(scaled, preset, database, progress)
        if outcome.converged or fallback is None:
            break
        progress.warn(
            f"preset {preset!r} stopped with {outcome.reason} after {outcome.iterations} iterations; "
            f"falling back to {fallback!r}"
        )
    return scaled.solution(), outcome


def _candidates(traits: Traits, given: dict[str, str]) -> list[str]:
    if any(name in given for name in CHOICES):
        return ["amg"] if any(name.startswith("pc_") for name in given) else in_turn(traits)[:1]
    is_tuned = any(name.startswith("pc_hypre_") for name in given)
    return in_turn(traits._replace(swept=False) if is_tuned else traits)


def _options(preset: str, traits: Traits, given: dict[str, str]) -> Options:
    """A preset, less what would contradict the user's options."""
    options = adapted(preset, traits)
    if preset == "direct" and given.get("pc_type", "lu") == "lu":
        options |= next((extra for name, extra in FACTORIZATIONS.items() if PETSc.Sys.hasExternalPackage(name)), {})
    if "ksp_pc_side" in given or given.get("ksp_type", "gmres") not in TRUE_RESIDUAL:
        options.pop("ksp_norm_type", None)
    if given.get("pc_hypre_boomeramg_restriction_type", "0") != "0":  # AIR cannot coarsen aggressively
        options.pop("pc_hypre_boomeramg_agg_nl", None)
    return options
