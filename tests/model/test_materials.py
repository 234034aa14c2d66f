"""Regions, tensors and point sources."""

import math

import firedrake as fd
import numpy as np
import pytest

import st_solvers as st
from support import TIGHT, dirichlet, jittered, orders, probes, problem

both = pytest.mark.parametrize("method", ["eafe", "sd"])


def solved(method="eafe", *arguments, **data):
    return st.solve(problem(*arguments, **data, scheme={"method": method}), solver_parameters=TIGHT).report


def test_each_key_comes_from_the_last_region_that_gives_it():
    region = [{"where": "x < 0.5", "source": 2, "capacity": 4, "initial": 1}, {"where": "0.25 < x < 0.75", "source": 3}]
    mass = solved(diffusion=1, source=1, region=region)["mass"]
    assert (mass["initial"], mass["final"]) == pytest.approx((2, 2 + 0.5 + 1.5 + 0.25))


def test_a_coefficient_is_checked_only_where_it_holds():
    data = {"diffusion": "x - 0.4", "source": "sqrt(x - 0.4)"}
    assert solved(**data, region=[{"where": "x < 0.5", "diffusion": 1, "source": 0}])["min"] >= 0
    with pytest.raises(st.InputError, match=r"region.0..source: it is not finite"):
        solved(**data, region=[{"where": "x < 0.5", "diffusion": 1, "source": "log(-x)"}])


def test_a_discontinuous_initial_field_keeps_its_mass():
    mesh = jittered(2, 5)
    step = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(fd.conditional(mesh.coordinates[0] < 0.5, 1, 0))
    assert solved(mesh=mesh, diffusion=1, initial=step)["mass"]["initial"] == pytest.approx(fd.assemble(step * fd.dx))


@both
def test_a_varying_tensor_beside_a_scalar_converges(method):
    """u = sin x sin y, with K = [[2 + x, 1], [1, 2]] and β = (1, 2); K is the same tensor, said twice."""
    u = "sin(x) * sin(y)"
    K = [["2 + x", 1], [1, 2]]
    source = f"(4 + x) * {u} - 2*cos(x)*cos(y) + 2*sin(x)*cos(y)"
    data = {"diffusion": 7, "velocity": [1, 2], "source": source, "exact": u, "boundary": [dirichlet(u)], "end": None}
    region = [{"where": "x < 2", "diffusion": K}]
    assert orders([solved(method, 2, cells=n, **data, region=region)["errors"]["l2"] for n in (8, 16)]) > 1.9


def test_eafe_with_a_tensor_is_exact_where_the_flux_is_zero():
    """u = exp(q·x) with q = K⁻¹β has no flux, on any mesh."""
    K = np.array([[3, 1, 0.5], [1, 2, -0.4], [0.5, -0.4, 1]])
    q = np.array([1.0, -2, 0.5])
    u = "exp(x - 2*y + z/2)"
    data = {"diffusion": K, "velocity": K @ q, "exact": u, "boundary": [dirichlet(u, "xmin")], "end": None}
    given = problem(mesh=jittered(3, 3), **data, scheme={"repair": "none"})
    assert st.solve(given, solver_parameters=TIGHT).report["errors"]["max_nodal"] < 1e-9


def test_a_tensor_may_lie_beside_no_diffusion():
    data = {"diffusion": 0, "velocity": [1, 0], "boundary": [dirichlet(1, "xmin"), {"on": "xmax", "type": "outflow"}]}
    report = solved("eafe", 2, end=None, **data, region=[{"where": "x > 0.5", "diffusion": [[2, 1], [1, 2]]}])
    assert (report["min"], report["max"]) == pytest.approx((1, 1))


@pytest.mark.parametrize(
    ("tensor", "message"),
    [
        ([[1, 2], [2, 1]], "not positive definite"),
        ([[1, 0], [0, 0]], "not positive definite"),
        ([[1, 0.5], [0, 1]], "not symmetric"),
        ([1, 2], "2 row"),
        ([[1, "2*x"], ["2*x", 1]], "not positive definite near x = 0.[45]"),
        ([[1, "x/2"], ["y/2", 1]], "not symmetric near"),
    ],
)
def test_a_bad_tensor_is_refused(tensor, message):
    with pytest.raises(st.InputError, match=message):
        solved("eafe", 2, diffusion=tensor)


@both
def test_a_point_source_gives_greens_function(method):
    data = {"diffusion": 2, "boundary": [dirichlet()], "point_source": [{"at": [0.3], "rate": 4}], "end": None}
    assert probes(solved(method, **data, probes=[[0.25], [0.375]])) == pytest.approx([2 * 0.25 * 0.7, 2 * 0.3 * 0.625])


@both
def test_point_sources_add_their_rates_to_the_mass(method):
    sources = [{"at": [0.5, 0.5], "rate": "where(t < 0.5, 0, 3)"}, {"at": [0, 0.31], "rate": "-sin(pi*t)^2"}]
    mass = solved(method, 2, layers=32, diffusion=1, capacity=5, point_source=sources)["mass"]["final"]
    assert mass == pytest.approx(1, rel=1e-8 if method == "eafe" else 1e-3)


@both
def test_unequal_levels(method):
    levels = np.linspace(0, 1, 201) ** 2
    given = st.Problem(
        mesh=st.Box([[0, 1]], 2),
        time=st.Time(levels=levels),
        equation=st.Equation(diffusion=1, reaction=1, initial=1),
        scheme=st.Scheme(method=method),
    )
    expected = np.prod(1 / (1 + np.diff(levels))) if method == "eafe" else math.exp(-1)
    assert st.solve(given).report["mass"]["final"] == pytest.approx(expected, rel=1e-7 if method == "eafe" else 1e-4)
