"""Waveform multigrid solves the assembled system, for every tensor-product scheme, in few iterations."""

import re
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some

import st_solvers as st
from st_solvers.linalg.product import KroneckerProduct
from support import EXAMPLES, cli, dirichlet, discretized, example, from_file, problem, read_json, run, slow

ROTATION = ["-2*pi*(y - 0.5)", "2*pi*(x - 0.5)"]
DATA = {"source": "sin(7*t) * x + cos(7*t)", "initial": "x * (1 - x)", "boundary": [dirichlet("t * x")]}
SUPG = {"method": "supg", "limiter": False}


def case(dimension=2, *, cells=12, layers=19, time=None, **changes):
    found = problem(dimension, cells=cells, layers=layers, **DATA | {"diffusion": 1} | changes)
    return replace(found, time=time or found.time)


def solved(found, preset="waveform", **options):
    return st.solve(replace(found, solver=st.Solver(preset)), solver_parameters=options)


def assert_equals_the_direct_solution(found, most=12, **options):
    result = solved(found, **options)
    direct = solved(found, "direct")
    expected = direct.solution.dat.data_ro
    assert result.solution.dat.data_ro == pytest.approx(expected, rel=0, abs=2e-7 * np.ptp(expected))
    scale = max(map(abs, direct.report["fluxes"].values()))
    assert result.report["fluxes"] == pytest.approx(direct.report["fluxes"], abs=1e-5 * scale + 1e-300)
    assert result.report["mass"]["balance"] < 1e-7
    assert (result.report["solver"]["preset"], result.report["warnings"]) == ("waveform", direct.report["warnings"])
    assert result.report["iterations"] <= most
    return result.report


CASES = {
    "one dimension": lambda: case(1, cells=50),
    "three dimensions": lambda: case(3, cells=5),
    "one layer": lambda: case(layers=1),
    "one unknown node": lambda: case(cells=2),
    "closed walls": lambda: case(boundary=[]),
    "a good conductor with closed walls": lambda: case(diffusion=1e5, boundary=[]),
    "no diffusion": lambda: case(diffusion=0, reaction=1),
    "a contrast": lambda: case(diffusion="where(abs(x - 0.5) < 0.25, 1e4, 1)"),
    "uneven layers": lambda: case(time=st.Time(levels=[0, *np.geomspace(1e-4, 1, 20)])),
    "slabs": lambda: case(time=st.Time(1, 19, slab_layers=7), reaction="1 + t"),
    "a flow that turns": lambda: case(diffusion=1e-3, velocity=["sin(6*pi*t)", "cos(6*pi*t)"]),
    "a rotating flow": lambda: case(diffusion=1e-5, velocity=ROTATION),
    "diffusion in time": lambda: case(scheme={"epsilon": 0.1}),
    "a moving mesh": lambda: case(
        mesh=st.Box([[0, 1]] * 2, 8, motion=["x * (1 + t)", "y + x*t/5"]), scheme={"method": "eafe"}
    ),
    "the default without a flow": lambda: case(scheme={"method": "auto"}),
    "supg with a weak outlet": lambda: case(diffusion=1e-4, velocity=[1, 0.3], scheme=SUPG),
    "supg in a flow that changes": lambda: case(diffusion=1e-3, velocity=["sin(6*t)", 1], scheme=SUPG),
    "degree 2": lambda: case(cells=6, layers=5, scheme={"degree": 2}),
}
SLOW_CASES = {
    "Gmsh tetrahedra": lambda: case(mesh=from_file("cube"), scheme={"method": "auto"}),
    "degree 3 in a flow": lambda: case(cells=4, layers=4, diffusion=1e-2, velocity=[1, "t"], scheme={"degree": 3}),
    "degree 4": lambda: case(cells=3, layers=3, scheme={"degree": 4}),
    "degree 2 with diffusion in time": lambda: case(cells=6, scheme={"degree": 2, "time_degree": 1, "epsilon": 0.1}),
}


@pytest.mark.parametrize("name", [*CASES, *map(slow, SLOW_CASES)])
def test_it_gives_the_direct_solution(name):
    options = {"ksp_rtol": 1e-10} if name == "a contrast" else {}  # Its fluxes have 1e4 times the error of u.
    assert_equals_the_direct_solution((CASES | SLOW_CASES)[name](), **options)


def test_it_has_nothing_to_do_if_every_node_is_given():
    assert solved(case(cells=1)).report["max"] == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("name", ["heat2d", "oscillating"])
