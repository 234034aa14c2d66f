import math

import pytest

import st_solvers as st
from support import dirichlet, problem


@pytest.mark.parametrize("method", ["eafe", "sd"])
@pytest.mark.parametrize(
    ("data", "told"),
    [
        ({"diffusion": "0.95 - x"}, r"equation.diffusion: it is negative near x = 0.9375"),
        ({"diffusion": "0.7 - t"}, r"equation.diffusion: it is negative near .* t = 0.75"),
        ({"capacity": "x > 0.5"}, r"equation.capacity: it is not positive near x = 0.0625"),
        ({"source": "sqrt(0.5 - t)"}, r"equation.source: it is not finite near .* t = 0.5625"),
        ({"velocity": ["sqrt(0.5 - t)"]}, r"equation.velocity: it is not finite"),
        ({"initial": "1/x"}, r"equation.initial: it is not finite at x = 0"),
        ({"boundary": [dirichlet("log(1 - x)")]}, r"boundary\[0\].value: it is not finite at x = 1"),
        ({"boundary": [{"type": "flux", "value": "sqrt(0.5 - x)"}]}, r"boundary\[0\].value: .* near x = 1"),
        ({"boundary": [{"type": "robin", "coefficient": "0.5 - x"}]}, r"boundary\[0\].coefficient: it is negative"),
    ],
)
def test_a_coefficient_that_is_wrong_somewhere_is_named_with_the_place(data, told, method):
    with pytest.raises(st.InputError, match=told):
        st.solve(problem(**{"diffusion": 1, **data}, scheme={"method": method}))


def test_boundary_data_need_only_be_sound_on_their_own_side():
    boundary = [{"on": "xmin", "type": "robin", "coefficient": "0.5 - x", "value": "sqrt(0.01 - x)"}]
    assert st.solve(problem(diffusion=1, initial=0.1, boundary=boundary)).report["max"] == pytest.approx(0.1)


def warnings(**data):
    return st.solve(problem(2, cells=4, layers=4, diffusion=1, **data)).report["warnings"]


def test_flow_through_a_wall_is_told_with_the_sides():
    (warning,) = warnings(velocity=["t > 0.9", 0], boundary=[dirichlet(on="xmin")])
    assert "closed wall (xmax)" in warning


def test_flow_along_walls_is_not_told():
    assert warnings(velocity=["sin(pi*x) * cos(pi*y)", "-cos(pi*x) * sin(pi*y)"]) == []


def test_flow_entering_by_an_outflow_is_told():
    (warning,) = warnings(velocity=[1, 0], boundary=[{"type": "outflow"}])
    assert "outflow boundary (xmin)" in warning


def test_a_singular_source_is_not_taken_for_a_huge_one():
    with pytest.raises(st.InputError, match=r"equation.source: it is not finite at x = 0"):
        st.solve(problem(diffusion=1, source="1 / sqrt(x)"))


def test_a_square_that_is_written_out_is_not_negative():
    assert st.solve(problem(cells=10, diffusion="x^2 - 0.6*x + 0.09", initial=1)).report["min"] == pytest.approx(1)


def test_growth_that_outruns_the_time_step_is_told():
    assert "too fast for the time step" in warnings(reaction=-3, initial=1)[0]
    with pytest.raises(st.InputError, match=r"equation.reaction: .*take 15 times the layers"):
        warnings(reaction=-6, initial=1)


def test_an_entry_that_later_ones_override_is_told():
    assert "boundary[0] has no effect" in warnings(boundary=[dirichlet(1, "xmin"), dirichlet()])[0]


@pytest.mark.parametrize("source", [lambda x, t: math.sin(t), lambda x, t: max(t, 0.5), lambda x: 1])
def test_a_function_that_is_not_written_in_ufl_is_refused(source):
    with pytest.raises(st.InputError, match=r"equation.source: .*firedrake.sin"):
        st.solve(problem(diffusion=1, source=source))
