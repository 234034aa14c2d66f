"""Series from CSV files, and fields from checkpoints."""

import re
from dataclasses import replace

import firedrake as fd
import pytest

import st_solvers as st
from support import MESHES, TIGHT, dirichlet, from_file, problem, slow

both = pytest.mark.parametrize("method", ["eafe", "sd"])
OPEN = [{"type": "outflow"}, dirichlet(1, ["xmin", "ymin"])]


def solved(method="eafe", *arguments, **data):
    return st.solve(problem(*arguments, **data, scheme={"method": method}), solver_parameters=TIGHT)


@pytest.fixture
def series(tmp_path):
    def write(rows):
        (tmp_path / "a.csv").write_text("t,conc\n" + rows)
        return {"csv": tmp_path / "a.csv", "time": "t", "column": "conc"}

    return write


@pytest.fixture(scope="module")
def flow(tmp_path_factory):
    """A checkpoint with a steady H(div) flow, a series of it, a scalar, and a series without times."""
    path = tmp_path_factory.mktemp("flow") / "flow.h5"
    mesh = fd.UnitSquareMesh(4, 4, diagonal="right", name="mine")
    x, y = fd.SpatialCoordinate(mesh)
    beta = fd.Function(fd.FunctionSpace(mesh, "RT", 1))
    K = fd.Function(fd.FunctionSpace(mesh, "CG", 2))
    with fd.CheckpointFile(str(path), "w") as file:
        file.save_function(beta.interpolate(fd.as_vector([1 + x, y])), name="velocity")
        file.save_function(K.interpolate(0.1 + x * y), name="K")
        for index, time in enumerate([-1, 0, 0.3, 1.5, 2]):
            beta.interpolate((1 + time) * fd.as_vector([1 + x, y]))
            file.save_function(beta, name="growing", idx=2 * index, timestepping_info={"time": float(time)})
            file.save_function(K.assign(index), name="untimed", idx=index)
    return path


@both
def test_a_series_means_what_its_formula_does(method, series):
    def solution(value):
        boundary = [dirichlet(value, "xmin"), {"on": "xmax", "type": "robin", "coefficient": value, "value": value}]
        data = {
            "diffusion": value,
            "velocity": [value],
            "source": value,
            "point_source": [{"at": [0.4], "rate": value}],
        }
        return solved(method, **data, boundary=boundary).solution.dat.data

    assert solution(series("0,1\n0.3,4\n2,0.6\n")) == pytest.approx(solution("min(1 + 10*t, 4.6 - 2*t)"), rel=1e-9)


@pytest.mark.parametrize("rows", ["0,1\n0.9,1\n", "0.1,1\n2,1\n"])
def test_a_series_must_cover_the_run(rows, series):
    with pytest.raises(st.InputError, match=r"equation.source: .*a.csv: it covers t = .* from 0 to 1"):
        problem(diffusion=1, source=series(rows))


@pytest.mark.parametrize(
    ("value", "dose"),
    [
        ("0,0\n0.3,0\n0.31,5\n0.32,0\n1,1\n", 0.39),
        ("0,0\n0.25,0\n0.25,5\n0.3,5\n0.3,0\n1,0\n", 0.25),
        ("0,0\n0.25,0\n0.25,5\n0.5,5\n0.5,0\n1,0\n", 1.25),
        ("0,0\n0.3,2\n0.4,3\n1,0\n", 1.45),
        ("0,0\n0.249,0\n0.25,5\n0.251,0\n1,0\n", 0.005),
        ("0,0\n0.125,0\n0.25,5\n0.375,0\n1,0\n", 0.625),
        ("(x < 0.3) + (t > 0.3 and abs(x - 0.7) < 1e-3 and t < 0.32)", 0.30004),
        ("exp(-x^2 - ((t - 0.3) / 0.01)^2)", 0.0132371),
        ("where(0.3 < t < 0.32, 5, 0)", 0.1),
        ("x * exp(-((t - 0.3) / 0.01)^2)", 0.00886227),
        ("where(0.25 <= t < 0.5, 5, 0)", 1.25),
        ("exp(-50 * (x - t)^2)", 0.230663),
    ],
)
def test_a_pulse_between_two_levels_delivers_its_dose(value, dose, series):
    report = solved(diffusion=1, source=series(value) if "\n" in value else value).report
    # The grid resolves exp(-x^2), so the vertex rule takes it, and is off by h² f'(1) / 12.
    rel = 1.5e-3 if value.startswith("exp(-x^2") else 1e-4
    assert (report["mass"]["final"], report["warnings"]) == (pytest.approx(dose, rel=rel), [])


@pytest.mark.parametrize(
    ("value", "missed"),
    [
        ("0,1\n0.3,1\n0.31,5\n0.32,1\n1,2\n", True),
        ("0,1\n0.249,1\n0.25,5\n0.251,1\n1,1\n", True),
        ("0,1\n0.125,1\n0.25,5\n0.375,1\n1,1\n", False),
        ("where(0.3 < t < 0.32, 5, 1)", True),
        ("1 + x * exp(-((t - 0.3) / 0.01)^2)", True),
        ("where(0.25 <= t < 0.5, 5, 1)", False),
        ("1 + exp(-50 * (x - t)^2)", False),
    ],
)
def test_a_pulse_in_a_tensor_draws_a_warning(value, missed, series):
    warnings = solved(diffusion=[[series(value) if "\n" in value else value]]).report["warnings"]
    found = [bool(re.search(r"diffusion has a pulse near t = 0\.[23]", warning)) for warning in warnings]
    assert found == [True] * missed


