"""Gmsh files from scikit-fem, PETSc and MFEM. They are not ours, so these tests skip where they are absent."""

import os
from pathlib import Path

import pytest

import st_solvers as st
from support import ROOT, dirichlet, problem

FOLDER = Path(os.environ.get("ST_SOLVERS_PUBLIC_MESHES", ROOT.parent / "shared" / "meshes"))
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="set ST_SOLVERS_PUBLIC_MESHES to a folder with them")

PLANE = ("square", "annulus", "tagged_gmsh4", "oriented_squares", "square_bin_physnames", "square_quad", "mixedtriquad")
SOLID = ("box", "cuubat", "gmsh-3d-ascii-64", "nested_cubes")
DIMENSIONS = dict.fromkeys(PLANE, 2) | dict.fromkeys(SOLID, 3)


def solved(name, refine=0, **data):
    report = st.solve(problem(mesh=st.MeshFile(FOLDER / f"{name}.msh", refine=refine), **data)).report
    assert report["problem"]["scheme"]["method"] == "sd" or report["mass"]["balance"] < 1e-7
    return report


@pytest.mark.parametrize("name", DIMENSIONS)
def test_the_repairs_keep_their_bounds(name):
    data = {
        "velocity": [1, 0.5, 0.25][: DIMENSIONS[name]],
        "initial": "sin(9*x) > 0",
        "boundary": [dirichlet("sin(7*y) > 0")],
    }
    for K in (1, 1e-2, 1e-4, 1e-8):
        strict, stable = (solved(name, diffusion=K, **data, scheme={"repair": each}) for each in ("strict", "stable"))
        assert -1e-7 <= strict["min"] < strict["max"] <= 1 + 1e-7
        assert strict["monotonicity"]["guarantee"] == "bounds"
        assert -0.2 <= stable["min"] < stable["max"] <= 1.2


@pytest.mark.parametrize("name", DIMENSIONS)
def test_the_error_falls_with_refinement(name):
    u = "sin(x + 2*y)"
    velocity = [1, 0.5, 0][: DIMENSIONS[name]]
    data = {"diffusion": 0.1, "velocity": velocity, "source": f"0.5*{u} + 2*cos(x + 2*y)", "exact": u, "end": None}
    coarse, fine = (solved(name, refine, **data, boundary=[dirichlet(u)])["errors"]["l2"] for refine in (1, 2))
    assert fine < coarse / 1.8


@pytest.mark.parametrize("name", ["square_quad", "mixedtriquad", "nested_cubes"])
def test_sd_reproduces_a_linear_solution(name):
    u = "1 + x + 2*t"
    data = {"diffusion": 0.01, "source": 2, "initial": u, "exact": u, "boundary": [dirichlet(u)]}
    assert solved(name, **data, scheme={"method": "sd"})["errors"]["max_nodal"] < 1e-6


@pytest.mark.parametrize("group", ["tagged", "test"])
def test_a_facet_in_two_groups_is_in_both(group):
    report = solved("tagged_gmsh4", diffusion=1, end=2, boundary=[{"on": group, "type": "flux", "value": 1}])
    assert report["mass"]["final"] == pytest.approx(3.2)


def test_periodic_sides_are_not_glued():
    report = solved("gmsh-3d-ascii-64", diffusion=1, boundary=[{"type": "flux", "value": 1}])
    assert report["fluxes"]["all"] == pytest.approx(1.5 * report["fluxes"]["boundary"])
    assert "$Periodic" in report["warnings"][0]


def test_curved_cells_are_refused():
    with pytest.raises(st.InputError, match="ElementOrder"):
        solved("quadratic_tri", diffusion=1)
