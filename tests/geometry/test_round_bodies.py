"""Cylinders and spheres, against exact solutions and exact volumes."""

from dataclasses import replace
from math import pi

import numpy as np
import pytest
from nonlinear_cases import given, system
from scipy.special import exp1, gammaincc

import st_solvers as st
from st_solvers.output.picture import overview
from st_solvers.output.planes import View
from support import dirichlet, from_file, orders, probes, slow

SPHERE = {"coordinates": "spherical"}
CYLINDER = {"coordinates": "cylindrical"}


def solved(problem, **scheme):
    return st.solve(replace(problem, scheme=st.Scheme(**scheme))).report


def cooling(mesh, **keys):
    centre = [0] * (1 if isinstance(mesh, st.Box) else 2)
    data = {"diffusion": 1, "initial": 1, "boundary": [dirichlet(0)], "probes": [[*centre, 0.1]]} | keys
    return system(mesh=mesh, end=0.1, layers=data.pop("layers", None), **data)


@pytest.mark.parametrize(
    ("method", "layers"), [("auto", None), ("eafe", 400), ("sd", 100), slow("supg", None), slow("eafe", None)]
)
def test_a_sphere_cools_as_its_series_says(method, layers):
    report = solved(cooling(st.Box([[0, 1]], 40, **SPHERE), layers=layers), method=method)
    assert probes(report) == pytest.approx([0.707100], rel=0.005)
    assert report["mass"]["initial"] == pytest.approx(4 * pi / 3, rel=1e-8)
    budget = report["budget"]
    assert budget["boundary"]["xmax"] + budget["unaccounted"] == pytest.approx(-4 * pi / 3 * (1 - 0.229521), rel=0.005)
    assert budget["boundary"]["xmin"] == 0 and (method == "sd" or abs(budget["unaccounted"]) < 1e-7)


def test_the_cross_section_of_a_ball_cools_as_the_sphere_does():
    problem = cooling(from_file("half-disc", refine=1, **CYLINDER), boundary=[dirichlet(0, "RIM")])
    report = st.solve(replace(problem, output=replace(problem.output, estimate=True))).report
    (probe,) = report["probes"]
    assert abs(probe["value"] - 0.707100) < 0.004 and 0 < probe["error"] < 0.01
    assert report["mass"]["initial"] == pytest.approx(4 * pi / 3, rel=0.003)


@pytest.mark.parametrize(
    "mesh",
    [
        st.Box([[0.1, 1e4]], 60, first_cell={"xmin": 0.02}, **CYLINDER),
        st.Box(nodes=np.geomspace(0.1, 1e4, 61), **CYLINDER),
    ],
)
def test_a_pumped_well_follows_theis(mesh):
    well = {"on": "xmin", "type": "flux", "value": "500 / (2 * pi * 0.1)"}
    problem = system(mesh=mesh, layers=None, diffusion=200, capacity=1e-3, boundary=[well], probes=[[30, 1]])
    report = st.solve(problem).report
    assert probes(report) == pytest.approx([500 / (4 * pi * 200) * exp1(30**2 * 1e-3 / 800)], rel=0.01)
    assert (report["fluxes"]["xmin"], report["mass"]["final"]) == pytest.approx((500, 500), rel=1e-6)


#: u = e^−t cos(r) (1 + z²), with K = 1/2 and the flow (r, −2z), which has no divergence in a cylinder.
EXACT = "exp(-t) * cos(x) * (1 + y^2)"
SOURCE = "exp(-t) * ((1 + y^2) * (-cos(x) - x*sin(x) + (cos(x) + sin(x)/max(x, 1e-30)) / 2) - (4*y^2 + 1) * cos(x))"


@pytest.mark.parametrize(
    ("method", "degree", "nonlinear"),
    [
        ("auto", 1, ""),
        ("supg", 1, " + (u - exact) * u"),
        *(slow(method, degree, "") for method in ("supg", "eafe", "sd") for degree in (1, 2)),
        slow("eafe", 1, " + (u - exact) * u"),
    ],
)
def test_every_scheme_keeps_its_order_up_to_the_axis(method, degree, nonlinear):
    boundary = [
        dirichlet("exact"),
        {"on": "ymin", "type": "flux", "value": 0},
        {"on": "ymax", "type": "robin", "coefficient": 1, "value": "1.5 * exact"},
    ]
    errors = []
    for n in (12, 24) if (method, degree) == ("eafe", 1) else (6, 12):
        problem = system(
            mesh=st.Box([[0, 1], [0, 1]], n, **CYLINDER),
            end=0.2,
            layers=n if (method, degree) != ("eafe", 1) else n * n // 4,
            parameters={"exact": EXACT},
            diffusion=0.5,
            velocity=["x", "-2*y"],
            source=SOURCE + nonlinear,
            initial="exact",
            exact="exact",
            boundary=boundary,
        )
        errors.append(solved(problem, method=method, degree=degree)["errors"]["l2"])
    assert orders(errors) > degree + 0.7 and errors[1] < 0.004**degree * 10 ** (degree - 1)


@pytest.mark.parametrize(("method", "degree"), [("auto", 1), slow("supg", 1), slow("sd", 1), slow("supg", 2)])
@pytest.mark.parametrize(
    ("source", "dose"),
    [("where(x < 0.013, 1, 0)", 4 * pi / 3 * 0.013**3), ("exp(-(x/0.11)^2)", (pi * 0.11**2) ** 1.5)],
)
def test_a_source_at_the_centre_gives_its_whole_dose(source, dose, method, degree):
    problem = system(mesh=st.Box([[0, 1]], 40, **SPHERE), diffusion=1, source=source, initial=source)
    report = solved(problem, method=method, degree=degree)
    assert (report["budget"]["source"], report["mass"]["initial"]) == pytest.approx((dose, dose), rel=0.005)


