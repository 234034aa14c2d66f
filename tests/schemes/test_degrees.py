"""Degrees 2 to 4: reference values, orders, and an independent time loop."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
import scipy.linalg
from scipy.integrate import quad

import st_solvers as st
from st_solvers.output.stored import read_checkpoint
from st_solvers.studies.converge import converge
from support import TIGHT, dirichlet, example, from_file, jittered, orders, probes, problem, slow, to_scipy


def l2(given):
    return st.solve(given, solver_parameters=TIGHT).report["errors"]["l2"]


def sines(d, n, peclet, mesh=None, **scheme):
    """u = ∏ sin πx_i with b = (1, ½, ¼), and K = 1 or as the cells' Péclet number asks."""
    b = [1, 0.5, 0.25][:d]
    u = "*".join(f"sin(pi*{axis})" for axis in "xyz"[:d])
    K = float(np.linalg.norm(b) / (n * peclet)) if peclet else 1.0
    carried = "+".join(f"{b[i]}*pi*" + u.replace(f"sin(pi*{x})", f"cos(pi*{x})") for i, x in enumerate("xyz"[:d]))
    data = {"diffusion": K, "velocity": b, "source": f"{d * K}*pi^2*{u} + {carried}", "exact": u}
    return problem(d, cells=n, mesh=mesh, end=None, **data, boundary=[dirichlet(u)], scheme=scheme)


@pytest.mark.parametrize(
    ("d", "r", "expected"),
    [
        (1, 2, [3.08e-5, 9.92e-4, 1.05e-3]),
        slow(1, 3, [3.49e-7, 2.95e-5, 7.19e-5]),
        (2, 2, [6.88e-5, 1.76e-3, 2.65e-3]),
        (2, 3, [1.22e-6, 6.26e-5, 1.25e-4]),
        slow(2, 4, None),
    ],
)
def test_steady_errors_and_orders_at_any_peclet_number(d, r, expected):
    errors = np.array([[l2(sines(d, n, peclet, degree=r)) for peclet in (0, 10, 1e6)] for n in (8, 16, 32)])
    assert (orders(errors) > [r + 0.8, r - 0.2, r - 0.2]).all()
    if expected:
        assert errors[1] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("peclet", "order"), [(0, 2.8), (10, 1.8), (1e6, 1.8)])
def test_orders_on_a_gmsh_mesh(peclet, order):
    meshes = {k: from_file("square-4.1-text", refine=k) for k in (1, 2, 3)}
    assert orders([l2(sines(2, 4 << k, peclet, mesh, degree=2)) for k, mesh in meshes.items()]).min() > order


@pytest.mark.slow
def test_the_order_in_three_dimensions():
    assert orders([l2(sines(3, n, 0, degree=3)) for n in (3, 6)]) > 3.8


@pytest.mark.parametrize(
    ("scheme", "expected"),
    [
        ({"degree": 2}, [2.862e-3, 3.611e-4, 4.524e-5]),
        slow({"degree": 3}, [2.236e-4, 1.328e-5, 8.065e-7]),
        ({"degree": 2, "method": "sd", "theta": 0.01}, [2.842e-3, 3.601e-4, 4.520e-5]),
    ],
)
def test_the_papers_first_test(scheme, expected):
    reports = [st.solve(replace(example("heat2d", n), scheme=st.Scheme(**scheme))).report for n in (4, 8, 16)]
    assert [report["errors"]["l2"] for report in reports] == pytest.approx(expected, rel=0.01)
    assert reports[-1]["unknowns"] == (16 * scheme["degree"] + 1) ** 3
    assert reports[-1]["iterations"] <= 10
    assert not any(report["warnings"] for report in reports)


def wave(n, K, b, **scheme):
    source = f"exp(-t) * (({K}*pi^2 - 1) * sin(pi*x) + {b}*pi*cos(pi*x))"
    u = "exp(-t) * sin(pi*x)"
    data = {"diffusion": K, "velocity": [b], "source": source, "initial": "sin(pi*x)", "exact": u}
    return problem(cells=n, layers=n, **data, boundary=[dirichlet()], scheme=scheme)


