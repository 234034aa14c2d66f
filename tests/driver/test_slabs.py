"""A run in slabs."""

import logging
import tracemalloc
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some

import st_solvers as st
from rank_cases import general, in_slabs
from support import EXAMPLES, TIGHT, cli, dirichlet, example, orders, probes, problem, read_json, read_series, slow


def figures(result):
    report = result.report
    history = result.history
    series = [history.mass, *history.probes.values(), *history.fluxes.values()]
    scalars = [report["min"], report["max"], report["mass"]["initial"], report["mass"]["final"], *probes(report)]
    return np.concatenate([scalars, list(report["errors"].values()), *series, result.solution.dat.data_ro])


@settings(max_examples=8)
@given(
    some.sampled_from([1, 3]),
    some.lists(some.sampled_from([0.25, 0.5, 0.6]), min_size=4, max_size=7),
    some.integers(1, 4),
    some.sampled_from(["auto", "sweep"]),
)
def test_neither_slabs_nor_the_sweep_change_eafe(degree, steps, layers, preset):
    whole = replace(general(2, "eafe", 3, degree=degree), time=st.Time(levels=np.cumsum([0, *steps]).tolist()))
    cut = st.solve(in_slabs(whole, layers, preset), solver_parameters=TIGHT)
    expected = st.solve(replace(whole, solver=st.Solver("direct")))
    assert figures(cut) == pytest.approx(figures(expected), rel=1e-8, abs=1e-9)
    assert (cut.report["slabs"], cut.report["unknowns"]) == (-(-len(steps) // layers), expected.report["unknowns"])
    assert cut.report["monotonicity"] == expected.report["monotonicity"]
    assert cut.report["mass"]["balance"] < 1e-10


@pytest.mark.parametrize("degree", [1, slow(2)])
def test_sd_keeps_its_order_in_slabs_of_one_layer(degree):
    """u is linear in x, so that all the error is of time."""
    data = {"diffusion": 1, "source": "-5*x*sin(5*t)", "initial": "x", "exact": "x*cos(5*t)"}
    data |= {"boundary": [dirichlet(0, "xmin"), {"on": "xmax", "type": "flux", "value": "cos(5*t)"}]}
    runs = (problem(cells=n, layers=n, **data, scheme={"method": "sd", "degree": degree}) for n in (16, 32))
    errors = [st.solve(in_slabs(each, 1), solver_parameters=TIGHT).report["errors"]["l2"] for each in runs]
    assert orders(errors) > degree + 0.8


@pytest.mark.parametrize("scheme", [{"method": "sd"}, slow({"method": "sd", "mesh": "simplicial"})])
def test_sd_follows_data_that_change_from_slab_to_slab(scheme, tmp_path):
    """With β = 1 + t, from a series, u = 1 + x + 2t is exact."""
    (tmp_path / "flow.csv").write_text("t,v\n0,1\n1,2\n")
    flow = {"csv": tmp_path / "flow.csv", "column": "v"}
    exact = "1 + x + 2*t"
    data = {"diffusion": 0.01, "velocity": [flow], "source": "3 + t", "initial": "1 + x", "exact": exact}
    run = problem(layers=7, **data, boundary=[dirichlet(exact)], probes=[[0.3, 0.5], [0.3, 1]], scheme=scheme)
    result = st.solve(in_slabs(run, 2), solver_parameters=TIGHT)
    assert max(result.report["errors"].values()) < 1e-9
    assert probes(result.report) == pytest.approx([2.3, 3.3])
    assert result.history.fluxes["xmin"] == pytest.approx(st.solve(run).history.fluxes["xmin"], abs=1e-6)
    x, t = fd.SpatialCoordinate(result.solution.function_space().mesh())
    assert fd.errornorm(1 + x + 2 * t, result.solution) < 1e-9


def test_mass_balances_across_slabs_with_diffusion_in_time():
    assert (
        st.solve(in_slabs(general(2, "eafe", 3, epsilon=0.1), 3), solver_parameters=TIGHT).report["mass"]["balance"]
        < 1e-10
    )


@pytest.mark.parametrize("method", ["eafe", "sd"])
@pytest.mark.parametrize(("name", "expected"), [("heat2d", 1 + 1), ("oscillating", 5)])
def test_a_preconditioner_serves_all_slabs_that_are_alike(method, name, expected, caplog):
    """The last slab is shorter, and SD's first has no jump."""
    caplog.set_level(logging.DEBUG, "st_solvers")
    st.solve(example(name, 9, time__slab_layers=2, time__end=0.7, scheme__method=method, solver__preset="amg"))
    assert caplog.text.count("setting up the solver") == expected + ((method, name) == ("sd", "heat2d"))


def test_a_late_mistake_is_refused_before_the_first_slab(caplog):
    caplog.set_level(logging.DEBUG, "st_solvers")
    with pytest.raises(st.InputError, match=r"equation\.diffusion: it is negative"):
        st.solve(in_slabs(problem(layers=100, diffusion="0.8 - t"), 5))
    assert "slab 1" not in caplog.text


def test_the_report_has_the_weakest_guarantee_and_each_warning_once():
    run = problem(layers=12, diffusion=1, velocity="where(t < 0.5, 0, t)", initial=1)
    report = st.solve(in_slabs(run, 2)).report
    assert report["monotonicity"]["guarantee"] == "positivity"
    assert ["closed wall" in warning for warning in report["warnings"]] == [True]


def test_an_overshoot_is_judged_by_the_whole_run():
    data = {"diffusion": 1e-6, "velocity": 1, "boundary": [dirichlet(0), dirichlet(1, "xmin")]}
    run = problem(end=2, **data, scheme={"degree": 2})
    assert st.solve(in_slabs(run, 3)).report["warnings"] == st.solve(run).report["warnings"] != []


def test_a_failure_names_its_slab():
    with pytest.raises(st.ConvergenceError, match=r"from t = 0\.9\d* to 1, the solution is not finite"):
        st.solve(in_slabs(problem(cells=1, layers=1100, diffusion=0, reaction=-550, initial=1), 100, "sweep"))


def test_without_whole_only_the_output_times_are_kept():
    run = example("heat2d", 4, time__layers=200, time__slab_layers=30, output__times=[0.1234])
    lean = st.solve(run, whole=False)
    whole = st.solve(run)
    for time in (0.1234, 1):
        assert lean.at(time).dat.data == pytest.approx(whole.at(time).dat.data, abs=1e-7)
    with pytest.raises(st.InputError, match=r"not kept at t = 0\.333.*output\.times"):
        lean.at(0.333)
    with pytest.raises(st.InputError, match="whole=False"):
        _ = lean.solution


@pytest.mark.parametrize("value", [0, -1, 2.5, "many", True])
def test_slab_layers_is_a_count(value):
    with pytest.raises(st.InputError, match=r"time\.slab_layers"):
        example("heat2d", time__slab_layers=value)


@pytest.mark.slow
def test_a_slab_with_a_changing_flow_leaves_nothing_behind():
    def peak(slabs):
        tracemalloc.start()
        st.solve(example("oscillating", 24, time__layers=16 * slabs, time__slab_layers=16), whole=False)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    _, short, long = map(peak, (2, 2, 20))
    assert long < 1.3 * short


def test_a_small_problem_is_not_cut_for_no_gain(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "380")
    assert st.solve(example("heat2d", 4)).report["slabs"] == 1
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "200")
    with pytest.raises(st.InputError, match=r"each rank takes 0\.32 GB"):
        st.solve(example("heat2d", 4))


@pytest.mark.slow
def test_a_long_run_stays_within_slurms_limit_and_in_the_memory_of_a_short_one(tmp_path):
    def solved(layers, *words, **options):
        sizes = "--set=mesh.cells=48", f"--set=time.layers={layers}", f"--set=time.end={layers / 100}"
        done = cli("solve", EXAMPLES / "heat2d.toml", *sizes, *words, "--output", tmp_path, **options)
        assert done.returncode == 0, done.stderr
        return read_json(tmp_path / "report.json")

    long = solved(1000, env={"SLURM_MEM_PER_NODE": "650"})
    assert long["slabs"] > 5
    assert long["peak_memory_bytes"] < 650 * 2**20
    series = read_series(tmp_path)
    assert 40 < len(series) <= 50
    assert [each[0.5, 0.5, 0] for each in series.values()] == pytest.approx(np.exp(-np.array(list(series))), rel=2e-3)
    assert cli("plot", tmp_path, "--times", "2.5,10").returncode == 0
    refused = cli("plot", tmp_path, "--times", "2.43")
    assert (refused.returncode, "output.times" in refused.stderr) == (2, True)

    short = solved(2 * long["slab_layers"], f"--set=time.slab_layers={long['slab_layers']}")
    assert long["peak_memory_bytes"] < 1.1 * short["peak_memory_bytes"]
