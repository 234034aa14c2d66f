"""A box's diagonal, and the fitting of its grid lines."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI

import st_solvers as st
from st_solvers.mesh import MeshSource
from st_solvers.mesh.diagonal import box_diagonal
from st_solvers.mesh.grid_lines import grid_lines
from st_solvers.problem.identity import identity
from st_solvers.studies.check import check
from st_solvers.studies.converge import converge
from st_solvers.studies.sizes import refined
from support import EXAMPLES, TIGHT, cli, dirichlet, probes, problem, read_json, slow

SELF = MPI.COMM_SELF
FALLING = [[2, -1], [-1, 2]]


def diagonal(dimension=2, **data):
    return box_diagonal(problem(dimension, **{"diffusion": 1} | data), SELF)


def mesh_of(given):
    return MeshSource(given, SELF).domain(given).mesh


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ({}, (1, 1)),
        ({"velocity": [1, -1]}, (1, -1)),
        ({"velocity": [-1, -1]}, (1, 1)),
        ({"velocity": ["cos(pi/2)", -1]}, (1, 1)),
        ({"velocity": ["0.5 - y", "x - 0.499"]}, (1, 1)),
        ({"velocity": [1, "sin(2*pi*t) - 0.01"]}, (1, 1)),
        ({"velocity": [1, "1 - 4*t"]}, (1, -1)),
        ({"velocity": [1, 1], "diffusion": FALLING}, (1, -1)),
        ({"region": [{"where": "abs(x - 0.3) < 1e-3", "diffusion": FALLING}]}, (1, -1)),
        ({"velocity": [1, 1], "region": [{"where": "x > 0.2", "velocity": [1, -1]}]}, (1, -1)),
        ({"velocity": lambda x, t: [1 + x[0], fd.cos(t) - 3 * t]}, (1, -1)),
        ({"velocity": lambda x, t: fd.as_vector([0.5 - x[1], x[0] - 0.5])}, (1, 1)),
        ({"diffusion": fd.Constant(FALLING)}, (1, -1)),
        ({"velocity": [1, -1], "mesh": st.Box([[0, 1]] * 2, 2, diagonal=[-1, -1])}, (1, 1)),
        ({"velocity": [-1, 2, -3]}, (1, -1, 1)),
        ({"velocity": [-1, 1, 0]}, (1, -1, -1)),
        ({"velocity": [1, -1, 0]}, (1, -1, 1)),
        ({"velocity": [-1, 0, 0]}, (1, 1, 1)),
        ({"velocity": [1, 1, 1], "diffusion": [[2, 0, -1], [0, 2, 0], [-1, 0, 2]]}, (1, 1, -1)),
    ],
)
def test_the_diagonal_follows_the_tensor_or_else_the_flow(data, expected):
    assert diagonal(len(expected), **data) == expected


def test_series_and_fields_choose_the_diagonal(tmp_path):
    (tmp_path / "a.csv").write_text("t,v\n0,1\n0.3,1\n0.3,-1\n1,-1\n")
    assert diagonal(velocity=[1, {"csv": tmp_path / "a.csv", "column": "v"}]) == (1, -1)
    mesh = fd.UnitSquareMesh(2, 2)
    flow = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1), name="flow")
    with fd.CheckpointFile(str(tmp_path / "a.h5"), "w") as file:
        for index, slope in enumerate([1, -9]):
            file.save_function(flow.assign(fd.Constant([1, slope])), idx=index, timestepping_info={"t": float(index)})
    stored = {"checkpoint": tmp_path / "a.h5", "name": "flow"}
    assert [diagonal(velocity=each) for each in (flow, stored, stored | {"index": 0})] == [(1, -1), (1, -1), (1, 1)]


def test_a_box_that_nothing_shapes_is_firedrakes_own():
    region = [{"where": "0.3 < x < 0.1*7", "source": 1}]
    mesh = mesh_of(problem(2, cells=10, diffusion=1, velocity=["0.5 - y", "x - 0.5"], region=region))
    plain = fd.UnitSquareMesh(10, 10, diagonal="right")
    ours, theirs = (each.coordinates.dat.data_ro[each.coordinates.cell_node_map().values] for each in (mesh, plain))
    cells = [{frozenset(map(tuple, cell)) for cell in each.tolist()} for each in (ours, np.rint(10 * theirs) / 10)]
    assert cells[0] == cells[1]


@pytest.mark.parametrize("signs", [[1, -1], [1, -1, -1]])
def test_the_markers_stay_on_their_sides(signs):
    mesh = mesh_of(problem(mesh=st.Box([[1, 2]] * len(signs), 2, diagonal=signs), diffusion=1))
    space = fd.FunctionSpace(mesh, "CG", 1)
    for marker in range(2 * len(signs)):
        nodes = fd.DirichletBC(space, 0, marker + 1).nodes
        assert set(mesh.coordinates.dat.data_ro[nodes, marker // 2]) == {1 + marker % 2}


def plume(signs, **options):
    """A plume through a thin layer in a box around the origin, mirrored along each axis of sign −1."""
    d = len(signs)
    flow = np.array([1, 0.6, 0.4][:d]) * signs
    x = f"({signs[0]}*x)"
    data = {
        "mesh": st.Box([[-1, 1]] * d, 5, motion=options.pop("motion", None)),
        "layers": 2,
        "velocity": flow.tolist(),
        "diffusion": (0.05 * np.eye(d) + 0.2 * np.outer(flow, flow)).tolist(),
        "region": [{"where": f"0 < {x} < 0.05", "capacity": 3}],
        "boundary": [{"type": "outflow"}, dirichlet(f"1 + {x}", "ymin" if signs[1] > 0 else "ymax")],
        "probes": [[*(np.array(point[:d]) * signs), 1] for point in ([0.3, -0.5, 0.1], [-0.45, 0.1, 0.7])],
    }
    return problem(d, **data | options)


@pytest.mark.parametrize(
    ("signs", "options"),
    [
        ([1, -1], {}),
        ([-1, 1], {}),
        slow([1, -1], {"scheme": {"method": "sd"}}),
        slow([-1, 1], {"scheme": {"method": "sd", "mesh": "simplicial"}}),
        slow([1, -1], {"motion": ["x*(1 + t/4)", "y"]}),
        slow([-1, 1, 1], {}),
        slow([1, 1, -1], {}),
    ],
)
def test_a_mirrored_problem_has_the_mirrored_solution(signs, options):
    first, second = (
        st.solve(plume(each, **options), solver_parameters=TIGHT).report for each in ([1] * len(signs), signs)
    )
    assert probes(second) == pytest.approx(probes(first), rel=1e-8)
    assert second["fluxes"]["xmax" if signs[0] > 0 else "xmin"] == pytest.approx(first["fluxes"]["xmax"], rel=1e-8)


@pytest.mark.slow
def test_a_mirrored_box_is_adapted():
    given = plume([1, -1], diffusion=0.3)
    report = st.solve(replace(given, adapt=st.Adapt(max_unknowns=1500))).report
    assert len(report["rounds"]) > 1
    assert probes(report) == pytest.approx(probes(st.solve(refined(given, 3)).report), abs=0.05)


@pytest.mark.slow
def test_ranks_share_a_mirrored_and_fitted_box(tmp_path):
    keys = {"equation.velocity": [1, -1], "equation.diffusion": "where(0.51 < y < 0.52, 0.01, 1)", "mesh.cells": 8}
    words = [f"--set={key}={value}" for key, value in keys.items()]
    done = cli("solve", EXAMPLES / "heat2d.toml", *words, "--output", tmp_path, ranks=3)
    assert done.returncode == 0, done.stderr
    expected = st.solve(st.load(EXAMPLES / "heat2d.toml", keys)).report
    assert read_json(tmp_path / "report.json")["fluxes"] == pytest.approx(expected["fluxes"], rel=1e-5)
    marked = problem(mesh=st.MeshFile(tmp_path / "solution.h5"), diffusion=1, end=None, boundary=[dirichlet("y", 4)])
    assert st.solve(marked).report["min"] == pytest.approx(1)


def test_a_simulation_builds_its_mesh_again_only_when_that_changes():
    given = problem(2, cells=4, layers=2, diffusion=1, initial="x*y")
    equation = replace(given.equation, velocity=[1, "v"], diffusion="where(x < c, 1, 0.1)")
    given = replace(given, parameters={"v": 1, "c": 0.5}, equation=equation)
    simulation = st.Simulation(given, solver_parameters=TIGHT)
    meshes = []
    for values in ({"v": 1}, {"v": 2}, {"v": -1}, {"v": -1, "c": 0.4}):
        u = simulation.solve(values).at(1)
        fresh = st.solve(given.with_parameters(values), solver_parameters=TIGHT).at(1)
        assert u.dat.data_ro == pytest.approx(fresh.dat.data_ro, abs=1e-9)
        meshes.append(u.function_space().mesh())
    assert [meshes[k] is meshes[k + 1] for k in range(3)] == [True, False, False]


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        *[
            ("diagonal", value, r'write "auto", or 1 or -1 for each dimension, as in \[1, -1\]')
            for value in ("left", 1, [1], [1, 0], [1, True], [1, "-1"], [[1, 1], [1, 1]])
        ],
        ("fit", "no", "neither true nor false"),
    ],
)
def test_a_bad_value_is_named(key, value, message):
    with pytest.raises(st.InputError, match=f"mesh.{key}: .*{message}"):
        st.load(EXAMPLES / "heat2d.toml", {f"mesh.{key}": value})


def test_the_defaults_are_no_part_of_a_problems_identity():
    def keys(overrides):
        return {"mesh.diagonal", "mesh.fit"} & identity(st.load(EXAMPLES / "heat2d.toml", overrides)).keys()

    assert not keys({"mesh.diagonal": "auto", "mesh.fit": True})
    assert len(keys({"mesh.diagonal": [1, 1], "mesh.fit": False})) == 2


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("x < 0.3", [0.3, 0.5, 0.75]),
        ("2*x - 0.1 > 0", [0.05, 0.5, 0.75]),
        ("x < 0.375", [0.25, 0.375, 0.75]),
        ("x < 0.625", [0.25, 0.625, 0.75]),
        ("0.3 < x < 0.45", [0.3, 0.45, 0.75]),
        ("0.5 < x < 0.51", [0.25, 0.5, 0.51, 0.75]),
        ("abs(x - 0.3) < 1e-6", [0.3 - 1e-6, 0.3 + 1e-6, 0.5, 0.75]),
        ("(x - 0.3)^2 < 1e-12", [0.3 - 1e-6, 0.3 + 1e-6, 0.5, 0.75]),
        ("max(abs(x - 0.5), abs(y - 0.5)) < 0.2", [0.3, 0.5, 0.7]),
        ("x + y < 0.3 or x > 7 or y < 0.1", [0.25, 0.5, 0.75]),
    ],
)
def test_lines_move_to_the_planes(where, expected):
    given = problem(2, cells=4, diffusion=1, region=[{"where": where, "source": 1}])
    coarse, fine = (grid_lines(refined(given, halvings))[0].coordinates() for halvings in (0, 1))
    assert coarse == pytest.approx([0, *expected, 1], abs=1e-15)
    assert (fine[::2] == coarse).all()
    assert not grid_lines(replace(given, mesh=replace(given.mesh, fit=False)))[0].added


@pytest.mark.parametrize("method", ["auto", "eafe", "sd"])
@pytest.mark.parametrize("dimension", [1, slow(2), slow(3)])
@pytest.mark.parametrize(
    "data",
    [
        {"diffusion": 200, "region": [{"where": "0.051 < x < 0.0515", "diffusion": 0.5}]},
        {"diffusion": "where(abs(x - 0.05125) < 0.00025, 0.5, 200)"},
    ],
)
def test_a_layer_thinner_than_a_cell_has_its_resistance(data, dimension, method):
    mesh = st.Box([[0, 0.1], [0, 1], [0, 1]][:dimension], [40, 2, 2][:dimension])
    boundary = [dirichlet(100, "xmin"), dirichlet(0, "xmax")]
    given = problem(mesh=mesh, end=None, **data, boundary=boundary, scheme={"method": method})
    flux = st.solve(given, solver_parameters=TIGHT).report["fluxes"]["xmax"]
    assert abs(flux) == pytest.approx(100 / (0.0995 / 200 + 0.0005 / 0.5), rel=1e-8)


@pytest.mark.parametrize("method", ["auto", "eafe", "sd"])
@pytest.mark.parametrize("dimension", [slow(1), 2, slow(3)])
def test_a_region_that_cuts_cells_has_its_volume(dimension, method):
    where = " and ".join(["0.43 < x < 0.53", "0.45 < y < 0.55", "abs(z - 0.3) < 0.05"][:dimension])
    region = [{"where": where, "source": 10 ** (dimension + 1)}]
    given = problem(dimension, cells=[16, 16, 2][:dimension], layers=2, diffusion=1, region=region)
    report = st.solve(replace(given, scheme=st.Scheme(method=method)), solver_parameters=TIGHT).report
    assert report["mass"]["final"] == pytest.approx(10, rel=1e-8)


def test_a_boundary_patch_has_its_area():
    patch = {"on": "ymin", "where": "0.41 < x < 0.44", "type": "flux", "value": 100}
    side = {"where": "x > 1 - 1e-3", "type": "flux", "value": 1}
    report = st.solve(problem(2, layers=2, diffusion=1, boundary=[patch, side]), solver_parameters=TIGHT).report
    assert report["mass"]["final"] == pytest.approx(4, rel=1e-8)


def test_studies_count_the_added_cells():
    data = {"diffusion": "where(0.3 < x < 0.31, 0.01, 1)", "source": 1, "boundary": [dirichlet(0)]}
    given = problem(cells=8, end=None, **data)
    assert check(given, SELF)["unknowns"] == 10
    *_, study = converge(given, 3, SELF)
    assert [level["unknowns"] for level in study["levels"]] == [10, 19, 37]
    assert study["orders"][-1]["l2"] == pytest.approx(2, abs=0.05)