@pytest.mark.parametrize(("r", "expected"), [(2, [2.53e-6, 1.69e-4]), (3, [1.45e-8, 4.57e-6])])
def test_reference_values_in_time(r, expected):
    errors = [l2(wave(32, K, b, degree=r)) for K, b in ((1, 1e-30), (1e-6, 1))]
    assert errors == pytest.approx(expected, rel=0.03)


@pytest.mark.slow
def test_a_long_fine_run_stays_stable_where_fitting_alone_would_not():
    given = replace(wave(128, 1e-6, 1, degree=3), time=st.Time(1, 512), solver=st.Solver("direct"))
    assert l2(given) < 1.2 * 4.57e-6 / 4**3


def test_sds_orders_in_the_l2_and_the_energy_norm():
    errors = [st.solve(wave(n, 1, 1, method="sd", degree=3)).report["errors"] for n in (4, 8, 16)]
    assert orders([each["l2"] for each in errors]).min() > 3.8
    assert orders([each["energy"] for each in errors]) == pytest.approx(3, abs=0.1)


def test_the_energy_norm_is_the_papers():
    """Without data u = 0, so the errors are norms of `exact`."""
    data = {"diffusion": 0.5, "velocity": [2], "reaction": 3, "exact": "x^2 * t", "boundary": [dirichlet()]}
    report = st.solve(problem(cells=4, layers=4, **data, scheme={"method": "sd", "degree": 2})).report
    streamwise = quad(lambda x: quad(lambda t: (4 * x * t + x**2) ** 2, 0, 1)[0], 0, 1)[0]
    assert report["errors"]["energy"] ** 2 == pytest.approx(1 / 5 + 0.5 * 4 / 9 + streamwise / 16 / 5**0.5 + 3 / 15)


@pytest.mark.parametrize(("d", "r"), [(1, 3), (2, 2), (3, 3)])
def test_without_a_flow_the_matrix_is_firedrakes(d, r):
    mesh = jittered(d, 2)
    K = (1 + fd.SpatialCoordinate(mesh)[0]) * fd.Constant(np.eye(d) + 0.3)
    system = st.assemble(problem(mesh=mesh, end=None, diffusion=K, reaction=1e-30, scheme={"degree": r}))
    u = fd.TrialFunction(system.space)
    v = fd.TestFunction(system.space)
    expected = to_scipy(fd.assemble(fd.dot(K * fd.grad(u), fd.grad(v)) * fd.dx).petscmat)
    assert abs(to_scipy(system.matrix) - expected).max() < 1e-12 * expected.max()


@pytest.mark.parametrize(
    ("r", "numerator", "denominator"),
    [(2, [1, 1 / 3], [1, -2 / 3, 1 / 6]), (3, [1, 2 / 5, 1 / 20], [1, -3 / 5, 3 / 20, -1 / 60])],
)
def test_the_levels_are_those_of_radau_iia(r, numerator, denominator):
    """On each mode a step is its stability function, a Padé approximant of the exponential."""
    given = problem(cells=5, diffusion=1, initial="sin(5*x)", scheme={"degree": r})
    result = st.solve(replace(given, time=st.Time(levels=[0, 0.01, 0.03, 0.2])), solver_parameters=TIGHT)
    space = result.at(0).function_space()
    u = fd.TrialFunction(space)
    v = fd.TestFunction(space)
    A, M = (to_scipy(fd.assemble(each * fd.dx).petscmat).toarray() for each in (u.dx(0) * v.dx(0), u * v))
    rates, modes = scipy.linalg.eigh(A, M)
    z = -np.outer(np.diff(result.times), rates)
    factors = (np.polyval(numerator[::-1], z) / np.polyval(denominator[::-1], z)).prod(axis=0)
    assert result.at(0.2).dat.data_ro == pytest.approx(modes @ (factors * (modes.T @ M @ result.at(0).dat.data_ro)))


@pytest.mark.parametrize("repair", ["stable", "strict"])
@pytest.mark.parametrize("K", [1, 0.02, 1e-3])
def test_in_one_dimension_the_vertices_are_exact(K, repair):
    x = np.arange(1, 8) / 8
    data = {"diffusion": K, "velocity": [1], "source": 1, "boundary": [dirichlet()]}
    given = problem(end=None, **data, probes=x[:, None], scheme={"degree": 3, "repair": repair})
    expected = x - (np.exp((x - 1) / K) - np.exp(-1 / K)) / -np.expm1(-1 / K)
    assert probes(st.solve(given, solver_parameters=TIGHT).report) == pytest.approx(expected, abs=1e-10)


