from contextlib import contextmanager
from dataclasses import replace

import pytest
from firedrake.petsc import PETSc

import st_solvers as st
from st_solvers.solvers import choice
from st_solvers.solvers.presets import PRESETS
from support import example

THRESHOLD = "pc_hypre_boomeramg_strong_threshold"


@contextmanager
def in_database(**options):
    database = PETSc.Options()
    for name, value in options.items():
        database[name] = value
    try:
        yield
    finally:
        for name in options:
            del database[name]


def solver(given=None, **arguments):
    return st.solve(given or example("heat2d", 8), **arguments).report["solver"]


def test_amg_is_gmres_with_boomeramg():
    used = solver(example("heat2d", 8, solver__preset="amg"))
    assert (used["preset"], used["ksp_type"], used["pc_type"]) == ("amg", "gmres", "hypre")
    assert used["options"]["pc_hypre_type"] == "boomeramg"
    assert used["residual"] <= 1e-8


def test_the_database_beats_solver_parameters_which_beat_the_table_which_beats_the_preset():
    given = replace(example("heat2d", 8), petsc={"ksp_type": "fgmres", THRESHOLD: 0.4})
    assert solver(given)["ksp_type"] == "fgmres"
    assert solver(given, solver_parameters={"ksp_type": "bcgs"})["ksp_type"] == "bcgs"
    with in_database(ksp_type="lgmres"):
        used = solver(given, solver_parameters={"ksp_type": "bcgs"})
    assert (used["ksp_type"], used["options"][THRESHOLD]) == ("lgmres", "0.4")


def test_an_options_file_in_the_table_is_the_weakest_part_of_it(tmp_path):
    (tmp_path / "my options").write_text(f"# tuned\n-ksp_type bcgs -ksp_atol -0\n-{THRESHOLD} 0.4  # best\n")
    given = replace(example("heat2d", 8), petsc={THRESHOLD: 0.3, "options_file": "my options"}, file=tmp_path / "a")
    report = st.solve(given).report
    assert (report["solver"]["ksp_type"], report["solver"]["options"][THRESHOLD]) == ("bcgs", "0.3")
    assert report["warnings"] == []
    with in_database(ksp_type="lgmres"):
        assert solver(given)["ksp_type"] == "lgmres"


def test_a_prefix_selects_its_own_options():
    with in_database(ksp_type="bcgs", heat_ksp_type="fgmres"):
        assert [solver(options_prefix=each)["ksp_type"] for each in ("heat", "heat_", "x")] == ["fgmres"] * 2 + [
            "preonly"
        ]


def test_parameters_may_be_nested():
    assert solver(solver_parameters={"ksp": {"type": "fgmres"}, "pc": {"type": "ilu"}})["pc_type"] == "ilu"


def test_a_solve_leaves_the_database_as_it_was_even_if_it_fails():
    before = PETSc.Options().getAll()
    solver(solver_parameters={"ksp_type": "fgmres"})
    with pytest.raises(st.ConvergenceError):
        solver(solver_parameters={"ksp_max_it": 1})
    assert PETSc.Options().getAll() == before


def test_an_option_that_nothing_reads_is_named():
    mistyped = "pc_hypre_boomeramg_strong_treshold"
    (warning,) = st.solve(example("heat2d", 8), solver_parameters={mistyped: 0.5, THRESHOLD: 0.5}).report["warnings"]
    assert f"-{mistyped}:" in warning


@pytest.mark.parametrize(
    "options",
    [
        {"pc_type": "gamg", "mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "sor"},
        {"pc_type": "lu"},
        {"pc_type": "lu", "ksp_type": "preonly"},
        {"pc_type": "bjacobi", "sub_pc_type": "ilu"},
        {"pc_type": "hypre", "pc_hypre_type": "pilut"},
        {"ksp_pc_side": "left"},
        {"ksp_type": "richardson"},
        {"ksp_type": "bicg", "pc_type": "jacobi"},
        pytest.param(PRESETS["air"], id="air, by hand"),
        {"pc_hypre_boomeramg_agg_nl": 0},
    ],
    ids=str,
)
def test_the_users_solver_works_with_what_is_left_of_the_preset(options):
    given = example("oscillating", 8)
    report = st.solve(given, solver_parameters=options).report
    assert report["max"] == pytest.approx(st.solve(given).report["max"], rel=1e-5)
    assert report["warnings"] == []


@pytest.mark.parametrize(("name", "value"), [("ksp_type", "gmress"), ("pc_type", "amg"), ("ksp_rtol", "tight")])
def test_a_bad_value_is_bad_input(name, value):
    with pytest.raises(st.InputError, match=value):
        solver(solver_parameters={name: value})


@pytest.mark.parametrize(
    ("packages", "given", "expected"),
    [
        (["mumps"], {}, 3),
        (["superlu_dist"], {}, 0),
        ([], {}, 0),
        (["mumps"], {"pc_factor_mat_solver_type": "petsc"}, 0),
    ],
)
def test_the_options_of_mumps_are_set_only_for_mumps(packages, given, expected, monkeypatch):
    if packages == ["mumps"] and not PETSc.Sys.hasExternalPackage("mumps"):
        pytest.skip("this PETSc has no MUMPS")
    monkeypatch.setattr(choice, "FACTORIZATIONS", {name: choice.FACTORIZATIONS[name] for name in packages})
    found = choice.fitted({"pc_type": "lu", "mat_mumps_icntl_7": 0, "mat_mumps_icntl_15": -2}, given)
    assert sum(name.startswith("mat_mumps") for name in found) == expected
