"""Nonlinear terms and species together with the other features."""

import sys
from dataclasses import replace

import firedrake as fd
import nonlinear_cases
import numpy as np
import pytest
from nonlinear_cases import MELTING, ON_RANKS, OUTFLOW, double_layer, given, parts, system

import st_solvers as st
from st_solvers.driver.driver import run as drive
from st_solvers.driver.restart import Restart
from st_solvers.runtime.exceptions import Stopped
from support import dirichlet, figures, probes, read_json, run, slow

SQUARE = [[0, 1], [0, 1]]


def all_figures(report):
    return [value for part in parts(report).values() for value in figures(part)]


@pytest.mark.parametrize("end", [1, None])
def test_a_linear_species_is_the_linear_equation(end):
    keys = {"capacity": "1 + x", "diffusion": "1 + y", "reaction": 2, "source": "x*y", "initial": "x" if end else 0}
    entries = {
        "boundary": [dirichlet("y", "xmin"), {"on": "xmax", "type": "robin", "value": 2, "coefficient": 3}],
        "region": [{"where": "x > 0.5", "diffusion": 5}],
        "point_source": [{"at": [0.3, 0.6], "rate": 1}],
    }
    entries |= {"box": SQUARE, "cells": 6, "end": end, "scheme": {"limiter": False}}
    linear = st.solve(system(**keys, **entries), solver_parameters={"ksp_rtol": 1e-12})
    species = st.solve(system(species={"c": keys}, **entries))
    assert all_figures(species.report) == pytest.approx(figures(linear.report), rel=1e-6, abs=1e-9)
    assert species.at(0.4).dat.data_ro == pytest.approx(linear.at(0.4).dat.data_ro, abs=1e-7)
    assert species.solution.name() == "c"


def test_a_function_of_the_unknowns_in_ufl_is_the_formula():
    rate = fd.Constant(2.0)
    texts = {"diffusion": "1 + a^2", "velocity": "-b * grad(a)", "source": "2 * exp(-a) * x + where(t > 0.5, b, 0)"}
    functions = {
        "diffusion": lambda x, t, a: 1 + a**2,
        "velocity": lambda x, t, a, b: -b * fd.grad(a),
        "source": lambda x, t, b, a: rate * fd.exp(-a) * x[0] + fd.conditional(t > 0.5, b, 0),
    }
    other = {"diffusion": 1, "reaction": "b", "initial": "1 + x"}
    by_text, by_function = (st.Simulation(system(species={"a": other, "b": keys})) for keys in (texts, functions))
    expected = all_figures(by_text.solve().report)
    assert all_figures(by_function.solve().report) == pytest.approx(expected, rel=1e-7, abs=1e-12)
    rate.assign(0)
    assert by_function.solve().report["species"]["b"]["max"] == 0


def test_a_simulation_takes_new_parameters_as_a_fresh_solve_does():
    parameters = {"k": 1, "latent": 1, "n": 2, "law": "k * u^n * (1 + x*t)"}
    keys = {"capacity": "1 + latent * exp(-9*u^2)", "diffusion": "0.1 + law", "reaction": "law", "initial": "k*x"}
    problem = system(parameters=parameters, boundary=[dirichlet("k", "xmax")], **keys)
    simulation = st.Simulation(problem)
    first = figures(simulation.solve().report)
    for changes in ({"k": 2, "latent": 0, "n": 1.5}, {"law": 0.3}):
        fresh = figures(st.solve(problem.with_parameters(changes)).report)
        assert figures(simulation.solve(changes).report) == pytest.approx(fresh, rel=1e-7)
        assert fresh != pytest.approx(first, rel=1e-2)


def test_a_parameter_that_is_an_expression_keeps_a_linear_problem_linear():
    short = system(parameters={"a": 2, "bump": "a * x * t", "more": "bump + 1"}, diffusion="more", source="bump")
    report = st.solve(short).report
    assert figures(report) == figures(st.solve(system(diffusion="2*x*t + 1", source="2*x*t")).report)
    assert "newton_iterations" not in report
    assert report["warnings"] == []


def test_the_users_names_win():
    problem = system(parameters={"u": 2, "flux": 3, "grad": 4}, diffusion="u", source="u * flux + grad")
    assert not problem.needs_newton
    assert st.solve(problem).report["mass"]["final"] == pytest.approx(10)


def test_the_limiter_conserves_a_nonlinear_storage():
    keys = {"diffusion": 1, "storage": "u + u^2", "initial": "where(abs(x - 0.5) < 0.01, 1, 0)", "cells": 50}
    keys |= {"end": 0.02, "layers": 2}
    result = st.solve(system(**keys))
    assert st.solve(system(scheme={"limiter": False}, **keys)).report["min"] < -1e-5
    assert result.report["min"] == 0
    u = result.at(0.01).dat.data_ro
    weights = fd.assemble(fd.TestFunction(result.at(0).function_space()) * fd.dx).dat.data_ro
    assert weights @ (u + u**2) == pytest.approx(result.history.mass[1], rel=1e-6)


