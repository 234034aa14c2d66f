import sys
from dataclasses import FrozenInstanceError, replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as hs

import st_solvers as st
from st_solvers.problem import parse_override
from support import EXAMPLES, example, run

HEAT = EXAMPLES / "heat2d.toml"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("mesh.cells=64", 64),
        ("mesh.cells = [4, 8]", [4, 8]),
        ("scheme.method=sd", "sd"),
        ('scheme.method="sd"', "sd"),
        ("scheme.theta=1e-2", 0.01),
        ("equation.source=where(x==0, 1, 2)", "where(x==0, 1, 2)"),
        ("equation.source=1 # + x", "1 # + x"),
        ("mesh.cells=4,8", "4,8"),
        ("petsc.ksp_view=true", True),
    ],
)
def test_override_values(text, expected):
    assert parse_override(text)[1] == expected


def test_overrides_reach_tables_lists_and_new_tables():
    problem = st.load(HEAT, {"mesh.cells": 5, "boundary[0].value": "x", "mesh.box.1.1": 3, "petsc.ksp_rtol": 0.1})
    assert problem.mesh == st.Box([[0, 1], [0, 3]], 5)
    assert problem.boundary[0].value == "x"
    assert problem.petsc == {"ksp_rtol": 0.1}


@pytest.mark.parametrize(
    ("key", "value", "told"),
    [
        ("equation.difusion", 1, "Did you mean 'diffusion'?"),
        ("equation.cells", 1, "Move it to [mesh]"),
        ("equations", {}, "Did you mean 'equation'?"),
        ("equation.diffusion", -1, "negative"),
        ("equation.diffusion", "1 - 2", "negative"),
        ("equation.diffusion", float("nan"), "not finite"),
        ("equation.diffusion", True, "not a number"),
        ("equation.diffusion", [[1, 2], [2, 1]], "not positive definite"),
        ("equation.capacity", 0, "make it positive"),
        ("equation.capacity", "1 + t", "give storage in its place"),
        ("equation.source", "1/0", "not finite"),
        ("equation.source", "z", "no z is known"),
        ("equation.velocity", [1, 2, 3], "must have length 2"),
        ("equation.velocity", 1, "not a list"),
        ("equation.velocity", "[1, x]", "read as text"),
        ("mesh.box", [0, 1], "not a list"),
        ("mesh.box", [[1, 0]], "lower bound first"),
        ("mesh.box", [[0, 1]] * 4, "4 dimensions"),
        ("mesh.cells", 2.5, "not a count"),
        ("mesh.cells", [4], "must have length 2"),
        ("mesh.motion", ["x"], "one expression for each dimension"),
        ("mesh.scale", 2, "does not go with mesh.box"),
        ("mesh.refine", -1, "from 0"),
        ("time.levels", [0, 1], "in place of end and layers"),
        ("equation.source", {"csv": "a.csv", "colum": "c"}, "Did you mean 'column'"),
        ("equation.source", {"csv": "a.csv", "column": "c"}, "a.csv: cannot read"),
        ("equation.initial", {"checkpoint": "a.h5", "name": "u"}, "there is no file"),
        ("time.end", 0, "positive"),
        ("time.layers", 0, "not a count"),
        ("parameters.x", 1, "rename it"),
        ("boundary", {"type": "flux"}, "double brackets"),
        ("boundary[0].on", "inlte", "all, xmin, xmax, ymin, ymax"),
        ("boundary[0].on", "zmin", "no boundary 'zmin'"),
        ("boundary[0].type", "Dirichlet", "Did you mean 'dirichlet'?"),
        ("boundary[0].where", "x", "not a condition"),
        ("boundary[0].coefficient", 1, "robin"),
        ("boundary[3].value", 1, "counted from 0"),
        ("scheme.method", "upwind", "auto, supg, eafe, sd"),
        ("scheme.degree", 5, "use 1 to 4"),
        ("scheme.epsilon", -1, "negative"),
        ("solver.preset", "gamg", "auto, waveform, amg, air, ilu, sweep, direct"),
        ("petsc.-ksp_view", True, "without its dash"),
        ("output.probes", [[0.5, 0.5]], "must have length 3"),
        ("output.probes", [[0.5, 1.5, 0]], "y = 1.5 is outside"),
        ("output.times", [2], "t = 2 is outside"),
        ("format", 2, "upgrade"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_mend(key, value, told):
    with pytest.raises(st.InputError) as caught:
        st.load(HEAT, {key: value})
    assert str(caught.value).startswith(f"{HEAT}: {key}")
    assert told in str(caught.value)


KEYS = [
    *("mesh", "mesh.box", "mesh.cells", "time", "time.end", "time.layers", "parameters", "parameters.a", "format"),
    *("equation.diffusion", "equation.velocity", "equation.exact", "boundary", "boundary[0]", "boundary[0].on"),
    *("boundary[0].where", "boundary[0].type", "scheme.method", "scheme.theta", "scheme.degree", "solver.preset"),
    *("petsc", "petsc.a", "output.probes", "output.times"),
]
anything = hs.recursive(
    hs.one_of(hs.booleans(), hs.integers(), hs.floats(), hs.dates(), hs.sampled_from(["", "x", "all", "[1]"])),
    lambda inner: hs.lists(inner, max_size=3) | hs.dictionaries(hs.sampled_from(["a", "type", "end"]), inner),
    max_leaves=5,
)


@settings(max_examples=600)
@given(hs.sampled_from(KEYS), anything)
def test_any_value_is_taken_or_refused_by_name(key, value):
    try:
        assert st.load(HEAT, {key: value}).as_tables()["format"] == 1
    except st.InputError as error:
        assert error.file == HEAT
        assert error.key


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\n"), ("cp1252", "\r\n")]
)
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    file = tmp_path / "Wärme 1.toml"
    file.write_text("# Wärme\n" + HEAT.read_text(), encoding=encoding, newline=newline)
    assert replace(st.load(file), file=HEAT) == st.load(HEAT)


@pytest.mark.parametrize(
    ("content", "told"),
    [(b"[mesh]\ncells = .5", "line 2"), (b"\nW\xe4rme", "line 2.*'Wärme'"), (b"", "mesh.box: it is missing")],
)
def test_broken_files(tmp_path, content, told):
    (tmp_path / "a.toml").write_bytes(content)
    with pytest.raises(st.InputError, match=told):
        st.load(tmp_path / "a.toml")


def test_parameters_build_on_each_other_and_size_the_run():
    problem = example("heat2d", parameters={"period": "2*pi", "half": "period/2"}, time__end="half")
    assert problem.number(problem.time.end) == pytest.approx(3.141592653589793)
    assert problem.idle_settings() == []


def test_a_problem_is_frozen_and_a_changed_copy_is_checked_again():
    problem = example("heat2d")
    with pytest.raises(FrozenInstanceError):
        problem.time = None
    assert type(replace(problem, time=st.Time(2, 4))) is st.Problem
    with pytest.raises(st.InputError, match="give a positive time"):
        replace(problem, time=st.Time(0, 4))


def test_settings_without_effect_are_named():
    first, second = example("heat2d", parameters__nuu=1, scheme__theta=0.5).idle_settings()
    assert "parameters.nuu" in first
    assert "scheme.theta" in second


def test_the_reports_tables_are_the_problem():
    problem = example("rotating")
    assert st.load(HEAT, problem.as_tables()).as_tables() == problem.as_tables()


def test_reading_does_not_import_firedrake():
    code = f"import sys, st_solvers; st_solvers.load({str(HEAT)!r}); print('firedrake' in sys.modules)"
    assert run(sys.executable, "-c", code).stdout == "False\n"
