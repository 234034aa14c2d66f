"""The default scheme on ordinary grids, against exact solutions."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

import st_solvers as st
from benchmarks.transport_cases import breakthrough
from support import TIGHT, dirichlet, figures, orders, probes, problem, slow, to_scipy

AUTO = {"method": "auto"}


def column(times):
    return st.Problem(
        mesh=st.Box([[0, 400]], 100),
        time=st.Time(600, 120),
        parameters={"K": 0.5},
        equation=st.Equation(capacity=0.4, velocity=[0.1], diffusion="K"),
        boundary=[
            st.Boundary(on="xmin", type="flux", value="where(t < 20, 0.1, 0)"),
            st.Boundary(on="xmax", type="outflow"),
        ],
        output=st.Output(probes=[[100, time] for time in times]),
    )


def test_a_pulse_in_a_column_keeps_its_shape():
    times = np.array([300, 400, 550])
    report = st.solve(column(times)).report
    assert breakthrough(times) == pytest.approx([0.051750, 0.065885, 0.030274], rel=1e-4)
    assert probes(report) == pytest.approx(breakthrough(times), rel=0.02)
    assert report["scheme"] == {"method": "supg", "degree": 1, "time_degree": 2, "limited": pytest.approx(0, abs=0.1)}
    assert (report["min"], report["warnings"], report["monotonicity"]["guarantee"]) == (0, [], "bounds")
    assert report["mass"]["balance"] < 1e-10


def test_a_fit_finds_the_true_diffusion():
    times = np.arange(100, 601, 25)
    simulation = st.Simulation(column(times))

    def misfit(K):
        return np.linalg.norm(probes(simulation.solve({"K": K}).report) - breakthrough(times))

    assert minimize_scalar(misfit, bounds=(0.1, 2), options={"xatol": 1e-3}).x == pytest.approx(0.5, rel=0.03)


@pytest.mark.parametrize("angle", [30, -30])
def test_a_plume_is_right_in_either_direction(angle):
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    turn = np.array([[cos, -sin], [sin, cos]])
    offsets = np.array([(100, 0), (250, 0), (250, 30)])
    plume = problem(
        mesh=st.Box([[0, 600]] * 2, 60),
        end=1000,
        layers=50,
        capacity=0.25,
        velocity=list(0.1 * turn[:, 0]),
        diffusion=(turn @ np.diag([1, 0.1]) @ turn.T).round(14).tolist(),
        point_source=[{"at": [100, 300], "rate": 1}],
        boundary=[{"on": ["xmax", "ymax" if angle > 0 else "ymin"], "type": "outflow"}],
        probes=[[*place, 1000] for place in [100, 300] + offsets @ turn.T],
        scheme=AUTO,
    )

    def exact(x, y):
        def puff(t):
            return np.exp(-((x - 0.4 * t) ** 2) / (16 * t) - y**2 / (1.6 * t)) / (4 * np.pi * t * np.sqrt(0.1))

        return quad(puff, 0, 1000, points=[x / 0.4])[0]

    report = st.solve(plume).report
    assert probes(report) == pytest.approx([exact(*offset) for offset in offsets], rel=0.04)
    assert (report["min"], report["warnings"]) == (0, [])


def bodies(cells, layers):
    """LeVeque's slotted cylinder, cone and hump, which turn once."""
    r = [f"sqrt((x - {x})**2 + (y - {y})**2) / 0.15" for x, y in ((0.5, 0.75), (0.5, 0.25), (0.25, 0.5))]
    cylinder = f"where({r[0]} <= 1 and (abs(x - 0.5) >= 0.025 or y >= 0.85), 1, 0)"
    initial = f"{cylinder} + max(1 - {r[1]}, 0) + (1 + cos(pi * min({r[2]}, 1))) / 4"
    data = {"diffusion": 0, "velocity": ["0.5 - y", "x - 0.5"], "initial": initial, "boundary": [dirichlet()]}
    return problem(2, cells=cells, end=2 * np.pi, layers=layers, scheme=AUTO, **data)


@pytest.mark.parametrize("cells, most", [(32, 0.045), slow(128, 0.012)])
def test_rotating_bodies_stay_sharp_and_within_their_bounds(cells, most):
    turning = bodies(cells, 9 * cells)  # A Courant number of 1/2 in the corners.
    result = st.solve(turning)
    u = result.at(2 * np.pi)
    exact = turning.expression(turning.equation.initial)(u.function_space().mesh().coordinates.dat.data_ro)
    error = abs(u.dat.data_ro - exact.ravel()).sum() / cells**2
    assert error <= most
    assert 0 <= result.report["min"] < result.report["max"] <= 1
    assert result.report["mass"]["balance"] < 1e-9


