"""The estimate of the error and the probes' bars, against exact answers."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from hypothesis import given, strategies

import st_solvers as st
from benchmarks.exact_problems import MODE, PLATE, ROUGH, SMOOTH, TIDE
from st_solvers.mesh import MeshSource
from st_solvers.mesh.resized import coarser
from st_solvers.output.history_plot import draw_history
from st_solvers.output.summary import summary, with_bar
from st_solvers.output.tables import read_tables
from support import EXAMPLES, probes, slow

SOME = ["a mode of heat", "the same by EAFE", "a carried wave", "a tide on many cells", "a step at a wall", "a column"]


@pytest.mark.parametrize("names", [SOME, slow([*SMOOTH, *ROUGH])], ids=["some", "all"])
def test_the_bars_cover_the_errors_and_are_of_their_size(names):
    bars, errors = np.hstack([(SMOOTH | ROUGH)[name].compared(seed=5) for name in names])
    assert np.mean(2 * bars >= errors) >= 0.9
    assert 0.7 < np.median(bars / errors) < 4


@pytest.mark.parametrize(("cells", "layers", "worse", "better"), [(8, 200, "space", "time"), (200, 8, "time", "space")])
def test_the_estimate_blames_what_is_too_coarse(cells, layers, worse, better):
    problem = replace(TIDE, cells=cells, time=(3, layers), equation={"diffusion": 1, "exact": TIDE.answer}).problem()
    report = st.solve(problem).report
    assert report["estimate"][worse] > 10 * report["estimate"][better]
    variation = np.sqrt(3 / 2 / (2 * np.sqrt(np.pi)))
    assert 0.7 < report["estimate"]["total"] * variation / report["errors"]["l2"] < 2.5
    assert f"refine in {worse}" in report["advice"]
    assert dict(summary(report))["advice"] == report["advice"]


def test_the_estimate_changes_no_result_and_can_be_left_out():
    on, off = (st.solve(each).report for each in (MODE.problem(), MODE.problem().without_estimate()))
    assert probes(on) == probes(off)
    assert on["seconds"]["estimate"] > 0.01 > off["seconds"]["estimate"]
    assert "estimate" not in off
    assert "error" not in off["probes"][0]


def test_each_species_has_its_own_bars_in_its_own_units():
    species = {"a": st.Equation(diffusion=1, initial="cos(pi*x)"), "b": st.Equation(diffusion=1, source="1e-9*a")}
    problem = st.Problem(
        mesh=st.Box([[0, 1]], 6), time=st.Time(0.1, 4), species=species, output=st.Output(probes=[[0, 0.1]])
    )
    report = st.solve(problem).report
    for name, factor in (("a", 1), ("b", 1e-10)):
        (probe,) = report["species"][name]["probes"]
        assert 0.7 < probe["error"] / abs(probe["value"] - factor * np.exp(-0.1 * np.pi**2)) < 30
    assert report["estimate"]["total"] == max(each["estimate"]["total"] for each in report["species"].values())


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["function", "UFL"])
def test_a_mesh_and_data_from_firedrake(kind):
    mesh = fd.UnitSquareMesh(32, 32)
    x, y = fd.SpatialCoordinate(mesh)
    initial = fd.sin(np.pi * x) * fd.sin(np.pi * y)
    initial = initial if kind == "UFL" else fd.Function(fd.FunctionSpace(mesh, "CG", 2)).interpolate(initial)
    problem = replace(PLATE.problem(), mesh=mesh, equation=st.Equation(diffusion=1, initial=initial))
    report = st.solve(replace(problem, time=st.Time(0.1, 16), output=st.Output(probes=[[0.5, 0.5, 0.1]]))).report
    (probe,) = report["probes"]
    assert report["warnings"] == []
    assert 0.5 < probe["error"] / abs(probe["value"] - np.exp(-0.2 * np.pi**2)) < 5


def test_a_coarsened_gmsh_mesh_keeps_its_regions_and_its_boundaries():
    problem = st.Problem(mesh=st.MeshFile(EXAMPLES / "meshes" / "aquifer.msh"), equation=st.Equation(diffusion=1))
    source = MeshSource(problem, fd.COMM_WORLD)
    coarse = coarser(problem, source).source
    assert coarse.size().vertices < 0.5 * source.size().vertices
    domain = coarse.domain(problem)
    assert domain.volumes.sum() == pytest.approx(100 * 40)
    assert fd.assemble(fd.Constant(1) * fd.dx(1, domain=domain.mesh)) == pytest.approx(8 * 18)


def test_the_plot_has_a_band_that_holds_the_exact_curve(tmp_path):
    result = st.solve(replace(MODE.problem(), output=st.Output(probes=[[0.5, 0.3]])))
    st.write(result, tmp_path)
    tables = read_tables(tmp_path)
    values, errors = (tables[name]["u(0.5)"] for name in ("probes.csv", "probe-errors.csv"))
    assert (abs(values - np.exp(-(np.pi**2) * result.times)) <= 2 * errors).all()
    (band,) = draw_history(tables, "").axes[0].collections
    assert band.get_paths()[0].vertices[:, 1].min() == pytest.approx((values - errors).min())


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (465.785, 1.5, "465.8 ± 1.5"),
        (0.243777, 0.0061, "0.244 ± 0.006"),
        (33.9956, 470, "0 ± 500"),
        (-1e-105, 0.04, "0.00 ± 0.04"),
        (1.23456e-9, 4e-12, "1.235e-09 ± 0.004e-09"),
        (0.243777123, None, "0.243777"),
    ],
)
def test_a_value_has_the_digits_that_it_has_earned(value, error, text):
    assert with_bar(value, error) == text


@given(strategies.floats(-1e30, 1e30), strategies.floats(1e-8, 1e3), strategies.floats(1e-30, 1))
def test_rounding_moves_a_value_by_far_less_than_its_bar(value, share, least):
    error = share * abs(value) + least
    shown, bar = map(float, with_bar(value, error).split(" ± "))
    assert abs(shown - value) < 0.2 * error
    assert bar == pytest.approx(error, rel=0.2)


def test_steps_that_newtons_method_has_cut_have_their_error_too():
    species = {
        "a": st.Equation(diffusion=1, source="b", initial=1),
        "b": st.Equation(diffusion=1, source="a", initial=1),
    }
    problem = st.Problem(
        mesh=st.Box([[0, 1]], 4), time=st.Time(20, 5), species=species, output=st.Output(probes=[[0, 20]])
    )
    (probe,) = st.solve(problem).report["species"]["a"]["probes"]
    assert 1 < probe["error"] / abs(probe["value"] - np.exp(20)) < 1.5
    (probe,) = st.solve(replace(problem, time=st.Time(20))).report["species"]["a"]["probes"]
    assert probe["value"] == pytest.approx(np.exp(20), rel=2e-3)
