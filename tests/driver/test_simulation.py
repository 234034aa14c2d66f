"""Solving again gives what a fresh solve does, and compiles nothing."""

import copy
import gc
import sys
import weakref
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from firedrake import tsfc_interface
from firedrake.petsc import PETSc
from hypothesis import given, settings
from hypothesis import strategies as draw
from scipy.special import erfc

import st_solvers as st
from simulation_cases import CASES, CHANGES, QUICK
from support import EXAMPLES, TIGHT, dirichlet, figures, probes, problem, run, slow


@pytest.fixture
def forms(monkeypatch):
    """The signatures of the forms that reach the compiler. Unlike the compiled files, they do not depend on caches."""
    seen = set()
    compile_form = tsfc_interface.compile_form

    def spy(form, *arguments, **options):
        seen.add(form.signature())
        return compile_form(form, *arguments, **options)

    monkeypatch.setattr(tsfc_interface, "compile_form", spy)
    return seen


def with_parameters(given, **parameters):
    return replace(given, parameters={**given.parameters, **parameters})


def column(**parameters):
    """Ogata and Banks's column."""
    given = problem(mesh=st.Box([[0, 12]], 200), end=5, layers=100, diffusion=1, probes=[[2.5, 5]])
    return replace(
        given,
        parameters={"speed": 0.6, "k": 0.6, "inlet": 1} | parameters,
        equation=st.Equation(diffusion="k", velocity=["speed"]),
        boundary=[st.Boundary(on="xmin", type="dirichlet", value="inlet"), st.Boundary(on="xmax", type="outflow")],
    )


def assert_same(result, fresh):
    assert figures(result.report) == pytest.approx(figures(fresh.report), rel=1e-8, abs=1e-9)
    for key in ("warnings", "monotonicity", "problem"):
        assert result.report[key] == fresh.report[key]
    for name, series in fresh.history.fluxes.items():
        assert result.history.fluxes[name] == pytest.approx(series, rel=1e-7, abs=1e-8)


@pytest.mark.parametrize("name", [name if name in QUICK else slow(name) for name in CASES])
def test_new_values_give_a_fresh_solves_result_and_compile_nothing(name, forms):
    given = CASES[name]()
    simulation = st.Simulation(given, solver_parameters=TIGHT)
    simulation.solve()
    first = set(forms)
    results = [simulation.solve(changes) for changes in CHANGES]
    assert first
    assert forms == first
    for changes, result in zip(CHANGES, results, strict=True):
        assert_same(result, st.solve(with_parameters(given, **changes), solver_parameters=TIGHT))


def test_a_parameter_gives_what_its_number_does():
    simulation = st.Simulation(column(speed=0))
    equation = st.Equation(diffusion=0.6, velocity=[0.9])
    expected = st.solve(replace(column(), equation=equation)).report
    assert figures(simulation.solve({"speed": 0.9}).report) == pytest.approx(figures(expected), rel=1e-12)


@pytest.fixture(scope="module")
def columns():
    return st.Simulation(column())


@settings(max_examples=12)
@given(draw.floats(0, 0.8), draw.floats(0.4, 0.8), draw.floats(-300, 300))
def test_any_sequence_of_values_follows_the_exact_solution(columns, speed, k, inlet):
    (value,) = probes(columns.solve({"speed": speed, "k": k, "inlet": inlet}).report)
    width = 2 * np.sqrt(5 * k)
    exact = (erfc((2.5 - 5 * speed) / width) + np.exp(2.5 * speed / k) * erfc((2.5 + 5 * speed) / width)) / 2
    assert value == pytest.approx(inlet * exact, abs=0.01 * abs(inlet) + 1e-12)


def test_an_override_holds_for_one_call_and_earlier_results_stay():
    simulation = st.Simulation(CASES["eafe"]())
    first = simulation.solve()
    kept = copy.deepcopy(first.report), first.at(0.5).dat.data.copy(), first.history.mass.copy()
    second = simulation.solve({"heat": 3})
    assert second.problem.constants["twice"] == 6
    assert second.report["mass"]["final"] > 2 * first.report["mass"]["final"]
    assert figures(simulation.solve().report) == pytest.approx(figures(first.report), rel=1e-7, abs=1e-9)
    assert first.report == kept[0]
    assert (first.at(0.5).dat.data == kept[1]).all()
    assert (first.history.mass == kept[2]).all()
    assert first.solution.dat.data.max() == first.report["max"]


def test_a_new_boundary_value_reuses_the_preconditioner_and_a_new_flow_does_not():
    simulation = st.Simulation(column(), solver_parameters={"ksp_rtol": 1e-10, "ksp_misspelt": 1})
    reports = [simulation.solve(changes).report for changes in ({}, {"inlet": 2}, {"speed": 0.1})]
    assert [report["seconds"]["setup"] > 0 for report in reports] == [True, False, True]
    assert probes(reports[1])[0] == pytest.approx(2 * probes(reports[0])[0], rel=1e-8)
    for report in reports:
        (warning,) = report["warnings"]
        assert "-ksp_misspelt" in warning
    assert "pc_type" not in PETSc.Options()