def test_a_slab_that_fails_is_halved_and_grows_again():
    keys = {"cells": 60, "end": 0.25, "layers": 32, "diffusion": 1, "storage": MELTING, "probes": [[0.2, 0.25]]}
    report = st.solve(system(slab_layers=32, boundary=[dirichlet(1, "xmin")], **keys)).report
    assert report["failed_slabs"] > 0
    assert 1 < report["slab_layers"] < 32
    assert probes(report) == pytest.approx([0.6405], rel=0.005)


def test_a_layer_that_is_cut_reports_the_problems_own_levels():
    result = st.solve(system(end=2, layers=2, diffusion=1, source="6*u*(1 - u)", initial=0.01, probes=[[0, 1]]))
    assert result.report["cut_layers"] >= 1
    assert result.times.tolist() == [0, 1, 2]
    exact = 1 / (1 + 99 * np.exp(-6 * np.array([1, 2, 1])))
    assert np.r_[result.history.mass[1:], probes(result.report)] == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("preset", ["waveform", "ilu", slow("amg"), "direct"])
def test_every_preset_gives_the_same_answer(preset):
    problem = ON_RANKS["field split"]()
    report = st.solve(replace(problem, solver=st.Solver(preset))).report
    expected = st.solve(replace(problem, solver=st.Solver("sweep"))).report
    assert all_figures(report) == pytest.approx(all_figures(expected), rel=1e-6, abs=1e-9)
    assert report["solver"]["pc_type"] == {"waveform": "python", "amg": "hypre", "direct": "lu"}.get(preset, preset)
    assert report["warnings"] == []


@pytest.mark.slow
def test_auto_takes_the_field_split_for_long_steps():
    report = st.solve(system(SQUARE, 40, layers=16, diffusion="1 + u^2", boundary=[dirichlet("y*t", "xmin")])).report
    assert (report["solver"]["preset"], report["failed_slabs"]) == ("waveform", 0)


def test_petscs_options_reach_newton_and_its_linear_solver(capfd):
    problem = system(diffusion="1 + 4*u^2", boundary=[dirichlet(1, "xmin")])
    tight = st.solve(problem).report
    options = {"snes_rtol": 1e-2, "snes_monitor": None, "snes_linesearch_type": "bt", "pc_type": "ilu", "snes_typo": 1}
    loose = st.solve(problem, solver_parameters=options).report
    assert "SNES Function norm" in capfd.readouterr().out
    assert loose["newton_iterations"] < tight["newton_iterations"]
    assert loose["solver"]["pc_type"] == "ilu"
    assert [each for each in loose["warnings"] if "nothing read" in each and "snes_typo" not in each] == []
    assert any("snes_typo" in each for each in loose["warnings"])
    with pytest.raises(st.ConvergenceError, match=r"at t = 0, Newton's method did not converge for u"):
        st.solve(problem, solver_parameters={"snes_max_it": 0})
    with pytest.raises(st.InputError, match="PETSc options"):
        st.solve(problem, solver_parameters={"snes_type": "none_such"})


@pytest.mark.parametrize("slab_layers", [None, 3])
def test_a_resumed_run_is_the_unbroken_one(slab_layers, tmp_path):
    problem = double_layer(cells=30, slab_layers=slab_layers, probes=[[0.05, 1], [0.05, 10]])
    with pytest.raises(Stopped, match="of 20 layers saved"):
        drive(problem, "frames", tmp_path, restart=Restart(tmp_path, resume=False, is_warned=lambda: True))
    resumed = drive(problem, "frames", tmp_path, restart=Restart(tmp_path, resume=True, is_warned=lambda: False))
    unbroken = st.solve(problem)
    assert all_figures(resumed.report) == pytest.approx(all_figures(unbroken.report), rel=1e-6, abs=1e-8)
    for name, part in unbroken.species.items():
        assert resumed.species[name].history.mass == pytest.approx(part.history.mass)
        assert resumed.at(0.5, name).dat.data_ro == pytest.approx(part.at(0.5).dat.data_ro)


@pytest.mark.parametrize(("ranks", "groups"), [(2, 1), slow(2, 2), slow(3, 1), slow(3, 3), slow(4, 2)])
def test_any_ranks_give_the_answer_and_the_errors_of_one(ranks, groups, tmp_path):
    expected = {name: st.solve(case()).report for name, case in ON_RANKS.items()}
    done = run(sys.executable, "-m", "mpi4py", nonlinear_cases.__file__, tmp_path, groups, ranks=ranks)
    assert done.returncode == 0, done.stderr
    for name, report in expected.items():
        found = read_json(tmp_path / name / "report.json")
        tolerance = 1e-2 if report["cut_layers"] else 1e-6  # The cuts depend on the slabs.
        assert all_figures(found) == pytest.approx(all_figures(report), rel=tolerance, abs=tolerance / 100), name
    for index, cause in enumerate(["blows up at t = 0.50", "decreases with u", "not finite"]):
        (message,) = {(tmp_path / f"fault-{index}-{rank}.txt").read_text() for rank in range(ranks)}
        assert cause in message


