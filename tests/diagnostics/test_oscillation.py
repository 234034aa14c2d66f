"""High degrees where they are hard: bad cells, steep flows and layers that the mesh does not resolve."""

import firedrake as fd
import pytest

import st_solvers as st
from support import dirichlet, example, orders, problem

U = "sin(2*x + y)"


def smooth(n, shear, stretch, **scheme):
    mesh = fd.UnitSquareMesh(n, n * stretch, diagonal="right")
    mesh.coordinates.dat.data[:, 0] += shear * mesh.coordinates.dat.data_ro[:, 1]
    data = {"diffusion": 1e-8, "velocity": [1, -0.35], "source": f"5e-8 * {U} + 1.65 * cos(2*x + y)", "exact": U}
    return problem(mesh=mesh, end=None, **data, boundary=[dirichlet(U)], scheme=scheme)


@pytest.mark.parametrize("r", [2, 3])
@pytest.mark.parametrize(("shear", "stretch"), [(1, 1), (0, 5)], ids=["135°", "aspect 5"])
def test_the_repair_keeps_the_order_on_bad_cells_at_any_peclet_number(shear, stretch, r):
    reports = [st.solve(smooth(n, shear, stretch, degree=r)).report for n in (8, 16, 32)]
    assert orders([report["errors"]["l2"] for report in reports]).min() > r - 0.2
    assert reports[-1]["iterations"] <= 12
    assert reports[-1]["monotonicity"]["steep_cells"] == 2 * 32**2 * stretch
    assert not reports[-1]["warnings"]


def test_without_the_repair_there_is_a_warning_and_then_an_error():
    warning, *_ = st.solve(smooth(2, 1, 1, degree=3, repair="none")).report["warnings"]
    assert "8 cell(s) of the mesh's 8 have too high a Péclet number" in warning
    for n in (8, 24):  # the first system can still be solved
        with pytest.raises(
            st.ConvergenceError, match=r'unstable on these cells without a repair\. Use scheme.repair = "stable"'
        ):
            st.solve(smooth(n, 1, 1, degree=3, repair="none"))


def layer(K):
    data = {"diffusion": K, "velocity": [1], "source": 1, "boundary": [dirichlet()]}
    return st.solve(problem(cells=10, end=None, **data, scheme={"degree": 3})).report["warnings"]


def test_a_layer_is_named_unless_it_is_resolved():
    (warning,) = layer(1e-4)
    assert "within a cell near x = 0.95" in warning
    assert not layer(0.05)


def front(velocity, *boundary):
    data = {"diffusion": 1e-4, "velocity": [velocity], "initial": "293 + (x < 0.21)"}
    given = problem(
        cells=32, layers=32, end=0.3, **data, boundary=[dirichlet(294, "xmin"), *boundary], scheme={"degree": 2}
    )
    return [text for text in st.solve(given).report["warnings"] if "data's range" in text]


def test_an_overshoot_is_told_only_where_the_true_solution_has_none():
    (warning,) = front("1", {"on": "xmax", "type": "outflow"})
    assert "293 to 294" in warning
    assert not front("1 - x/2", {"on": "xmax", "type": "outflow"})


def warnings_of(degree=2, cells=32, layers=32, end=0.3, **data):
    return st.solve(problem(cells=cells, layers=layers, end=end, **data, scheme={"degree": degree})).report["warnings"]


def test_robin_and_flux_values_are_among_the_data():
    quenched = {"on": "xmin", "type": "robin", "coefficient": 1e3, "value": 20}
    (warning,) = warnings_of(diffusion=1, initial=800, boundary=[quenched])
    assert "20 to 800" in warning
    fed = [{"type": "outflow"}, {"on": "xmin", "type": "flux", "value": 6}]
    assert "0 to 3" in warnings_of(diffusion=1e-4, velocity=[2], boundary=fed)[0]
    assert not warnings_of(diffusion=1, initial="x", boundary=fed[1:])  # a flux without a flow is a source


def test_boundary_values_count_between_the_levels():
    boundary = [{"type": "outflow"}, dirichlet("sin(2*pi*t)^3", "xmin")]
    assert not warnings_of(4, 20, 6, 1, diffusion=1e-6, velocity=[1], boundary=boundary)


def test_an_overshoot_between_levels_is_told_apart():
    (warning,) = warnings_of(diffusion=1, boundary=[dirichlet(1, "xmin")])
    assert "by 25 % near x = 0, t = 0.0046875: that is between two levels" in warning


@pytest.mark.parametrize(("degree", "pulse"), [(2, "2.4 < t < 2.9"), (3, "2.2 < t < 2.6")])
def test_a_pulse_of_a_tensor_between_the_radau_points_is_told_of(degree, pulse):
    assert "has a pulse near t = 2." in warnings_of(degree, 2, 4, 4, diffusion=[[f"1 + ({pulse})"]])[0]


def test_a_wave_that_the_degree_resolves_is_no_pulse():
    assert not warnings_of(4, 2, 4, 4, diffusion=[["2 + sin(pi*t)"]], source="sin(pi*t)")


def test_on_simplices_fitting_with_the_papers_epsilon_is_refused():
    scheme = {"mesh": "simplicial", "degree": 3, "repair": "none", "epsilon": 1e-5}
    with pytest.raises(st.InputError, match=r"scheme\.epsilon: without a repair"):
        st.solve(example("heat2d", 3, scheme=scheme))


def test_closed_streamlines_need_no_fallback():
    flow = ["sin(pi*x) * cos(pi*y)", "-cos(pi*x) * sin(pi*y)"]
    data = {"diffusion": 1e-5, "velocity": flow, "boundary": [dirichlet(1, "xmin"), dirichlet(0, "xmax")]}
    report = st.solve(problem(2, cells=64, end=None, **data, scheme={"degree": 2})).report
    assert (report["solver"]["preset"], report["iterations"] < 80) == ("ilu", True)
