"""The studies of problems with nonlinear terms or species."""

import csv
import math
import shlex
from dataclasses import replace
from pathlib import Path

import pytest
from mpi4py import MPI

import st_solvers as st
from st_solvers.output.check_summary import check_summary
from st_solvers.output.convergence import draw, table
from st_solvers.problem.petsc import PRESET, read_options
from st_solvers.solvers import OptionsDatabase
from st_solvers.studies import survey
from st_solvers.studies.check import check
from st_solvers.studies.converge import converge
from st_solvers.studies.tune.journal import Journal, Trial
from st_solvers.studies.tune.newton import NewtonBench
from st_solvers.studies.tune.search import AMG, best, next_trial
from support import cli, dirichlet, problem, read_json, slow

WORLD = MPI.COMM_WORLD

#: A head drives c, and a and b react with each other.
FLOW = st.Problem(
    mesh=st.Box([[0, 1]], 10),
    time=st.Time(1, 4),
    species={
        "c": st.Equation(diffusion=0.1, velocity="flux(h)"),
        "h": st.Equation(capacity=0, diffusion=1),
        "a": st.Equation(diffusion=0.01, velocity=1, source="c - a*b"),
        "b": st.Equation(diffusion=1, source="-a*b", initial=1),
    },
    boundary=[
        st.Boundary(**dirichlet(1, "xmin"), species=["h", "c"]),
        st.Boundary(**dirichlet(0, "xmax"), species="h"),
    ],
    region=[st.Region(where="x < 0.5", species="b", diffusion=2), st.Region(where="x > 0.5", species="h", diffusion=3)],
)

PAIR = """
[mesh]
box = [[0, 1]]
cells = 8
[time]
end = 0.1
layers = 4
[species.a]
diffusion = 1
initial = "1 + cos(pi*x)"
exact = "1 + cos(pi*x) * exp(-pi^2*t)"
[species.b]
diffusion = 1
source = "a - b^2"
[output]
probes = [[0, 0.1]]
"""


@pytest.fixture
def pair(tmp_path):
    (tmp_path / "pair.toml").write_text(PAIR)
    return tmp_path / "pair.toml"


def test_check_describes_each_species_and_their_order():
    found = check(FLOW, WORLD)
    species = found["species"]
    assert found["order"] == [["h"], ["c"], ["a", "b"]]
    assert found["unknowns"] == 4 * 11 * 9
    assert [name for name, each in species.items() if each["potential"]] == ["h"]
    assert [each["scheme"]["method"] for each in species.values()] == ["supg", "eafe", "supg", "eafe"]
    assert [each["boundaries"][0]["types"] for each in species.values()] == [["dirichlet"]] * 2 + [["closed wall"]] * 2
    assert species["h"]["region_entries"] == {"region[1]": ["diffusion"]}
    assert (species["c"]["peclet"], species["c"]["courant"]) == (None, None)
    assert (species["a"]["peclet"]["max"], species["a"]["courant"]) == pytest.approx((5, 2.5))
    assert any(text.startswith("a: ") and "closed wall" in text for text in found["warnings"])
    assert ("order", "h, then c, then a + b together") in list(check_summary(found))


@pytest.mark.parametrize(
    ("data", "key"),
    [
        ({"storage": "u - u^2", "initial": "x"}, "equation.storage"),
        slow({"diffusion": "u - 1", "initial": "x"}, "equation.diffusion"),
        slow({"source": "1/u"}, "equation.source"),
        slow({"source": "1/u", "end": None, "boundary": [dirichlet()]}, "equation.source"),
        slow({"reaction": "u", "source": "sqrt(0.5 - t)"}, "equation.source"),
        slow({"reaction": "u", "boundary": [dirichlet("sqrt(0.5 - t)")]}, "boundary[0].value"),
    ],
)
def test_check_refuses_what_a_solve_does(data, key):
    given = problem(**{"diffusion": 1} | data)
    for command in (st.solve, lambda each: check(each, WORLD)):
        with pytest.raises(st.InputError) as caught:
            command(given)
        assert caught.value.key == key


def test_check_sizes_a_run_that_is_too_large_from_a_sample(monkeypatch):
    monkeypatch.setattr(survey, "MOST_CELLS", 100)
    given = problem(2, cells=2**13, diffusion=1, source="-u^2")
    found = check(given, WORLD)
    assert (found["unknowns"], found["slab_layers"]) == (9 * (2**13 + 1) ** 2, 1)
    assert found["sampled"]["cells"] <= 100
    assert "will not fit" in found["advice"][0]
    with pytest.raises(st.InputError, match=r"level 1 of --levels 2.*GB of memory"):
        next(converge(given, 2, WORLD))


@pytest.mark.slow
def test_check_foretells_the_longest_slab():
    given = problem(layers=300, diffusion=1, source="-u^2", initial=1)
    found = check(given, WORLD)
    report = st.solve(given).report
    assert found["slab_layers"] == report["slab_layers"] < 300
    assert check(replace(given, time=st.Time(1, 300, slab_layers=7)), WORLD)["slabs"] == 43


