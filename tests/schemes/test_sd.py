import firedrake as fd
import numpy as np
import pytest

import st_solvers as st
from support import TIGHT, dirichlet, example, jittered, orders, problem, slow


@pytest.mark.parametrize("theta", [None, 0, 0.01, 0.5, 5])
def test_stabilization_is_consistent(theta):
    data = {"diffusion": 0.01, "velocity": [1], "reaction": 1, "source": "4 + x + 2*t"}
    u = "1 + x + 2*t"
    scheme = {"method": "sd", "theta": theta}
    given = problem(**data, initial=u, exact=u, boundary=[dirichlet(u)], scheme=scheme)
    assert st.solve(given, solver_parameters=TIGHT).report["errors"]["max_nodal"] < 1e-10


@pytest.mark.parametrize("dimension", [1, slow(2), slow(3)])
def test_it_is_consistent_with_varying_coefficients_and_every_boundary_type(dimension):
    """The source and the boundary data are those of u = 1 + x + 2t, which the elements hold exactly."""
    u = "1 + x + 2*t"
    data = {"capacity": "1 + x", "diffusion": "1 + x", "velocity": ["x", 0, 0][:dimension], "reaction": "t"}
    source = f"2*(1 + x) + ({u}) + x - 1 + t*({u})"
    boundary = [
        {"type": "outflow"},
        {"on": "xmin", "type": "flux", "value": -1},
        {"on": "xmax", "type": "robin", "coefficient": "2", "value": f"{u} + 1"},
    ]
    mesh = jittered(dimension, 3)
    scheme = {"method": "sd"}
    given = problem(mesh=mesh, layers=3, **data, source=source, initial=u, exact=u, boundary=boundary, scheme=scheme)
    assert st.solve(given, solver_parameters=TIGHT).report["errors"]["max_nodal"] < 1e-9


def test_an_even_degree_keeps_its_order_on_a_decaying_mode_and_its_flux():
    data = {"diffusion": 1, "initial": "sin(pi*x)", "exact": "exp(-pi^2 * t) * sin(pi*x)", "boundary": [dirichlet()]}
    scheme = {"method": "sd", "degree": 2}
    coarse, fine = (st.solve(problem(cells=n, layers=n, end=0.5, **data, scheme=scheme)) for n in (16, 32))
    assert orders([each.report["errors"]["l2"] for each in (coarse, fine)]) > 2.8
    assert fine.history.fluxes["xmin"] == pytest.approx(-np.pi * np.exp(-(np.pi**2) * fine.times[1:]), rel=0.01)


def test_the_default_weight_damps_the_undershoot():
    def undershoot(**overrides):
        return -st.solve(example("rotating", 32, solver__preset="direct", **overrides)).report["min"]

    assert undershoot() < undershoot(scheme__theta=0.01) / 1.5


@pytest.mark.parametrize("name", ["heat2d", "oscillating"])
def test_the_public_forms_solve_with_firedrake(name):
    given = example(name, 6, scheme__method="sd")
    a, load, bc = st.sd_forms(given)
    u = fd.Function(bc.function_space())
    fd.solve(a == load, u, bcs=bc)
    assert u.dat.data == pytest.approx(st.solve(given, solver_parameters=TIGHT).solution.dat.data, abs=1e-10)


def test_the_public_forms_take_a_zero_source():
    a, load, bc = st.sd_forms(problem(diffusion=1, initial=2))
    u = fd.Function(bc.function_space())
    fd.solve(a == load, u, bcs=bc)
    assert u.dat.data == pytest.approx(2)
