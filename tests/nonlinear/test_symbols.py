"""Expression graphs, their derivatives, the integral of a capacity, and scalar roots."""

import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as some

from st_solvers.linalg.coupled.roots import increasing_roots
from st_solvers.model.nonlinear.antiderivative import Antiderivative
from st_solvers.model.nonlinear.symbols import number
from st_solvers.model.nonlinear.terms import NodalTerm
from st_solvers.model.nonlinear.translation import Translation
from st_solvers.problem import Expression
from st_solvers.problem.expression import evaluate

SMOOTH = "sin({}) cos({}) tanh({}) atan({}) erf({}) erfc({}) exp(sin({})) sqrt(1+({})^2) log(2+cos({})) (2+sin({}))^1.3"
SMOOTH += " tan(sin({})) asin(sin({})/2) acos(cos({})/2) sinh(sin({})) cosh(sin({})) 2^sin({}) (2+sin({}))^-2 -({})"
JOINED = "({})+({})", "({})-({})", "({})*({})", "({})/(2+sin({}))", "atan2({},2+sin({}))"

formulas = some.recursive(
    some.sampled_from(["a", "b", "0.7", "2"]),
    lambda parts: some.one_of(
        some.builds(str.format, some.sampled_from(SMOOTH.split()), parts),
        some.builds(str.format, some.sampled_from(JOINED), parts, parts),
    ),
    max_leaves=6,
)
moderate = some.floats(-2, 2)


def tree_of(text):
    return Expression(text, ("a", "b", "u"), {}).tree


def sample(text, positive=(), feeds=None, **values):
    symbol = Translation(list(values), lambda tree: number(evaluate(tree, {})))(tree_of(text))
    state = {name: np.array([[value]], dtype=float) for name, value in values.items()}
    value, slopes = NodalTerm("", symbol, feeds=feeds)(state, np.zeros(1), positive)
    return np.ravel(value)[0], [np.ravel(slopes.get(name, 0))[0] for name in values]


@given(formulas, moderate, moderate)
def test_a_graph_has_its_formulas_values_and_slopes(text, a, b):
    def formula(a, b):
        return float(evaluate(tree_of(text), {"a": a, "b": b}))

    value, slopes = sample(text, a=a, b=b)
    h = 1e-6
    differences = [formula(a + h, b) - formula(a - h, b), formula(a, b + h) - formula(a, b - h)]
    assert value == pytest.approx(formula(a, b), rel=1e-12, abs=1e-12)
    assert slopes == pytest.approx(np.divide(differences, 2 * h), rel=1e-5, abs=1e-6)


@given(formulas, moderate, moderate)
def test_the_reflection_at_zero_has_its_own_slopes(text, a, b):
    assume(min(abs(a), abs(b)) > 1e-3)
    h = 1e-6
    shifted = [sample(text, "ab", a=a + i * h, b=b + j * h)[0] for i, j in ((1, 0), (-1, 0), (0, 1), (0, -1))]
    differences = np.subtract(shifted[::2], shifted[1::2]) / (2 * h)
    assert sample(text, "ab", a=a, b=b)[1] == pytest.approx(differences, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "u", "expected"),
    [("-u^2", -2, 4), ("-sqrt(u)", -4, 2), ("-u / (1 + u)", -3, 0.75), ("u * (1 - u)", -0.5, 0), ("exp(u)", -1, 1)],
)
def test_a_gain_never_drives_a_negative_value_further(text, u, expected):
    assert sample(text, ["u"], "u", u=u)[0] == pytest.approx(expected)


@pytest.mark.parametrize("text", ["sqrt(1 - u)", "(1 - u)^1.5", "(1 - u) * log(1 - u)"])
def test_a_function_is_finite_just_outside_its_domain(text):
    value, slopes = sample(text, u=1 + 1e-12)
    assert value == pytest.approx(0, abs=1e-8)
    assert np.isfinite(slopes).all()


@pytest.mark.parametrize(("text", "at_threshold"), [("u > 5", 0), ("u >= 5", 1), ("not (u <= 5)", 0), ("5 < u < 9", 0)])
def test_a_comparison_keeps_its_value_at_the_threshold(text, at_threshold):
    assert [sample(text, u=u)[0] for u in (4.9999, 5, 5.0001)] == [0, at_threshold, 1]


def integral(text):
    return Antiderivative(lambda: tree_of(text), "u")


@given(some.floats(-3000, 3000), some.floats(-6, 0))
def test_the_integral_of_a_capacity_finds_any_peak(centre, exponent):
    width = 10**exponent
    peak = integral(f"1 + exp(-((u - {centre}) / {width})^2) / {width}")
    low, high = peak(np.array([-4000.0, 4000.0]))
    assert high - low - 8000 == pytest.approx(math.sqrt(math.pi), rel=1e-4)


@pytest.mark.parametrize(
    ("text", "u", "expected"),
    [
        ("1 + u^2", -3, -12),
        ("0.5 / sqrt(u)", 4, 2),
        ("1 / u^2", 4, 0.75),
        ("1 + where(abs(u - 1700) < 0.01, 1e5, 0)", 1800, 3800),
        ("2 + cos(u)", 50, 100 + math.sin(50)),
    ],
)
def test_the_integral_of_a_capacity(text, u, expected):
    storage = integral(text)
    assert storage(np.array([u])) == pytest.approx([expected], rel=1e-6)
    assert storage.derivative(np.array([u])) == pytest.approx([float(evaluate(tree_of(text), {"u": u}))], rel=1e-7)


@given(some.floats(-200, 5), some.floats(0.05, 3), some.floats(-10, 10))
def test_a_root_is_found_at_any_scale(exponent, power, start):
    root = 10.0**exponent
    assume(root**power > 1e-290)

    def function(x, _):
        return np.sign(x) * abs(x) ** power - root**power, power * abs(x) ** (power - 1)

    found = increasing_roots(function, np.array([start]), np.array([-np.inf]), np.array([np.inf]), np.zeros(1))
    assert found == pytest.approx([root], rel=1e-12, abs=0)
