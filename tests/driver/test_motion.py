"""Moving domains, against exact solutions and conservation laws."""

import math
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI

import st_solvers as st
from rank_cases import in_slabs, moving
from st_solvers.output.stored import read_checkpoint
from st_solvers.studies.check import check
from st_solvers.studies.converge import converge
from support import TIGHT, dirichlet, example, figures, from_file, orders, probes, problem, read_series

METHODS = ["eafe", "sd"]


def interval(motion, cells=8):
    return st.Box([[0, 1]], cells, motion=[motion])


@pytest.mark.parametrize(("method", "degree", "order"), [("eafe", 1, 0.9), ("sd", 1, 1.9), ("sd", 2, 2.7)])
def test_the_growing_interval_converges(method, degree, order):
    keys = {"scheme__method": method, "scheme__degree": degree}
    assert min(orders([st.solve(example("growing", n, **keys)).report["errors"]["l2"] for n in (16, 32, 64)])) > order


@pytest.mark.parametrize(("method", "order"), [("eafe", 0.9), ("sd", 1.8)])
def test_every_boundary_type_holds_in_the_frame_of_its_wall(method, order):
    coarse, fine = (st.solve(moving(method, n)).report for n in (8, 16))
    assert orders([coarse["errors"]["l2"], fine["errors"]["l2"]]) > order
    assert probes(fine) == pytest.approx([2.94 / math.e, 1.75 * math.exp(-0.3)], abs=0.005)
    assert fine["fluxes"]["ymax"] == pytest.approx(1.3575 / math.e, abs=0.03)
    assert fine["mass"]["balance"] < 1e-7


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_stays_while_the_inside_is_stirred(method):
    bubble = "sin(pi*x) * sin(pi*y) / 12"
    mesh = from_file("square-4.1-text", motion=[f"x + sin(5*t) * {bubble}", f"y + t^2 * {bubble}"])
    given = problem(mesh=mesh, layers=5, diffusion=0.01, initial=3, scheme={"method": method})
    report = st.solve(given, solver_parameters=TIGHT).report
    assert (report["min"], report["max"]) == pytest.approx((3, 3), abs=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_a_closed_shrinking_domain_keeps_its_mass_and_that_of_a_well(method):
    mesh = st.Box([[0, 1], [0, 1]], 8, motion=["x * (1 - t/2)", "y * (1 - t^2/3)"])
    wells = [{"at": [0.2, 0.3], "rate": 2}]
    result = st.solve(
        problem(mesh=mesh, diffusion=0.01, initial="x > 0.7", point_source=wells, scheme={"method": method})
    )
    levels = slice(None, None, 1 if method == "eafe" else 8)  # SD's law is of a whole slab
    assert result.history.mass[levels] == pytest.approx(result.history.mass[0] + 2 * result.times[levels], rel=1e-7)
    assert fd.assemble(result.at(1) * fd.dx) == pytest.approx(result.history.mass[-1])
    assert method == "sd" or result.report["min"] > -1e-9


def test_slabs_and_the_sweep_change_nothing_in_eafe():
    whole, *parts = (
        st.solve(given, solver_parameters=TIGHT).report
        for given in (moving("eafe", 4), in_slabs(moving("eafe", 4), 3), in_slabs(moving("eafe", 4), 3, "sweep"))
    )
    assert [figures(report) for report in parts] == [pytest.approx(figures(whole), abs=1e-10)] * 2


@pytest.mark.parametrize(("layers", "degree"), [(16, 2), (5, 1)], ids=["whole", "in slabs"])
def test_the_files_have_the_domain_where_it_is(layers, degree, tmp_path):
    keys = {"time__slab_layers": layers, "output__times": [0, 0.3, 1], "output__probes": [[1.2, 0.75]]}
    result = st.solve(example("growing", **keys, scheme__degree=degree))
    earlier = result.at(0.3)
    later = result.at(1)
    assert [fd.assemble(1 * fd.dx(u.function_space().mesh())) for u in (earlier, later)] == pytest.approx([1.15, 1.5])
    assert (np.isnan(result.history.probes[1.2,]) == (result.times < 0.4)).all()

    st.write(result, tmp_path)
    assert [max(points)[0] for points in read_series(tmp_path).values()] == pytest.approx([1, 1.15, 1.5])
    u, _ = read_checkpoint(path := tmp_path / "solution.h5", MPI.COMM_WORLD)
    assert u.sample([1.2], [0.75]) == pytest.approx(probes(result.report)[0])
    with fd.CheckpointFile(str(path), "r") as file:
        mesh = file.load_mesh()
        assert mesh.coordinates.dat.data_ro.max() == 1
        assert file.load_function(mesh, "position", idx=1).dat.data_ro.max() == pytest.approx(1.15)
    with pytest.raises(st.InputError, match="a solution on a moving domain is not supported as input"):
        st.solve(problem(diffusion=1, initial={"checkpoint": path, "name": "u", "index": -1}))


def test_without_an_exact_solution_converge_compares_in_physical_places():
    given = example("growing", 8, mesh__motion=["x * (1 + t/2) + t * sin(pi*x) / 5"], scheme__degree=2)
    *_, known = converge(given, 2, MPI.COMM_WORLD)
    *_, study = converge(replace(given, equation=replace(given.equation, exact=None)), 2, MPI.COMM_WORLD)
    assert study["errors"][1]["l2"] == pytest.approx(known["errors"][0]["l2"], rel=0.3)


def test_a_point_source_may_be_outside_while_it_is_off():
    given = problem(mesh=interval("x * (1 - t/2)"), diffusion=1, point_source=[{"at": [0.8], "rate": "t < 0.25"}])
    assert st.solve(given).report["mass"]["final"] == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"capacity": "where(x < 0.5, 1, 4)"}, "abruptly"),
        ({"region": [{"where": "x > 0.5", "capacity": 4}]}, "the edge of"),
    ],
)
def test_a_jump_in_the_capacity_is_told_of_unless_the_mesh_is_still_there(data, words):
    still, swept = (
        st.solve(
            problem(mesh=interval(f"x + t * sin({waves} * pi * x) / 10"), diffusion=0.01, initial=293, **data)
        ).report
        for waves in (2, 1)
    )
    assert (still["min"], still["max"], still["warnings"]) == (pytest.approx(293), pytest.approx(293), [])
    assert words in swept["warnings"][0]


def test_check_tells_where_the_domain_goes():
    assert check(example("growing"), MPI.COMM_WORLD)["motion"]["box"] == [[0, 1.5]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mesh": interval("x * (1 - 2*t)")}, r"mesh.motion: it folds a cell at t = 0.5, near x = "),
        ({"mesh": interval("x * (1 - 1.5 * sin(8*pi*t)^2)")}, "folds a cell at t = 0.038"),
        ({"mesh": interval("t")}, "at t = 0 it must leave each point where it is"),
        ({"mesh": interval("x / (1 - t)")}, "not finite"),
        ({"probes": [[0.8, 1]]}, r"probes\[0\]: \[0.8\] is outside the mesh at t = 1"),
        ({"point_source": [{"at": [0.8], "rate": 1}]}, "outside the mesh at t = "),
    ],
)
def test_what_a_motion_spoils_is_refused(changes, message):
    with pytest.raises(st.InputError, match=message):
        st.solve(problem(**{"mesh": interval("x * (1 - t/2)"), "diffusion": 1, "boundary": [dirichlet()]} | changes))
