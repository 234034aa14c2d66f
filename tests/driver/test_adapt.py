"""Adaptivity, against exact solutions."""

import math
from dataclasses import replace
from functools import cache

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI

import st_solvers as st
from st_solvers.output import convergence
from st_solvers.output.stored import read_checkpoint
from st_solvers.studies.check import check
from st_solvers.studies.converge import converge
from support import TIGHT, dirichlet, example, from_file, probes, problem, read_series, slow


def adaptive(given, **goal):
    return replace(given, adapt=st.Adapt(**goal))


def effectivities(report):
    return np.array([each["estimate"] / each["error"] for each in report["rounds"]])


def front(x, t):
    return (1 - np.tanh((x - 0.25 - t / 2) / 0.005)) / 2


@cache
def solved_front():
    return st.solve(example("front", output__times=[0, 0.3, 1]))


def test_the_front_beats_a_uniform_mesh_of_thirteen_times_the_unknowns():
    report = solved_front().report
    uniform = replace(example("front", 512), adapt=None, scheme=st.Scheme(method="sd"))
    assert report["errors"]["l2"] < st.solve(uniform).report["errors"]["l2"]
    assert report["unknowns"] == report["rounds"][-1]["unknowns"] == solved_front().solution.function_space().dim()
    assert 19_000 < report["unknowns"] <= 20_000
    assert 0.5 < effectivities(report).min() < effectivities(report).max() < 1.2
    assert report["warnings"] == []


def test_the_probes_the_mass_and_the_fluxes_follow_the_front():
    """The solution is within 0.004 of the front at the nodes.

    The probe at x = 0.745 lies between two nodes, near where the front bends most: |u_xx| = 2 / (3√3 w²) = 15,400.
    On an edge of 2⁻⁹, even the exact front's interpolant misses it by up to h² |u_xx| / 8 = 0.007. So 0.004 holds for
    that probe against the interpolant. Against the front itself, it holds only if that edge happens to be halved.
    """
    result = solved_front()
    nodes = np.sort(result.at(1).function_space().mesh().coordinates.dat.data_ro.ravel())
    assert probes(result.report) == pytest.approx([0.5, np.interp(0.745, nodes, front(nodes, 1))], abs=0.004)
    assert probes(result.report)[1] == pytest.approx(front(0.745, 1), abs=0.006)
    assert result.history.probes[0.5,] == pytest.approx(front(0.5, result.times), abs=0.004)
    assert result.history.mass == pytest.approx(0.25 + result.times / 2, abs=1e-4)
    assert result.history.fluxes["xmin"] == pytest.approx(0.5, abs=1e-3)
    u = result.at(0.3)
    assert fd.assemble(u * fd.dx) == pytest.approx(0.4, abs=1e-4)
    assert fd.assemble(1 * fd.dx(u.function_space().mesh())) == pytest.approx(1)
    with pytest.raises(st.InputError, match="no layers"):
        _ = result.extruded


def test_the_files_hold_the_adapted_solution(tmp_path):
    st.write(solved_front(), tmp_path)
    series = read_series(tmp_path)
    assert list(series) == [0, 0.3, 1]
    for time, values in series.items():
        assert list(values.values()) == pytest.approx(front(np.array(list(values))[:, 0], time), abs=0.004)
    (whole,) = read_series(tmp_path / "adapted.vtkhdf").values()
    assert len(whole) == solved_front().report["unknowns"]
    assert all((tmp_path / name).stat().st_size > 10_000 for name in ("solution.png", "adapted.png"))
    u, notes = read_checkpoint(tmp_path / "solution.h5", MPI.COMM_WORLD)
    assert u.sample([0.745], [1]) == pytest.approx(probes(solved_front().report)[1])
    assert notes["rounds"] == solved_front().report["rounds"]

    stored = {"checkpoint": tmp_path / "solution.h5", "name": "u"}
    later = problem(cells=400, layers=1, diffusion=1, initial=stored | {"index": -1})
    assert st.solve(later).report["mass"]["initial"] == pytest.approx(0.75, abs=1e-3)
    for misuse in (problem(diffusion=1, source=stored), problem(mesh=st.MeshFile(stored["checkpoint"]), diffusion=1)):
        with pytest.raises(st.InputError, match="only the cut at the final time"):
            st.solve(misuse)


