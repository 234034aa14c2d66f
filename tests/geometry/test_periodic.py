"""Joined sides, of boxes and of Gmsh meshes."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI
from nonlinear_cases import system

import st_solvers as st
from st_solvers.output.planes import View
from st_solvers.output.stored import read_checkpoint
from st_solvers.studies.converge import converge
from support import dirichlet, from_file, probes, read_series, slow

PLACES = [0, 0.004, 0.3, 0.996, 1]


def ring(cells=64, mesh=None, **keys):
    mesh = mesh or st.Box([[0, 1]], cells, periodic=["x"])
    data = {"diffusion": 0.01, "velocity": [1], "initial": "sin(2*pi*x)", "end": 0.8, "layers": 32} | keys
    return system(mesh=mesh, **data)


def wave(x, t):
    return np.exp(-0.04 * np.pi**2 * t) * np.sin(2 * np.pi * (np.asarray(x) - t))


@pytest.mark.parametrize(
    ("cells", "keys"),
    [
        (64, {"layers": None}),
        (64, {"preset": "waveform"}),
        (64, {"source": "0 * u"}),
        (16, {"scheme": {"method": "eafe", "degree": 3}}),
        (128, {"scheme": {"method": "sd"}, "layers": 128}),
        slow(800, {"scheme": {"method": "eafe"}, "layers": 3000}),
    ],
)
def test_a_wave_goes_round_a_ring(cells, keys):
    report = st.solve(ring(cells, probes=[[x, 0.8] for x in PLACES], **keys)).report
    assert probes(report) == pytest.approx(wave(PLACES, 0.8), abs=0.01 * wave(0.25 + 0.8, 0.8))
    assert probes(report)[0] == pytest.approx(probes(report)[-1], abs=1e-14)
    assert report["fluxes"] == report["budget"]["boundary"] == {} and not report["warnings"]


def test_the_fields_have_both_sides_of_the_seam_and_serve_another_run(tmp_path):
    st.write(st.solve(ring()), tmp_path)
    last = read_series(tmp_path)[0.8]
    assert sorted(last)[0][0] == 0 and sorted(last)[-1][0] == 1
    assert list(last.values()) == pytest.approx(wave([x for x, *_ in last], 0.8), abs=0.003)
    stored, _ = read_checkpoint(tmp_path / "solution.h5", MPI.COMM_WORLD)
    assert stored.sample(PLACES, [0.8])[:, 0] == pytest.approx(wave(PLACES, 0.8), abs=0.003)
    start = {"checkpoint": tmp_path / "solution.h5", "name": "u", "index": -1}
    again = ring(mesh=st.MeshFile(tmp_path / "solution.h5"), initial=start, probes=[[x, 0.8] for x in PLACES])
    assert probes(st.solve(again).report) == pytest.approx(wave(PLACES, 1.6), abs=0.004)


def test_a_jump_at_the_seam_keeps_its_mass():
    mass = st.solve(ring(20, initial="x")).report["mass"]
    assert (mass["initial"], mass["final"]) == pytest.approx((0.5, 0.5), abs=1e-7)


@pytest.mark.parametrize(
    "mesh",
    [
        from_file("torus-4.1-text", refine=2, periodic=True),
        from_file("torus-2.2-binary", refine=2, periodic=True),
        from_file("torus-4.1-text", refine=2, periodic=["x", "Y"]),
        st.Box([[0, 1], [0, 1]], 24, periodic=True, first_cell={"xmin": 0.03, "xmax": 0.03}),
        slow(from_file("channel", refine=2, periodic=True)),
        slow(fd.PeriodicUnitSquareMesh(24, 24)),
    ],
)
def test_a_slanted_wave_crosses_two_seams(mesh):
    exact = "exp(-0.08*pi^2*t) * sin(2*pi*(x + y - 1.5*t))"
    rest = [0.4] * ("channel" in str(getattr(mesh, "file", "")))
    places = [[0, 0], [1, 1], [0.99, 0.4], [0.3, 0.01]]
    data = {"velocity": [1, 0.5, 0][: 2 + len(rest)], "initial": exact, "exact": exact, "end": 0.5, "layers": 16}
    problem = ring(mesh=mesh, probes=[[*at, *rest, 0.5] for at in places], **data)
    report = st.solve(replace(problem, output=replace(problem.output, estimate=True))).report
    errors = abs(probes(report) - np.exp(-0.04 * np.pi**2) * np.sin(2 * np.pi * (np.sum(places, axis=1) - 0.75)))
    assert max(errors) < 0.04 and report["errors"]["l2"] < 0.014
    assert 0.3 < report["estimate"]["total"] * 0.58 * 0.5**0.5 / report["errors"]["l2"] < 4


def test_a_rotation_joins_the_sides_of_a_sector():
    exact = "(x^4 - 6*x^2*y^2 + y^4 + 4*x*y*(x^2 - y^2)) / 16"
    problem = system(
        mesh=from_file("sector", refine=1, periodic=True),
        end=None,
        diffusion=1,
        exact=exact,
        boundary=[dirichlet(exact)],
    )
    assert st.solve(problem).report["errors"]["max_nodal"] < 0.004


def test_an_unrefined_gmsh_mesh_is_coarsened_with_its_seam():
    from st_solvers.mesh import MeshSource
    from st_solvers.mesh.resized import coarser, finer

    problem = ring(mesh=from_file("torus-4.1-text", periodic=True, refine=3), velocity=[1, 0])
    fine = MeshSource(problem, MPI.COMM_WORLD).domain(problem).mesh
    problem = replace(problem, mesh=fine)
    for resize in (coarser, finer):
        domain = resize(problem, MeshSource(problem, MPI.COMM_WORLD)).source.domain(problem)
        assert domain.volumes.sum() == pytest.approx(1) and not domain.facets.outer.any()


def test_converge_compares_periodic_meshes():
    *_, study = converge(ring(16, layers=8), 3, MPI.COMM_WORLD)
    assert study["orders"][-1]["l2"] > 1.8


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ring(boundary=[dirichlet(0, "xmax")]), "boundary.0..on: 'xmax' is a periodic side"),
        (lambda: ring(boundary=[dirichlet(0)]), "all sides are periodic"),
        (lambda: ring(2), "give it at least 3"),
        (lambda: ring(mesh=st.Box([[0, 1]], 8, periodic=["y"])), "Choose from: x"),
        (lambda: ring(scheme={"mesh": "simplicial"}), "mesh.periodic: it is not supported with scheme"),
        (lambda: replace(ring(), adapt=st.Adapt(tolerance=0.1)), "mesh.periodic: it is not supported with .adapt"),
        (lambda: ring(end=None, initial=0), "no unique solution"),
        (lambda: ring(mesh=from_file("square-4.1-text", periodic=True), velocity=0), "no periodic pairs"),
        (lambda: ring(mesh=from_file("half-disc", periodic=["x"]), velocity=0), "xmin and xmax do not match"),
        (lambda: ring(mesh=from_file("careless", periodic=True), velocity=0), "too coarse"),
        *(
            (
                lambda on=on: ring(
                    mesh=from_file("torus-4.1-text", periodic=True), velocity=0, boundary=[dirichlet(0, on)]
                ),
                "is a periodic side",
            )
            for on in ("left", "ymax")
        ),
    ],
)
def test_what_cannot_be_periodic_is_refused(make, message):
    with pytest.raises(st.InputError, match=message):
        st.solve(make())


@pytest.mark.parametrize("at", [0, 0.3, 0.95])
def test_a_picture_is_cut_through_a_source_on_the_seam_or_off_it(at):
    result = st.solve(ring(velocity=[0], initial=0, point_source=[{"at": [at], "rate": 1}]))
    assert View(result.function).through == pytest.approx([at])
