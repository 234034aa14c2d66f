"""Published benchmarks, and problems on which solvers often go wrong."""

import math

import pytest

import st_solvers as st
from support import TIGHT, dirichlet, example, from_file, jittered, orders, probes, problem, slow

pytestmark = pytest.mark.parametrize("method", ["eafe", "sd"])
OUTFLOW = {"on": "xmax", "type": "outflow"}


def solved(method, *arguments, **data):
    report = st.solve(problem(*arguments, **data, scheme={"method": method}), solver_parameters=TIGHT).report
    assert method == "sd" or report["mass"]["balance"] < 1e-7
    return report


@pytest.mark.parametrize(
    ("inlet", "places", "expected"),
    [
        (dirichlet(1, "xmin"), [[0.5, 5], [2.5, 5], [12, 20]], [0.97244, 0.73160, 0.662268]),
        (
            {"on": "xmin", "type": "flux", "value": 0.6},
            [[2.5, 5], [5, 5], [7.5, 5], [12, 20]],
            [0.55821, 0.17878, 0.02525, 0.574635],
        ),
    ],
)
def test_solute_column_of_van_genuchten_and_alves(method, inlet, places, expected):
    data = {"diffusion": 0.6, "velocity": 0.6, "boundary": [inlet, OUTFLOW], "probes": places}
    report = solved(method, mesh=st.Box([[0, 12]], 120), end=20, layers=600, **data)
    assert probes(report) == pytest.approx(expected, abs=0.005)
    assert report["warnings"] == []


def test_nafems_t3(method):
    boundary = [dirichlet(0, "xmin"), dirichlet("100 * sin(pi*t/40)", "xmax")]
    data = {"diffusion": 35, "capacity": "7200 * 440.5", "boundary": boundary, "probes": [[0.08, 32]]}
    assert probes(solved(method, mesh=st.Box([[0, 0.1]], 100), end=32, layers=400, **data)) == pytest.approx(
        [36.603], abs=0.1
    )


def test_cooling_through_a_robin_wall(method):
    """cos(μx) decays at the rate μ² where μ tan μ is the wall's coefficient."""
    u = "20 + exp(-t) * cos(x)"
    boundary = [{"on": "xmax", "type": "robin", "coefficient": "tan(1)", "value": 20}]
    data = {"diffusion": 1, "initial": u, "exact": u, "boundary": boundary}
    errors = [solved(method, 2, cells=n, layers=n, **data)["errors"]["l2"] for n in (16, 32)]
    assert errors[-1] < 4e-3
    assert orders(errors) > 0.9


def test_a_wall_is_no_outlet(method):
    data = {"cells": 100, "layers": 100, "end": 40, "diffusion": 1, "velocity": [2], "probes": [[1, 40]]}
    closed = solved(method, **data, boundary=[dirichlet(1, "xmin")])
    assert probes(closed) == pytest.approx([math.e**2], rel=0.01)
    assert "closed wall (xmax)" in closed["warnings"][0]
    assert probes(solved(method, **data, boundary=[dirichlet(1, "xmin"), OUTFLOW])) == pytest.approx([1], rel=0.01)


def test_a_converging_flow_keeps_the_mass(method):
    data = {"diffusion": 0.1, "velocity": ["0.5 - x"], "initial": 1, "probes": [[0.5, 20]]}
    report = solved(method, cells=200, layers=400, end=20, **data)
    assert report["mass"]["final"] == pytest.approx(1, abs=1e-9 if method == "eafe" else 5e-3)
    assert probes(report) == pytest.approx([1.423643], abs=0.01)


def test_a_divergence_free_flow_makes_no_new_extrema(method):
    velocity = ["sin(pi*x) * cos(pi*y)", "-cos(pi*x) * sin(pi*y)"]
    report = solved(method, mesh=jittered(2, 16), diffusion=0, velocity=velocity, initial=1)
    assert [report["min"], report["max"]] == pytest.approx([1, 1], abs=1e-6 if method == "eafe" else 1e-3)


@pytest.mark.parametrize("dimension", [1, 2, slow(3)])
def test_a_flux_is_inward_and_for_each_unit_of_area(method, dimension):
    mesh = st.Box([[0, 1], [0, 2], [0, 3]][:dimension], 4)
    boundary = [{"on": "xmin", "type": "flux", "value": 1}]
    report = solved(method, mesh=mesh, end=3, layers=16, diffusion=1, boundary=boundary)
    assert report["mass"]["final"] == pytest.approx(
        3 * math.factorial(dimension), rel=1e-9 if method == "eafe" else 0.01
    )


def test_a_flow_that_starts_late_without_diffusion(method):
    data = {"diffusion": 0, "source": 1, "velocity": ["where(t < 0.5, 0, 1)"], "probes": [[0.25, 1], [0.75, 1]]}
    report = solved(method, cells=200, layers=200, **data, boundary=[dirichlet(0, "xmin"), OUTFLOW])
    assert probes(report) == pytest.approx([0.25, 1], abs=0.01)