@pytest.mark.parametrize("degree", [1, slow(2)])
def test_a_point_source_at_the_centre_gives_its_rate_and_its_far_field(degree):
    problem = system(
        mesh=st.Box([[0, 1]], 40, **SPHERE),
        end=None,
        diffusion=2,
        point_source=[{"at": [0], "rate": 3}],
        boundary=[dirichlet(0)],
        probes=[[0.5]],
    )
    report = solved(problem, degree=degree)
    assert probes(report) == pytest.approx([3 / (8 * pi)], rel=0.002)
    assert report["fluxes"]["xmax"] == pytest.approx(-3, rel=1e-7)


@pytest.mark.parametrize(("method", "degree"), [("auto", 1), slow("sd", 1), slow("auto", 2), slow("eafe", 1)])
def test_a_well_on_the_axis_has_the_value_that_it_injects(method, degree):
    problem = system(
        mesh=st.Box([[0, 10]], 100, **CYLINDER),
        end=4,
        layers=100,
        diffusion=0.5,
        velocity=["2/x"],
        point_source=[{"at": [0], "rate": 4 * pi}],
        boundary=[{"on": "xmax", "type": "outflow"}],
        probes=[[0, 4], [4, 4]],
    )
    report = solved(problem, method=method, degree=degree)
    well, far = probes(report)
    assert (well, report["max"]) == pytest.approx((1, 1), abs=1e-3) and far == pytest.approx(gammaincc(2, 2), rel=0.01)


def test_a_flow_that_ends_on_the_axis_is_warned_of():
    mesh = st.Box([[0, 10]], 20, **CYLINDER)
    for velocity, count in (("-2/x", 1), ("-2*x", 0)):
        report = solved(system(mesh=mesh, diffusion=0.5, velocity=[velocity], initial=1, boundary=[dirichlet(1)]))
        assert sum("the flow ends at x = 0" in each for each in report["warnings"]) == count


def test_the_spike_of_a_point_source_leaves_colours_for_its_plume():
    mesh = st.Box([[0, 4], [-4, 8]], [20, 48], **CYLINDER)
    for keys, is_spike in (
        ({"point_source": [{"at": [0, 0], "rate": 5}]}, True),
        ({"initial": "exp(-x^2-y^2)"}, False),
    ):
        figure = overview(View(st.solve(system(mesh=mesh, diffusion=0.3, **keys)).function), "")()
        widths = np.diff(figure.axes[0].collections[0].levels)
        assert (widths[-1] > 10 * widths[0]) == is_spike


def test_a_region_that_cuts_cells_has_the_volume_of_its_body():
    ball = {"where": "x^2 + (y - 0.5)^2 < 0.3^2", "capacity": 2}
    problem = system(mesh=st.Box([[0, 1], [0, 1]], 6, **CYLINDER), layers=1, diffusion=1, initial=1, region=[ball])
    assert st.solve(problem).report["mass"]["initial"] - pi == pytest.approx(4 * pi / 3 * 0.3**3, rel=0.005)


def test_a_solute_is_carried_out_from_a_well_and_fills_its_volume():
    species = {"h": {"capacity": 0, "diffusion": 1}, "c": {"diffusion": 1e-3, "velocity": "flux(h)"}}
    inlet = [{"species": name, "on": "xmin", "type": "flux", "value": "1 / (0.2 * pi)"} for name in species]
    problem = system(
        mesh=st.Box([[0.1, 1]], 90, **CYLINDER),
        layers=40,
        species=species,
        boundary=[*inlet, given("h", 0, "xmax"), {"species": "c", "on": "xmax", "type": "outflow"}],
        probes=[[0.3, 1], [np.sqrt(0.01 + 1 / pi), 1]],
    )
    report = st.solve(problem).report["species"]
    assert probes(report["h"])[0] == pytest.approx(np.log(1 / 0.3) / (2 * pi), rel=1e-3)
    assert probes(report["c"]) == pytest.approx([1, 0.5], abs=0.02)
    assert report["c"]["mass"]["final"] == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cooling(st.Box([[-1, 1]], 8, **SPHERE)), "mesh.box: x is the radius, which cannot be negative"),
        (lambda: cooling(st.Box([[0, 1]] * 2, 8, **SPHERE)), "only x, the radius"),
        (lambda: cooling(from_file("cube", **CYLINDER)), "has 3 dimensions"),
        (lambda: cooling(st.Box([[0, 1]], 8, periodic=["x"], **SPHERE)), "cannot be periodic"),
        (lambda: cooling(st.Box([[0, 1]], 8, coordinates="polar")), "Choose from: cartesian"),
        (lambda: cooling(st.Box([[0, 1]], 8, **SPHERE), boundary=[dirichlet(1, "xmin")]), "has no area"),
        (lambda: cooling(st.Box([[0, 1]], 8, **SPHERE), boundary=[{"on": "xmin", "type": "outflow"}]), "has no area"),
        (lambda: cooling(st.Box([[0, 1]] * 2, 8, periodic=["z"], **CYLINDER)), "is called y"),
        (lambda: cooling(st.Box([[0, 1]], 8, **SPHERE), source="r"), "radius is x"),
        (lambda: cooling(st.Box([[0, 1]], 8, motion=["x + t"], **SPHERE)), "not supported with mesh.motion"),
        (lambda: cooling(st.Box([[0, 1]], 8, **SPHERE), scheme={"mesh": "simplicial"}), "not supported with scheme"),
    ],
)
def test_what_cannot_be_round_is_refused(make, message):
    with pytest.raises(st.InputError, match=message):
        st.solve(make())
