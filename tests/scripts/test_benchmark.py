"""The baselines solve the problems that they are timed on. Nothing here is timed."""

import re
import sys
from importlib.util import find_spec

import numpy as np
import pytest

from benchmarks import loops, nonlinear
from benchmarks.cases import CASES
from benchmarks.contender import ours, theirs
from benchmarks.nonlinear_cases import layer_at, spectral_layer
from benchmarks.running import measured
from support import ROOT, orders, run


def test_crank_nicolson_is_of_second_order_with_either_load():
    errors = [theirs("heat2d", n, n, "l2", solver="Cholesky") for n in (8, 16)]
    assert orders(errors) > 1.9
    assert theirs("heat2d", 16, 16, "l2", solver="CG, BoomerAMG", by_hand=True) == pytest.approx(errors[1], rel=1e-4)


def test_the_supg_loop_carries_the_hill_round():
    assert orders([theirs("rotating", n, 4 * n, "l2_final", solver="LU") for n in (32, 64)]) > 1.8


def test_the_supg_loop_meets_the_spectral_solution_of_the_second_test():
    loop = loops.crank_nicolson(CASES["oscillating"], 48, 192, "GMRES, LU", lag=4)
    u = next(step(1) for index, step in enumerate(loop, 1) if index == 96)
    (centre,) = u.dat.data_ro[(abs(u.function_space().mesh().coordinates.dat.data_ro - 0.5) < 1e-9).all(axis=1)]
    assert centre == pytest.approx(0.022447, rel=0.02)


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("irksome"), reason="Irksome is not installed")
def test_without_a_flow_eafe_of_degree_2_is_irksomes_radau():
    """Irksome must be imported before any form is compiled, so it has a process of its own."""
    options = {"solver": "LU", "degree": 2, "stages": 2}
    expected = measured("contender", case="heat2d", cells=8, steps=3, options=options, norm="l2", repeats=0)["error"]
    assert ours("heat2d", 8, 3, "l2", **{"scheme.degree": 2}) == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_the_spectral_double_layer_has_converged():
    x, y = np.mgrid[0:1:101j, 0:1:21j].reshape(2, -1)
    assert layer_at(spectral_layer(), x, y) == pytest.approx(layer_at(spectral_layer(36, 20), x, y), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "entry"),
    [pytest.param(case, each, id=f"{case}, {each.team}") for case, all_ in nonlinear.ENTRIES.items() for each in all_],
)
def test_each_nonlinear_contender_is_accurate_enough_at_its_recorded_size(case, entry):
    if entry.team != nonlinear.OURS and not find_spec(entry.team.partition(",")[0].lower()):
        pytest.skip("the baseline is not installed")
    assert nonlinear.run(case, entry, repeats=0)["error"] <= nonlinear.GOAL


@pytest.mark.slow
def test_the_suite_writes_its_parts_into_the_page_and_leaves_the_rest(tmp_path):
    page = tmp_path / "page.md"
    done = run(sys.executable, ROOT / "scripts" / "benchmark.py", "second", "growth", "--quick", "--page", page)
    assert done.returncode == 0, done.stderr
    new, old = (each.read_text(encoding="utf-8") for each in (page, ROOT / "docs" / "performance.md"))
    assert re.search(r"^\| SUPG \| GMRES.* \| 2 \| 2 \|", new, re.MULTILINE)
    assert "| 4 | 125 |" in new
    assert new.partition("<!-- slabs -->")[2] == old.partition("<!-- slabs -->")[2]
    assert sorted(path.name for path in (tmp_path / "images").iterdir()) == ["growth.png", "race-oscillating.png"]
