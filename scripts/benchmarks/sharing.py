"""The solver's time on one rank and on two, in turn in one job, with a control for what the second core is worth.

usage: mpiexec -n 2 python -m benchmarks.sharing JSON
"""

from __future__ import annotations

import json
import sys
import time

from .running import file_of


def main(case: str, n: int, repeats: int) -> None:
    """Print the best seconds of the set-up and the solve, and the iterations, for each way to use the two ranks."""
    from mpi4py import MPI

    import st_solvers as st
    from st_solvers.runtime.progress import Progress
    from st_solvers.solvers import OptionsDatabase, choice
    from st_solvers.solvers.krylov import Krylov
    from st_solvers.studies.tune.first_slab import FirstSlab

    world = MPI.COMM_WORLD
    sizes = {"mesh.cells": n, "time.layers": n, "time.slab_layers": n, "solver.preset": "waveform"}
    problem = st.load(file_of(case), sizes)
    own = FirstSlab(problem, 1, world.Split(world.rank))
    ways = {
        "one rank, with the other idle": own,
        "each rank solves all of it by itself": own,
        "two ranks in space": FirstSlab(problem, 1, world),
        "two ranks in time": FirstSlab(problem, 2, world),
    }
    database = OptionsDatabase()
    found: dict[str, list[tuple[float, int]]] = {name: [] for name in ways}
    for _ in range(repeats):
        for name, slab in ways.items():
            system = slab.system("waveform")
            world.barrier()
            result = 0.0, 0
            if not (world.rank and name.endswith("idle")):
                progress = Progress(system.comm, "setup", "solve")
                with database.defaults(choice.options_of("waveform", slab.properties, {})):
                    krylov = Krylov("waveform", system.comm, database, progress, lags=False, hasty=False)
                    iterations = krylov.solve(system).iterations
                    result = progress.seconds()["total"], iterations
                    krylov.destroy()
            done = world.Ibarrier()
            while not done.Test():  # A rank that spins would slow the other.
                time.sleep(0.01)
            found[name].append(max(world.allgather(result)))
    if world.rank == 0:
        print(json.dumps({name: min(results) for name, results in found.items()}))


if __name__ == "__main__":
    main(**json.loads(sys.argv.pop()))