@pytest.mark.parametrize("method", ["eafe", "sd"])
def test_it_sees_the_present_values_of_constants_and_functions(method, forms):
    mesh = fd.UnitIntervalMesh(8)
    speed = fd.Constant(0.0)
    diffusion = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).assign(0.1)
    source = fd.Function(fd.FunctionSpace(fd.UnitIntervalMesh(5), "CG", 1))
    held = diffusion.dat.data
    data = {"diffusion": diffusion, "velocity": lambda x, t: speed, "source": source, "initial": diffusion}
    given = problem(mesh=mesh, **data, boundary=[dirichlet(speed)], scheme={"method": method})
    simulation = st.Simulation(given, solver_parameters=TIGHT)
    before = simulation.solve()
    first = set(forms)
    speed.assign(0.7)
    held[:4] = 0.5
    source.assign(2)
    after = simulation.solve()
    assert forms == first
    assert after.report["max"] > before.report["max"] + 0.5
    assert_same(after, st.solve(given, solver_parameters=TIGHT))


@pytest.mark.parametrize("changes", [{"length": 2.5}, {"end": 3}, {"edge": 0.3}, {"well": 0.8}, {"probe": 0.1}])
def test_a_parameter_may_shape_the_mesh_the_levels_and_the_places(changes):
    given = st.Problem(
        mesh=st.Box([[0, "length"]], 10),
        time=st.Time("end", 5),
        parameters={"length": 1, "end": 1, "edge": 0.5, "well": 0.2, "probe": 0.6},
        equation=st.Equation(diffusion=0.1, initial=1),
        region=[st.Region(where="x < edge", source=1)],
        point_source=[st.PointSource(at=["well"], rate=1)],
        output=st.Output(probes=[["probe", 1]]),
    )
    simulation = st.Simulation(given, solver_parameters=TIGHT)
    before = simulation.solve()
    after = simulation.solve(changes)
    values = after.problem.constants
    assert after.report["mass"]["final"] == pytest.approx(values["length"] + values["end"] * (1 + values["edge"]))
    assert_same(after, st.solve(with_parameters(given, **changes), solver_parameters=TIGHT))
    meshes = [result.at(0).function_space().mesh() for result in (before, after)]
    assert (meshes[0] is meshes[1]) == ("length" not in changes)


def test_it_sees_a_changed_file_and_a_stretched_mesh(tmp_path):
    mesh = fd.UnitIntervalMesh(4)
    file = tmp_path / "source.csv"
    file.write_text("t,f\n0,1\n1,1\n")
    simulation = st.Simulation(problem(mesh=mesh, diffusion=1, source={"csv": file, "column": "f"}))
    masses = [simulation.solve().report["mass"]["final"]]
    file.write_text("t,f\n0,2.5\n1,2.5\n")
    masses.append(simulation.solve().report["mass"]["final"])
    mesh.coordinates.dat.data[:] *= 2
    masses.append(simulation.solve().report["mass"]["final"])
    assert masses == pytest.approx([1, 2.5, 5])


@pytest.mark.parametrize(
    ("parameters", "told"),
    [
        ({"sped": 1}, "parameters.sped: the problem has no such parameter. Did you mean 'speed'"),
        ({"k": -1}, "equation.diffusion: it is negative"),
        ({"speed": float("nan")}, "parameters.speed: nan is not finite"),
        ({"decay": -100}, "it grows u too fast"),
        ([0.7], "give a dictionary"),
    ],
)
def test_a_bad_value_is_named_and_the_simulation_goes_on(parameters, told):
    simulation = st.Simulation(CASES["eafe"]())
    before = simulation.solve().report
    with pytest.raises(st.InputError, match=told):
        simulation.solve(parameters)
    assert figures(simulation.solve().report) == pytest.approx(figures(before), rel=1e-7, abs=1e-9)


def test_it_goes_on_after_a_failed_solve():
    simulation = st.Simulation(column(), solver_parameters={"ksp_max_it": 1})
    with pytest.raises(st.ConvergenceError):
        simulation.solve()
    assert simulation.solve({"inlet": 0}).report["max"] == 0


def test_a_result_does_not_hold_its_simulation_and_solves_leave_nothing_behind():
    simulation = st.Simulation(column())
    counts = []
    for speed in np.linspace(0.1, 1, 12):
        result = simulation.solve({"speed": speed})
        gc.collect()
        counts.append(len(gc.get_objects()))
    assert counts[-1] - counts[3] < 100
    alive = weakref.ref(simulation)
    del simulation
    assert alive() is None
    assert result.report["converged"]


def test_the_example_recovers_the_parameters_of_its_curve(tmp_path):
    done = run(sys.executable, EXAMPLES / "fit.py", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    fitted = {line.split()[0]: float(line.split()[2]) for line in done.stdout.splitlines() if " = " in line}
    assert fitted == pytest.approx({"speed": 0.6, "dispersivity": 0.25}, rel=0.03)
    assert (tmp_path / "results" / "fit.png").stat().st_size > 10_000


def test_a_parameter_of_a_motion_takes_effect():
    squeezed = problem(mesh=st.Box([[0, 1]], 8), diffusion=100, initial=1)
    mesh = st.Box([[0, 1]], 8, motion=["x * (1 - a*t)"])
    simulation = st.Simulation(replace(squeezed, mesh=mesh, parameters={"a": 0.2}))
    assert [simulation.solve({"a": a}).report["max"] for a in (0.2, 0.5)] == pytest.approx([1.25, 2], rel=0.01)
