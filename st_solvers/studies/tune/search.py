"""Which setting to time next: the best so far with one thing changed, and in the end the leaders again."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from st_solvers.studies.tune.journal import Journal, Setting, Trial

AMG = "pc_hypre_boomeramg_"

#: The leaders that are timed again in turn with the preset, how often at most, and the share of the budget for that.
LEADERS = 2
RUNS = 5
FINAL = 0.3

#: A setting must gain this share to count as faster, and is given up when it has taken this many times the best.
GAIN = 0.03
HOPELESS = 2


def _amg(**options: object) -> Setting:
    return {AMG + name: str(value) for name, value in options.items()}


#: From the likeliest to gain.
CHANGES: list[Setting] = [
    _amg(relax_type_down="SOR/Jacobi", relax_type_up="SOR/Jacobi"),
    _amg(agg_nl=1, agg_num_paths=1),
    {"pc_type": "asm", "sub_pc_type": "ilu"},
    {"ksp_type": "bcgs"},
    _amg(strong_threshold=0.5),
    _amg(relax_type_down="SOR/Jacobi", relax_type_up="backward-SOR/Jacobi"),
    _amg(agg_nl=2),
    _amg(smooth_num_levels=1),
    _amg(P_max=2),
    _amg(strong_threshold=0.9),
    _amg(coarsen_type="PMIS"),
    _amg(agg_nl=0),
    _amg(max_levels=4),
    _amg(ilu_level=0),
    _amg(smooth_num_sweeps=1),
    _amg(interp_type="ext+i-mm"),
    _amg(interp_type="classical"),
    _amg(truncfactor=0.5),
    _amg(strong_threshold=0.25),
    _amg(strong_threshold=0.7),
    {"sub_pc_factor_levels": "1"},
    {"sub_pc_factor_levels": "2"},
    _amg(ilu_level=1),
    _amg(smooth_num_sweeps=2),
    _amg(agg_nl=1, agg_num_paths=2),
    _amg(P_max=6, truncfactor=0),
    _amg(grid_sweeps_down=2, grid_sweeps_up=2),
    _amg(no_cf="false"),
    _amg(coarsen_type="Falgout"),
    _amg(cycle_type="W"),
    {"ksp_type": "gmres", "ksp_gmres_restart": "100"},
    {"ksp_type": "richardson"},
    _amg(restriction_type=1, coarsen_type="Falgout", agg_nl=0, smooth_num_levels=0),
]


def next_trial(journal: Journal, listed: list[Setting] | None, fixed: Collection[str], share_left: float) -> int | None:
    """The index of the trial to run, which is added if it is new. `fixed` are the options of the command line."""
    trials = journal.trials
    ranked = journal.ranked()
    if not trials:
        trials.append(Trial({}))
        return 0
    if ranked and len(ranked[0].times) < 2:  # it may have been lucky
        return trials.index(ranked[0])
    tried = [trial.setting for trial in trials]
    if listed is not None:
        new = [setting for setting in listed if setting not in tried]
    else:
        new = [each for each in _neighbours(trials, fixed) if each not in tried] if share_left > FINAL else []
    if new:
        trials.append(Trial(new[0]))
        return len(trials) - 1
    finalists = [trial for trial in (trials[0], *ranked[:LEADERS]) if trial in ranked and len(trial.times) < RUNS]
    return trials.index(min(finalists, key=lambda trial: len(trial.times))) if finalists else None


def best(trials: Sequence[Trial]) -> Trial | None:
    """The fastest that has converged. A later one must beat an earlier one by more than timings vary."""
    leader = None
    for trial in trials:
        if trial.status == "converged" and (leader is None or trial.seconds < (1 - GAIN) * leader.seconds):
            leader = trial
    return leader


def _neighbours(trials: Sequence[Trial], fixed: Collection[str]) -> Iterator[Setting]:
    """Those of the best, and then of the best with BoomerAMG. Changes that are untried on any setting come first."""
    changes = [{name.lower(): value for name, value in change.items()} for change in CHANGES]
    changes.sort(key=lambda change: any(change.items() <= trial.setting.items() for trial in trials))
    for among in (trials, [trial for trial in trials if "pc_type" not in trial.setting]):
        origin = best(among) or trials[0]
        for change in changes:
            if (
                set(change).isdisjoint(fixed)
                and not change.items() <= origin.options.items()
                and _applies(change, origin)
            ):
                replaced = next((kind for kind in ("pc_", "ksp_") if f"{kind}type" in change), "nothing")
                yield {name: value for name, value in origin.setting.items() if replaced not in name} | change


def _applies(change: Setting, origin: Trial) -> bool:
    name = next(iter(change)).removeprefix(AMG)
    has_ilu = AMG + "smooth_type" in origin.options
    if name in ("ksp_type", "pc_type"):
        return "ksp_gmres_restart" not in change or origin.status != "converged" or (origin.iterations or 0) > 30
    if origin.options.get("pc_type", "hypre") != "hypre":
        return name.startswith("sub_")
    if name.startswith(("smooth", "ilu")):
        return has_ilu
    return not name.startswith("sub_") and not (has_ilu and name.startswith(("relax", "grid", "no_cf")))