@both
@pytest.mark.parametrize("name", [slow("velocity"), "growing"])
def test_stored_fields_mean_what_their_formulas_do(method, name, flow):
    def field(name):
        return {"checkpoint": flow, "name": name}

    factor = "(1 + t)" if name == "growing" else "1"
    common = {"cells": 8, "boundary": OPEN}
    stored = solved(method, 2, **common, velocity=field(name), diffusion=field("K"), initial=field("K"))
    written = solved(
        method, 2, **common, velocity=[f"{factor}*(1 + x)", f"{factor}*y"], diffusion="0.1 + x*y", initial="0.1 + x*y"
    )
    assert stored.solution.dat.data == pytest.approx(written.solution.dat.data, abs=1e-8)


def test_a_checkpoint_may_be_the_mesh(flow):
    data = {"diffusion": 1, "initial": {"checkpoint": flow, "name": "untimed", "index": -1}}
    boundary = [{"on": 2, "type": "flux", "value": 1}]
    report = solved(mesh=st.MeshFile(flow, scale=3, refine=1), **data, boundary=boundary).report
    assert (report["unknowns"], report["mass"]["final"]) == (9**3, pytest.approx(4 * 9 + 3))


@pytest.mark.slow
def test_a_flow_on_quadrilaterals_is_carried_over(tmp_path):
    mesh = fd.UnitSquareMesh(5, 5, quadrilateral=True)
    x, y = fd.SpatialCoordinate(mesh)
    with fd.CheckpointFile(str(tmp_path / "a.h5"), "w") as file:
        file.save_function(fd.project(fd.as_vector([x, -y]), fd.FunctionSpace(mesh, "RTCF", 1)), name="q")
    data = {
        "velocity": {"checkpoint": tmp_path / "a.h5", "name": "q"},
        "boundary": [dirichlet(1, 4), {"on": 2, "type": "outflow"}],
    }
    assert solved(mesh=st.MeshFile(tmp_path / "a.h5"), diffusion=1, end=None, **data).report["fluxes"][
        "2"
    ] == pytest.approx(-1)


def test_a_divergence_free_flow_from_a_checkpoint_makes_no_new_extrema(tmp_path):
    """The curl of any continuous function that vanishes on the walls, on the Gmsh mesh as Firedrake reads it."""
    mesh = fd.Mesh(str(MESHES / "square-4.1-text.msh"))
    x, y = fd.SpatialCoordinate(mesh)
    stream = fd.Function(fd.FunctionSpace(mesh, "CG", 2)).interpolate(fd.sin(fd.pi * x) * fd.sin(2 * fd.pi * y))
    with fd.CheckpointFile(str(tmp_path / "a.h5"), "w") as file:
        file.save_function(fd.Function(fd.FunctionSpace(mesh, "BDM", 1)).interpolate(fd.curl(stream)), name="q")
    data = {"velocity": {"checkpoint": tmp_path / "a.h5", "name": "q"}, "initial": "where(x < 0.9, 1, 0.99)"}
    report = solved(mesh=from_file("square-4.1-text", refine=1), diffusion=0, **data).report
    assert 0.99 - 1e-8 < report["min"] < report["max"] < 1 + 1e-8
    assert (report["monotonicity"]["guarantee"], report["warnings"]) == ("bounds", [])


@pytest.mark.parametrize(
    ("key", "table", "others", "message"),
    [
        ("velocity", {"name": "velocty"}, {}, "Did you mean 'velocity'"),
        ("velocity", {"name": "K"}, {}, r"shape \(2,\)"),
        ("velocity", {"name": "growing"}, {"end": 3}, "covers t = -1 to 2"),
        ("velocity", {"name": "growing"}, {"end": None}, "add index"),
        ("velocity", {"name": "growing", "index": 3}, {}, "no index 3"),
        ("source", {"name": "untimed"}, {}, "need as many increasing times"),
        ("source", {"name": "K"}, {"mesh": st.Box([[0, 2], [0, 1]], 4)}, "must cover"),
        ("source", {"name": "K"}, {"mesh": st.Box([[0, 1]], 4)}, "2 dimension"),
        ("source", {"name": "K", "checkpoint": MESHES / "line.msh"}, {}, "not a whole HDF5 file"),
    ],
)
def test_a_mistake_with_a_checkpoint_is_named(key, table, others, message, flow):
    with pytest.raises(st.InputError, match=f"equation.{key}: .*{message}"):
        solved("eafe", 2, diffusion=1, **{key: {"checkpoint": flow} | table}, **others)


def test_a_run_goes_on_from_a_stored_or_a_returned_solution(tmp_path):
    data = {"diffusion": 1, "source": "x", "boundary": [dirichlet(1, "inlet")]}
    whole = solved(mesh=from_file("square-4.1-text"), end=1, layers=4, **data)
    half = problem(mesh=from_file("square-4.1-text"), end=0.5, layers=2, **data)
    first = st.solve(replace(half, output=st.Output(times=[0.25])), solver_parameters=TIGHT)
    st.write(first, tmp_path)
    stored = {"checkpoint": tmp_path / "solution.h5", "name": "u", "index": -1}
    for initial in (stored, first.at(0.5)):
        second = solved(mesh=st.MeshFile(tmp_path / "solution.h5"), end=0.5, layers=2, **data, initial=initial)
        assert second.report["mass"]["final"] == pytest.approx(whole.report["mass"]["final"], rel=1e-8)
    with pytest.raises(st.InputError, match="which the problem reads"):
        st.write(second, tmp_path)