def test_the_iterations_do_not_grow_with_the_mesh(name):
    reports = [solved(example(name, n)).report for n in (16, 64)]
    assert [(each["solver"]["ksp_type"], each["iterations"] <= 8) for each in reports] == [("richardson", True)] * 2


@settings(max_examples=8)
@given(some.integers(-30, 30), some.integers(-12, 12), some.integers(-30, 30))
def test_neither_the_answer_nor_the_iterations_depend_on_the_units(value, duration, capacity):
    def scaled(u, t, c):
        data = {
            "capacity": c,
            "diffusion": c / t,
            "source": u * c / t,
            "initial": 0,
            "boundary": [dirichlet(u, "xmin")],
        }
        return solved(case(end=t, **data)).report

    plain = scaled(1.0, 1.0, 1.0)
    report = scaled(10.0**value, 10.0**duration, 10.0**capacity)
    assert report["max"] / 10.0**value == pytest.approx(plain["max"], rel=1e-7)
    assert report["iterations"] == plain["iterations"]


def test_the_accuracy_does_not_depend_on_the_cycles_precision():
    expected = solved(case(), "direct").solution.dat.data_ro
    for precision in ("single", "double"):
        result = solved(case(), ksp_rtol=1e-13, pc_waveform_precision=precision)
        assert result.solution.dat.data_ro == pytest.approx(expected, rel=0, abs=1e-12)


@pytest.mark.parametrize("method", ["richardson", "fgmres", "gmres", "bcgs"])
def test_it_preconditions_petscs_own_methods(method):
    stiff = case(1, cells=100, layers=200, end=5)
    assert assert_equals_the_direct_solution(stiff, ksp_type=method)["solver"]["ksp_type"] == method


def test_it_changes_to_fgmres_if_richardsons_method_is_slow():
    report = assert_equals_the_direct_solution(case(cells=24), 40, pc_hypre_boomeramg_max_levels=2)
    assert report["solver"]["ksp_type"] == "fgmres"


def test_it_changes_to_fgmres_if_the_first_iteration_diverges():
    report = assert_equals_the_direct_solution(case(cells=6, layers=3), 100, pc_waveform_damping=1.9, ksp_divtol=1.5)
    assert report["solver"]["ksp_type"] == "fgmres"


def test_a_monitor_of_the_true_residual_changes_nothing():
    usual, watched = (solved(case(), **options).report for options in ({}, {"ksp_monitor_true_residual": None}))
    assert (watched["iterations"], watched["solver"]["ksp_type"]) == (usual["iterations"], "richardson")


def test_its_options_take_effect():
    usual, more = (solved(case(cells=24), **options).report for options in ({}, {"pc_waveform_sweeps": 3}))
    assert more["iterations"] < usual["iterations"]
    assert more["solver"]["options"]["pc_waveform_sweeps"] == "3"
    (warning,) = solved(case(), pc_hypre_boomeramg_strong_treshold=0.5).report["warnings"]
    assert "strong_treshold" in warning


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"pc_waveform_sweeps": 0}, "-pc_waveform_sweeps: give a whole number from 1"),
        ({"pc_waveform_sweeps": "many"}, "many"),
        ({"pc_waveform_precision": "half"}, "single, double or auto"),
        ({"pc_hypre_boomeramg_coarsen_type": "best"}, "best"),
        ({"pc_type": "ilu"}, "-pc_type ilu does not go with waveform multigrid"),
    ],
)
def test_a_bad_option_is_named(options, words):
    with pytest.raises(st.InputError, match=words):
        solved(case(), **options)


@pytest.mark.parametrize("scheme", [{"method": "sd"}, {"mesh": "simplicial"}])
def test_other_schemes_are_refused_by_name(scheme):
    with pytest.raises(st.InputError, match=r"solver\.preset: it serves only SUPG and EAFE on prisms"):
        solved(case(scheme=scheme))


def test_a_steady_problem_is_told_that_the_preset_has_no_effect():
    report = solved(problem(diffusion=1, source=1, boundary=[dirichlet()], end=None)).report
    assert (report["solver"]["preset"], report["max"]) == ("amg", pytest.approx(1 / 8))
    assert '"waveform"' in report["warnings"][0]