def test_a_sudden_start(method):
    data = {"diffusion": 1, "boundary": [dirichlet(1, "xmin")], "exact": "erfc(x / (2*sqrt(t)))"}
    report = solved(method, cells=1000, layers=100, end=1e-4, **data, probes=[[0.02, 1e-4]])
    assert probes(report) == pytest.approx([0.157299], abs=0.005)
    assert report["errors"]["l2_final"] < 1e-3
    assert method == "sd" or report["min"] > -1e-12


@pytest.mark.parametrize(("length", "time", "size", "capacity"), [(1e-6, 1e10, 1e-12, 1e6), (1e6, 1e-9, 1e20, 1e-3)])
def test_units_do_not_matter(method, length, time, size, capacity):
    def report(L, T, U, C):
        data = {
            "capacity": C,
            "diffusion": 0.02 * C * L**2 / T,
            "velocity": [C * L / T, f"{C * L / T} * x / {L}"],
            "reaction": C / T,
            "source": C * U / T,
            "initial": f"{U} * sin(x / {L})",
            "boundary": [{"type": "robin", "coefficient": C * L / T, "value": U}, dirichlet(U, "xmin")],
        }
        mesh = st.Box([[0, L], [0, L / 2]], 12)
        scheme = {"method": method, "epsilon": 0.05}
        return st.solve(problem(mesh=mesh, end=T, **data, scheme=scheme, probes=[[L / 3, L / 5, T / 2]])).report

    plain = report(1, 1, 1, 1)
    scaled = report(length, time, size, capacity)
    assert probes(scaled)[0] / size == pytest.approx(probes(plain)[0], rel=1e-6)
    assert abs(scaled["iterations"] - plain["iterations"]) <= 1


def test_the_rotating_example_converges(method):
    errors = [st.solve(example("rotating", n, scheme__method=method)).report["errors"]["l2_final"] for n in (24, 48)]
    assert orders(errors) > (1.7 if method == "sd" else 0.3)


def test_a_retarded_solute(method):
    data = {"capacity": 8.31, "diffusion": 0.6, "velocity": 0.6, "boundary": [dirichlet(1, "xmin"), OUTFLOW]}
    report = solved(method, mesh=st.Box([[0, 12]], 480), end=5, layers=400, **data, probes=[[2.5, 5]])
    assert probes(report) == pytest.approx([0.01054], abs=3e-4)


def test_leveques_solid_bodies_turn_once(method):
    def distance(x, y):
        return f"sqrt((x - {x})^2 + (y - {y})^2) / 0.15"

    cylinder = f"({distance(0.5, 0.75)} < 1 and (abs(x - 0.5) > 0.025 or y > 0.85))"
    cone = f"max(1 - {distance(0.5, 0.25)}, 0)"
    hump = f"(1 + cos(pi * min({distance(0.25, 0.5)}, 1))) / 4"
    data = {"diffusion": 0, "velocity": ["0.5 - y", "x - 0.5"], "initial": f"{cylinder} + {cone} + {hump}"}
    report = solved(method, 2, cells=32, layers=64, end="2*pi", **data, boundary=[dirichlet()])
    slack = 1e-9 if method == "eafe" else 0.3
    assert -slack < report["min"] < report["max"] < 1 + slack


def test_small_units_fall_under_no_tolerance(method):
    data = {
        "diffusion": 1e-12,
        "initial": "1e-9 * sin(pi*x / 1e-6)",
        "boundary": [dirichlet()],
        "probes": [[5e-7, 0.1]],
    }
    report = solved(method, mesh=st.Box([[0, 1e-6]], 64), end=0.1, layers=400, **data)
    assert probes(report) == pytest.approx([3.72708e-10], rel=2e-3, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize(("length", "time", "size"), [(1e-6, 1e-9, 1e-12), (1e6, 1e10, 1e20)])
def test_units_do_not_matter_on_a_gmsh_mesh(method, length, time, size):
    def report(L, T, U):
        region = [{"on": "sand", "diffusion": 1e-3 * L**2 / T, "initial": U}]
        data = {"diffusion": L**2 / T, "velocity": [L / T, 0, 0], "boundary": [dirichlet(2 * U, "inlet"), OUTFLOW]}
        mesh = from_file("cube", scale=L)
        places = [[L / 3, L / 5, L, T / 2]]
        return st.solve(
            problem(mesh=mesh, end=T, **data, region=region, probes=places, scheme={"method": method})
        ).report

    plain = report(1, 1, 1)
    scaled = report(length, time, size)
    assert probes(scaled)[0] / size == pytest.approx(probes(plain)[0], rel=1e-6)
    assert abs(scaled["iterations"] - plain["iterations"]) <= 1
