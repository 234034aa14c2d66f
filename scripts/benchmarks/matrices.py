"""Time the matrices of a whole run, each on a new mesh: EAFE's, SD's, and SD's as Firedrake alone assembles it.

usage: python -m benchmarks.matrices JSON
"""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Iterator

from .running import EXAMPLES


def seconds(case: str, n: int, degree: int) -> Iterator[float]:
    """Ours include the load."""
    import firedrake as fd

    import st_solvers as st
    from st_solvers.driver.parts import discretize
    from st_solvers.schemes import SCHEMES, cells, sd

    problem = st.load(EXAMPLES / f"{case}.toml", {"mesh.cells": n, "time.layers": n, "scheme.degree": degree})
    for method in ("eafe", "sd", None):
        data, slab, *_ = discretize(problem, fd.COMM_WORLD)
        slab.space.cell_node_map()  # part of the mesh
        start = time.perf_counter()
        if method:
            next(SCHEMES[method](data, slab).operator.blocks()).matrix()
        else:
            fd.assemble(sd.forms(cells.cells_of(data, slab)).a, mat_type="aij")
        yield time.perf_counter() - start


def main(case: str, n: int, degree: int) -> None:
    """Print the best of two, after a run that compiles the kernels."""
    _, *runs = (list(seconds(case, size, degree)) for size in (2, n, n))
    print(json.dumps(list(map(min, *runs))))


if __name__ == "__main__":
    main(**json.loads(sys.argv.pop()))
