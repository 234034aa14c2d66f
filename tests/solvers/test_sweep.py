from dataclasses import replace

import pytest

import st_solvers as st
from support import dirichlet, example, problem


def swept(given, **options):
    return st.solve(replace(given, solver=st.Solver("sweep")), solver_parameters=options)


@pytest.mark.parametrize(("name", "kind"), [("heat2d", "lu"), ("oscillating", "hypre")])
def test_the_sweep_gives_the_solution_of_amg(name, kind):
    result = swept(example(name, 24))
    expected = st.solve(example(name, 24, solver__preset="amg"))
    assert result.solution.dat.data == pytest.approx(expected.solution.dat.data, abs=1e-7 * expected.report["max"])
    assert (result.report["solver"]["preset"], result.report["solver"]["pc_type"]) == ("sweep", kind)
    assert result.report["warnings"] == []
    assert result.report["mass"]["balance"] < 1e-7


def test_the_users_options_reach_the_layers():
    report = swept(example("heat2d", 8), pc_hypre_boomeramg_strong_threshold=0.5).report
    assert report["solver"]["options"]["pc_hypre_boomeramg_strong_threshold"] == "0.5"
    assert report["errors"]["l2"] == pytest.approx(7.247e-3, rel=0.001)
    with pytest.raises(st.ConvergenceError, match="DIVERGED_"):
        swept(example("oscillating", 8), pc_type="jacobi", ksp_max_it=1)


def test_a_sudden_change_of_the_matrix_outdates_the_preconditioner():
    given = problem(2, cells=16, diffusion="where(t < 0.5, 1e-4, 1e3)", source=1, boundary=[dirichlet(0, "xmin")])
    result = swept(given)
    direct = st.solve(replace(given, solver=st.Solver("direct")))
    assert result.solution.dat.data == pytest.approx(direct.solution.dat.data, abs=1e-7)
    assert result.report["warnings"] == []


def test_an_offset_is_no_source():
    data = {"diffusion": "where(x < 0.25, 1e4, 1e-2)", "initial": 1e6, "boundary": [dirichlet(1e6, "xmax")]}
    report = swept(problem(2, cells=16, **data)).report
    assert report["min"] == report["max"] == 1e6


@pytest.mark.parametrize("scheme", [{"method": "sd"}, {"epsilon": 1e-5}, {"mesh": "simplicial"}])
def test_a_scheme_that_is_not_causal_is_refused(scheme):
    with pytest.raises(st.InputError, match=r"solver\.preset: .*slab_layers"):
        example("heat2d", scheme=scheme, solver__preset="sweep")


def test_a_steady_problem_has_nothing_to_sweep():
    report = swept(problem(end=None, diffusion=1, source=8, boundary=[dirichlet()])).report
    assert report["max"] == pytest.approx(1)
    assert "has no effect" in report["warnings"][0]
