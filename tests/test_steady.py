"""Steady problems with known answers, and those that have none."""

import math

import pytest

import st_solvers as st
from support import TIGHT, dirichlet, probes, problem

both = pytest.mark.parametrize("method", ["eafe", "sd"])
OUTFLOW = {"on": "xmax", "type": "outflow"}
ENDS = [dirichlet(0, "xmin"), dirichlet(1, "xmax")]


def solved(method, *arguments, tight=True, **data):
    given = problem(*arguments, **data, end=None, scheme={"method": method})
    report = st.solve(given, solver_parameters=TIGHT if tight else {}).report
    assert report["mass"]["balance"] < 1e-7
    return report


@pytest.mark.parametrize("speed", [1, 30, 1e3, 1e6])
def test_eafe_is_exact_at_the_vertices_of_a_boundary_layer(speed):
    u = f"(exp({speed}*(x - 1)) - exp(-{speed})) / (1 - exp(-{speed}))"
    assert solved("eafe", cells=20, diffusion=1, velocity=speed, exact=u, boundary=ENDS)["errors"]["max_nodal"] < 1e-11


@both
def test_a_reactor(method):
    boundary = [{"on": "xmin", "type": "flux", "value": 3}, OUTFLOW]
    report = solved(method, cells=200, diffusion=1, velocity=3, reaction=2, boundary=boundary, probes=[[0], [0.5], [1]])
    assert probes(report) == pytest.approx([0.844820, 0.649150, 0.556368], abs=2e-5)
    assert report["fluxes"] == pytest.approx({"xmin": 3, "xmax": -3 * 0.556368}, abs=1e-4)


@both
def test_a_material_interface_is_sharp(method):
    report = solved(method, diffusion=1, region=[{"where": "x > 0.5", "diffusion": 100}], boundary=ENDS, probes=[[0.5]])
    assert probes(report) == pytest.approx([100 / 101], abs=1e-10)


@both
@pytest.mark.parametrize(("length", "time", "size"), [(1e-6, 1e10, 1e-12), (1e6, 1e-9, 1e20)])
def test_units_do_not_matter(method, length, time, size):
    def report(L, T, U):
        data = {
            "diffusion": [[0.02 * L**2 / T, 0.01 * L**2 / T], [0.01 * L**2 / T, 0.03 * L**2 / T]],
            "velocity": [L / T, 0],
        }
        sources = [{"at": [L / 5, L / 3], "rate": U * L**2 / T}]
        mesh = st.Box([[0, L], [0, L]], 12)
        boundary = [dirichlet(U, "xmin"), OUTFLOW]
        return solved(
            method, mesh=mesh, **data, point_source=sources, boundary=boundary, probes=[[L / 2, L / 3]], tight=False
        )

    plain = report(1, 1, 1)
    scaled = report(length, time, size)
    assert probes(scaled)[0] / size == pytest.approx(probes(plain)[0], rel=1e-6)
    assert abs(scaled["iterations"] - plain["iterations"]) <= 1


@both
@pytest.mark.parametrize(
    "data",
    [
        {"diffusion": 1},
        {
            "diffusion": 1,
            "boundary": [{"on": "xmin", "type": "flux", "value": 1}, {"on": "xmax", "type": "flux", "value": -1}],
        },
        {"diffusion": 1, "boundary": [{"type": "robin", "coefficient": 0}]},
        {"diffusion": 1, "velocity": 1, "boundary": [{"type": "outflow"}]},
        {"diffusion": 0, "velocity": 1, "boundary": [dirichlet(1, "xmin")]},
        {"diffusion": 0, "boundary": ENDS},
        {"diffusion": "abs(x - 0.5) > 0.125", "boundary": [dirichlet(1, "xmin")]},
    ],
    ids=["closed", "fluxes", "no transfer", "open", "dammed", "nothing moves", "cut off"],
)
def test_a_problem_without_one_solution_is_refused(method, data):
    with pytest.raises(st.InputError, match="no unique solution"):
        solved(method, **data)


def test_a_weak_reaction_is_enough():
    assert solved("eafe", diffusion=1, reaction=1e-3, source=1e-3)["min"] == pytest.approx(1)


def test_time_has_no_place_in_it():
    with pytest.raises(st.InputError, match="no t is known"):
        solved("eafe", diffusion=1, source="t")
    assert "initial has no effect" in solved("eafe", diffusion=1, reaction=1, initial=1)["warnings"][0]


@both
def test_an_offset_is_no_source_in_a_good_conductor(method):
    region = [{"where": "abs(x - 0.5) < 0.25 and abs(y - 0.5) < 0.25", "diffusion": 1e6}]
    boundary = [dirichlet(300, "xmin"), dirichlet(301, "xmax")]
    report = solved(
        method, 2, cells=40, diffusion=1, region=region, boundary=boundary, probes=[[0.5, 0.5]], tight=False
    )
    assert report["fluxes"]["xmin"] == pytest.approx(-report["fluxes"]["xmax"], rel=2e-7 if method == "eafe" else 1e-5)
    assert probes(report) == pytest.approx([300.5], abs=1e-6)


@pytest.mark.parametrize("velocity", [0, 2])
def test_mass_balances_where_no_mass_moves(velocity):
    report = solved("eafe", diffusion=1, velocity=velocity, boundary=[dirichlet(0.7, "xmin")], tight=False)
    assert report["max"] == pytest.approx(0.7 * math.exp(velocity))


def test_the_error_of_quadrature_does_not_set_the_level():
    velocity = ["1 + sin(9*x) * cos(9*y)", "-cos(9*x) * sin(9*y)"]
    with pytest.raises(st.InputError, match="no unique solution"):
        solved("eafe", 2, diffusion=1, source=1, velocity=velocity, boundary=[{"type": "outflow"}])
