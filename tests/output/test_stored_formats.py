"""Files that earlier versions wrote or read must go on working. The folders in tests/stored are never rewritten."""

import numpy as np
import pytest
from mpi4py import MPI

import st_solvers as st
from st_solvers.output.stored import read_checkpoint
from support import ROOT, cli, dirichlet, probes, problem

FIRST, SECOND = (ROOT / "tests" / "stored" / f"format-{number}" for number in (1, 2))


def test_a_problem_file_solves():
    assert probes(st.solve(st.load(FIRST / "problem.toml")).report) == pytest.approx([2.25])


@pytest.mark.parametrize("folder", [FIRST, SECOND], ids=["whole", "in slabs"])
def test_a_checkpoint_gives_its_mesh_its_names_and_its_solution(folder):
    stored = {"checkpoint": folder / "solution.h5", "name": "u", "index": -1}
    given = problem(
        mesh=st.MeshFile(folder / "solution.h5"), diffusion=1, initial=stored, boundary=[dirichlet(2, "inlet")]
    )
    assert st.solve(given).report["mass"]["initial"] == pytest.approx(2.5)


@pytest.mark.parametrize("folder", [FIRST, SECOND], ids=["whole", "in slabs"])
def test_an_output_folder_is_plotted(folder, tmp_path):
    done = cli("plot", folder, "--output", tmp_path)
    assert done.returncode == 0, done.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["series.png", "solution.png"]


@pytest.mark.parametrize(("kind", "x"), [("moving", 1.4), ("adapted", 0.4)])
def test_format_3_gives_its_solution_at_any_place_and_time(kind, x):
    folder = FIRST.with_name(f"format-3-{kind}")
    u, _ = read_checkpoint(folder / "solution.h5", MPI.COMM_WORLD)
    assert u.sample([x], [0.9]) == pytest.approx(x + 1.8)
    assert probes(st.solve(st.load(folder / "problem.toml")).report) == pytest.approx([2.25])


@pytest.mark.parametrize(("name", "factor"), [("a", 1), ("overview", 3)])
def test_format_4_gives_each_species(name, factor):
    u, _ = read_checkpoint(FIRST.with_name("format-4") / "solution.h5", MPI.COMM_WORLD, name)
    assert u.sample([0.4], [0.25, 1])[0] == pytest.approx([factor * 0.9, factor * 2.4])


def test_an_adapted_mesh_is_plotted(tmp_path):
    done = cli("plot", FIRST.with_name("format-3-adapted"), "--output", tmp_path, "--times", "0.123", ranks=2)
    assert done.returncode == 0, done.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["adapted.png", "solution.png"]


def test_format_5_gives_a_round_periodic_body_and_its_dates(tmp_path):
    folder = FIRST.with_name("format-5")
    u, _ = read_checkpoint(folder / "solution.h5", MPI.COMM_WORLD)
    assert u.sample([[0.4, 0], [0.9, 1]], [1, 2]) == pytest.approx(np.array([[4, 7], [4, 7]]))
    done = cli("plot", folder, "--output", tmp_path, "--times", "2024-01-01")
    assert done.returncode == 0, done.stderr
