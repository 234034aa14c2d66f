"""Time some presets on one problem, in turn and in one process, so that all meet the same state of the machine.

usage: python -m benchmarks.presets JSON
"""

from __future__ import annotations

import gc
import json
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .running import file_of

#: A preset that has taken so many times as long as the best is not run again.
HOPELESS = 3
#: After two rounds, no more begin once the runs have taken so many seconds.
ENOUGH = 5


def main(
    case: str, overrides: dict[str, Any], presets: Sequence[str], repeats: int, patient: bool = False, groups: int = 1
) -> None:
    """Print the reports of each preset that serves the problem. The first round only compiles, and is left out."""
    from mpi4py import MPI

    import st_solvers as st

    reports: dict[str, list[dict[str, Any]]] = {}
    running = list(presets)
    for index in range(1 + repeats):
        spent = sum(report["seconds"]["total"] for runs in reports.values() for report in runs)
        if index > 2 and spent > ENOUGH and not patient:
            break
        for preset in list(running):
            gc.collect()
            try:
                problem = st.load(file_of(case), overrides | {"solver.preset": preset}).without_estimate()
                regions = [replace(region, exact=None) for region in problem.region]
                problem = replace(problem, equation=replace(problem.equations["u"], exact=None), region=regions)
                report = st.solve(problem, whole=False, time_ranks=groups).report
            except (st.InputError, st.ConvergenceError):
                if preset == presets[0]:
                    raise
                running.remove(preset)
                continue
            reports[preset] = [*reports[preset], report] if index > 1 else [report]
        totals = {preset: min(each["seconds"]["total"] for each in reports[preset]) for preset in running}
        if index and not patient:
            running = [each for each in running if each == "auto" or totals[each] < HOPELESS * min(totals.values())]
    kept = ("seconds", "iterations", "solver", "scheme", "unknowns")
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps({name: [{key: run[key] for key in kept} for run in runs] for name, runs in reports.items()}))


if __name__ == "__main__":
    main(**json.loads(sys.argv.pop()))
