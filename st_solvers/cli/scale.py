"""`st-solvers scale`."""

from __future__ import annotations

import sys
from argparse import Namespace
from dataclasses import replace

from st_solvers.cli.coordinator import coordinating, is_on_one_machine
from st_solvers.cli.launch import launched_rank
from st_solvers.output import scaling
from st_solvers.problem import Problem
from st_solvers.problem.tables import Default
from st_solvers.runtime.exceptions import ConvergenceError, InputError
from st_solvers.studies.scale import jobs
from st_solvers.studies.scale.study import Study
from st_solvers.studies.workers import Workers

#: The seconds that `--gather` waits for the folder: its job may start before the command that submits it has ended.
GATHER_TIMEOUT = 60


def run(arguments: Namespace) -> int:
    """Measure or submit the points that are not done, write the study, and return the exit status.

    Parameters
    ----------
    arguments : argparse.Namespace
        The parsed command line.
    """
    if launched_rank() and is_on_one_machine():
        return 0
    patterns = [*scaling.FILES, "points/gather.log"] if arguments.submit else scaling.FILES
    timeout = GATHER_TIMEOUT if arguments.gather else 0
    with coordinating(arguments, patterns, timeout) as (problem, workers, folder):
        study = _study(problem, workers, arguments)
        if arguments.submit:
            words = ["--gather" if word == "--submit" else word for word in arguments.words]
            jobs.submit(study, [sys.executable, "-m", "st_solvers", *words], _say)
        elif not arguments.gather:
            study.measure(_say)
        content = study.gathered()
        if all(run["scaling"]["status"] == "not run" for run in content["runs"]):
            raise InputError(
                f"{arguments.output} has no point of this study: give the problem and the options that it had"
            )
        scaling.write(content, arguments.file.stem, folder, plots=not arguments.no_fields)
    print(*scaling.table(content), f"results in {arguments.output}", sep="\n")
    if failed := [run["scaling"] for run in content["runs"] if run["scaling"]["status"] == "failed"]:
        count = f"{len(failed)} of {len(content['runs'])} points failed, and a rerun tries them again"
        if len(failed) == len(content["runs"]) and all(each["exit_status"] == 2 for each in failed):
            raise InputError(failed[0]["error"])
        raise ConvergenceError(f"{count}. The first one's log is {failed[0]['log']}", content)
    return 0


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _study(problem: Problem, workers: Workers, arguments: Namespace) -> Study:
    """Return the study that the command names.

    One that is gathered may have been measured without its fields, and with EAFE as the default scheme.
    """
    variants = [(problem, not arguments.no_fields)]
    if arguments.gather:
        variants.append((problem, False))
        if isinstance(problem.scheme.method, Default) and problem.adapt is None:
            variants.append((replace(problem, scheme=replace(problem.scheme, method="eafe")), False))
    layout = arguments.output, arguments.ranks, arguments.time_ranks
    for each, fields in variants:
        study = Study(each, workers, *layout, weak=arguments.weak, repeats=arguments.repeats, fields=fields)
        if any(point.file("log").exists() or point.result() for point in study.points):
            break
    return study
