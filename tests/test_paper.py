"""The paper's two tests, against values from an independent implementation and a spectral solution."""

import numpy as np
import pytest

import st_solvers as st
from support import dirichlet, example, orders, probes, problem, slow

EAFE = {4: 3.087e-2, 8: 7.247e-3, 16: 1.680e-3, 32: 3.976e-4, 64: 1.184e-4, 128: 5.371e-5}
SD = {
    0.01: {4: 5.015e-2, 8: 1.350e-2, 16: 3.395e-3, 32: 8.256e-4},
    0.5: {4: 5.064e-2, 8: 2.534e-2, 16: 1.297e-2, 32: 6.265e-3},
}
SPECTRAL = [0.005008, 0.007527, 0.022447]


@pytest.mark.parametrize("n", EAFE)
def test_first_test_by_eafe(n):
    report = st.solve(example("heat2d", n)).report
    assert report["errors"]["l2"] == pytest.approx(EAFE[n], rel=0.03)
    assert report["unknowns"] == (n + 1) ** 3
    assert report["iterations"] <= 15
    assert report["mass"]["balance"] < 1e-7
    assert report["warnings"] == []


@pytest.mark.parametrize(("theta", "n"), [(theta, n) for theta in SD for n in SD[theta]])
def test_first_test_by_sd(theta, n):
    report = st.solve(example("heat2d", n, scheme__method="sd", scheme__theta=theta)).report
    assert report["errors"]["l2"] == pytest.approx(SD[theta][n], rel=0.03)


def test_first_test_by_sd_is_second_order_with_the_default_weight():
    reports = [st.solve(example("heat2d", n, scheme__method="sd")).report for n in (16, 32, 64)]
    assert min(orders([report["errors"]["l2"] for report in reports])) > 1.9
    assert all(report["iterations"] <= 15 and not report["warnings"] for report in reports)


def test_second_test_by_eafe():
    reports = [st.solve(example("oscillating", n)).report for n in (16, 32, 64, 128)]
    assert max(report["iterations"] for report in reports) <= 15
    values = np.array([probes(report) for report in reports])
    assert (np.diff(abs(values - SPECTRAL), axis=0) < 0).all()
    assert 2 * values[-1] - values[-2] == pytest.approx(SPECTRAL, rel=0.02)  # first order, extrapolated


def test_second_test_by_sd():
    reports = [st.solve(example("oscillating", n, scheme__method="sd")).report for n in (16, 32, 64)]
    assert all(report["iterations"] <= 15 and not report["warnings"] for report in reports)
    resolved = example("oscillating", mesh__cells=32, time__layers=256, scheme__method="sd")
    assert probes(st.solve(resolved).report) == pytest.approx(SPECTRAL, rel=0.003)


@pytest.mark.parametrize(
    ("method", "layers", "order"),
    [("eafe", lambda n: n * n // 4, 2), slow("sd", lambda n: n, 2)],
    ids=["eafe, with Δt as h²", "sd"],
)
def test_three_dimensions_and_time(method, layers, order):
    u = "exp(-t) * sin(pi*x) * sin(pi*y) * sin(pi*z)"
    source = f"(3*pi^2 - 1) * {u} + pi * exp(-t) * cos(pi*x) * sin(pi*y) * sin(pi*z)"
    data = {"diffusion": 1, "velocity": [1, 0, 0], "source": source, "initial": u, "exact": u}
    problems = (
        problem(3, cells=n, layers=layers(n), **data, boundary=[dirichlet()], scheme={"method": method})
        for n in (8, 16)
    )
    errors = [st.solve(each).report["errors"] for each in problems]
    assert orders([each["l2"] for each in errors]) == pytest.approx(order, abs=0.15)
    assert orders([each["h1"] for each in errors]) == pytest.approx(1, abs=0.1)


def test_eafe_is_first_order_in_time_in_three_dimensions():
    u = "exp(t) * (1 + x + y + z)"  # no error in space
    data = {"diffusion": 1, "source": u, "initial": u, "exact": u, "boundary": [dirichlet(u)]}
    errors = [st.solve(problem(3, cells=4, layers=n, **data)).report["errors"]["l2_final"] for n in (16, 32)]
    assert orders(errors) == pytest.approx(1, abs=0.05)
