import pytest
from mpi4py import MPI

import st_solvers as st
from st_solvers.studies.check import check
from support import dirichlet, example, from_file, problem


def checked(given):
    return check(given, MPI.COMM_WORLD)


@pytest.mark.parametrize("name", ["line", "square-mixed", "cube"])
def test_it_foretells_the_solve(name):
    given = problem(mesh=from_file(name, refine=2), layers=2, diffusion=1, boundary=[dirichlet(1, "inlet")])
    found = checked(given)
    report = st.solve(given).report
    assert all(found[key] == report[key] for key in ("unknowns", "monotonicity", "warnings"))
    boundaries = {each["name"]: (each["size"], each["types"]) for each in found["boundaries"]}
    assert boundaries["inlet"] == (pytest.approx(1), ["dirichlet"])
    assert boundaries["outlet"] == (pytest.approx(1), ["closed wall"])
    assert boundaries["middle"] == (pytest.approx(1), ["inside the domain"])
    assert {each["name"]: each["size"] for each in found["regions"]} == pytest.approx(
        {"sand": 0.5, "Löss": 0.5, "both": 1}
    )


def test_peclet_and_courant_numbers_and_a_crossed_wall():
    found = checked(problem(2, cells=10, layers=5, capacity=2, diffusion="where(x < 0.3, 0.01, 1)", velocity=[3, 4]))
    assert found["peclet"] == pytest.approx({"max": 25, "share_over_1": 0.3})
    assert found["courant"] == pytest.approx(5)
    assert "closed wall (xmax, ymax)" in found["warnings"][0]


def test_a_run_that_is_too_large_for_here_is_sized_from_a_sample():
    found = checked(given := example("oscillating", 1200, time__slab_layers=1200))
    assert found["unknowns"] == 1201**3
    assert found["peclet"]["max"] == pytest.approx(100 / 1200 / 2, rel=0.02)
    assert "will not fit" in found["advice"][0]
    with pytest.raises(st.InputError, match="GB of memory"):
        st.solve(given)


def test_a_long_run_is_planned_in_slabs_that_fit_and_advised_against_amg():
    found = checked(example("oscillating", 1200, solver__preset="amg"))
    assert found["slabs"] > 1
    assert 0 <= found["slabs"] * found["slab_layers"] - 1200 < found["slab_layers"]
    assert any('preset = "auto"' in advice for advice in found["advice"])
    swept = checked(example("oscillating", 1200, solver__preset="sweep", time__slab_layers=found["slab_layers"] + 3))
    assert (
        swept["memory_bytes"]
        < checked(example("oscillating", 1200, time__slab_layers=swept["slab_layers"]))["memory_bytes"]
    )
    assert not any("preset" in advice for advice in swept["advice"])


@pytest.mark.parametrize(
    ("data", "guarantee"),
    [
        ({"reaction": 1}, "bounds"),
        ({"velocity": 1, "boundary": [{"type": "outflow"}]}, "bounds"),
        ({"velocity": 1}, "positivity"),
        ({"reaction": -1}, "positivity"),
        ({"reaction": -1, "end": None, "boundary": [dirichlet()]}, "none"),
        ({"scheme": {"method": "sd"}}, "none"),
    ],
)
def test_the_guarantee_is_the_one_that_can_be_proved(data, guarantee):
    assert checked(problem(diffusion=1, **data))["monotonicity"]["guarantee"] == guarantee


@pytest.mark.parametrize(
    "data",
    [
        {"velocity": "where(t < 6e5, 1, 1e-5 * (1 - 0.9*x))", "end": 1e7, "layers": 20, "cells": 100},
        {"velocity": "1 - 0.1*x", "end": None, "cells": 100_000},
    ],
    ids=["slow for long", "on a fine mesh"],
)
def test_a_small_divergence_voids_the_bounds(data):
    report = st.solve(
        problem(diffusion=0, initial=1, **data, boundary=[{"type": "outflow"}, dirichlet(1, "xmin")])
    ).report
    assert (report["monotonicity"]["guarantee"], report["max"] > 1.1) == ("positivity", True)


def test_a_patch_that_the_coarser_sample_misses_is_found():
    boundary = [{**dirichlet(1, "xmin"), "where": "abs(y - 0.5) < 0.003"}]
    mesh = st.Box([[0, 1]] * 2, 256, fit=False)
    assert checked(problem(mesh=mesh, diffusion=1, boundary=boundary))["sampled"]["cells"] == 2 * 256**2
