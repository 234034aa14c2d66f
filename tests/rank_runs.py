"""A program that solves the rank cases under MPI and writes their results to a folder, and its launch from a test."""

import json
import sys
from functools import cache
from pathlib import Path

import firedrake as fd
from mpi4py import MPI

import st_solvers as st
from rank_cases import CASES, IN_TIME, SLOW, SPACE, WRITTEN, WRITTEN_IN_TIME, WRITTEN_ON_THREE, in_slabs, stored_flow
from support import TIGHT, example, problem, run


def in_time(folder, groups, names):
    ensemble = fd.Ensemble(MPI.COMM_WORLD, MPI.COMM_WORLD.size // groups)
    SPACE[0] = ensemble.comm
    for name in names:
        result = st.solve(IN_TIME[name](), solver_parameters=TIGHT, time_ranks=groups)
        st.write(result, folder / name, fields=name in WRITTEN_IN_TIME)
        norms = MPI.COMM_WORLD.gather([float(fd.norm(result.at(result.times[0] + time))) for time in (0, 0.3, 0.77, 1)])
        if norms:
            (folder / name / "norms.json").write_text(json.dumps(norms))

    faults = {
        "late": problem(diffusion=1, source="log(0.9 - t)"),
        "mesh": problem(diffusion=1, mesh=fd.UnitIntervalMesh(4)),
        "short": in_slabs(problem(layers=9, diffusion=1, reaction="log(0.95 - t)^2", scheme={"method": "sd"}), 4),
    }
    for name, given in faults.items():
        try:
            st.solve(given, time_ranks=groups)
        except st.InputError as error:
            (folder / f"{name}-{MPI.COMM_WORLD.rank}.txt").write_text(str(error))


def main(folder, names):
    world = MPI.COMM_WORLD
    written = WRITTEN if world.size == 2 else WRITTEN_ON_THREE
    for name in names:
        st.write(st.solve(CASES[name](), solver_parameters=TIGHT), folder / name, fields=name in written)

    st.write(st.solve(stored_flow(folder), solver_parameters=TIGHT), folder / "stored flow", fields=False)

    a, load, bc = st.sd_forms(example("heat2d", 6))
    u = fd.Function(bc.function_space())
    fd.solve(a == load, u, bcs=bc)
    (folder / f"forms-{world.rank}.json").write_text(json.dumps(float(fd.norm(u))))

    # The first rank and the others solve different problems at the same time.
    part = world.Split(min(world.rank, 1))
    report = st.solve(example("heat2d", 8 if world.rank else 4), comm=part).report
    reports = world.gather(report)
    if world.rank == 0:
        (folder / "split.json").write_text(json.dumps(reports))


@cache
def _launched(base, ranks, groups, *names):
    (folder := base / f"ranks-{ranks}-{groups}").mkdir()
    return folder, run(sys.executable, "-m", "mpi4py", __file__, folder, groups, *names, ranks=ranks)


@cache
def serial(name):
    return st.solve((CASES | IN_TIME)[name](), solver_parameters=TIGHT)


def solved(request, names, ranks, groups=1):
    """The folder that this program has filled. One rank compiles the kernels first: several would all wait for that."""
    names = [name for name in names if name not in SLOW or request.config.getoption("--slow")]
    for name in names:
        serial(name)
    folder, done = _launched(request.getfixturevalue("tmp_path_factory").getbasetemp(), ranks, groups, *names)
    assert done.returncode == 0, done.stderr
    return folder


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    groups = int(sys.argv[2])
    names = sys.argv[3:]
    in_time(folder, groups, names) if groups > 1 else main(folder, names)
