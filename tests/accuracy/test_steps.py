"""Time steps that choose themselves."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies
from mpi4py import MPI

import st_solvers as st
from benchmarks.exact_problems import MODE
from st_solvers.driver.accuracy.grading import graded
from st_solvers.driver.driver import run as run_with
from st_solvers.driver.restart import Restart
from st_solvers.runtime.exceptions import Stopped
from st_solvers.studies.check import check
from st_solvers.studies.converge import converge
from support import ROOT, cli, dirichlet, probes, read_json, slow

FLASH = ROOT / "scripts" / "benchmarks" / "problems" / "flash.toml"


def rod(end, at, length=1, cells=20, boundary=(), tolerance=None, **equation):
    return st.Problem(
        mesh=st.Box([[0, length]], cells),
        time=st.Time(end, tolerance=tolerance),
        equation=st.Equation(**{"diffusion": 1} | equation),
        boundary=[st.Boundary(**entry) for entry in boundary],
        output=st.Output(probes=[at], estimate=False),
    )


@pytest.mark.parametrize("wait", [0, 1000])
def test_the_flash_is_met_in_few_layers_even_after_a_long_wait(wait):
    result = st.solve(st.load(FLASH, {"parameters.wait": wait}).without_estimate())
    assert probes(result.report) == pytest.approx([466.53, 75.707, 7.378], rel=0.005)
    assert result.report["layers"] == len(result.times) - 1 <= 200
    assert abs(result.times - (wait + 0.001)).min() < 1e-10
    assert np.diff(result.times)[-1] > 0.05


def test_the_tide():
    report = st.solve(rod(20.5, [1, 20.5], 10, 200, [dirichlet("sin(2*pi*t)", "xmin")])).report
    assert probes(report) == pytest.approx([0.1665], rel=0.005)


def test_a_smooth_pulse_after_a_quiet_spell_is_not_stepped_over():
    report = st.solve(rod(1000, [0, 700.05], reaction=1, source="100 * exp(-((t - 700)/0.01)^2)")).report
    assert probes(report) == pytest.approx([np.sqrt(np.pi) * np.exp(-0.05 + 0.005**2)], rel=1e-3)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5])
def test_the_error_at_every_level_is_within_the_tolerance(tolerance):
    result = st.solve(rod(20, [0, 20], tolerance=tolerance, source="u*(1 - u)", initial=1e-4))
    error = abs(result.history.probes[(0.0,)] - 1 / (1 + 9999 * np.exp(-result.times))).max()
    assert tolerance / 100 < error < tolerance


@given(strategies.lists(strategies.floats(1e-4, 1), min_size=4, max_size=4), strategies.floats(0.11, 0.59))
def test_levels_land_on_the_jumps_and_have_no_step_longer_than_wanted(wanted, jump):
    ends = np.array([0, 0.1, jump, 0.6, 1])
    levels = graded(np.array([jump]), ends, np.array(wanted), 10**6)
    assert {0, jump, 1} <= set(levels)
    middles = (levels[1:] + levels[:-1]) / 2
    assert (np.diff(levels) <= 1.002 * np.array(wanted)[np.searchsorted(ends, middles) - 1]).all()


def test_a_stopped_run_resumes_on_its_own_levels(tmp_path):
    problem = st.load(FLASH, {"mesh.cells": 200, "time.slab_layers": 8})
    whole = st.solve(problem).report
    with pytest.raises(Stopped):
        run_with(problem, "report", tmp_path, restart=Restart(tmp_path, resume=False, is_warned=lambda: True))
    resumed = run_with(problem, "report", tmp_path, restart=Restart(tmp_path, resume=True, is_warned=lambda: False))
    assert probes(resumed.report) == pytest.approx(probes(whole), rel=1e-6)
    assert resumed.report["estimate"] == pytest.approx(whole["estimate"], rel=1e-3)


def test_a_stored_run_on_chosen_steps_feeds_another(tmp_path):
    first = rod(100, [0, 100], reaction=1, source="where(70 < t < 70.1, 10, 0)")
    st.write(st.solve(replace(first, output=st.Output(times="all", estimate=False))), tmp_path)
    second = st.solve(rod(100, [0, 71.1], source={"checkpoint": str(tmp_path / "solution.h5"), "name": "u"}))
    assert probes(second.report) == pytest.approx([1 - 10 * (np.exp(-1) - np.exp(-1.1))], rel=2e-3)


@pytest.mark.parametrize(("ranks", "groups"), [(2, 2), slow(3, 1), slow(4, 2)])
def test_any_ranks_give_the_answer_and_the_bars_of_one(ranks, groups, tmp_path):
    serial = st.solve(st.load(FLASH, {"mesh.cells": 400})).report
    words = ["--set", "mesh.cells=400", "--time-ranks", groups, "--no-fields", "--output", tmp_path]
    done = cli("solve", FLASH, *words, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert f"chose {serial['layers']} layers" in done.stdout
    for ours, theirs in zip(read_json(tmp_path / "report.json")["probes"], serial["probes"], strict=True):
        assert (ours["value"], ours["error"]) == pytest.approx((theirs["value"], theirs["error"]), rel=0.01)


@pytest.mark.parametrize(("only", "order"), [("space", 2), ("time", 3)])
def test_converge_refines_only_one_of_the_two(only, order):
    *_, study = converge(replace(MODE, cells=24, time=(0.3, None)).problem(), 3, MPI.COMM_WORLD, only=only)
    first, *_, last = study["levels"]
    assert last["layers"] == first["layers"] * (4 if only == "time" else 1)
    assert last["problem"]["mesh"]["refine"] == (2 if only == "space" else 0)
    assert study["orders"][-1]["l2"] == pytest.approx(order, abs=0.2)


def test_check_does_not_warn_of_steps_that_will_not_be_taken():
    found = check(st.load(FLASH), MPI.COMM_WORLD)
    assert found["chooses_steps"]
    assert found["warnings"] == []


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"time.tolerance": 0}, "time.tolerance: it is 0"),
        ({"output.estimate": "yes"}, "output.estimate: .*give true or false"),
        ({"adapt.tolerance": 0.1}, r"time.layers: it is missing: \[adapt\]"),
    ],
)
def test_a_mistake_is_named(overrides, message):
    with pytest.raises(st.InputError, match=message):
        st.load(FLASH, overrides)


def test_a_pulse_whose_formula_does_not_separate_is_found():
    spellings = "exp(-((x - 0.5)^2/0.01 + (t - 3.7)^2/1e-6))", "exp(-(x - 0.5)^2/0.01) * exp(-(t - 3.7)^2/1e-6)"
    joint, product = (probes(st.solve(rod(10, [0.5, 3.71], source=each)).report) for each in spellings)
    assert joint == pytest.approx(product, rel=0.005)


def test_a_noisy_log_that_starts_early_is_followed_at_the_boundary(tmp_path):
    times = np.r_[-5, -5, -2, -2, 0, np.linspace(0, 1, 201)]
    readings = np.sin(6 * times) + np.random.default_rng(1).normal(0, 0.05, len(times))
    np.savetxt(tmp_path / "log.csv", np.column_stack([times, readings]), delimiter=",", header="t,u", comments="")
    log = {"csv": str(tmp_path / "log.csv"), "column": "u"}
    result = st.solve(rod(1, [0, times[-70]], boundary=[dirichlet(log, "xmin")]))
    assert probes(result.report) == pytest.approx([readings[-70]], abs=2e-3)
