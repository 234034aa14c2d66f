"""What adaptivity and moving domains do not go with is refused by name."""

from dataclasses import replace

import pytest

import st_solvers as st
from support import EXAMPLES, cli, example

CUBE = {"mesh.box": [[0, 1]] * 3, "mesh.cells": 2}


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        ("growing", {"adapt.tolerance": 0.1}, r"mesh.motion: it is not supported with \[adapt\]"),
        ("growing", CUBE | {"mesh.motion": ["x", "y", "z + t"]}, "not supported with 3 . 1 dimensions"),
        ("growing", {"scheme.mesh": "simplicial"}, "not supported with scheme.mesh"),
        ("growing", {"scheme.method": "eafe", "scheme.degree": 2}, "not supported with EAFE of degree 2"),
        ("growing", {"scheme.method": "eafe", "scheme.epsilon": 0.1}, "not supported with scheme.epsilon"),
        ("growing", {"mesh.motion": ["x + t", "y"]}, "mesh.motion: .*one expression for each dimension"),
        ("growing", {"scheme.method": "supg"}, 'scheme.method: "supg" is not supported with mesh.motion'),
        ("growing", {"scheme.time_degree": 2}, "scheme.time_degree: it is not supported with mesh.motion"),
        ("front", {"scheme.method": "supg"}, "is not supported with .adapt"),
        ("heat2d", {"scheme.mesh": "simplicial", "scheme.time_degree": 2}, "not supported with scheme.mesh"),
        ("heat2d", {"scheme.time_degree": 5}, "scheme.time_degree: .*use 1 to 4"),
        ("heat2d", {"scheme.limiter": "no"}, "scheme.limiter: .*true or false"),
        ("smith-hutton", {"mesh.motion": ["x", "y"]}, "not supported with a steady problem"),
        ("heat2d", CUBE | {"adapt.tolerance": 0.1}, "adapt: it is not supported with 3 . 1 dimensions"),
        ("well", {"adapt.tolerance": 0.1}, "not supported with ..point_source"),
        ("front", {"scheme.mesh": "extruded"}, "not supported with scheme.mesh"),
        ("front", {"time.slab_layers": 2}, "not supported with time.slab_layers"),
        ("front", {"solver.preset": "sweep"}, "sweep"),
        ("front", {"adapt.tolerance": 5}, "adapt.tolerance: .*such as 0.05"),
        ("front", {"adapt.max_unknowns": 2.5}, "adapt.max_unknowns: .*not a count"),
    ],
)
def test_in_the_problem(name, overrides, message):
    with pytest.raises(st.InputError, match=message):
        st.load(EXAMPLES / f"{name}.toml", overrides)


@pytest.mark.parametrize("function", [st.assemble, st.sd_forms, lambda given: st.solve(given, time_ranks=2)])
def test_in_a_call(function):
    with pytest.raises(st.InputError, match=r"adapt.*not supported|not supported.*adapt"):
        function(example("front"))


@pytest.mark.parametrize("words", [["tune"], ["scale", "--weak", "--ranks", "1,2"]])
def test_in_a_command(words, tmp_path):
    done = cli(*words, EXAMPLES / "front.toml", "--output", tmp_path)
    assert done.returncode == 2
    assert f"adapt: it is not supported with `{words[0]}" in done.stderr


def test_adaptivity_changes_only_the_defaults():
    front = st.load(EXAMPLES / "front.toml")
    scheme = front.scheme
    chosen = example("front", scheme__method="eafe").scheme
    assert (scheme.method, scheme.mesh, chosen.method) == ("sd", "simplicial", "eafe")
    assert replace(front, adapt=None).scheme == st.Scheme()