@pytest.mark.parametrize("name", ["supg in a flow that changes", "diffusion in time", "a moving mesh"])
def test_the_product_is_that_of_the_operator(name):
    discretization = discretized(CASES[name]())
    form = discretization.form
    form.bind(discretization.space)
    operator = form.jacobian(form.initial_guess())
    product = KroneckerProduct(operator)
    values = np.random.default_rng(1).normal(size=operator.space.shape)
    stages = np.ascontiguousarray(values[:, 1:])
    found = np.empty(product.shape)
    product.add(1, stages, None, found, values[:, 0])
    found[product.fixed] = product.at_fixed(stages, values[:, 0])
    assert found == pytest.approx(operator.apply(values)[:, 1:], abs=1e-13)


def test_petsc_shows_it(tmp_path):
    words = "--set", "solver.preset=waveform", "--no-fields", "--output", tmp_path, "-ksp_view", "-log_view"
    done = cli("solve", EXAMPLES / "heat2d.toml", *words, "-ksp_monitor", "-pc_hypre_boomeramg_max_levels", 3)
    assert set(re.findall(r"level (\d): \d+ spatial nodes", done.stdout)) == {"0", "1", "2"}
    for words in ("waveform multigrid", "Maximum number of levels 3", "WaveformSmooth", "PCApply", "1 KSP Residual"):
        assert words in done.stdout


@pytest.mark.slow
@pytest.mark.parametrize(("flag", "lanes"), [("-mno-avx512f", (4, 8)), ("-mno-avx", (4,))])
def test_the_vectors_are_as_wide_as_the_instruction_set(flag, lanes, tmp_path):
    if "x86" not in run("uname", "-m").stdout:
        pytest.skip("these flags are for x86")
    words = "--set", "solver.preset=waveform", "--no-fields", "--output", tmp_path, "-ksp_view"
    done = cli("solve", EXAMPLES / "heat2d.toml", *words, env={"PYOP2_CFLAGS": flag})
    assert int(re.search(r"(\d+) layers to a vector", done.stdout)[1]) in lanes
    assert read_json(tmp_path / "report.json")["errors"]["l2"] == pytest.approx(3.976e-4, rel=0.01)


WITHOUT_KERNELS = """
import st_solvers as st
problem = st.load("examples/oscillating.toml", {"mesh.cells": 16, "time.layers": 16})
report = st.solve(problem).report
print(report["solver"]["preset"], *report["warnings"], sep="\\n")
"""


@pytest.mark.slow
def test_auto_sweeps_if_the_kernels_do_not_compile():
    done = run(sys.executable, "-c", WITHOUT_KERNELS, cwd=EXAMPLES.parent, env={"PYOP2_CFLAGS": "-Dpack_residual=+"})
    assert done.stdout.startswith("sweep\nproduct.c did not compile, so there is no waveform multigrid"), done.stderr


@pytest.mark.slow
def test_a_slab_takes_at_most_120_bytes_an_unknown(tmp_path):
    def peak(layers):
        keys = {"solver.preset": "waveform", "mesh.cells": 128, "time.layers": layers, "time.slab_layers": layers}
        words = [f"--set={key}={value}" for key, value in keys.items()]
        cli("solve", EXAMPLES / "heat2d.toml", *words, "--no-fields", "--output", tmp_path / str(layers))
        report = read_json(tmp_path / str(layers) / "report.json")
        return np.array([report["peak_memory_bytes"], report["unknowns"]])

    memory, unknowns = peak(1024) - peak(16)
    assert memory / unknowns < 80


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "method", "preset", "ranks", "groups"),
    [
        ("heat2d", "eafe", "waveform", 4, 2),
        ("oscillating", "eafe", "waveform", 4, 2),
        ("heat2d", "sd", "auto", 4, 2),
        ("rotating", "eafe", "waveform", 8, 2),
        ("rotating", "eafe", "amg", 8, 8),
    ],
)
def test_the_iterations_stay_flat_over_the_ranks(name, method, preset, ranks, groups, tmp_path):
    keys = {"scheme.method": method, "solver.preset": preset, "mesh.cells": 32, "time.layers": 32}
    serial = st.solve(st.load(EXAMPLES / f"{name}.toml", keys)).report
    words = [*(f"--set={key}={value}" for key, value in keys.items()), "--time-ranks", groups]
    cli("solve", EXAMPLES / f"{name}.toml", *words, "--no-fields", "--output", tmp_path, ranks=ranks)
    report = read_json(tmp_path / "report.json")
    assert report["iterations"] <= min(1.5 * serial["iterations"], serial["iterations"] + 3)
    assert report["max"] == pytest.approx(serial["max"], rel=1e-6)
