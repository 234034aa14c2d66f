"""The default scheme on ordinary grids, against exact solutions."""



import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.special import erfc, erfcx

import st_solvers as st
from support import dirichlet, orders, probes, problem, slow

AUTO = {"method": "auto"}


def breakthrough(time, K=0.5):
    """u at x = 100 behind a flux inlet that is open for a time of 20 (van Genuchten and Alves, 1982)."""

    def step(t, x=100, v=0.25, D=K / 0.4):
        ahead, behind = (x - v * t) / np.sqrt(4 * D * t), (x + v * t) / np.sqrt(4 * D * t)
        tail = np.sqrt(v * v * t / (np.pi * D)) - (1 + v * x / D + v * v * t / D) * erfcx(behind) / 2
        return erfc(ahead) / 2 + np.exp(-(ahead**2)) * tail

    return step(time) - step(time - 20)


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


@pytest.mark.parametrize("cells, most", [(64, 0.024), slow(128, 0.012)])
def test_rotating_bodies_stay_sharp_and_within_their_bounds(cells, most):
    turning = bodies(cells, 9 * cells)  # A Courant number of 1/2 in the corners.
    result = st.solve(turning)
    u = result.at(2 * np.pi)
    exact = turning.expression(turning.equation.initial)(u.function_space().mesh().coordinates.dat.data_ro)
    error = abs(u.dat.data_ro - exact.ravel()).sum() / cells**2
    print(error, result.report)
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
    print(errors, orders(errors))
    assert min(orders(errors)) > 1.8
