"""What `auto` chooses, and that it says why."""

from dataclasses import replace

import pytest

import st_solvers as st
from support import dirichlet, example, problem

HEAT = {"diffusion": 1, "source": 1, "boundary": [dirichlet()]}


@pytest.mark.parametrize(
    ("given", "preset", "why"),
    [
        (lambda: example("heat2d", 8), "sweep", "tiny"),
        (lambda: example("heat2d", 24), "sweep", "one factorization serves many layers"),
        (lambda: example("oscillating", 24), "waveform", "each layer has its own matrix"),
        (lambda: example("oscillating", 48, time__layers=2), "sweep", "only a few layers"),
        (lambda: problem(2, cells=120, layers=2, **HEAT, scheme={"time_degree": 2}), "waveform", "would not repay"),
        (lambda: example("heat2d", 24, scheme__epsilon=0.01), "waveform", "cannot be swept"),
        (lambda: example("heat2d", 8, scheme__method="sd"), "amg", "only SUPG and EAFE"),
        (lambda: problem(3, cells=6, layers=16, **HEAT), "waveform", "factors of a layer would be too large"),
        (lambda: problem(1, cells=50, layers=200, **HEAT), "waveform", "many and small"),
        (lambda: problem(2, **HEAT, end=None), "amg", "steady"),
        (
            lambda: problem(1, cells=50, layers=200, diffusion=1e-4, velocity=[9], scheme={"method": "supg"}),
            "sweep",
            "a strong flow crosses many cells",
        ),
    ],
)
def test_auto_says_what_it_chose_and_why(given, preset, why):
    solver = st.solve(given()).report["solver"]
    assert solver["preset"] == preset
    assert solver["choice"].startswith(f"{preset}, because ")
    assert why in solver["choice"]


@pytest.mark.parametrize(
    ("options", "preset"),
    [
        ({"pc_type": "hypre"}, "amg"),
        ({"pc_hypre_boomeramg_strong_threshold": 0.5}, "amg"),
        ({"ksp_gmres_restart": 50}, "amg"),
        ({"ksp_type": "bcgs"}, "amg"),
        ({"ksp_rtol": 1e-10}, "sweep"),
        ({"pc_waveform_sweeps": 2, "pc_hypre_boomeramg_strong_threshold": 0.5}, "waveform"),
        ({"pc_type": "python", "pc_python_type": "st_solvers.WaveformPC"}, "waveform"),
    ],
)
def test_the_users_options_keep_their_meaning(options, preset):
    report = st.solve(example("heat2d", 24), solver_parameters=options).report
    assert (report["solver"]["preset"], report["warnings"]) == (preset, [])


def test_a_preconditioner_that_does_not_exist_is_named():
    with pytest.raises(st.InputError, match="WaveFormPC"):
        st.solve(
            example("heat2d", 8), solver_parameters={"pc_type": "python", "pc_python_type": "st_solvers.WaveFormPC"}
        )


def test_a_named_preset_has_no_reason():
    assert st.solve(example("heat2d", 8, solver__preset="amg")).report["solver"]["choice"] == ""


def test_a_failure_of_waveform_multigrid_falls_back_to_the_sweep():
    """u grows by 1e52, which single precision cannot hold."""
    given = problem(1, cells=50, layers=200, diffusion=1, reaction=-90, initial=1)
    report = st.solve(given, solver_parameters={"pc_waveform_precision": "single"}).report
    assert report["solver"]["preset"] == "sweep"
    assert report["solver"]["choice"].endswith("but had to fall back")
    assert "preset 'waveform' stopped" in report["warnings"][0]
    assert report["max"] == pytest.approx(0.55**-200, rel=1e-9)
    with pytest.raises(st.ConvergenceError):
        st.solve(replace(given, solver=st.Solver("waveform")))


def test_growth_after_a_long_decay_keeps_its_digits():
    """Each step divides u by 1.5 at first, and then by 0.5."""
    given = problem(1, cells=50, layers=200, end=20, diffusion=0.05, reaction="where(t <= 10, 5, -5)", initial="2*x")
    report = st.solve(given).report
    assert (report["solver"]["preset"], report["warnings"]) == ("sweep", [])
    assert report["mass"]["final"] == pytest.approx(0.75**-100, rel=1e-5)
