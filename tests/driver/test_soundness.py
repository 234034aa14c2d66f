"""High degrees where they are hard: bad cells, steep flows and layers that the mesh does not resolve."""

import firedrake as fd
import pytest

import st_solvers as st
from support import dirichlet, orders, problem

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
    assert "8 cell(s) of the mesh's 8 are too coarse or too distorted" in warning
    for n in (8, 24):  # the first system can still be solved
        with pytest.raises(st.ConvergenceError, match=r'unstable without a repair\. Use scheme.repair = "stable"'):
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