def test_the_order_in_time_is_over_two():
    data = {"diffusion": 1, "velocity": [1], "exact": "(1 + x) * sin(5 * t)"}
    data |= {"source": "5 * (1 + x) * cos(5 * t) + sin(5 * t)", "boundary": [dirichlet(data["exact"])]}
    reports = [st.solve(problem(cells=4, layers=n, scheme=AUTO, **data)).report for n in (8, 16, 32)]
    assert min(orders([report["errors"]["l2"] for report in reports])) > 2.5


@pytest.mark.parametrize("dimension, sizes", [(1, (16, 32, 64)), (2, (8, 16, 32))])
def test_the_order_in_space_is_two_at_a_peclet_number_of_ten_thousand(dimension, sizes):
    phase = "3 * (x - t)" if dimension == 1 else "3 * (x - t) + 2 * (y + t / 2)"
    wave = f"exp(-{1e-4 * (9, 13)[dimension - 1]} * t) * sin({phase})"
    data = {"diffusion": 1e-4, "velocity": [1, -0.5][:dimension], "initial": wave, "exact": wave}
    waves = [problem(dimension, cells=n, layers=n, scheme=AUTO, boundary=[dirichlet(wave)], **data) for n in sizes]
    errors = [st.solve(each).report["errors"]["l2"] for each in waves]
    assert min(orders(errors)) > 1.8


DRIFT = {"diffusion": 0.02, "velocity": [1], "initial": 1, "boundary": [{"type": "flux"}]}


@pytest.mark.parametrize(
    "data, method",
    [
        ({"diffusion": 1}, "eafe"),
        ({"diffusion": 1, "velocity": [1], "boundary": [dirichlet()]}, "eafe"),
        ({"diffusion": 0.1, "velocity": [1], "boundary": [dirichlet()]}, "supg"),
        ({"diffusion": 0.1, "velocity": [1], "boundary": [dirichlet()], "end": None}, "eafe"),
        ({"dimension": 2, "diffusion": [[1, 0], [0, 0.01]], "velocity": [1, 0], "boundary": [dirichlet()]}, "supg"),
        (DRIFT | {"end": 10}, "eafe"),
        ({"diffusion": 1, "mesh": st.Box([[0, 1]], 8, motion=["x * (1 + t)"])}, "sd"),
    ],
    ids=str,
)
def test_what_auto_chooses(data, method):
    assert st.solve(problem(**data, scheme=AUTO)).report["scheme"]["method"] == method


def test_ions_drift_against_a_wall_into_boltzmanns_profile():
    report = st.solve(problem(cells=200, end=10, layers=20, probes=[[1, 10], [0.9, 10]], scheme=AUTO, **DRIFT)).report
    assert probes(report) == pytest.approx([50, 50 * np.exp(-5)], rel=0.01)
    assert report["warnings"] == []


@pytest.mark.parametrize("end", [None, 6])
@pytest.mark.parametrize("diffusion", [1e-8, 1e-3])
def test_an_unresolved_outlet_does_not_ring_upstream(diffusion, end):
    places = [[x, 0.5, end][: 3 if end else 2] for x in (0.5, 0.8, 0.9, 1)]
    sides = [{"type": "outflow"}, dirichlet(1, ["xmin", "ymin"]), dirichlet(0, "xmax")]
    data = {"diffusion": diffusion, "velocity": [1, 0.5], "boundary": sides, "probes": places}
    report = st.solve(problem(2, cells=20, end=end, layers=20, scheme=AUTO, **data)).report
    assert probes(report) == pytest.approx([1, 1, 1, 0], abs=0.02)
    assert report["mass"]["balance"] < 1e-7
    assert report["fluxes"]["all"] == pytest.approx(0, abs=1e-4)
    assert report["fluxes"]["xmax"] == pytest.approx(-1, abs=0.06)


@pytest.mark.parametrize("method", ["supg", "eafe", "sd"])
@pytest.mark.parametrize("degree, time_degree", [(1, 2), slow(2, 3), slow(1, 3)])
def test_a_polynomial_of_both_degrees_is_reproduced(method, degree, time_degree):
    u = f"(1 + x^{degree}) * (1 + t^{time_degree})"
    rate = f"(1 + x^{degree}) * {time_degree} * t^{time_degree - 1}"
    source = f"{rate} - {2 * (degree - 1)} * (1 + t) * (1 + t^{time_degree})"
    data = {"diffusion": "1 + t", "source": source, "initial": u, "exact": u, "boundary": [dirichlet(u)]}
    scheme = {"method": method, "degree": degree, "time_degree": time_degree, "limiter": False}
    report = st.solve(problem(cells=4, layers=3, scheme=scheme, **data), solver_parameters=TIGHT).report
    assert report["errors"]["max_nodal"] < 1e-9
    assert report["unknowns"] == (4 * degree + 1) * (3 * time_degree + 1)


