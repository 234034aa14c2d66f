"""Time one contender from its mesh to its solution, in a process of its own.

usage: python -m benchmarks.contender JSON

It first runs on a tiny mesh, which compiles or loads the kernels. Its error is measured in a further run.
"""

from __future__ import annotations

import gc
import json
import sys
import time
from collections import deque
from dataclasses import replace
from typing import Any

from .cases import CASES
from .running import file_of

#: A run is repeated until the runs have taken this many seconds; the first three may take four times as long.
ENOUGH = 4


def ours(case: str, cells: int, steps: int, norm: str | None, **overrides: Any) -> float | None:
    """The whole call of `solve`: with the report's mass, fluxes and checks, but for its errors."""
    import st_solvers as st

    sizes = {"mesh.cells": cells, "time.layers": steps, "time.end": CASES[case].end, "scheme.limiter": False}
    problem = st.load(file_of(case), sizes | overrides).without_estimate()
    if norm is None:
        problem = replace(problem, equation=replace(problem.equations["u"], exact=None))
    return st.solve(problem, whole=False).report.get("errors", {}).get(norm)


def theirs(case: str, cells: int, steps: int, norm: str | None, **options: Any) -> float | None:
    """A time loop: Irksome's, if it has stages."""
    from . import loops

    loop = (loops.radau if "stages" in options else loops.crank_nicolson)(CASES[case], cells, steps, **options)
    if norm is None:
        deque(loop, maxlen=0)
        return None
    return getattr(loops, norm)(CASES[case], loop, steps)


def main(case: str, cells: int, steps: int, options: dict[str, Any], norm: str | None, repeats: int) -> None:
    """Print the seconds of each run, and the error."""
    contender = theirs if "solver" in options else ours
    contender(case, min(cells, 4), min(steps, 16), None, **options)
    seconds: list[float] = []
    while len(seconds) < repeats and sum(seconds) < ENOUGH * (4 if len(seconds) < 3 else 1):
        gc.collect()
        start = time.perf_counter()
        contender(case, cells, steps, None, **options)
        seconds.append(time.perf_counter() - start)
    print(json.dumps({"seconds": seconds, "error": norm and contender(case, cells, steps, norm, **options)}))


if __name__ == "__main__":
    main(**json.loads(sys.argv.pop()))
