import csv
import os
import sys

import pytest
from mpi4py import MPI

import support
from st_solvers.driver.discretize import mesh_source
from st_solvers.studies.sizes import grown
from support import EXAMPLES, cli, example, from_file, problem, read_json

HEAT = EXAMPLES / "heat2d.toml", "--set", "mesh.cells=8", "--set", "time.layers=2", "--repeats", 2


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """3 groups are too many for 2 layers."""
    folder = tmp_path_factory.mktemp("scale")
    words = "scale", *HEAT, "--ranks", "1,3", "--time-ranks", "1,all", "--output", folder
    return words, folder, cli(*words)


def test_a_failed_point_is_shown_and_the_rest_are_kept(study):
    _, folder, done = study
    assert done.returncode == 3, done.stderr
    one, three, failed = read_json(folder / "scale.json")["runs"]
    assert [(run["ranks"], run["time_ranks"], run["converged"]) for run in (one, three, failed)] == [
        (1, 1, True),
        (3, 1, True),
        (3, 3, False),
    ]
    assert "each of 3 groups needs a layer" in failed["scaling"]["error"]
    assert "1 × 3 failed" in done.stdout
    statuses = [read_json(file) for file in sorted(folder.glob("points/*.status"))]
    succeeded = {"exit_status": 0, "error": ""}
    assert statuses == [succeeded, {"exit_status": 2, "error": failed["scaling"]["error"]}, succeeded]
    assert three["errors"] == pytest.approx(one["errors"], rel=1e-6)
    assert three["scaling"]["speedup"] == pytest.approx(one["seconds"]["total"] / three["seconds"]["total"])
    assert three["scaling"]["efficiency"] == pytest.approx(three["scaling"]["speedup"] / 3)
    assert len(one["scaling"]["seconds"]) == 2


def test_more_ranks_than_cores_are_marked(study):
    _, folder, done = study
    is_crowded = len(os.sched_getaffinity(0)) < 3
    with open(folder / "scale.csv") as file:
        rows = [(row["status"], row["oversubscribed"]) for row in csv.DictReader(file)]
    assert rows == [("done", "False"), ("done", str(is_crowded)), ("failed", "")]
    assert ("more ranks than cores" in done.stdout) == is_crowded
    assert (folder / "scale.md").read_text() in done.stdout
    assert min((folder / name).stat().st_size for name in ("scale.png", "scale.pdf")) > 10_000


def test_every_phase_has_the_largest_ranks_time_and_memory(study):
    _, folder, done = study
    with open(folder / "scale.csv") as file:
        row = next(csv.DictReader(file))
    phases = "mesh", "assemble", "setup", "solve", "measure", "output"
    assert all(float(row[f"seconds_{name}"]) > 0 for name in phases)
    assert float(row["seconds_output"]) > float(row["seconds_solve"])
    assert all(1e8 < int(row[f"memory_bytes_{name}"]) <= int(row["peak_rank_memory_bytes"]) for name in phases)
    assert "slowest rank, s" in done.stdout and "largest rank, GB" in done.stdout
    assert not list(folder.glob("points/*.fields"))


def test_a_phase_has_its_own_peak():
    program = """
from st_solvers.runtime import resident
with resident.watched() as peaks:
    with resident.phase("large"):
        b"x" * 10**8
        with resident.phase("inner"):
            pass
    with resident.phase("small"):
        b"x" * 10**7
print(peaks["large"] - peaks["inner"], peaks["small"] - peaks["inner"], resident.peak_bytes() - peaks["large"])
"""
    found = list(map(int, support.run(sys.executable, "-c", program).stdout.split()))
    assert found == pytest.approx([1e8, 1e7, 0], abs=2e6)


def test_a_rerun_skips_what_is_done_of_this_very_study(study):
    words, folder, _ = study
    before = read_json(folder / "scale.json")["runs"][0]
    assert cli(*words, "--time-ranks", 1).stderr.count("done already") == 2
    assert read_json(folder / "scale.json")["runs"][0] == before
    assert cli(*words, "--gather", "-ksp_type", "bcgs").stderr.count("has no point of this study") == 1
    assert cli(*words, "--gather", "--ranks", "1,2").stdout.count("not run") == 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--ranks", "1,x"], "a whole number from 1, not 'x'"),
        (["--ranks", "2,3", "--time-ranks", 2], "none of them divides 3"),
        (["--ranks", 1, "--launcher", "no-such-launcher"], "there is no command 'no-such-launcher'"),
        (["--ranks", 1, "--set", "equation.source=log(x - 2)"], "not finite"),
    ],
)
def test_bad_input_is_named(words, message, tmp_path):
    done = cli("scale", *HEAT, *words, "--output", tmp_path)
    assert done.returncode == 2
    assert message in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("factor", [2, 3, 8, 100])
@pytest.mark.parametrize(
    "given",
    [
        example("heat2d"),
        example("heat2d", scheme__degree=3),
        problem(mesh=from_file("square-mixed"), layers=30, diffusion=1),
        problem(3, cells=40, end=None, diffusion=1),
    ],
)
def test_a_weak_study_keeps_the_unknowns_of_a_rank(given, factor):
    def unknowns(each):
        return mesh_source(each, MPI.COMM_SELF).size().nodes * (each.scheme.degree * each.layers + 1)

    larger = grown(given, mesh_source(given, MPI.COMM_SELF).size, factor)
    assert unknowns(larger) == pytest.approx(factor * unknowns(given), rel=0.03)
    assert larger.duration == given.duration
