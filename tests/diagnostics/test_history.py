import csv

import firedrake as fd
import numpy as np
import pytest
from nonlinear_cases import system

import st_solvers as st
from support import TIGHT, dirichlet, from_file, problem, slow


def table(path):
    with open(path, encoding="utf-8", newline="") as file:
        headings, *rows = csv.reader(file)
    return dict(zip(headings, np.array(rows, dtype=float).T, strict=True))


@pytest.mark.parametrize("dimension", [1, slow(2), slow(3)])
def test_eafes_fluxes_add_up_to_the_change_of_mass_in_every_layer(dimension):
    boundary = [
        {"type": "robin", "coefficient": "1 + t*x", "value": "x"},
        {"on": "xmax", "type": "outflow"},
        dirichlet("sin(5*t)", "xmin"),
    ]
    data = {"diffusion": 0.3, "capacity": "1 + x", "velocity": ["1 + x*t", 0, 0][:dimension], "initial": "x"}
    history = st.solve(problem(dimension, cells=3, **data, boundary=boundary), solver_parameters=TIGHT).history
    sides = sum(values for name, values in history.fluxes.items() if name != "all")
    assert history.fluxes["all"] == pytest.approx(sides)
    assert sides / 8 == pytest.approx(np.diff(history.mass), abs=1e-10)


@pytest.mark.parametrize("method", ["eafe", "sd"])
def test_the_tables_hold_the_exact_course(method, tmp_path):
    """u = x + t, carried by β = 2: the inward flux is 2t − 1 on the left, and 1 − 2(1 + t) on the right.

    SD's flux at a Dirichlet node is the mean of the true flux, weighted by the level's hat function. The last level has
    only half a hat, whose centroid lies a third of a step earlier. So its flux is that of t = 1 − 0.02/3, which is less
    by 0.0133.
    """
    boundary = [dirichlet("t", "inlet"), {"on": "outlet", "type": "robin", "coefficient": 1, "value": "2 + t"}]
    data = {
        "diffusion": 1,
        "velocity": 2,
        "source": 3,
        "initial": "x",
        "boundary": boundary,
        "scheme": {"method": method},
    }
    st.write(
        st.solve(problem(mesh=from_file("line", refine=2), layers=50, **data, probes=[[0.3, 1], [0.3, 0]])), tmp_path
    )
    t = np.linspace(0, 1, 51)
    centroids = np.r_[t[1:-1], 1 - 0.02 / 3] if method == "sd" else t[1:]
    left = pytest.approx(2 * centroids - 1, abs=0.001)
    right = pytest.approx(-1 - 2 * t[1:], abs=0.001)
    assert table(tmp_path / "mass.csv") == {"t": pytest.approx(t), "mass": pytest.approx(0.5 + t, abs=1e-3)}
    assert table(tmp_path / "probes.csv") == {"t": pytest.approx(t), "u(0.3)": pytest.approx(0.3 + t, abs=1e-3)}
    fluxes = {"t": pytest.approx(t[1:]), "flux inlet": left, "flux =west, $HOME": left, "flux outlet": right}
    assert table(tmp_path / "fluxes.csv") == fluxes


@pytest.mark.parametrize("dimension", [1, slow(3)])
def test_firedrake_loads_the_checkpoint(dimension, tmp_path):
    u = "x + 2*t"
    st.write(
        st.solve(problem(dimension, cells=2, layers=4, diffusion=1, source=2, initial=u, boundary=[dirichlet(u)])),
        tmp_path,
    )
    with fd.CheckpointFile(str(tmp_path / "solution.h5"), "r") as file:
        space = file.load_mesh()
        assert file.get_timestepping_history(space, "u")["time"].tolist() == [0, 0.25, 0.5, 0.75, 1]
        assert fd.assemble(file.load_function(space, "u", idx=1) * fd.dx) == pytest.approx(1)
    with fd.CheckpointFile(str(tmp_path / "solution.h5"), "r") as file:
        assert fd.assemble(file.load_function(file.load_mesh("spacetime"), "u") * fd.dx) == pytest.approx(1.5)


@pytest.mark.parametrize("dimension", [2, 3])
def test_dirichlet_sides_that_meet_each_get_their_own_flux(dimension):
    given = problem(dimension, cells=3, end=None, diffusion=2, boundary=[dirichlet("x + 3*y")])
    fluxes = st.solve(given, solver_parameters=TIGHT).report["fluxes"]
    assert [fluxes[name] for name in ("xmin", "xmax", "ymin", "ymax", "all")] == pytest.approx(
        [-2, 2, -6, 6, 0], abs=1e-9
    )


@pytest.mark.parametrize(
    ("jump", "keys"),
    [
        (0, {}),
        (0, {"scheme": {"limiter": False}, "slab_layers": 1}),
        (0, {"boundary": [{"on": "xmax", "type": "robin", "coefficient": 1e4, "value": 0}]}),
        slow(0, {"diffusion": "1 + 1e-9*u"}),
        (5, {"boundary": [dirichlet("where(t <= 0.005, 1, 0)", "xmax")]}),
    ],
)
def test_the_flux_after_a_jump_is_cottrells_from_the_first_level(jump, keys):
    keys = {"diffusion": 1, "initial": 1, "boundary": [dirichlet(0, "xmax")]} | keys
    found = st.solve(system(cells=400, end=0.02, layers=20, **keys)).history.fluxes["xmax"]
    exact = -1 / np.sqrt(np.pi * 0.001 * np.arange(1, 21 - jump))
    assert found[:jump] == pytest.approx(0, abs=1e-8)
    assert found[jump] == pytest.approx(exact[0], rel=0.2)
    assert found[jump + 1 :] == pytest.approx(exact[1:], rel=0.04)


def test_a_smooth_flux_keeps_its_extremes():
    """u = sin(9t) x, whose flux has three extremes in 12 layers."""
    data = {"diffusion": 1, "source": "9*cos(9*t)*x", "boundary": [dirichlet("sin(9*t)*x")]}
    found = st.solve(system(layers=12, **data)).history.fluxes["xmin"]
    assert found == pytest.approx(-np.sin(9 * np.arange(1, 13) / 12), abs=0.01)