def patch(d, **scheme):
    """u = (1 + x)(1 + t), with varying coefficients and every boundary type."""
    u = "(1 + x) * (1 + t)"
    rest = [0] * (d - 1)
    boundary = [
        {"type": "outflow"},
        {"on": "xmin", "type": "flux", "value": "(3*t - 0.01) * (1 + t)"},
        {"on": "xmax", "type": "robin", "coefficient": 0.02, "value": "3 * (1 + t)"},
        *[dirichlet(u, "ymax")] * (d > 1),
    ]
    data = {"capacity": 2, "diffusion": "0.01 * (1 + x)", "velocity": ["3*t + x", *rest], "reaction": "x"}
    source = f"2 * (1 + x) + (1 + t) * (3*t + 1 + 2*x - 0.01) + x * {u}"
    data |= {"source": source, "initial": "1 + x", "exact": u, "boundary": boundary}
    return problem(mesh=jittered(d, 2), layers=2, **data, probes=[[0.3] * d + [0.4]], scheme=scheme)


@pytest.mark.parametrize(
    ("d", "scheme"),
    [
        slow(1, {"degree": 4}),
        (2, {"degree": 3}),
        slow(3, {"degree": 2}),
        slow(2, {"degree": 2, "method": "sd"}),
        (1, {"degree": 2, "method": "sd", "mesh": "simplicial"}),
        slow(2, {"degree": 3, "mesh": "simplicial"}),
    ],
    ids=str,
)
def test_a_polynomial_is_reproduced_with_its_mass_and_its_fluxes(d, scheme):
    given = patch(d, **scheme)
    report = st.solve(replace(given, solver=st.Solver("direct"))).report
    assert max(report["errors"].values()) < 1e-8
    assert probes(report) == pytest.approx([1.3 * 1.4])
    assert report["mass"] == pytest.approx({"initial": 3, "final": 6, "balance": 0}, abs=1e-8)
    expected = {"xmin": 2.99 * 2, "xmax": (0.02 - 8) * 2} | ({"ymax": 0} if d > 1 else {})
    assert {name: report["fluxes"][name] for name in expected} == pytest.approx(expected, abs=1e-7)


def test_a_point_source_and_regions_give_the_exact_kinks():
    """A unit rate at x = 0.3 leaves through resistances of 0.3 and of 0.2 + 0.5/4."""
    data = {"region": [{"where": "x > 0.5", "diffusion": 4}], "point_source": [{"at": [0.3], "rate": 1}]}
    given = problem(cells=4, end=None, diffusion=1, **data, boundary=[dirichlet()], probes=[[0.1], [0.8]])
    for method in ("eafe", "sd"):
        report = st.solve(replace(given, scheme=st.Scheme(method=method, degree=3)), solver_parameters=TIGHT).report
        assert probes(report) == pytest.approx([0.1 * 0.52, 0.05 * 0.48])
        assert (report["fluxes"]["xmin"], report["fluxes"]["xmax"]) == pytest.approx((-0.52, -0.48))


@pytest.mark.parametrize("cells", ["extruded", slow("simplicial")])
def test_a_stored_solution_keeps_its_degree(cells, tmp_path):
    result = st.solve(wave(3, 1, 1, degree=3, mesh=cells))
    st.write(result, tmp_path)
    u, _ = read_checkpoint(tmp_path / "solution.h5", fd.COMM_WORLD)
    assert fd.norm(u.at(0.4)) == pytest.approx(fd.norm(result.at(0.4)), rel=1e-12)
    assert fd.norm(u.at(0.4)) == pytest.approx(np.exp(-0.4) / 2**0.5, rel=1e-3)


def test_without_an_exact_solution_a_study_finds_the_order():
    given = wave(4, 1, 1, degree=3)
    *_, study = converge(replace(given, equation=replace(given.equation, exact=None)), 3, fd.COMM_WORLD)
    assert study["orders"][-1]["l2"] == pytest.approx(4, abs=0.1)
