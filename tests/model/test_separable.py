from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest

import st_solvers as st
from st_solvers.coefficients import cell_means
from st_solvers.coefficients.separable import Inseparable, Separated
from st_solvers.driver.parts import discretize
from support import example, problem


def data_of(source):
    return discretize(problem(cells=4, diffusion=1, source=source), fd.COMM_WORLD).data


@pytest.mark.parametrize(
    ("source", "terms"),
    [
        ("exp(-t) * x * cos(t) + 1e12 * (x > 0.5) - x^2 / (1 + t)", 3),
        ("where(x < 0.5, t * (x + t), 2) / (1 + 0*x)", 3),
        ("t * where(x < 0.5, 1, x)", 1),
    ],
)
def test_the_terms_add_up_to_the_formula(source, terms):
    data = data_of(source)
    times = np.array([0, 1e-9, 0.3, 1e6])
    assert Separated([data.source], data.clock).count == terms
    points = data.domain.centres[:, None, None] + np.array([-1, 1])[:, None] / 8 / 3**0.5
    expected = data.problem.expression(source)(points, times[:, None]).mean(axis=-1)
    assert cell_means(data.source, data, times) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("source", ["sin(x - t)", "where(t < x, 1, 0)", "1 / (x + t)", "abs(x * t)"])
def test_others_are_left_alone(source):
    data = data_of(source)
    with pytest.raises(Inseparable):
        Separated([data.source], data.clock)


def test_the_errors_of_a_long_run_are_those_of_plain_quadrature():
    given = example("heat2d", 48, solver__preset="sweep", time__slab_layers=25)
    exact = f"{given.equation.exact} + 1e-4 * t * x"
    separated, plain = (
        st.solve(replace(given, equation=replace(given.equation, exact=each))).report["errors"]
        for each in (exact, f"abs({exact})")
    )
    assert separated == pytest.approx(plain, rel=1e-9)
