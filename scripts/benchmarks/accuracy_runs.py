"""The solves behind the tables of `accuracy`, in a process of their own.

usage: python -m benchmarks.accuracy_runs JSON
"""

from __future__ import annotations

import gc
import json
import math
import sys
from dataclasses import replace
from typing import Any

from .running import file_of

REPEATS = 3
FLASH = (466.53, 75.707, 7.378)


def bars(most: int | None) -> dict[str, list[Any]]:
    """The bars and the errors of each problem, by its kind."""
    from .exact_problems import ROUGH, SMOOTH

    kinds = {"smooth": list(SMOOTH.values()), "with a jump, a layer or a singularity": list(ROUGH.values())}
    return {kind: [[part.tolist() for part in each.compared()] for each in some[:most]] for kind, some in kinds.items()}


def _report(problem: Any) -> dict[str, Any]:
    import st_solvers as st

    gc.collect()
    return st.solve(problem, whole=False).report


def _loaded(case: str, overrides: dict[str, Any]) -> Any:
    import st_solvers as st

    return st.load(file_of(case), overrides)


def _untested(problem: Any) -> Any:
    """The problem without its exact solution, whose errors a user's run would not spend time on."""
    regions = [replace(region, exact=None) for region in problem.region]
    return replace(problem, equation=replace(problem.equations["u"], exact=None), region=regions)


def cost(case: str, overrides: dict[str, Any]) -> tuple[float, float]:
    """The seconds of a run without its estimate, and those of the estimate."""
    problem = _untested(_loaded(case, overrides))
    runs = [_report(problem)["seconds"] for _ in range(1 + REPEATS)][1:]
    return min(each["total"] - each["estimate"] for each in runs), min(each["estimate"] for each in runs)


def steps(case: str, overrides: dict[str, Any]) -> tuple[float, int, float, int, float]:
    """The error of chosen steps; their count and their seconds; and those of the equal steps that reach it."""
    problem = _loaded(case, overrides).without_estimate()

    def with_layers(layers: int | None) -> Any:
        return replace(problem, time=replace(problem.time, layers=layers))

    def error(report: dict[str, Any]) -> float:
        if "errors" in report:
            return report["errors"]["l2"]
        return max(abs(each["value"] / exact - 1) for each, exact in zip(report["probes"], FLASH, strict=True))

    chosen = _report(with_layers(None))
    unit = 1000 if case == "flash" else 1  # The equal steps land on the end of the pulse.
    count = 1
    while error(_report(with_layers(unit * count))) > 1.01 * error(chosen):
        count = math.ceil(1.15 * count)
    rivals = [_untested(with_layers(each)) for each in (None, unit * count)]
    ours, theirs = map(
        min, zip(*([_report(each)["seconds"]["total"] for each in rivals] for _ in range(REPEATS)), strict=True)
    )
    return error(chosen), chosen["layers"], ours, unit * count, theirs


if __name__ == "__main__":
    arguments = json.loads(sys.argv.pop())
    print(json.dumps(globals()[arguments.pop("task")](**arguments)))