def test_a_result_of_several_species_asks_which_is_meant():
    result = st.solve(double_layer(cells=10, layers=2))
    for action in (lambda: result.at(1), lambda: result.solution, lambda: result.history):
        with pytest.raises(st.InputError, match="has the species cation, anion, phi"):
            action()
    with pytest.raises(st.InputError, match="Did you mean 'anion'"):
        result.at(1, "anoin")
    assert result.at(0, "phi").dat.data_ro.max() == 3


TWO = {"a": {"diffusion": 1}, "b": {"diffusion": 1}}


def two(**b):
    return {"species": TWO | {"b": TWO["b"] | b}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (two(source="2 * aa"), "species.b.source: unknown name 'aa'.*Did you mean 'a'"),
        (two(source="u"), "species.b.source: no u is known here"),
        (two() | {"boundary": [given("c", 0, "xmin")]}, r"boundary\[0\].species: there is no species 'c'"),
        (two() | {"boundary": [dirichlet(0)]}, r"boundary\[0\].species: it is missing: say which of a, b"),
        (two(capacity=0, source="a"), "species.b: nothing fixes the potential b"),
        (two() | {"end": None}, "species.a: nothing fixes the steady value of a"),
        (two(capacity="1 + a"), "species.b.capacity: it uses a: give storage"),
        (two(capacity="1 + b*t"), "species.b.capacity: it depends on t: give storage"),
        (two(capacity="exp(b*x)"), "species.b.capacity: it is no sum .* give storage"),
        (two(capacity=2, storage="b"), "species.b.storage: it stands in place of capacity"),
        (two(storage="a"), "species.b.storage: it does not use the unknown b"),
        (two(storage="-b"), "species.b.storage: it decreases with b"),
        (two(capacity="b - 1"), "species.b.capacity: it is negative"),
        (two(diffusion="1 - b", source=3), "species.b.diffusion: it is negative at b = 1"),
        (two(diffusion="x - 0.5"), "species.b.diffusion: it is negative near"),
        (two(source="1/b"), "species.b.source: it is not finite at b = 0"),
        (two(source="log(b - 1)"), "species.b.source: it is not finite at b = -"),
        (two(diffusion="sqrt(1 - b)", source=3), "species.b.diffusion: it is not finite at b = 1"),
        (two(initial="a"), "species.b.initial: it uses the unknown a"),
        (two(velocity="flux(c)"), "species.b.velocity: unknown name 'c'"),
        (two(velocity="flux(2*a)"), "flux takes the name of a species"),
        (two(velocity="flux(b)"), r"flux\(b\) is defined in terms of itself"),
        (two(velocity="grad(a) + 1"), "it adds a scalar to a vector"),
        (two(velocity="exp(grad(a))"), "'exp' cannot take grad or flux"),
        (two(source="grad(a)"), "grad and flux belong in a velocity"),
        (two(source=lambda x, t, c: c), "its argument 'c' names no unknown"),
        (two(dispersivity=[1, -1]), "species.b.dispersivity: it is negative"),
        (two(dispersivity=1), r"\[longitudinal, transverse\]"),
        (two() | {"boundary": [given("a", 0, "xmin"), given("b", "log(x)", "xmin")]}, r"boundary\[1\].value: it is"),
        (two() | {"parameters": {"a": 1}}, "species.a: a parameter has this name too"),
        ({"species": {"x": {"diffusion": 1}}}, "species.x: rename it"),
        (two() | {"scheme": {"degree": 2}}, r"scheme.degree: 2 is not supported with \[species\]"),
        ({"diffusion": "u", "scheme": {"method": "sd"}}, "scheme.method: 'sd' is not supported with nonlinear terms"),
        ({"diffusion": 1, "parameters": {"p": "x"}, "end": "p"}, "time.end: the parameter p depends on x"),
        ({"diffusion": 1, "parameters": {"p0": "x"} | {f"p{i + 1}": f"p{i}*p{i}" for i in range(40)}}, "too long"),
    ],
)  # fmt: skip
def test_a_mistake_gets_one_message_that_names_it(keys, message):
    with pytest.raises(st.InputError, match=message):
        st.solve(system(**keys))


def test_a_file_has_species_and_overrides_reach_them(tmp_path):
    file = tmp_path / "chain.toml"
    file.write_text("[mesh]\nbox = [[0, 1]]\ncells = 2\n[time]\nend = 1\nlayers = 1\n[species.a]\ndiffusion = 1\n")
    assert st.solve(st.load(file, {"species.a.source": 3})).report["species"]["a"]["max"] == pytest.approx(3)
    with pytest.raises(st.InputError, match=r"either \[equation\], or"):
        st.load(file, {"equation.diffusion": 1})
    with pytest.raises(st.InputError, match=r"write \[species.NAME\]"):
        st.load(file, {"species.diffusion": 1})


def test_a_velocity_that_uses_another_species_leaves_by_an_outflow():
    species = {"a": {"diffusion": 1, "initial": 2}, "b": {"diffusion": 0.01, "velocity": "a", "initial": 3}}
    boundary = [given("b", 3, "xmin"), OUTFLOW | {"species": "b"}]
    b = st.solve(system(species=species, boundary=boundary)).report["species"]["b"]
    assert b["fluxes"] == pytest.approx({"xmin": 6, "xmax": -6})
