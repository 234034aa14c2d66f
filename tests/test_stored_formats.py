"""Files that earlier versions wrote or read must go on working. The folders in tests/stored are never rewritten."""

import pytest

import st_solvers as st
from support import ROOT, cli, dirichlet, probes, problem

FIRST = ROOT / "tests" / "stored" / "format-1"


def test_a_problem_file_solves():
    assert probes(st.solve(st.load(FIRST / "problem.toml")).report) == pytest.approx([2.25])


def test_a_checkpoint_gives_its_mesh_its_names_and_its_solution():
    stored = {"checkpoint": FIRST / "solution.h5", "name": "u", "index": -1}
    given = problem(
        mesh=st.MeshFile(FIRST / "solution.h5"), diffusion=1, initial=stored, boundary=[dirichlet(2, "inlet")]
    )
    assert st.solve(given).report["mass"]["initial"] == pytest.approx(2.5)


def test_an_output_folder_is_plotted(tmp_path):
    done = cli("plot", FIRST, "--output", tmp_path)
    assert done.returncode == 0, done.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["series.png", "solution.png"]
