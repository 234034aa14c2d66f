import re
import tomllib
from dataclasses import replace
from pathlib import Path

import pytest

import st_solvers as st
from support import TIGHT, dirichlet, example, problem


@pytest.mark.parametrize(("method", "preset"), [("eafe", "amg"), ("eafe", "air"), ("sd", "amg"), ("sd", "air")])
def test_every_preset_gives_the_direct_solution(method, preset):
    result, direct = (
        st.solve(example("heat2d", 12, scheme__method=method, solver__preset=p)) for p in (preset, "direct")
    )
    assert (result.report["solver"]["preset"], direct.report["solver"]["pc_type"]) == (preset, "lu")
    assert result.solution.dat.data == pytest.approx(direct.solution.dat.data, abs=1e-6)
    assert result.report["warnings"] == direct.report["warnings"] == []


def test_the_answer_does_not_move_when_the_tolerance_tightens():
    """Large boundary values must not hide the interior's residual."""
    given = problem(2, cells=24, layers=24, diffusion=1e-3, source=1, initial=1000, boundary=[dirichlet(1000)])
    usual, tight = (st.solve(given, solver_parameters=each).solution.dat.data for each in ({}, TIGHT))
    assert usual == pytest.approx(tight, rel=0, abs=1e-6)


@pytest.mark.parametrize("method", ["eafe", "sd"])
@pytest.mark.parametrize(
    "data",
    [
        {"diffusion": 0.01, "boundary": [{"on": "xmin", "type": "robin", "coefficient": 1e6, "value": 1}]},
        {"diffusion": "where(x < 0.25, 1e4, 1e-2)", "initial": 293, "boundary": [dirichlet(294, "xmin")]},
        {"diffusion": 0.01, "initial": 1e6, "boundary": [dirichlet(1e6 + 1, "xmin")]},
    ],
    ids=["a stiff wall", "a contrast", "an offset"],
)
def test_large_rows_and_offsets_hide_no_error(method, data):
    given = problem(2, cells=16, layers=16, **data, scheme={"method": method})
    direct = st.solve(replace(given, solver=st.Solver("direct"))).solution.dat.data
    result = st.solve(given)
    assert result.solution.dat.data == pytest.approx(direct, rel=0, abs=2e-6)
    assert result.report["warnings"] == []


def test_auto_falls_back_and_says_so():
    crippled = {"ksp_divtol": 1e-3, "ksp_gmres_restart": 30}  # Every iterative solve now counts as diverged.
    report = st.solve(example("heat2d", 8), solver_parameters=crippled).report
    assert report["solver"]["preset"] == "sweep"
    assert [warning.split()[-1] for warning in report["warnings"]] == ["'air'", "'sweep'"]
    assert report["errors"]["l2"] == pytest.approx(7.247e-3, rel=0.01)


def test_sd_with_the_papers_weight_converges_by_default_on_the_second_test():
    """BoomerAMG takes 6 iterations, and no fallback is needed."""
    report = st.solve(example("oscillating", 24, scheme__method="sd", scheme__theta=0.01)).report
    assert report["converged"]
    assert (report["solver"]["preset"], report["warnings"]) == ("amg", [])
    assert report["iterations"] <= 8


def test_auto_does_not_replace_the_users_solver():
    with pytest.raises(st.ConvergenceError, match="DIVERGED_") as raised:
        st.solve(example("heat2d", 8), solver_parameters={"ksp_max_it": 2})
    assert (raised.value.report["converged"], raised.value.report["iterations"]) == (False, 2)


def test_one_application_of_a_preconditioner_is_no_solution():
    with pytest.raises(st.ConvergenceError, match="DIVERGED_TRUE_RESIDUAL"):
        st.solve(example("heat2d", 8), solver_parameters={"ksp_type": "preonly"})


def test_a_solution_that_overflows_fails():
    """Each of the layers doubles u."""
    with pytest.raises(st.ConvergenceError):
        st.solve(problem(cells=1, layers=1100, diffusion=0, reaction=-550, initial=1))


@pytest.mark.parametrize("preset", ["amg", "waveform"])
def test_a_problem_without_data_has_the_zero_solution(preset):
    report = st.solve(replace(problem(diffusion=1), solver=st.Solver(preset))).report
    assert (report["min"], report["max"], report["iterations"], report["mass"]["balance"]) == (0, 0, 0, 0)


def test_auto_gives_up_early_on_a_stall_and_keeps_the_users_options():
    """With point smoothers BoomerAMG gets nowhere on SD's matrix. The second slab goes straight to what worked."""
    given = example("rotating", 24, scheme__method="sd", time__end=6.28, time__slab_layers=12)
    hopeless = {"pc_hypre_boomeramg_smooth_num_levels": 0, "ksp_rtol": 1e-10}
    report = st.solve(replace(given, equation=replace(given.equation, exact=None)), solver_parameters=hopeless).report
    (warning,) = (each for each in report["warnings"] if "falling back" in each)
    assert re.match(r"preset 'amg' stopped with DIVERGED_STALLED after \d\d iterations", warning)
    assert (report["solver"]["preset"], report["solver"]["options"]["ksp_rtol"]) == ("ilu", "1e-10")
    assert report["solver"]["residual"] < 1e-10


@pytest.mark.parametrize("method", ["eafe", "sd"])
def test_air_is_had_by_its_one_option(method):
    given = example("heat2d", 12, scheme__method=method)
    report = st.solve(given, solver_parameters={"pc_hypre_boomeramg_restriction_type": 1}).report
    assert (report["solver"]["preset"], report["warnings"]) == ("amg", [])
    assert report["errors"] == pytest.approx(st.solve(given).report["errors"], rel=1e-4)


with open(Path(__file__).with_name("iterations.toml"), "rb") as file:
    COUNTS = tomllib.load(file)["run"]


@pytest.mark.parametrize("run", COUNTS, ids=lambda run: "-".join(map(str, list(run.values())[:5])))
def test_a_preset_takes_no_more_iterations_than_it_did(run):
    given = example(
        run["example"], run["n"], scheme__method=run["method"], scheme__degree=run["degree"], time__end=run["end"]
    )
    for preset in {"amg", "waveform"} & run.keys():
        changed = replace(given, equation=replace(given.equation, exact=None), solver=st.Solver(preset))
        assert st.solve(changed).report["iterations"] <= run[preset] + 2  # They differ a little from run to run.
