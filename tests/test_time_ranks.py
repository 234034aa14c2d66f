"""Groups of ranks that divide the time give the answer of one rank."""

import firedrake as fd
import numpy as np
import pytest

import rank_cases
import st_solvers as st
from rank_cases import IN_TIME, ON_FOUR, each
from rank_runs import serial, solved
from st_solvers.output.tables import read_tables
from support import EXAMPLES, cli, example, figures, problem, read_json, read_series, slow

SLOW_CASES = [slow(shape, name) for shape in [(2, 2), (1, 4)] for name in ON_FOUR]


@pytest.fixture(params=[(1, 2), slow((2, 2)), slow((1, 4))], ids=str)
def shape(request):
    return request.param


@pytest.fixture
def folder(shape, request):
    ranks = shape[0] * shape[1]
    return solved(request, IN_TIME if ranks == 2 else ON_FOUR, ranks, shape[1])


@pytest.mark.parametrize(
    ("shape", "name"),
    each((1, 2), IN_TIME) + SLOW_CASES,
    ids=str,
)
def test_the_report_is_that_of_one_rank(name, shape, folder):
    report = read_json(folder / name / "report.json")
    expected = serial(name).report
    assert (report["ranks"], report["time_ranks"]) == (shape[0] * shape[1], shape[1])
    assert figures(report) == pytest.approx(figures(expected), rel=1e-8, abs=1e-10)
    assert report["mass"]["balance"] == pytest.approx(expected["mass"]["balance"], abs=1e-9)
    for key in ("unknowns", "slabs", "monotonicity"):
        assert report[key] == expected[key]
    # A warning has the figures of the first part that gives it.
    assert [text[:36] for text in report["warnings"]] == [text[:36] for text in expected["warnings"]]
    norms = [fd.norm(serial(name).at(serial(name).times[0] + time)) for time in (0, 0.3, 0.77, 1)]
    assert read_json(folder / name / "norms.json") == [pytest.approx(norms, rel=1e-8)] * report["ranks"]


@pytest.mark.parametrize("name", rank_cases.WRITTEN_IN_TIME)
def test_the_fields_and_the_series_are_those_of_one_rank(name, folder, tmp_path):
    st.write(serial(name), tmp_path)
    series = read_series(folder / name)
    expected = read_series(tmp_path)
    assert series.keys() == expected.keys()
    for time, values in expected.items():
        assert series[time] == pytest.approx(values, abs=1e-9)
    tables = read_tables(folder / name)
    for file, table in read_tables(tmp_path).items():
        # A probe is nan while the domain has not reached it.
        np.testing.assert_allclose(list(tables[file].values()), list(table.values()), rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "words"),
    [("late", "equation.source: it is not finite"), ("mesh", "Ensemble"), ("short", "equation.reaction")],
)
def test_bad_input_in_any_group_is_an_error_on_all_ranks(name, words, shape, folder):
    (message,) = {(folder / f"{name}-{rank}.txt").read_text() for rank in range(shape[0] * shape[1])}
    assert words in message


@pytest.mark.parametrize("preset", ["amg", "waveform"])
def test_the_system_is_one_on_all_ranks(preset, tmp_path):
    words = "--set", f"solver.preset={preset}", "--time-ranks", 3, "--no-fields", "--output", tmp_path, "-ksp_view"
    done = cli("solve", EXAMPLES / "heat2d.toml", *words, ranks=3)
    assert done.stdout.count("KSP Object: 3 MPI processes") == 1
    assert f"rows={32 * 33**2}, cols={32 * 33**2}" in done.stdout
    report = read_json(tmp_path / "report.json")
    assert report["errors"]["l2"] == pytest.approx(3.976e-4, rel=1e-3)
    assert report["load_balance"] == pytest.approx(32 / 33)
    assert report["iterations"] <= 1.5 * st.solve(example("heat2d", solver__preset=preset)).report["iterations"]


@pytest.mark.slow
def test_sd_with_short_steps_needs_no_fallback(tmp_path):
    keys = "scheme.method=sd", "mesh.cells=8", "time.layers=240", "time.slab_layers=8", "solver.preset=amg"
    words = *(f"--set={key}" for key in keys), "--time-ranks", 2, "--no-fields", "--output", tmp_path
    done = cli("solve", EXAMPLES / "rotating.toml", *words, ranks=2)
    assert done.returncode == 0, done.stderr
    assert read_json(tmp_path / "report.json")["iterations"] <= 15


@pytest.mark.parametrize(
    ("given", "groups", "message"),
    [
        (example("heat2d"), 2, "2 does not divide the 1 rank"),
        (example("heat2d"), 0, "a whole number from 1"),
        (example("heat2d", 4), 5, "a slab has 4"),
        (example("heat2d", time__slab_layers=2), 3, "a slab has 2"),
        (example("heat2d", solver__preset="sweep"), 2, "the sweep"),
        (example("heat2d", scheme__mesh="simplicial"), 2, "EAFE on simplices"),
        (problem(end=None, diffusion=1, reaction=1), 2, "steady"),
    ],
)
def test_what_cannot_be_divided_is_refused(given, groups, message):
    with pytest.raises(st.InputError, match=f"--time-ranks: .*{message}"):
        st.solve(given, time_ranks=groups)
