"""The choice of the next setting to time: the best so far with one change, and in the end the fastest ones again."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from st_solvers.problem.petsc import PRESET, WAVEFORM_PC
from st_solvers.studies.tune.journal import Journal, Setting, Trial

AMG = "pc_hypre_boomeramg_"

#: In the last part of the budget, the fastest settings and the preset are timed in turn, each up to `MAX_RUNS` times.
FINALISTS = 2
MAX_RUNS = 5
FINAL_FRACTION = 0.3

#: A setting counts as faster only if it saves this fraction of the time.
MIN_GAIN = 0.03

#: A trial is given up when it has taken this many times as long as the best one.
HOPELESS = 2


def _amg_setting(**options: object) -> Setting:
    return {AMG + name: str(value) for name, value in options.items()}


WAVEFORM: Setting = dict(WAVEFORM_PC)

#: The changes to try on waveform multigrid, with those that are most likely to save time first.
WAVEFORM_CHANGES: list[Setting] = [
    {"pc_waveform_sweeps": "2"},
    {"pc_waveform_sweeps": "1"},
    _amg_setting(strong_threshold=0.5),
    {"ksp_type": "fgmres"},
    _amg_setting(P_max=6),
    {"pc_waveform_sweeps": "3"},
    _amg_setting(coarsen_type="Falgout"),
    _amg_setting(interp_type="classical"),
    _amg_setting(truncfactor=0.3),
    _amg_setting(max_levels=4),
    _amg_setting(strong_threshold=0.9),
    {"pc_waveform_damping": "1.1"},
    {"pc_waveform_damping": "0.8"},
    {"pc_waveform_sweeps": "6"},
    _amg_setting(agg_nl=1),
]

#: The same for the assembled matrix.
CHANGES: list[Setting] = [
    _amg_setting(relax_type_down="SOR/Jacobi", relax_type_up="SOR/Jacobi"),
    _amg_setting(agg_nl=1, agg_num_paths=1),
    {"pc_type": "asm", "sub_pc_type": "ilu"},
    {"ksp_type": "bcgs"},
    _amg_setting(strong_threshold=0.5),
    _amg_setting(relax_type_down="SOR/Jacobi", relax_type_up="backward-SOR/Jacobi"),
    _amg_setting(agg_nl=2),
    _amg_setting(smooth_num_levels=1),
    _amg_setting(P_max=2),
    _amg_setting(strong_threshold=0.9),
    _amg_setting(coarsen_type="PMIS"),
    _amg_setting(agg_nl=0),
    _amg_setting(max_levels=4),
    _amg_setting(ilu_level=0),
    _amg_setting(smooth_num_sweeps=1),
    _amg_setting(interp_type="ext+i-mm"),
    _amg_setting(interp_type="classical"),
    _amg_setting(truncfactor=0.5),
    _amg_setting(strong_threshold=0.25),
    _amg_setting(strong_threshold=0.7),
    {"sub_pc_factor_levels": "1"},
    {"sub_pc_factor_levels": "2"},
    _amg_setting(ilu_level=1),
    _amg_setting(smooth_num_sweeps=2),
    _amg_setting(agg_nl=1, agg_num_paths=2),
    _amg_setting(P_max=6, truncfactor=0),
    _amg_setting(grid_sweeps_down=2, grid_sweeps_up=2),
    _amg_setting(no_cf="false"),
    _amg_setting(coarsen_type="Falgout"),
    _amg_setting(cycle_type="W"),
    {"ksp_type": "gmres", "ksp_gmres_restart": "100"},
    {"ksp_type": "richardson"},
    _amg_setting(restriction_type=1, coarsen_type="Falgout", agg_nl=0, smooth_num_levels=0),
]

#: The changes to try under Newton's method, on each preset.
NEWTON_CHANGES: dict[str, list[Setting]] = {
    "ilu": [
        {"ksp_type": "bcgs"},
        {"pc_type": "asm", "sub_pc_type": "ilu"},
        {"pc_type": "bjacobi", "sub_pc_factor_levels": "1"},
    ],
    "direct": [{"ksp_type": "preonly"}],
    "amg": [
        _amg_setting(smooth_num_levels=0),
        _amg_setting(smooth_num_levels=1),
        {"ksp_type": "bcgs"},
        _amg_setting(agg_nl=1),
        _amg_setting(strong_threshold=0.25),
        _amg_setting(P_max=2),
        _amg_setting(coarsen_type="PMIS"),
    ],
    "waveform": [change for change in WAVEFORM_CHANGES if "ksp_type" not in change],
}


def next_trial(
    journal: Journal,
    listed: list[Setting] | None,
    fixed: Collection[str],
    share_left: float,
    *,
    has_waveform: bool = False,
    presets: Sequence[str] | None = None,
) -> int | None:
    """Return the index of the trial to run next, or None if the search is over.

    Parameters
    ----------
    journal : Journal
        The search so far. If the trial is a new one, it is appended.
    listed : list of dict, or None
        The user's settings to try, or None to search.
    fixed : collection of str
        The names of the options on the command line, which no trial may change.
    share_left : float
        The fraction of the time budget that remains.
    has_waveform : bool
        Whether waveform multigrid serves the problem.
    presets : sequence of str, optional
        The presets to choose among, if the problem needs Newton's method.
    """
    trials = journal.trials
    ranked = journal.ranked()
    if not trials:
        trials.append(Trial({}))
        return 0
    if ranked and len(ranked[0].times) < 2:  # One timing may have been lucky.
        return trials.index(ranked[0])
    tried = [trial.setting for trial in trials]
    if listed is not None:
        new = [setting for setting in listed if setting not in tried]
    elif share_left > FINAL_FRACTION:
        assembled = [WAVEFORM, *CHANGES] if has_waveform else CHANGES
        near = _neighbours(trials, fixed, assembled) if presets is None else _for_newton(trials, fixed, presets)
        new = [each for each in near if each not in tried]
    else:
        new = []
    if new:
        trials.append(Trial(new[0]))
        return len(trials) - 1
    finalists = [trial for trial in (trials[0], *ranked[:FINALISTS]) if trial in ranked and len(trial.times) < MAX_RUNS]
    return trials.index(min(finalists, key=lambda trial: len(trial.times))) if finalists else None


def best(trials: Sequence[Trial]) -> Trial | None:
    """Return the fastest trial that has converged, or None if none has.

    Parameters
    ----------
    trials : sequence of Trial
        The trials in the order of their first runs. A later one must beat an earlier one by more than timings vary.
    """
    leader = None
    for trial in trials:
        if trial.status == "converged" and (leader is None or trial.seconds < (1 - MIN_GAIN) * leader.seconds):
            leader = trial
    return leader


def _neighbours(trials: Sequence[Trial], fixed: Collection[str], assembled: list[Setting]) -> Iterator[Setting]:
    """Yield the settings that differ by one change from the best trial, and then from the best of the preset.

    Changes that have not been tried on any setting come first.
    """
    for among in (trials, [trial for trial in trials if "pc_type" not in trial.setting]):
        origin = best(among) or trials[0]
        is_waveform = origin.options.get("pc_python_type") == WAVEFORM["pc_python_type"]
        listed = WAVEFORM_CHANGES if is_waveform else assembled
        changes = [{name.lower(): value for name, value in change.items()} for change in listed]
        changes.sort(key=lambda change: any(change.items() <= trial.setting.items() for trial in trials))
        for change in changes:
            if (
                set(change).isdisjoint(fixed)
                and not change.items() <= origin.options.items()
                and (is_waveform or _applies(change, origin))
            ):
                replaced = next((kind for kind in ("pc_", "ksp_") if f"{kind}type" in change), "nothing")
                yield {name: value for name, value in origin.setting.items() if replaced not in name} | change


def _for_newton(trials: Sequence[Trial], fixed: Collection[str], presets: Sequence[str]) -> Iterator[Setting]:
    """Yield each preset, and then the settings that differ by one change from the best trial that names one.

    Under `auto` an option would change the choice of solver too. Without presets, the user has chosen the solver.
    """
    for name in presets:
        yield {PRESET: name}
    origin = best([trial for trial in trials if PRESET in trial.setting or not presets])
    if origin is None:
        return
    changes = NEWTON_CHANGES[str(origin.setting[PRESET])] if presets else _changes_for(origin.options)
    for change in ({name.lower(): value for name, value in each.items()} for each in changes):
        if set(change).isdisjoint([*fixed, *origin.setting]):
            yield origin.setting | change


def _changes_for(options: dict[str, str]) -> list[Setting]:
    """Return the changes that suit the preconditioner which the user's options select."""
    presets = {"ilu": "ilu", "bjacobi": "ilu", "asm": "ilu", "lu": "direct", "hypre": "amg", "python": "waveform"}
    return NEWTON_CHANGES.get(presets.get(options.get("pc_type", "python"), ""), [{"ksp_type": "bcgs"}])


def _applies(change: Setting, origin: Trial) -> bool:
    """Return whether a change can have an effect on the solver that a trial has used."""
    name = next(iter(change)).removeprefix(AMG)
    has_ilu = AMG + "smooth_type" in origin.options
    if name in ("ksp_type", "pc_type"):
        return "ksp_gmres_restart" not in change or origin.status != "converged" or (origin.iterations or 0) > 30
    if origin.options.get("pc_type", "hypre") != "hypre":
        return name.startswith("sub_")
    if name.startswith(("smooth", "ilu")):
        return has_ilu
    return not name.startswith("sub_") and not (has_ilu and name.startswith(("relax", "grid", "no_cf")))
