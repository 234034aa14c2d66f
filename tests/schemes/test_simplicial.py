"""The paper's schemes on space-time simplices."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest

import st_solvers as st
from support import TIGHT, dirichlet, example, jittered, orders, probes, problem, slow


def first_test(n, mesh=None, **scheme):
    given = example("heat2d", n)
    return replace(given, mesh=mesh or given.mesh, scheme=st.Scheme(mesh="simplicial", **scheme))


@pytest.mark.parametrize(
    ("r", "expected"), [(1, [4.728e-2, 1.295e-2, 3.299e-3]), slow(2, [3.485e-3, 6.157e-4, 1.330e-4])]
)
def test_sd_on_the_first_test(r, expected):
    reports = [st.solve(first_test(n, method="sd", degree=r, theta=0.01)).report for n in (4, 8, 16)]
    assert [report["errors"]["l2"] for report in reports] == pytest.approx(expected, rel=0.01)


def test_eafe_has_the_papers_order_and_bounds_on_cubes_cut_along_either_diagonal():
    for diagonal in ("left", "right"):
        reports = [st.solve(first_test(n, fd.UnitSquareMesh(n, n, diagonal=diagonal))).report for n in (4, 8, 16)]
        assert orders([report["errors"]["l2"] for report in reports]).min() > 1.8
        verdict = reports[-1]["monotonicity"]
        assert (verdict["guarantee"], verdict["epsilon"], reports[-1]["warnings"]) == ("bounds", 1e-5, [])


def test_eafes_last_level_is_half_a_step_late_as_in_the_paper():
    given = problem(cells=4, layers=4, diffusion=1e3, source=1, probes=[[0.5, 1]], scheme={"mesh": "simplicial"})
    assert probes(st.solve(given, solver_parameters=TIGHT).report) == pytest.approx([0.875], abs=1e-3)


def test_on_other_meshes_epsilon_is_raised_and_the_error_falls():
    reports = [st.solve(first_test(n, jittered(2, n))).report for n in (4, 8, 16)]
    assert orders([report["errors"]["l2"] for report in reports]).min() > 0.9
    assert all("takes a diffusion in time" in report["warnings"][0] for report in reports)


def test_a_given_epsilon_that_is_unsafe_is_refused_or_warned_of():
    with pytest.raises(st.InputError, match=r"scheme.epsilon: .* unstable: leave it out, make it 0.17"):
        st.solve(first_test(6, jittered(2, 6), epsilon=1e-5))
    assert "may be far off" in st.solve(first_test(6, jittered(2, 6), epsilon=0.1)).report["warnings"][0]


@pytest.mark.parametrize(
    ("d", "K", "message"), [(3, 1, r"no simplices in 3 \+ 1"), (1, "max(x - 0.5, 0)", "needs a diffusion")]
)
def test_what_cannot_be_built_is_refused(d, K, message):
    with pytest.raises(st.InputError, match=f"scheme.mesh: .*{message}"):
        st.solve(problem(d, cells=2, diffusion=K, scheme={"mesh": "simplicial"}))


@pytest.mark.parametrize("scheme", [{}, slow({"degree": 2}), {"method": "sd"}], ids=str)
def test_the_units_do_not_matter(scheme):
    def answers(L, T, c):
        data = {"capacity": c, "diffusion": 0.05 * c * L**2 / T, "velocity": [1.1 * c * L / T], "source": 2 * c / T}
        places = [[0.3 * L, 0.45 * T], [0.9 * L, T]]
        given = problem(mesh=st.Box([[0, L]], 6), end=T, **data, boundary=[dirichlet()], probes=places)
        given = replace(given, scheme=st.Scheme(mesh="simplicial", **scheme))
        return probes(st.solve(given, solver_parameters=TIGHT).report)

    assert answers(1e-3, 3e7, 4e6) == pytest.approx(answers(1, 1, 1), rel=1e-7)


def test_the_solution_and_the_forms_are_on_simplices(tmp_path):
    given = replace(first_test(3, method="sd", degree=2), output=st.Output(probes=[[0.3, 0.4, 0.45]]))
    result = st.solve(given, solver_parameters=TIGHT)
    mesh = result.solution.function_space().mesh()
    assert (str(mesh.ufl_cell()), mesh.num_cells()) == ("tetrahedron", 6 * 3**3)
    at_probe = fd.PointEvaluator(mesh, np.array(given.output.probes)).evaluate(result.solution)
    assert probes(result.report) == pytest.approx(at_probe)

    a, load, bc = st.sd_forms(given)
    fd.solve(a == load, u := fd.Function(bc.function_space()), bcs=bc)
    assert fd.norm(u) == pytest.approx(fd.norm(result.solution))


def test_a_series_and_a_region_mean_what_their_formulas_do(tmp_path):
    (tmp_path / "f.csv").write_text("t,f\n0,0\n1,2\n")
    common = {"cells": 4, "layers": 3, "diffusion": 1, "probes": [[0.3, 0.8]], "boundary": [dirichlet()]}
    common["scheme"] = {"mesh": "simplicial", "method": "sd"}
    tabulated = problem(**common, region=[{"where": "x > 0.5", "source": {"csv": tmp_path / "f.csv", "column": "f"}}])
    written = problem(**common, source="where(x > 0.5, 2*t, 0)")
    assert probes(st.solve(tabulated).report) == pytest.approx(probes(st.solve(written).report), rel=1e-6)


def test_a_gross_defect_of_mass_is_told_of():
    given = problem(cells=4, layers=2, diffusion=1e3, source=1, scheme={"mesh": "simplicial"})
    assert "mass balances only to 25 %" in st.solve(given).report["warnings"][0]
