"""Interval arithmetic, the splitting of formulas, and the cubature."""

import math

import numpy as np
import pytest

from st_solvers.model.cubature import Cubature
from st_solvers.model.screening import on_boxes
from st_solvers.model.simplex_enclosures import enclose
from st_solvers.model.terms import has_space, split
from st_solvers.problem import Expression
from st_solvers.problem.expression import evaluate, names_in
from st_solvers.problem.parser import FUNCTIONS, VECTORS

TEXTS = [
    *(f"{name}(x*y - x/3)" for name, count in FUNCTIONS.items() if count == 1 and name not in VECTORS),
    *(f"{name}(x - y, 0.3 + x*y)" for name, count in FUNCTIONS.items() if count == 2),
    *(f"(x - y)^{power}" for power in (2, 3, -1, -2, 0.5, -1.5)),
    "2^x * (3 + y)^x - x / y",
    "where(x < y and not y >= 1 or x == 5, x^2, y) + (x != y)",
]


def tree_of(text):
    return Expression(text, "xyzt", {"a": 2.0}).tree


@pytest.mark.parametrize("text", TEXTS)
def test_values_and_slopes_lie_within_their_bounds(text):
    random = np.random.default_rng(0)
    tree = tree_of(text)
    corners = random.uniform(-2, 2, (2, 1, 400)) + random.normal(size=(2, 3, 400)) * np.geomspace(1e-3, 1, 400)
    points = random.dirichlet(np.ones(3), 50) @ corners
    values = evaluate(tree, dict(zip("xy", points, strict=True)))
    slack = 1e-9 * (1 + abs(values))
    on_box = on_boxes(tree, "xy", corners.min(axis=1), corners.max(axis=1))
    for low, high in (enclose(tree, "xy", corners)[0].values, on_box.values):
        assert not ((values < low - slack) | (values > high + slack)).any()
    most = (on_box.steepness[:, None] * abs(np.diff(points, axis=1))).sum(axis=0)
    assert not (abs(np.diff(values, axis=0)) > most + slack[1:]).any()


@pytest.mark.parametrize(
    ("text", "is_separable"),
    [
        ("-a * exp(-t) * sin(x) / (2 * (1 + t) * cosh(y)) + t - x", True),
        ("where(t < 0.5 and x > 0.3 and a > 1, x * t, 3 + y)", True),
        ("where(x > 0.3, t, log(2 + t) * y) * (t > 0.2 and y < 0.9)", True),
        ("(t < 0.7) * exp(-(x - t)^2) + x / (t + y)", False),
        ("t < 0.5 or x < 0.5", False),
    ],
)
def test_the_terms_add_up_to_the_formula(text, is_separable):
    variables = dict(zip("xyt", np.random.default_rng(0).random((3, 200)), strict=True), a=2.0)
    terms = split(tree_of(text))
    total = sum(math.prod(evaluate(factor, variables) for factor in term) for term in terms)
    assert total == pytest.approx(evaluate(tree_of(text), variables))
    assert not any(has_space(term.in_time) or names_in(term.scale) - {"a"} for term in terms)
    assert all("t" not in names_in(term.in_space) for term in terms) == is_separable


@pytest.mark.parametrize(
    ("text", "dimension", "integral", "tolerance"),
    [
        ("x < 1e-9", 1, 1e-9, 1e-7),
        ("sin(100*x) > 0.99", 1, 0.16 * 2 * math.acos(0.99), 1e-9),
        ("x + 2*y < 0.5", 2, 1 / 16, 1e-12),
        ("abs(x - 0.2) < 1e-6 and y < 0.5", 2, 1e-6, 1e-8),
        ("(x - 0.2)^2 + (y - 0.3)^2 < 1e-6", 2, math.pi * 1e-6, 1e-3),
        ("x * (x + y + z < 0.5)", 3, 1 / 384, 1e-12),
        ("exp(-((x - 0.2)^2 + (y - 0.3)^2 + (z - 0.1)^2) / 1e-8)", 3, (math.pi * 1e-8) ** 1.5, 1e-4),
    ],
)
def test_the_cubature_finds_what_samples_would_miss(text, dimension, integral, tolerance):
    corners = np.eye(dimension + 1)[1:, :, None]
    volume = np.array([1 / math.factorial(dimension)])
    samples = Cubature(tree_of(text), "xyz"[:dimension], 1, 2e-3)(corners, volume, np.ones(dimension), 100_000)
    assert samples.integrals(samples.values)[0] == pytest.approx(integral, rel=tolerance, abs=0)
