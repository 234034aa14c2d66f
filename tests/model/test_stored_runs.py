"""An earlier run's solution.h5 as a coefficient that follows the time."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import st_solvers as st
from st_solvers.driver.driver import run
from st_solvers.driver.restart import Restart
from st_solvers.mesh import TensorProductMesh, TimeGrid
from st_solvers.output.stored import read_checkpoint, write_checkpoint
from st_solvers.runtime.exceptions import Stopped
from st_solvers.spaces import SpaceTimeFunction, SpaceTimeSpace
from support import EXAMPLES, ROOT, TIGHT, cli, figures, probes, problem, read_json, read_series, slow


def stored(folder, **keys):
    return {"checkpoint": folder / "solution.h5", "name": "u"} | keys


def decay(layers, slab_layers=None, times=None):
    given = problem(cells=2, diffusion=1, reaction=0.5, initial=1)
    return replace(given, time=st.Time(500, layers, slab_layers=slab_layers), output=st.Output(times=times))


@pytest.mark.parametrize(
    ("layers", "slab_layers", "times"),
    [(500, None, None), (500, None, [500]), (300, 70, "all"), slow(5000, None, None), slow(5000, 700, "all")],
)
def test_a_decay_chain_keeps_its_mass(layers, slab_layers, times, tmp_path):
    first = st.solve(decay(layers, slab_layers, times), whole=False, solver_parameters=TIGHT)
    st.write(first, tmp_path)
    second = problem(cells=3, end=500, layers=layers, diffusion=1, source=stored(tmp_path))
    assert st.solve(second).report["mass"]["final"] == pytest.approx(2, rel=0.01)
    if times == "all":
        assert len(read_series(tmp_path)) == layers + 1


def test_a_run_that_lacks_levels_is_refused_but_gives_one_by_index(tmp_path):
    st.write(st.solve(decay(300, 70)), tmp_path)
    with pytest.raises(st.InputError, match=r'equation.source: .* of the 301 time levels .*\[output\] times = "all"'):
        st.solve(problem(end=500, diffusion=1, source=stored(tmp_path)))
    assert st.solve(problem(diffusion=1, source=stored(tmp_path, index=0))).report["max"] == pytest.approx(1)
    with pytest.raises(st.InputError, match="covers t = 0 to 500"):
        st.solve(problem(end=501, diffusion=1, source=stored(tmp_path)))


@pytest.mark.parametrize(
    ("degree", "slab_layers", "adapt"), [(2, None, None), (2, 2, None), slow(3, 2, None), slow(2, None, 500)]
)
def test_a_stored_run_means_what_its_result_does(degree, slab_layers, adapt, tmp_path):
    first = problem(cells=4, diffusion=0.1, source="x*sin(9*t)", scheme={"degree": degree})
    result = st.solve(replace(first, time=st.Time(1, 3, slab_layers=slab_layers), output=st.Output(times="all")))
    st.write(result, tmp_path)
    second = problem(layers=7, diffusion=1, probes=[[0.3, 0.6]], scheme={"degree": 2})
    second = replace(second, adapt=adapt and st.Adapt(max_unknowns=adapt))
    from_file, from_result = (
        figures(st.solve(replace(second, equation=st.Equation(diffusion=1, source=source))).report)
        for source in (stored(tmp_path), result)
    )
    assert from_file == pytest.approx(from_result, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("is_one_piece", [True, False])
@pytest.mark.parametrize("degrees", [(1, 2), (3, 2)])
def test_the_degree_in_time_may_differ_from_that_in_space(degrees, is_one_piece, tmp_path):
    result = st.solve(replace(problem(cells=2, layers=2, diffusion=1), output=st.Output(times="all")))
    grid = TimeGrid(result.times, degrees[1])
    result.space = SpaceTimeSpace(TensorProductMesh(result.space.domain, grid), degrees[0])
    result._function = SpaceTimeFunction(result.space, result.space.nodes.points ** degrees[0] + grid.times**2)
    result.report["slabs"] = 1 if is_one_piece else 2
    write_checkpoint(result, [], {}, tmp_path / "solution.h5")
    u, _ = read_checkpoint(tmp_path / "solution.h5", MPI.COMM_WORLD)
    assert u.sample([0.3], [0.7]) == pytest.approx(0.3 ** degrees[0] + 0.49)


@pytest.mark.parametrize("name", ["format-1", "format-2"])
def test_the_files_of_earlier_versions_give_their_levels(name):
    folder = ROOT / "tests" / "stored" / name
    given = problem(mesh=st.MeshFile(folder / "solution.h5"), diffusion=1, source=stored(folder))
    written = replace(given, equation=st.Equation(diffusion=1, source="x + 2*t"))
    assert figures(st.solve(given).report) == pytest.approx(figures(st.solve(written).report), abs=1e-6)


def test_all_levels_survive_a_restart(tmp_path):
    given = decay(300, 70, "all")
    with pytest.raises(Stopped):
        run(given, "frames", tmp_path, restart=Restart(tmp_path, resume=False, is_warned=lambda: True))
    st.write(run(given, "frames", tmp_path, restart=Restart(tmp_path, resume=True, is_warned=lambda: False)), tmp_path)
    u, notes = read_checkpoint(tmp_path / "solution.h5", MPI.COMM_WORLD)
    expected = st.solve(given)
    assert notes["whole"]
    assert u.sample([0.5], expected.times) == pytest.approx(expected.function.sample([0.5], expected.times), abs=1e-7)


@pytest.mark.slow
def test_time_groups_store_all_levels_and_other_ranks_read_them(tmp_path):
    heat = EXAMPLES / "heat2d.toml"
    keys = {"mesh.cells": 5, "time.layers": 300, "time.slab_layers": 70, "output.times": "all"}
    words = [f"--set={key}={value}" for key, value in keys.items()]
    done = cli("solve", heat, *words, "--time-ranks", 2, "--output", tmp_path / "first", ranks=4)
    assert done.returncode == 0, done.stderr
    source = f'--set=equation.source={{checkpoint = "{tmp_path}/first/solution.h5", name = "u"}}'
    sizes = "--set=mesh.cells=7", "--set=time.layers=11", "--set=output.probes=[[0.3, 0.6, 0.5]]"
    done = cli("solve", heat, source, *sizes, "--output", tmp_path / "second", ranks=3)
    assert done.returncode == 0, done.stderr
    second = st.load(heat, {"mesh.cells": 7, "time.layers": 11, "output.probes": [[0.3, 0.6, 0.5]]})
    second = replace(second, equation=replace(second.equation, source=st.solve(st.load(heat, keys))))
    found = probes(read_json(tmp_path / "second" / "report.json"))
    assert found == pytest.approx(probes(st.solve(second).report), rel=1e-5)
    assert cli("plot", tmp_path / "first", "--times", 0.1234).returncode == 0


@pytest.mark.parametrize("scheme", [{"method": "auto"}, {"method": "eafe"}, slow({"method": "sd"})], ids=str)
def test_a_decay_chain_keeps_its_mass_on_layers_far_longer_than_the_decay(scheme, tmp_path):
    first = st.solve(decay(500), solver_parameters=TIGHT)
    st.write(first, tmp_path)
    for source in (stored(tmp_path), first):
        second = problem(cells=3, end=500, layers=7, diffusion=1, source=source, scheme=scheme)
        expected = np.trapezoid(first.history.mass, first.times)
        assert st.solve(second).report["mass"]["final"] == pytest.approx(expected, rel=0.01)
