"""The rates at which waveform multigrid's kernels move data, and that of a plain loop over memory.

usage: python -m benchmarks.bandwidth JSON
"""

from __future__ import annotations

import ctypes
import json
import sys
import time
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import daxpy

from .running import file_of

REPEATS = 9


def main(case: str, n: int) -> None:
    """Print each kernel's least traffic in bytes and its best time, and the number of layers in a vector."""
    from mpi4py import MPI

    import st_solvers as st
    from st_solvers.linalg.histories import pointer
    from st_solvers.linalg.waveform.cycle import VCycle
    from st_solvers.linalg.waveform.hierarchy import build_hierarchy
    from st_solvers.linalg.waveform.interpolation import BoomerAMG
    from st_solvers.linalg.waveform.kernels import Kernels
    from st_solvers.solvers import OptionsDatabase, choice
    from st_solvers.studies.tune.first_slab import FirstSlab

    world = MPI.COMM_WORLD
    sizes = {"mesh.cells": n, "time.layers": n, "time.slab_layers": n, "solver.preset": "waveform"}
    slab = FirstSlab(st.load(file_of(case), sizes), 1, world)
    system = slab.system("waveform")
    product = system.matrix.getPythonContext()
    kernels = Kernels("single", product)
    with OptionsDatabase().defaults(choice.options_of("waveform", slab.properties, {})):
        cycle = VCycle(product, build_hierarchy(product, BoomerAMG(world, None), kernels), kernels, 1, 1.0)
    level = cycle.levels[0]
    ((nodes,), _) = level.sweeps
    work: dict[str, tuple[int, Callable[[], object]]] = {
        "axpy": (3 * system.x.nbytes, lambda: daxpy(system.rhs, system.x, a=1e-3)),
        "residual": (
            2 * system.x.nbytes + level.b.nbytes + product.transport.values.nbytes,
            lambda: cycle.set_residual(system.x, system.rhs),
        ),
        "sweep": (
            3 * level.x.nbytes + level.factors.transport.values.nbytes,
            lambda: kernels.library.smooth(level.struct, len(nodes), pointer(nodes), ctypes.c_double(1)),
        ),
        "cycle": (0, lambda: cycle.add_correction(system.x)),
    }
    seconds = np.zeros((REPEATS, len(work)))
    for row in seconds:
        for index, (_, step) in enumerate(work.values()):
            start = time.perf_counter()
            step()
            row[index] = time.perf_counter() - start
    found = {name: (size, best) for (name, (size, _)), best in zip(work.items(), seconds.min(axis=0), strict=True)}
    print(json.dumps(found | {"lanes": kernels.lanes}))


if __name__ == "__main__":
    main(**json.loads(sys.argv.pop()))
