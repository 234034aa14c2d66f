"""Time one contender on a nonlinear problem, from its mesh to its solution, in a process of its own.

usage: python -m benchmarks.nonlinear_contender JSON

It first runs untimed, which compiles or loads the kernels and gives the error.
"""

from __future__ import annotations

import gc
import json
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from .nonlinear_cases import Final, error
from .running import file_of

#: A run is repeated until the runs have taken this many seconds.
ENOUGH = 4


def ours(case: str, cells: Sequence[int], steps: int) -> Final:
    """The whole call of `solve`, with the default settings, but with no estimate of the error."""
    import st_solvers as st

    problem = st.load(file_of(case), {"mesh.cells": list(cells), "time.layers": steps})
    result = st.solve(problem.without_estimate(), whole=False)
    fields = [part.at(result.times[-1]) for part in result.species.values() or [result]]
    x, y = fields[0].function_space().mesh().coordinates.dat.data_ro.T
    return Final(x, y, np.array([field.dat.data_ro for field in fields]))


def contender(case: str, program: str) -> Callable[..., Final]:
    """Import only the program that is to run."""
    if program == "st-solvers":
        return partial(ours, case)
    return getattr(import_module(f"{__package__}.nonlinear_{program.lower()}"), case.replace("-", "_"))


def main(case: str, program: str, cells: list[int], steps: int, options: dict[str, Any], repeats: int) -> None:
    """Print the seconds of each run, and the error."""
    run = partial(contender(case, program), cells, steps, **options)
    final = run()
    seconds: list[float] = []
    while len(seconds) < repeats and sum(seconds) < ENOUGH:
        gc.collect()
        start = time.perf_counter()
        run()
        seconds.append(time.perf_counter() - start)
    print(json.dumps({"seconds": seconds, "error": error(case, final)}))


if __name__ == "__main__":
    main(**json.loads(sys.argv.pop()))