def test_the_first_round_within_the_tolerance_is_the_last():
    *earlier, last = st.solve(adaptive(example("front"), tolerance=0.3)).report["rounds"]
    assert last["relative"] <= 0.3 < min(each["relative"] for each in earlier)


def test_a_tolerance_that_the_room_does_not_allow_is_told():
    report = st.solve(adaptive(example("front"), tolerance=0.01, max_unknowns=150)).report
    assert report["unknowns"] <= 150
    assert "above adapt.tolerance = 0.01: adapt.max_unknowns allows no more than 150" in str(report["warnings"])


def test_an_estimate_that_a_jump_holds_up_ends_the_run(monkeypatch):
    monkeypatch.setattr("st_solvers.driver.stopping.AT_LEAST", 0)
    report = st.solve(adaptive(problem(diffusion=1, initial="x < 0.45"), tolerance=0.01)).report
    (warning,) = report["warnings"]
    assert "stopped falling" in warning
    assert report["mass"]["final"] == pytest.approx(0.45, abs=0.01)


@pytest.mark.slow
def test_a_release_between_all_quadrature_points_is_found():
    release = "abs(x - 0.31) < 0.005 and abs(t - 0.57) < 0.005"
    report = st.solve(adaptive(problem(diffusion=0.01, source=release), tolerance=0.1)).report
    assert report["rounds"][0]["estimate"] == 0
    assert report["mass"]["final"] == pytest.approx(1e-4, rel=0.05)
    cramped = st.solve(adaptive(problem(diffusion=0.01, source=release), max_unknowns=81)).report
    assert any("misses a narrow part" in warning for warning in cramped["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("barrier", "cells", "unknowns", "resistance", "rel"),
    [
        ({"diffusion": 1, "region": [{"where": "abs(x - 1/3) < 0.005", "diffusion": 0.01}]}, 2, 5000, 1.99, 0.15),
        ({"diffusion": "where(abs(x - 0.49) < 0.005, 0.01, 1)"}, 2, 5000, 1.99, 0.15),
        ({"diffusion": 1, "region": [{"where": "abs(x - 1/3) < 0.002", "diffusion": 1e-4}]}, 8, 10_000, 40.996, 0.5),
    ],
    ids=["region", "formula", "thin and tight"],
)
def test_a_barrier_between_all_quadrature_points_is_found(barrier, cells, unknowns, resistance, rel):
    """The resistance is ∫ dx / K across the square. A mesh that misses the barrier gives 1."""
    given = problem(2, cells=cells, end=None, **barrier, boundary=[dirichlet(1, "xmin"), dirichlet(0, "xmax")])
    report = st.solve(adaptive(given, tolerance=0.1, max_unknowns=unknowns)).report
    assert report["fluxes"]["xmin"] == pytest.approx(1 / resistance, rel=rel)


def test_a_thin_first_layer_does_not_hide_the_error():
    given = replace(problem(diffusion=1, initial="cos(3*pi*x)"), time=st.Time(levels=[0, 1e-6, 1e-4, 1e-2, 1]))
    assert st.solve(adaptive(given, max_unknowns=45)).report["rounds"][0]["relative"] > 0.2


@pytest.mark.slow
def test_the_units_do_not_change_the_rounds():
    def rounds(length, end, base):
        data = {"diffusion": 0.01 * length**2 / end, "velocity": [length / end], "initial": base}
        data["boundary"] = [dirichlet(f"{base} + sin(3 * t / {end})", "xmin"), {"on": "xmax", "type": "outflow"}]
        given = adaptive(problem(mesh=st.Box([[0, length]], 8), end=end, **data), max_unknowns=400)
        return [(each["unknowns"], each["relative"]) for each in st.solve(given).report["rounds"]]

    assert np.array(rounds(3e-3, 86400, 293)) == pytest.approx(np.array(rounds(2, 3, 5)), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "degree"), [("sd", 3), ("eafe", 2)])