@pytest.mark.parametrize("preset", ["amg", "ilu", "direct"])
def test_all_at_once_gives_what_the_sweep_does(preset):
    turning = bodies(12, 10)
    swept = st.solve(turning).report
    report = st.solve(replace(turning, solver=st.Solver(preset)), solver_parameters=TIGHT).report
    assert (swept["solver"]["preset"], report["solver"]["preset"]) == ("sweep", preset)
    assert figures(report) == pytest.approx(figures(swept), abs=1e-9)


def test_a_tolerance_for_petsc_is_read_in_the_sweep():
    report = st.solve(bodies(12, 10), solver_parameters=TIGHT).report
    assert (report["solver"]["preset"], report["warnings"]) == ("sweep", [])
    assert float(report["solver"]["options"]["ksp_rtol"]) == 1e-12


def test_the_assembled_system_has_the_unlimited_solution():
    data = {"diffusion": 0.01, "velocity": [1], "source": "x", "boundary": [dirichlet("1 + x*t")]}
    given = problem(scheme=AUTO | {"limiter": False}, probes=[[0.5, 1]], **data)
    system = st.assemble(given)
    values = np.linalg.solve(to_scipy(system.matrix).toarray(), system.rhs.array_r)
    solution = st.solve(given).solution
    x = fd.Function(solution.function_space()).interpolate(fd.SpatialCoordinate(solution.function_space().mesh())[0])
    is_inside = x.dat.data_ro < 0.99  # The outlet shows its given value.
    assert values[is_inside] == pytest.approx(solution.dat.data_ro[is_inside], abs=1e-9)


@pytest.mark.parametrize(
    "keys, method, time_degree",
    [
        ({}, "auto", 2),
        ({"degree": 3}, "auto", 3),
        ({"epsilon": 0}, "eafe", 1),
        ({"repair": "stable"}, "eafe", 1),
        ({"mesh": "simplicial"}, "eafe", 1),
        ({"method": "auto", "mesh": "simplicial"}, "eafe", 1),
        ({"method": "sd", "time_degree": 2}, "sd", 2),
    ],
    ids=str,
)
def test_the_defaults_follow_the_keys_that_are_given(keys, method, time_degree):
    given = replace(problem(diffusion=1), scheme=st.Scheme(**keys))
    assert (given.method, given.time_degree) == (method, time_degree)


def test_a_flow_that_runs_for_a_short_while_counts():
    data = {"diffusion": 1e-6, "velocity": ["where(23 < t < 27, 0.1, 0)"], "boundary": [{"type": "outflow"}]}
    assert st.solve(problem(end=100, layers=100, scheme=AUTO, **data)).report["scheme"]["method"] == "supg"


@pytest.mark.parametrize(
    "place, data, value",
    [
        (1, {"boundary": [dirichlet(1), {"on": "xmax", "type": "robin", "coefficient": 1}]}, 0.5),
        (0.5, {"boundary": [dirichlet("1 - x")], "region": [{"where": "x > 0.5", "diffusion": 1}]}, 1 - np.exp(-0.5)),
    ],
    ids=["a Robin outlet", "a jump in K"],
)
def test_a_thin_layer_has_its_value_and_does_not_ring(place, data, value):
    data |= {"diffusion": 1e-3, "velocity": [1], "probes": [[place, 5], [place - 0.06, 5]]}
    report = st.solve(problem(cells=50, end=5, layers=20, scheme=AUTO, **data)).report
    assert probes(report) == pytest.approx([value, 1], abs=0.005)


def test_a_well_as_narrow_as_a_cell_leaves_a_constant_alone():
    square = "((x - 0.5)^2 + (y - 0.5)^2 + 1e-3)"
    data = {
        "velocity": [f"(0.5 - {axis}) / (2*pi * {square})" for axis in "xy"],
        "reaction": f"1e-3 / (pi * {square}^2)",
    }
    report = st.solve(
        problem(2, cells=24, end=None, diffusion=1e-3, boundary=[dirichlet(1)], scheme=AUTO, **data)
    ).report
    assert [report["min"], report["max"]] == pytest.approx([1, 1], abs=1e-3)
    assert report["warnings"] == []
