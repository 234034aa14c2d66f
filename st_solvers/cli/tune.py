"""`st-solvers tune`."""

from __future__ import annotations

import shlex
import sys
from argparse import Namespace

from st_solvers.cli.coordinator import coordinating, is_on_one_machine
from st_solvers.cli.launch import launched_rank, launched_size
from st_solvers.output import tuning
from st_solvers.problem import Problem
from st_solvers.problem.combinations import refuse_adapt
from st_solvers.problem.division import require_time_ranks
from st_solvers.problem.petsc import PRESET, read_settings
from st_solvers.runtime.exceptions import ConvergenceError, InputError, error_context
from st_solvers.studies.tune.journal import Setting, Trial, with_preset
from st_solvers.studies.tune.study import NEWTON_TOLERANCES, TOLERANCES, Search

#: Below this many seconds, timings are mostly noise.
SHORTEST_TIMING = 0.02


def run(arguments: Namespace) -> int:
    """Search for solver options, print their ranking, write the best, and return the exit status.

    Parameters
    ----------
    arguments : argparse.Namespace
        The parsed command line.
    """
    if launched_rank() and is_on_one_machine():
        return 0
    ranks = arguments.ranks or max(launched_size(), arguments.time_ranks)
    folder = arguments.output
    with coordinating(arguments, [tuning.DATA, tuning.BEST]) as (problem, workers, owned):
        with error_context(file=problem.file):
            refuse_adapt(problem, "`tune`")
            require_time_ranks(problem, arguments.time_ranks, ranks)
        listed = arguments.list and _read_list(arguments, problem, ranks)
        search = Search(workers, ranks, arguments.time_ranks, _show_trial)
        found = search.run(folder, arguments.budget, listed)
        if search.ending:
            found["warnings"].append("the search was cut short: these are the trials so far")
        elif len(found["trials"]) == 1 or (listed and any(each["status"] == "not tried" for each in found["trials"])):
            found["warnings"].append("the time was up before the other settings had their turn: raise --budget")
        if (found["baseline"]["seconds"] or SHORTEST_TIMING) < SHORTEST_TIMING:
            found["warnings"].append("the solve is too short to be timed well: tune a larger problem")
        tuning.write(found | {"problem": problem.as_tables()}, owned)
    for warning in found["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    print(*tuning.table(found), sep="\n")
    if search.ending:
        raise search.ending
    if not found["best"]:
        why = f"the preset: {found['baseline']['note']}"
        raise ConvergenceError(f"no setting has converged ({why}); {folder / tuning.DATA} has the trials", found)
    name = found["best"]["setting"].get(PRESET)
    if not problem.needs_newton and problem.solver.preset not in ("auto", "amg", "waveform"):
        name = "amg"
    preset = ["--set", f"{PRESET}={name}"] if name else []
    verdict = "to use the best" if found["best"]["setting"] else "none is clearly faster than the preset; for that"
    verdict = verdict if len(found["trials"]) > 1 else "only the preset was timed; for that"
    print(f"{verdict}, add to `solve`: {shlex.join([*preset, '-options_file', str(folder / tuning.BEST)])}")
    return 0


def _read_list(arguments: Namespace, problem: Problem, ranks: int) -> list[Setting]:
    with error_context("--list"):
        settings = read_settings(arguments.list)
        for setting in (setting for setting in settings if PRESET in setting):
            if not problem.needs_newton:
                raise InputError(f"-{PRESET} is for nonlinear terms and species: give PETSc's options alone")
            require_time_ranks(with_preset(problem, setting), arguments.time_ranks, ranks)
        for name in (name for setting in settings for name in setting):
            if name in (NEWTON_TOLERANCES if problem.needs_newton else TOLERANCES):
                raise InputError(f"all settings are timed to one residual: move -{name} to the command line")
            if f"-{name}" in map(str.lower, arguments.petsc):
                raise InputError(
                    f"-{name} is on the command line too, where it would hold in every trial: take it from there"
                )
    return settings


def _show_trial(trial: Trial) -> None:
    verdict = f"{trial.seconds:.3g} s, {trial.iterations} iterations" if trial.status == "converged" else trial.status
    print(tuning.trial_line(trial.setting, verdict, trial.note), file=sys.stderr, flush=True)
