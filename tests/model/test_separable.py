from dataclasses import replace

import numpy as np
import pytest

import st_solvers as st
from st_solvers.model.separable import Inseparable, Separated
from support import discretized, example, problem


def model_of(source):
    return discretized(problem(cells=4, diffusion=1, source=source)).model


@pytest.mark.parametrize(
    ("source", "terms"),
    [
        ("exp(-t) * x * cos(t) + 1e12 * (x > 0.5) - x^2 / (1 + t)", 3),
        ("where(x < 0.5, t * (x + t), 2) / (1 + 0*x)", 3),
        ("t * where(x < 0.5, 1, x)", 1),
    ],
)
def test_the_terms_add_up_to_the_formula(source, terms):
    model = model_of(source)
    times = np.array([0, 1e-9, 0.3, 1e6])
    assert Separated([model.source], model.variables).count == terms
    points = model.domain.centres[:, None, None] + np.array([-1, 1])[:, None] / 8 / 3**0.5
    expected = model.problem.expression(source)(points, times[:, None]).mean(axis=-1)
    assert model.integrals.cell_means(model.source, times) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("source", ["sin(x - t)", "where(t < x, 1, 0)", "1 / (x + t)", "abs(x * t)"])
def test_others_are_left_alone(source):
    model = model_of(source)
    with pytest.raises(Inseparable):
        Separated([model.source], model.variables)


def test_the_errors_of_a_long_run_are_those_of_plain_quadrature():
    given = example("heat2d", 48, solver__preset="sweep", time__slab_layers=25)
    exact = f"{given.equation.exact} + 1e-4 * t * x"
    separated, plain = (
        st.solve(replace(given, equation=replace(given.equation, exact=each))).report["errors"]
        for each in (exact, f"abs({exact})")
    )
    assert separated == pytest.approx(plain, rel=1e-9)
