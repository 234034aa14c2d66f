import numpy as np
import pytest
from matplotlib.image import imread

import st_solvers as st
from st_solvers.output.planes import View
from support import TIGHT, dirichlet, example, problem, read_json, read_series, slow


def linear(dimension, layers=4):
    u = "x + 2*t"
    given = problem(dimension, cells=3, layers=layers, diffusion=1, source=2, initial=u, boundary=[dirichlet(u)])
    return st.solve(given, solver_parameters=TIGHT)


@pytest.mark.parametrize("dimension", [1, 2, slow(3)])
def test_vtk_reads_the_solution_at_each_time(dimension, tmp_path):
    st.write(linear(dimension), tmp_path)
    series = read_series(tmp_path)
    assert list(series) == [0, 0.25, 0.5, 0.75, 1]
    for time, values in series.items():
        assert len(values) == 4**dimension
        assert values == pytest.approx({point: point[0] + 2 * time for point in values}, abs=1e-9)
    assert len(np.unique(imread(tmp_path / "solution.png").reshape(-1, 4), axis=0)) > 20


@pytest.mark.parametrize("layers", [49, 50, 98, 99, 333])
def test_at_most_fifty_times_are_written_and_the_last(layers, tmp_path):
    st.write(linear(1, layers), tmp_path)
    times = list(read_series(tmp_path))
    assert (times[0], times[-1]) == (0, 1)
    assert 25 < len(times) <= 50


def test_chosen_times_may_lie_between_levels(tmp_path):
    st.write(st.solve(example("heat2d", 4, output__times=[0.3, "1/10"])), tmp_path)
    assert list(read_series(tmp_path)) == [0.1, 0.3]


def test_the_pictures_planes_hold_the_solution():
    result = linear(2)
    plane = View(result.function, [0.5, 0.5]).trace(0)
    assert plane.values == pytest.approx(plane.up + 2 * plane.across[:, None], abs=1e-9)


@pytest.mark.parametrize("initial", [0, 5, "1e-300 * x", "1e100 * (x - 0.5)"])
def test_a_flat_or_extreme_solution_is_drawn(initial, tmp_path):
    st.write(st.solve(problem(2, cells=2, layers=1, diffusion=1, initial=initial)), tmp_path)
    assert imread(tmp_path / "solution.png").std() > 0.1


def test_a_new_result_replaces_the_old_one_and_nothing_else(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    st.write(linear(1, layers=8), tmp_path)
    st.write(linear(1, layers=2), tmp_path)
    st.write(linear(1, layers=3), tmp_path, fields=False)
    assert len(read_series(tmp_path)) == 3
    assert (tmp_path / "notes.txt").read_text() == "mine"
    report = read_json(tmp_path / "report.json")
    assert report["unknowns"] == 16
    assert "of an earlier run" in report["warnings"][0]


def test_a_file_of_the_users_is_not_replaced(tmp_path):
    (tmp_path / "probes.csv").write_text("mine")
    with pytest.raises(st.InputError, match="not of an earlier run"):
        st.write(linear(1), tmp_path)
    assert (tmp_path / "probes.csv").read_text() == "mine"
