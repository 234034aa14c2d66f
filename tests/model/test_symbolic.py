import firedrake as fd
import mpmath
import numpy as np
import pytest

import st_solvers as st
from st_solvers.model.symbolic import UFL, to_ufl
from st_solvers.problem import Expression
from st_solvers.problem.expression import NUMPY
from support import dirichlet, example, problem


def compiled(texts, low, high, derivative=False):
    """The nodes of an interval, and the values there of the texts as compiled UFL."""
    mesh = fd.IntervalMesh(40, low, high)
    (x,) = fd.SpatialCoordinate(mesh)
    parts = [to_ufl(Expression(text, "x", {}).tree, {"x": x}) for text in texts]
    vector = fd.as_vector([x, *(part.dx(0) if derivative else part for part in parts)])
    values = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1, dim=len(texts) + 1)).interpolate(vector).dat.data
    return values[:, 0], values[:, 1:]


def test_ufl_and_numpy_agree_on_every_operation():
    assert {*UFL, "where"} == set(NUMPY)
    texts = [f"{name}(x/2)" for name in ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp")]
    texts += ["erf(x)", "erfc(4*x)", "log(2 + x)", "sqrt(abs(x))", "atan2(x, -0.3)", "min(x, 0.1) - max(x^3, 0.2)"]
    texts += ["x^5 + 2^x + (2 + x)^x + x^2", "(x < 0.11) + 2*(x >= 0.31) + 4*(x == 7) + 8*(x != 7)", "where(x, 1, 2)"]
    texts += ["x <= -0.51 or not (x > 0.21 and x)", "where(x > 0.01, log(x) + 1/sqrt(x), where(x < -0.01, 1/x, 3))"]
    texts += [
        "floor(3.1*x + 0.01)",
        "ceil(3.1*x + 0.01)",
        "mod(x + 0.01, 0.3)",
        "mod(x + 0.01, -0.3)",
        "sign(x - 0.01)",
    ]
    x, values = compiled(texts, -1, 1)
    for text, column in zip(texts, values.T, strict=True):
        assert column == pytest.approx(Expression(text, "x", {})(x[:, None]), abs=1e-12), text


def test_steps_have_a_slope_between_their_jumps():
    x, slopes = compiled(["x * floor(x)", "mod(2*x, 0.7) + ceil(x) + sign(x)"], -2.013, 1.987, derivative=True)
    assert slopes == pytest.approx(np.column_stack([np.floor(x), np.full_like(x, 2)]))


def test_erfc_keeps_its_tail_and_its_slope():
    x, values = compiled(["erfc(x)"], -4, 16)
    assert values[:, 0] == pytest.approx([float(mpmath.erfc(each)) for each in x], rel=1e-11, abs=0)
    x, slopes = compiled(["erfc(x)"], -4.1, 15.9, derivative=True)
    assert slopes[:, 0] == pytest.approx(-2 / np.sqrt(np.pi) * np.exp(-(x**2)), rel=1e-9, abs=0)


@pytest.mark.parametrize("method", ["eafe", "sd"])
def test_only_the_branch_taken_need_be_finite(method):
    def solution(guarded):
        data = {"diffusion": f"1 + {guarded}", "source": guarded, "velocity": [guarded], "initial": guarded}
        return st.solve(problem(**data, boundary=[dirichlet(guarded)], scheme={"method": method})).solution.dat.data

    assert solution("where(x > 0.5, (x - 0.5)^1.5, 0)") == pytest.approx(solution("max(x - 0.5, 0)^1.5"), abs=1e-7)


def test_another_number_compiles_nothing_anew():
    def signatures(number):
        overrides = {"equation__diffusion": number, "equation__source": f"{number} * sin({number}*x)"}
        a, load, _ = st.sd_forms(example("heat2d", 2 * number, time__end=number, scheme__theta=number, **overrides))
        return a.signature(), load.signature()

    assert signatures(1) == signatures(3)
