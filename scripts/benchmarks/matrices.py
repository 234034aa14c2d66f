"""Time the matrices of a whole run, each on a new mesh: EAFE's, SD's, and SD's as Firedrake alone assembles it.

usage: python -m benchmarks.matrices JSON
"""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Iterator
from typing import Any

from .running import EXAMPLES


def seconds(case: str, n: int, degree: int) -> Iterator[float]:
    """Ours include the load."""
    import firedrake as fd

    import st_solvers as st
    from st_solvers.driver.discretize import discretize
    from st_solvers.runtime.time_communicator import TimeCommunicator

    sizes = {"mesh.cells": n, "time.layers": n, "scheme.degree": degree}
    for method, is_ours in (("eafe", True), ("sd", True), ("sd", False)):
        problem = st.load(EXAMPLES / f"{case}.toml", sizes | {"scheme.method": method})
        discretization = discretize(problem, TimeCommunicator(fd.COMM_WORLD), slab_layers=n)
        cells = discretization.cells.on(discretization.space)
        cells.function_space.cell_node_map()  # part of the mesh
        form: Any = discretization.form
        start = time.perf_counter()
        if is_ours:
            form.bind(discretization.space)
            form.jacobian(form.initial_guess()).block().assemble()
        else:
            fd.assemble(form.forms(cells).a, mat_type="aij")
        yield time.perf_counter() - start


def main(case: str, n: int, degree: int) -> None:
    """Print the best of two, after a run that compiles the kernels."""
    _, *runs = (list(seconds(case, size, degree)) for size in (2, n, n))
    print(json.dumps(list(map(min, *runs))))


if __name__ == "__main__":
    main(**json.loads(sys.argv.pop()))
