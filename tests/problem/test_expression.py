import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as hs

import st_solvers as st
from st_solvers import InputError
from st_solvers.problem import Expression


def value(text, x=2.0, t=3.0, **parameters):
    return float(Expression(text, "xt", parameters)(np.array([x]), t))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -4),
        ("-x**2", -4),
        ("2^3^2", 512),
        ("x^-1", 0.5),
        ("1 + x^2 * 3", 13),
        ("12 / x / t", 2),
        ("10 - x - t", 5),
        ("1/2", 0.5),
        (".5e1 + 007 + 1.", 13),
        ("1 < x < t", 1),
        ("1 < t < x", 0),
        ("not x > 5 and t == 3", 1),
        ("x > 5 and t > 5 or x != 1", 1),
        ("(x < t) * 7 + (x <= 2) + (x >= t)", 8),
        ("-(x < t)", -1),
        ("min(x, t, -1) + max(x, t)", 2),
        ("where(x > 2, log(x - 2), 5)", 5),
        ("where(1 > 2, 1/0, x)", 2),
        ("atan2(1, -1)", 3 * math.pi / 4),
        ("erf(x) + erfc(x)", 1),
        (" x\n + t ", 5),
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected)


def test_parameters_may_be_python_keywords_or_greek():
    assert value("lambda * ν", **{"lambda": 2.0, "ν": 4.0}) == 8


arithmetic = hs.recursive(
    hs.sampled_from(["x", "t", "pi", "0.5", "3.0"]),
    lambda part: hs.one_of(
        hs.builds("{} {} {}".format, part, hs.sampled_from("+-*"), part),
        hs.builds("{} / t".format, part),
        hs.builds("({})**2".format, part),
        hs.builds("{}({})".format, hs.sampled_from(["", "-", "sin", "cos", "tanh", "atan", "abs"]), part),
    ),
    max_leaves=8,
)


@given(arithmetic)
def test_precedence_is_pythons(text):
    expected = eval(text, {**vars(math), "x": 2.0, "t": 3.0})
    assert value(text.replace("**", "^")) == pytest.approx(expected, rel=1e-8, abs=1e-8)


@settings(max_examples=500)
@given(hs.lists(hs.sampled_from([*"x1(),+-*/^<=.e'#[ ", "sin", "where", "not", "and", "1e999", "²"]), max_size=9))
def test_any_text_is_parsed_or_refused(tokens):
    with suppress(InputError):
        assert Expression("".join(tokens), "xt", {})(np.ones((3, 1))).shape == (3,)


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("2x", "a product needs its *"),
        ("sin(x", "Close the bracket"),
        ("sinn(x)", "Did you mean 'sin'?"),
        ("sin(x, t)", "Give it 1"),
        ("nu * x", "define it in [parameters]"),
        ("x + y", "no y is known"),
        ("x = 1", "=="),
        ("0,5", "decimal points"),
        ("x # + t", "unexpected '#'"),
        ("", "unexpected end"),
        ("(" * 500 + "x" + ")" * 500, "nesting"),
        ("-" * 500 + "x", "nesting"),
        ("x" + "*x" * 500, "nesting"),
        ("x+" * 6000 + "x", "shorten"),
    ],
)
def test_mistakes_are_explained(text, told):
    with pytest.raises(InputError) as caught:
        value(text)
    assert told in str(caught.value)


def test_a_long_sum_is_not_deep():
    assert value("+".join(["x"] * 3000)) == 6000


@pytest.mark.parametrize(
    "text",
    ["open('{}', 'w')", "__import__('os').mkdir('{}')", "x.__class__", "(lambda: 1)()", "[x for x in (1,)]", "'a'"],
)
def test_code_is_not_run(text, tmp_path):
    with pytest.raises(InputError):
        value(text.format(tmp_path / "made"))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "value"),
    [("mod(7, 3)", 1), ("mod(-1, 3)", 2), ("floor(-1.5)", -2), ("ceil(-1.5)", -1), ("sign(-3) + 2*sign(0)", -1)],
)
def test_steps_and_remainders(text, value):
    assert Expression(text, "x", {}).constant == value


def test_a_parameter_may_be_named_as_a_step_function():
    given = st.Problem(mesh=st.Box([[0, 1]], 2), equation=st.Equation(diffusion=1), parameters={"mod": 3, "sign": -1})
    assert given.expression("sign * mod + mod(7, mod)").constant == -2