@pytest.mark.slow
def test_each_species_converges_against_what_is_known_of_it(pair):
    *_, found = converge(st.load(pair), 3, WORLD)
    assert [each["against"] for each in found["species"].values()] == ["exact", "previous"]
    assert [each["orders"][-1]["l2"] for each in found["species"].values()] == pytest.approx([2, 2], abs=0.15)
    *_, a, b = (line.split() for line in table(found))
    assert (a[4:6], b[4:6]) == (["a", "exact"], ["b", "previous"])
    assert float(a[-1]) == pytest.approx(1 + math.exp(-(math.pi**2) / 10), abs=1e-3)
    assert float(b[-1]) == pytest.approx(found["levels"][-1]["species"]["b"]["probes"][0]["value"], rel=1e-5)
    assert [axes.get_ylabel()[:5] for axes in draw(found, "pair").axes] == ["error", "diffe"]


@pytest.mark.slow
def test_a_weak_study_of_species_counts_newtons_steps(pair, tmp_path):
    words = (
        "scale",
        pair,
        "--ranks",
        "1,2",
        "--time-ranks",
        "all",
        "--weak",
        "--repeats",
        1,
        "--output",
        tmp_path / "out",
    )
    for _ in range(2):  # The second run must know the first one's files as its own.
        done = cli(*words)
        assert done.returncode == 0, done.stderr
    one, two = csv.DictReader((tmp_path / "out" / "scale.csv").read_text().splitlines())
    assert int(two["unknowns"]) / int(one["unknowns"]) == pytest.approx(2, rel=0.1)
    assert int(two["newton_iterations"]) > 1


def test_the_search_tries_the_presets_and_then_the_options_of_the_fastest():
    gains = {(PRESET, "amg"): 0.8, (AMG + "p_max", "2"): 0.7, (AMG + "coarsen_type", "PMIS"): 0.1}
    journal = Journal()
    while (index := next_trial(journal, None, [AMG + "coarsen_type"], 1, presets=["ilu", "amg"])) is not None:
        trial = journal.trials[index]
        trial.status = "converged"
        trial.times.append(math.prod(gains.get(option, 1.01) for option in trial.setting.items()))
    assert [trial.setting for trial in journal.trials[:3]] == [{}, {PRESET: "ilu"}, {PRESET: "amg"}]
    assert best(journal.trials).setting == {PRESET: "amg", AMG + "p_max": "2"}


@pytest.mark.slow
def test_a_trial_solves_the_first_layers_with_its_preset_until_its_limit(pair):
    given = st.load(pair, {"time.layers": 40})
    bench = NewtonBench(given, 1, OptionsDatabase(), WORLD)
    assert (bench.facts["layers"], bench.facts["unknowns"]) == (16, 2 * 9 * 33)
    trials = Trial({}), Trial({PRESET: "ilu"}), Trial({})
    for trial, limit in zip(trials, (None, None, 1e-9), strict=True):
        bench.time(trial, limit)
    assert [(trial.status, trial.note.partition(",")[0]) for trial in trials] == [
        ("converged", "lu"),
        ("converged", "ilu"),
        ("too slow", ""),
    ]


@pytest.mark.slow
def test_solve_takes_the_preset_and_the_options_that_tune_prints(tmp_path):
    """One step of Newton's method is too few, so only the listed setting converges."""
    file = tmp_path / "steady.toml"
    file.write_text(
        'mesh = {box = [[0, 1]], cells = 8}\nequation = {diffusion = 1, source = "1 - u - u^3"}\npetsc.snes_max_it = 1'
    )
    (tmp_path / "list").write_text("-solver.preset ilu -ksp_type bcgs -snes_max_it 20")
    done = cli("tune", file, "--list", tmp_path / "list", "--output", tmp_path / "tune", "--budget", 150)
    assert done.returncode == 0, done.stderr
    assert read_json(tmp_path / "tune" / "tune.json")["baseline"]["status"] == "diverged"
    words = shlex.split(done.stdout.rpartition("add to `solve`: ")[2])
    assert words[:2] == ["--set", "solver.preset=ilu"]
    options = read_options(Path(words[-1]))
    report = st.solve(st.load(file, {PRESET: "ilu"}), solver_parameters=options).report
    assert (report["solver"]["ksp_type"], report["solver"]["pc_type"], report["warnings"]) == ("bcgs", "ilu", [])


@pytest.mark.parametrize(("text", "message"), [("-snes_rtol 0.1", "move -snes_rtol"), ("-solver.preset air", "air")])
def test_a_bad_list_is_refused(text, message, pair, tmp_path):
    (tmp_path / "list").write_text(text)
    done = cli("tune", pair, "--list", tmp_path / "list", "--output", tmp_path / "out")
    assert (done.returncode, message in done.stderr) == (2, True)