def test_a_higher_degree_keeps_its_order_and_its_solver(method, degree):
    mode = "exp(-pi^2 * t) * sin(pi * x)"
    scheme = {"method": method, "degree": degree}
    data = {"diffusion": 1, "initial": "sin(pi * x)", "exact": mode, "boundary": [dirichlet()]}
    report = st.solve(adaptive(problem(cells=4, layers=4, **data, scheme=scheme), max_unknowns=7000)).report
    first = report["rounds"][0]
    last = report["rounds"][-1]
    assert math.log(first["error"] / last["error"], last["unknowns"] / first["unknowns"]) > degree / 2 - 0.2
    assert effectivities(report).max() < 3 * effectivities(report).min()
    assert (report["iterations"] <= 8, report["warnings"]) == (True, [])


def test_groups_survive_and_each_solve_starts_from_the_last(tmp_path):
    """The solution is linear in each material, so it stays exact only if each cell and facet keeps its kind."""
    (tmp_path / "inlet.csv").write_text("t,u\n0,0\n2,2\n")
    u = "t + where(x < 0.5, x, 0.375 + x/4)"
    given = problem(
        mesh=from_file("square-4.1-text"),
        layers=2,
        diffusion=1,
        source=lambda x, t: 1 + 0 * x[0],
        initial=u,
        exact=u,
        region=[{"on": "Löss", "diffusion": 4, "capacity": 3, "source": 3}],
        boundary=[
            dirichlet({"csv": tmp_path / "inlet.csv", "column": "u"}, "inlet"),
            {"on": "outlet", "type": "robin", "coefficient": 2, "value": "t + 1.125"},
        ],
        probes=[[0.75, 0.3, 0.6]],
    )
    result = st.solve(adaptive(given, max_unknowns=900), solver_parameters={"ksp_rtol": 1e-10})
    first, *later = result.report["rounds"]
    assert len(later) > 1
    assert max(each["iterations"] for each in later) < first["iterations"] / 2
    assert result.report["errors"]["max_nodal"] < 1e-7
    assert probes(result.report) == pytest.approx([1.1625])
    assert result.history.fluxes["outlet"] == pytest.approx(1, abs=1e-3)
    assert result.history.fluxes["inlet"] == pytest.approx(-1, abs=0.01)
    assert fd.assemble(result.at(0.37) * fd.dx) == pytest.approx(0.37 + 0.40625)


@pytest.mark.parametrize(("dimension", "method"), [(2, "eafe"), slow(3, "sd")])
def test_a_steady_boundary_layer_is_refined(dimension, method):
    layer = "exp((x + y - 2) / 0.1)"
    data = {"diffusion": 0.1, "velocity": [1, 1, 0][:dimension], "exact": layer, "boundary": [dirichlet(layer)]}
    given = problem(dimension, cells=3, end=None, **data, scheme={"method": method})
    result = st.solve(adaptive(given, max_unknowns=1000), solver_parameters=TIGHT)
    assert result.report["errors"]["h1"] < result.report["rounds"][0]["errors"]["h1"] / 4
    assert effectivities(result.report).max() < 3 * effectivities(result.report).min()
    assert np.median(result.solution.function_space().mesh().coordinates.dat.data_ro[:, :2]) > 0.8
    assert result.report["mass"]["balance"] < 1e-9


def test_converge_sets_the_adaptive_run_beside_uniform_meshes():
    *_, study = converge(example("front", adapt__max_unknowns=1089), 3, MPI.COMM_WORLD)
    assert [report["unknowns"] for report in study["levels"]] == [81, 289, 1089]
    assert study["adapted"]["errors"]["l2"] < study["errors"][-1]["l2"] / 3
    assert convergence.table(study)[-1].split()[0] == "adapt"
    assert len(convergence.draw(study, "front").axes[0].lines) == 6


def test_check_tells_the_room():
    assert check(example("front"), MPI.COMM_WORLD)["adapt"] == {"most_unknowns": 20_000, "limit": "adapt.max_unknowns"}
    with pytest.raises(st.InputError, match="max_unknowns: the first mesh has 81 unknowns already"):
        check(example("front", adapt__max_unknowns=80), MPI.COMM_WORLD)
