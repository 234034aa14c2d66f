"""Any number of ranks gives the answer of one."""

import firedrake as fd
import pytest

import rank_cases
import st_solvers as st
from rank_cases import each
from rank_runs import serial, solved
from support import TIGHT, example, figures, read_json, read_series


@pytest.fixture(params=[2, 3])
def ranks(request):
    return request.param


@pytest.fixture
def folder(ranks, request):
    return solved(request, rank_cases.CASES if ranks == 2 else rank_cases.ON_THREE, ranks)


@pytest.mark.parametrize(("ranks", "name"), each(2, rank_cases.CASES) + each(3, rank_cases.ON_THREE))
def test_the_report_is_that_of_one_rank(name, ranks, folder):
    report = read_json(folder / name / "report.json")
    expected = serial(name).report
    assert report["ranks"] == ranks
    assert figures(report) == pytest.approx(figures(expected), rel=1e-8, abs=1e-10)
    assert report["mass"]["balance"] == pytest.approx(expected["mass"]["balance"], abs=1e-9)
    assert (report["unknowns"], report["warnings"]) == (expected["unknowns"], expected["warnings"])
    assert report["peak_rank_memory_bytes"] < report["peak_memory_bytes"]


@pytest.mark.parametrize(("ranks", "name"), each(2, rank_cases.WRITTEN) + each(3, rank_cases.WRITTEN_ON_THREE))
def test_the_fields_are_those_of_one_rank(name, ranks, folder, tmp_path):
    st.write(serial(name), tmp_path)
    series = read_series(folder / name)
    expected = read_series(tmp_path)
    assert series.keys() == expected.keys()
    for time, values in expected.items():
        assert series[time] == pytest.approx(values, abs=1e-9)
    assert (folder / name / "solution.png").stat().st_size > 10_000


def test_parts_of_the_world_solve_apart(ranks, folder):
    first, *others = read_json(folder / "split.json")
    assert (first["ranks"], others[0]["ranks"]) == (1, ranks - 1)
    for report, n in ((first, 4), (others[-1], 8)):
        assert report["errors"] == pytest.approx(st.solve(example("heat2d", n)).report["errors"], rel=1e-5)


def test_a_checkpoint_gives_the_mesh_and_the_flow_of_one_rank(folder, tmp_path):
    expected = st.solve(rank_cases.stored_flow(tmp_path), solver_parameters=TIGHT).report
    assert figures(read_json(folder / "stored flow" / "report.json")) == pytest.approx(figures(expected), abs=1e-9)


def test_the_public_forms_solve_in_parallel(folder):
    expected = st.solve(example("heat2d", 6, scheme__method="sd")).solution
    assert read_json(folder / "forms-0.json") == pytest.approx(fd.norm(expected), rel=1e-7)
